"""Checks on finished values."""

from __future__ import annotations

from collections.abc import Iterable

from dynasql.analysis.ruleset import has_role
from dynasql.engine.lane import Lane, OutOfRangeError
from dynasql.errors import DynaError, Place
from dynasql.plan.steps import Derive, Join, Table
from dynasql.semirings.algebra import Cycles
from dynasql.sql import derive


def first_place(joins: Iterable[Join]) -> Place | None:
    return next((join.rule.place for join in joins if join.rule.place), None)


def check_range(lane: Lane, tables: Iterable[Table]) -> None:
    """In the fast form, a value out of range asks for the wide one. There, it is an error."""
    escaped: list[int] = []
    for table in tables:
        statement = lane.sql(derive.escaped, table)
        rows = lane.ask(statement) if statement else []
        if rows and lane.plan.wide:
            raise _no_number(lane, table, rows[0])
        if rows and not table.per_example:
            raise OutOfRangeError(())
        escaped += [lane.examples[row[0]] for row in rows]
    if escaped:
        raise OutOfRangeError(escaped)


def _no_number(lane: Lane, table: Table, row: tuple[object, ...]) -> DynaError:
    item, place = lane.show(table, row), lane.run.places.get(table.relation)
    if table.values.nonnegative:
        message = f"the value of {item} is negative, or is no finite number"
        return DynaError(
            message, place, "viterbi, best derivations and samples need weights of zero or more"
        )
    hint = "look for a division by zero, or the log or root of a number that has none"
    if table.values.cycles is Cycles.UNKNOWN and not table.values.arithmetic:
        message = f"{item} is no finite number, or is too small for a double"
        return DynaError(message, place, "only the built-in scalar semirings have a wide form")
    return DynaError(f"{item} is no finite number", place, hint if table.values.arithmetic else "")


def check_single_valued(lane: Lane, step: Derive) -> None:
    for *row, least, most in (
        lane.ask(lane.sql(derive.disagreement, step, lane.context)) if step.joins else ()
    ):
        message = f"{lane.show(step.table, row)} has two values, {least:.15g} and {most:.15g}"
        hint = "= allows one value for an item; +=, max= and min= combine several"
        if has_role(step.table.relation, "answer"):
            message = f"the query's _ covers two values of =, {least:.15g} and {most:.15g}"
            hint = "name the variable, to see each item"
        raise DynaError(message, first_place(step.joins), hint)
