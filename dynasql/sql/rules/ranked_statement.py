"""All the ranks of a linear recursion as one `WITH RECURSIVE ... UNION ALL` statement.

A row is a finished item, a contribution that waits for its `rank`, or a marker of the next rank
that has seeds. Each step finishes the lowest rank that waits.
"""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dynasql.plan.steps import AllRanks, Derive, Onward, WorkingTable
from dynasql.sql.arguments import weighted_sum
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    create_as,
    fill,
    joined,
    named,
    select,
    statement,
    subquery,
    table,
    typed,
    union,
)
from dynasql.sql.rules.derive import aggregated, column_types, totals, ungrouped
from dynasql.sql.rules.join_queries import Context, frontier_name, keys
from dynasql.sql.rules.packing import GroupKey
from dynasql.sql.rules.tagged_rows import FOUND, TaggedRows, defining, recursive

_NOW = "(SELECT rank FROM now)"
# Each rank that has seeds, and the `next` one.
_SEEDED = "seeded_ranks"
_MARKER = -1


def every_rank(step: AllRanks, context: Context) -> tuple[Statement, ...]:
    """The last statements fill the tables, in order."""
    tables = [each.table for each in step.relations]
    types = [{**dict(column_types(of)), "w": of.values.form.type} for of in tables]
    tagged = TaggedRows(types, pads_with_null=True)
    frontiers, parts, first = [], [], []
    for number, each in enumerate(step.relations):
        of = each.table
        rows = _finished(tagged, number, each, step.is_lockstep, context)
        frontiers.append(defining(frontier_name(of), rows, True))
        parts.append(_rows(tagged, number, of, table(frontier_name(of)), True))
        if rising := totals(of, each.rising, None, context):
            later = [] if step.is_lockstep else [fill(f":a > {_NOW}", a=_rank(of))]
            parts.append(_rows(tagged, number, of, subquery(rising, "rising"), False, later))
        if each.seeds and step.is_lockstep:
            first.append(_rows(tagged, number, of, table(each.seeds.name), False))
    before = []
    if not step.is_lockstep:
        now = fill(f"SELECT min(rank) AS rank FROM {FOUND} WHERE NOT is_done")
        frontiers.insert(0, defining("now", now, True))
        parts.append(fill(f"SELECT * FROM {FOUND} WHERE NOT is_done AND rank > {_NOW}"))
        seeded = joined(table(_SEEDED, "s"), fill("s.rank = now.rank"))
        parts.append(
            select(
                _marker(tagged, column("next", "s")),
                table("now"),
                [seeded],
                [fill("s.next IS NOT NULL")],
            )
        )
        first.append(select(_marker(tagged, fill("min(rank)")), table(_SEEDED)))
        before.append(_seeded_ranks(step))
    following = select([exp.Star()], subquery(union(parts), "parts"))
    following.set("with_", exp.With(expressions=frontiers))
    fills = []
    for number, of in enumerate(tables):
        own = subquery(tagged.rows_of(number, [column("rank")], [column("is_done")]), "own")
        fills.append((of, select([*keys(of), column("rank"), column("w")], own)))
    rules = [join.rule for each in step.relations for join in (*each.level, *each.rising)]
    return (*before, *recursive(union(first), following, (), False, fills, rules))


def _rank(of: WorkingTable) -> Sql:
    return weighted_sum(of.rank or (), keys(of))


def _rows(
    tagged: TaggedRows,
    number: int,
    of: WorkingTable,
    source: Sql,
    is_done: bool,
    where: Sequence[Sql] = (),
) -> Sql:
    state = [
        named(typed(_rank(of), "INTEGER"), "rank"),
        named(exp.Boolean(this=is_done), "is_done"),
    ]
    return select([*tagged.row(number, [*keys(of), column("w")]), *state], source, where=where)


def _marker(tagged: TaggedRows, rank: Sql) -> list[Sql]:
    return [*tagged.row(_MARKER, ()), named(rank, "rank"), named(exp.false(), "is_done")]


def _finished(
    tagged: TaggedRows, number: int, each: Onward, is_lockstep: bool, context: Context
) -> Sql:
    """The items of the current rank."""
    of, is_now = each.table, [] if is_lockstep else [fill(f"rank = {_NOW}")]
    parts = [tagged.rows_of(number, (), [fill("NOT is_done"), *is_now])]
    if is_lockstep and not each.level:
        return parts[0]
    if each.seeds and not is_lockstep:
        seeds = joined(table(each.seeds.name, "s"), fill("s.rank = now.rank"))
        parts.append(select([*keys(of, "s"), column("w", "s")], table("now"), [seeds]))
    if each.level:
        level = subquery(ungrouped(Derive(of, each.level), context), "level")
        is_now = [] if is_lockstep else [fill(f":a = {_NOW}", a=_rank(of))]
        parts.append(select([*keys(of), column("w")], level, where=is_now))
    return aggregated(union(parts), GroupKey(of.columns, {}), of.values)


def _seeded_ranks(step: AllRanks) -> Statement:
    ranks = [
        select([column("rank")], table(each.seeds.name)) for each in step.relations if each.seeds
    ]
    distinct = "SELECT DISTINCT rank FROM (:ranks)"
    template = f"SELECT rank, lead(rank) OVER (ORDER BY rank) AS next FROM ({distinct})"
    return statement(
        create_as(_SEEDED, fill(template, ranks=union(ranks)), True), "list the seeded ranks"
    )
