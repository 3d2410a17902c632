"""A whole loop as one `WITH RECURSIVE` statement.

Values are held as their preferences, so that the best is always the greatest. As NaN is greater
than any number, a value that has left the range of doubles is then never lost.
"""

from __future__ import annotations

from sqlglot import exp

from dynasql.plan.steps import Recursive, WorkingTable
from dynasql.semirings.semiring import TRUTH
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    fill,
    named,
    parameter,
    select,
    subquery,
    typed,
    union,
)
from dynasql.sql.rules.derive import column_types, totals, ungrouped
from dynasql.sql.rules.join_queries import Context, frontier_name
from dynasql.sql.rules.packing import GroupKey
from dynasql.sql.rules.tagged_rows import TaggedRows, defining, recursive


def _key(of: WorkingTable, context: Context) -> GroupKey:
    return GroupKey.of(of.columns, context.pack)


def _types(of: WorkingTable, context: Context) -> dict[str, str]:
    key, own = _key(of, context), dict(column_types(of))
    packed = "BIGINT" if sum(key.bits.values()) > 30 else "INTEGER"
    return {each: own.get(each, packed) for each in key.names}


def _held(tagged: TaggedRows, number: int, of: WorkingTable, rows: Sql, context: Context) -> Sql:
    arguments = [typed(column(each), type_name) for each, type_name in column_types(of)]
    columns = tagged.row(number, [each.this for each in _key(of, context).pack(arguments)])
    if of.values is not TRUTH:
        columns.append(named(typed(fill(of.values.preference, a=column("w")), "DOUBLE"), "w"))
    return select(columns, subquery(rows, "found"))


def _items(tagged: TaggedRows, number: int, of: WorkingTable, context: Context) -> exp.Select:
    value = exp.true() if of.values is TRUTH else fill(of.values.preference, a=column("w"))
    rows = tagged.rows_of(number, [] if of.values is TRUTH else [column("w")])
    return select([*_key(of, context).unpack(), named(value, "w")], subquery(rows, "held"))


def closure(step: Recursive, context: Context) -> tuple[Statement, ...]:
    """The recursive statement, and then for each table that it holds, one that fills it."""
    tables = [start.table for start in step.starts]
    tagged = TaggedRows([_types(of, context) for of in tables])
    key = [] if tables[0].values is TRUTH else [*map(column, tagged.names), fill("max(w)")]
    firsts = [
        _held(tagged, n, start.table, rows, context)
        for n, start in enumerate(step.starts)
        if (rows := totals(start.table, start.joins, start.seeds, context))
    ]
    offers = [
        _held(tagged, n, s.table, ungrouped(s, context), context) for n, s in enumerate(step.steps)
    ]
    following = select([exp.Star()], subquery(union(offers), "offers"))
    if key and step.is_crowded:
        following.set("expressions", [each.copy() for each in key])
        following.set("group", exp.Group(expressions=list(map(column, tagged.names))))
    found = [
        defining(frontier_name(of), _items(tagged, n, of, context), False)
        for n, of in enumerate(tables)
    ]
    for helper in step.helpers:
        rows = totals(helper.table, helper.joins, None, context)
        assert rows is not None
        found.append(defining(frontier_name(helper.table), rows, None))
    following.set("with_", exp.With(expressions=found))
    rules = [j.rule for each in (*step.starts, *step.helpers, *step.steps) for j in each.joins]
    fills = []
    for number, of in enumerate(tables):
        *columns, value = (items := _items(tagged, number, of, context)).expressions
        items.set(
            "expressions", [*columns, *([] if of.rank is None else [parameter("rank")]), value]
        )
        fills.append((of, items))
    return recursive(union(firsts), following, key, True, fills, rules)
