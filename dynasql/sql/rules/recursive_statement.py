"""A whole loop as one `WITH RECURSIVE` statement.

Values are held as their merits, so that the best is always the greatest. As NaN is greater than
any number, a value that has left the range of doubles is then never lost.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sqlglot import exp

from dynasql.plan.steps import Derive, Recursive, WorkingTable
from dynasql.semirings.semiring import TRUTH
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    fill,
    insert,
    name,
    named,
    parameter,
    select,
    statement,
    subquery,
    typed,
)
from dynasql.sql.rules.derive import column_types, totals, ungrouped
from dynasql.sql.rules.join_queries import Context, frontier, frontier_name
from dynasql.sql.rules.packing import GroupKey


def _totals(step: Derive, context: Context) -> exp.Select:
    rows = totals(step.table, step.joins, step.seeds, context)
    assert rows is not None
    return _merits(step.table, rows, context)


def _merits(of: WorkingTable, rows: Sql, context: Context) -> exp.Select:
    held = [typed(column(each), type_name) for each, type_name in column_types(of)]
    columns = GroupKey.of(of.columns, context.pack).pack(held)
    if of.values is not TRUTH:
        columns.append(named(typed(fill(of.values.preference, a=column("w")), "DOUBLE"), "w"))
    return select(columns, subquery(rows, "found"))


def _defining(of: WorkingTable, rows: Sql, key: Sequence[Sql] = ()) -> exp.CTE:
    alias = exp.TableAlias(this=name(frontier_name(of)))
    return exp.CTE(this=rows, alias=alias, key_expressions=list(key))


def closure(step: Recursive, context: Context) -> Statement:
    *helpers, own = step.stages
    of = own.table
    names = GroupKey.of(of.columns, context.pack).names
    key = [] if of.values is TRUTH else [*map(column, names), fill("max(w)")]
    following = _merits(of, ungrouped(own, context), context)
    if key and step.is_crowded:
        best = [each.copy() for each in key]
        following = select(best, subquery(following, "offers"), group=list(map(column, names)))
    if helpers:
        found = [_defining(each.table, _totals(each, context)) for each in helpers]
        following.set("with_", exp.With(expressions=found))
    first = _totals(step.start, context)
    rounds = exp.Union(this=first, expression=exp.Subquery(this=following), distinct=True)
    rows = frontier(of, context)
    if of.rank is not None:
        *columns, value = rows.expressions
        rows.set("expressions", [*columns, parameter("rank"), value])
    rows.set("with_", exp.With(expressions=[_defining(of, rounds, key)], recursive=True))
    tree = insert(of.name, rows)
    rules = (join.rule for stage in (step.start, *step.stages) for join in stage.joins)
    return replace(statement(tree.copy(), f"close {of.relation}", rules), tree=tree)
