"""Checks on finished values."""

from __future__ import annotations

from collections.abc import Iterable

from dynasql.analysis.kinds import Encoding
from dynasql.engine.batch_context import BatchContext, OutOfRangeError
from dynasql.errors import DynaError, Place
from dynasql.plan.steps import Derive, Join, Loop, WorkingTable
from dynasql.semirings.algebra import Cycles
from dynasql.sql.rules import derive
from dynasql.syntax.roles import ANSWER
from dynasql.syntax.values import spell

# Counting instances is much quicker than grouping them.
_WORTH_COUNTING = 50_000


def first_place(joins: Iterable[Join]) -> Place | None:
    return next((join.rule.place for join in joins if join.rule.place), None)


def check_range(batch: BatchContext, tables: Iterable[WorkingTable]) -> None:
    """In the fast form, a value out of range asks for the wide one. There, it is an error."""
    escaped: list[int] = []
    for table in tables:
        statement = batch.sql(derive.escaped, table)
        rows = batch.ask(statement) if statement else []
        if rows and batch.plan.wide:
            raise no_number(batch, table, rows[0])
        if rows and not table.per_example:
            raise OutOfRangeError(())
        escaped += [batch.examples[row[0]] for row in rows]
    if escaped:
        raise OutOfRangeError(escaped)


def no_number(batch: BatchContext, table: WorkingTable, row: tuple[object, ...]) -> DynaError:
    item, place = batch.show(table, row), batch.run.places.get(table.relation)
    if table.values.nonnegative:
        message = f"the value of {item} is negative, or is not a finite number"
        return DynaError(
            message, place, "viterbi, best derivations and samples need weights of zero or more"
        )
    hint = "look for a division by zero, the log of zero, or the log or root of a negative number"
    if table.values.allows_infinity:
        hint = "look for inf - inf, 0 * inf, 0 / 0, or the log or root of a negative number"
        return DynaError(f"{item} is not a number", place, hint)
    if table.values.cycles is Cycles.UNKNOWN and not table.values.arithmetic:
        message = f"{item} is not a finite number, or is too small for a double"
        return DynaError(
            message,
            place,
            "only the built-in scalar semirings extend the range of doubles; rescale the weights",
        )
    return DynaError(
        f"{item} is not a finite number", place, hint if table.values.arithmetic else ""
    )


def check_single_valued(batch: BatchContext, step: Derive, items: int) -> None:
    """`items` counts the table's rows, if that is known."""
    counts = (batch.sql(derive.count_instances, join, batch.context) for join in step.joins)
    if items > _WORTH_COUNTING and sum(batch.ask(c, most=items + 1)[0][0] for c in counts) == items:
        return
    for *row, least, most in (
        batch.ask(batch.sql(derive.disagreement, step, batch.context)) if step.joins else ()
    ):
        message = f"{batch.show(step.table, row)} has two values, {least:.15g} and {most:.15g}"
        hint = "= allows one value for an item; +=, max= and min= combine several"
        if step.table.values.holds_codes:
            decode = batch.run.store.dictionary.decode
            values = sorted(spell(decode(held, Encoding.MIXED), 40) for held in (least, most))
            message = f"{batch.show(step.table, row)} has two values, {' and '.join(values)}"
            hint = "= allows one value for an item; := takes the last rule's, and set= keeps all"
        if ANSWER in step.table.relation.roles:
            message = (
                "the query's _ cannot combine two values of an = relation,"
                f" {least:.15g} and {most:.15g}"
            )
            hint = "replace _ with a named variable to see each item"
        raise DynaError(message, first_place(step.joins), hint)


def check_search(batch: BatchContext, loop: Loop) -> None:
    """A search is right only if no weight that it reads improves a derivation."""
    joins = [join for member in loop.members for join in (*member.changes, *member.start.joins)]
    for table in loop.bounded if loop.goal else ():
        assert loop.goal
        for row in batch.ask(derive.better_than(table, loop.goal.values)):
            raise DynaError(
                f"search could stop too early, as the weight of {batch.show(table, row)}"
                " improves a derivation",
                first_place(join for join in joins if table.relation in join.rule.relations_read),
                "search needs weights of at most 1, or costs of at least 0; run without search",
            )
