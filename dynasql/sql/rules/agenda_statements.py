"""The statements of a prioritised agenda.

Contributions wait in a relation's agenda table. Each round takes the most urgent part of every
example's agenda, with all else that is waiting for the same items.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sqlglot import exp

from dynasql.plan.steps import Join, Member, WorkingTable
from dynasql.plan.table_layout import EXAMPLE_COLUMN
from dynasql.semirings.algebra import Algebra
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    create_as,
    fill,
    insert,
    integer,
    joined,
    name,
    named,
    select,
    statement,
    subquery,
    table,
    typed,
    union,
)
from dynasql.sql.rules.derive import aggregated, column_types, totals
from dynasql.sql.rules.join_queries import Context, agenda_name, keys, same_item, this_round
from dynasql.sql.rules.packing import GroupKey
from dynasql.sql.rules.rounds import delete_matching, effective, log_changes, next_round, set_from
from dynasql.sql.rules.weight_expressions import reform

_CUTOFFS = "agenda_cutoffs"
# The share of an example's agenda that one round takes. Less is closer to strict order, and slower.
_BUCKET = 0.25


def _urgency(of: WorkingTable, discipline: str, alias: str | None) -> Sql:
    if discipline == "lifo":
        # Items of one round have no order of their own; a hash gives them one.
        scrambled = exp.Anonymous(this="hash", expressions=[integer(0), *keys(of, alias)])
        return fill("CAST($round + :a / 2e19 AS DOUBLE)", a=scrambled)
    return fill(of.values.preference, a=column("w", alias))


def create_agenda(of: WorkingTable, discipline: str) -> Statement:
    types = [*column_types(of), ("w", of.values.form.type), ("round", "INTEGER")]
    empty = select([named(typed(exp.Null(), kind), each) for each, kind in types], limit=integer(0))
    rows = select(
        [exp.Star(), named(_urgency(of, discipline, None), "priority")], subquery(empty, "empty")
    )
    return statement(
        create_as(agenda_name(of), rows, temporary=True), f"the agenda of {of.relation}"
    )


def enqueue(
    of: WorkingTable, joins: Sequence[Join], discipline: str, context: Context
) -> Statement | None:
    found = totals(of, joins, None, context)
    if found is None:
        return None
    rows = effective(of, found, [next_round(), _urgency(of, discipline, "p")])
    return statement(
        insert(agenda_name(of), rows), f"queue changes to {of.relation}", (j.rule for j in joins)
    )


def prioritise(member: Member, numeric: Algebra, context: Context) -> Statement | None:
    """Give the updates just queued the user's priority. One without keeps its own size."""
    of, algebra = member.table, member.table.values
    found = totals(replace(of, algebra=numeric), member.priorities, None, context)
    if found is None:
        return None
    value = reform(column("w", "d"), numeric.form, algebra.form)
    urgency = fill(algebra.preference if algebra.idempotent else algebra.form.order, a=value)
    if algebra.form.to_number and not algebra.idempotent and not algebra.form.operators:
        urgency = fill(numeric.form.to_number or "", a=column("w", "d"))
    tree = set_from(
        of, agenda_name(of), "priority", urgency, subquery(found, "d"), [this_round("c")]
    )
    return statement(tree, f"prioritise {of.relation}", (join.rule for join in member.priorities))


def _example(of: WorkingTable, alias: str | None = None) -> Sql:
    return column(EXAMPLE_COLUMN, alias) if of.per_example else integer(0)


def choose_cutoffs(waiting: Sequence[WorkingTable], goal: WorkingTable | None) -> Statement:
    """For each example that is not finished, the least priority that this round takes."""
    rows = union(
        [
            select([named(_example(of), "example"), column("priority")], table(agenda_name(of)))
            for of in waiting
        ]
    )
    # Counted from the end, as sqlglot 28 loses the direction of a descending sort.
    position = f"count(*) + 1 - CAST(ceil(count(*) * {_BUCKET}) AS BIGINT)"
    cutoff = fill(f"list_sort(list(priority))[{position}]")
    columns = [column("example"), named(cutoff, "cutoff"), named(fill("max(priority)"), "best")]
    found: Sql = select(columns, subquery(rows, "waiting"), group=[column("example")])
    if goal:
        is_final = fill(
            "o.example = :a AND :b >= o.best",
            a=_example(goal, "g"),
            b=fill(goal.values.preference, a=column("w", "g")),
        )
        found = select(
            [exp.Star()], subquery(found, "o"), [joined(table(goal.name, "g"), is_final, "ANTI")]
        )
    return statement(create_as(_CUTOFFS, found, temporary=True), "choose the most urgent updates")


def _urgent(of: WorkingTable) -> Sql:
    is_urgent = fill("o.example = :a AND a.priority >= o.cutoff", a=_example(of, "a"))
    rows = select(
        keys(of, "a"),
        table(agenda_name(of), "a"),
        [joined(table(_CUTOFFS, "o"), is_urgent)],
        distinct=True,
    )
    return subquery(rows, "d")


def pop(of: WorkingTable, everything: bool) -> tuple[Statement, Statement]:
    """Move the urgent updates, or all, into the next delta; then take them off the agenda."""
    chosen = [] if everything else [joined(_urgent(of), same_item(of, "c", "d"))]
    rows = select([*keys(of, "c"), column("w", "c")], table(agenda_name(of), "c"), chosen)
    move = log_changes(of, aggregated(rows, GroupKey(of.columns, {}), of.values))
    clear = (
        fill("DELETE FROM :t", t=name(agenda_name(of)))
        if everything
        else delete_matching(of, agenda_name(of), _urgent(of))
    )
    return statement(move, f"pop updates to {of.relation}"), statement(clear)
