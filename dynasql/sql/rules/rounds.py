"""The statements of one round of a loop.

A relation's table always holds its current values. Its delta table logs, for each round, what was
added to which item (`w`) and what the item had before (`earlier`, NULL if it is new).
"""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dynasql.plan.steps import Join, KeyColumn, Member, WorkingTable
from dynasql.plan.table_layout import EXAMPLE_COLUMN
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    create,
    create_as,
    fill,
    insert,
    integer,
    joined,
    name,
    named,
    parameter,
    select,
    statement,
    subquery,
    table,
)
from dynasql.sql.rules.derive import column_types, relative_change, totals
from dynasql.sql.rules.join_queries import (
    Context,
    delta_name,
    keys,
    same_item,
    this_rank,
    this_round,
)


def next_round() -> Sql:
    return named(fill("$round + 1"), "round")


def create_delta(of: WorkingTable) -> Statement:
    value = of.values.form.type
    columns = [*column_types(of), ("w", value), ("earlier", value), ("round", "INTEGER")]
    return statement(create(delta_name(of), columns, True), f"the changes to {of.relation}")


def current(of: WorkingTable) -> Sql:
    return subquery(select([*keys(of), column("w")], table(of.name), where=this_rank(of)), "c")


def effective(of: WorkingTable, proposals: Sql, extra: Sequence[Sql]) -> Sql:
    """Those of the proposed contributions that would change their item."""
    changes = fill(of.values.changes, a=column("w", "c"), b=column("w", "p"))
    return select(
        [*keys(of, "p"), column("w", "p"), *extra],
        current(of),
        [joined(subquery(proposals, "p"), same_item(of, "c", "p"), "RIGHT")],
        [fill("c.w IS NULL OR :a", a=changes)],
    )


def log_changes(of: WorkingTable, proposals: Sql) -> Sql:
    return insert(delta_name(of), effective(of, proposals, [column("w", "c"), next_round()]))


def propose(
    of: WorkingTable, joins: Sequence[Join], seeds: WorkingTable | None, context: Context
) -> Statement | None:
    found = totals(of, joins, seeds, context)
    if found is None:
        return None
    label = f"find changes to {of.relation}"
    return statement(log_changes(of, found), label, (join.rule for join in joins))


def recompute(member: Member, context: Context) -> Statement | None:
    """For a naive loop: log the whole new value of each item that differs, NULL if it has gone."""
    of, step = member.table, member.start
    found = totals(of, step.joins, step.seeds, context)
    if found is None:
        return None
    either = [
        fill("coalesce(:a, :b)", a=p, b=c)
        for p, c in zip(keys(of, "p"), keys(of, "c"), strict=True)
    ]
    moved = fill("NOT :a < 2e-15", a=relative_change(of, column("w", "c"), column("w", "p")))
    differing = select(
        [*either, column("w", "p"), column("w", "c"), next_round()],
        current(of),
        [joined(subquery(found, "p"), same_item(of, "c", "p"), "FULL")],
        [fill("c.w IS NULL OR p.w IS NULL OR (c.w <> p.w AND :a)", a=moved)],
    )
    rules = (join.rule for join in step.joins)
    return statement(insert(delta_name(of), differing), f"recompute {of.relation}", rules)


def _changed(of: WorkingTable, condition: str) -> Sql:
    rows = select([exp.Star()], table(delta_name(of)), where=[this_round(), fill(condition)])
    return subquery(rows, "d")


def add_new(of: WorkingTable) -> Statement:
    rank = [] if of.rank is None else [parameter("rank")]
    rows = select([*keys(of), *rank, column("w")], _changed(of, "earlier IS NULL"))
    return statement(insert(of.name, rows), f"add the new items of {of.relation}")


def update(of: WorkingTable, naive: bool) -> Statement:
    value = column("w", "d")
    if not naive:
        value = fill(of.values.plus or "", a=column("earlier", "d"), b=value)
    changed = _changed(of, "earlier IS NOT NULL AND w IS NOT NULL")
    return statement(
        set_from(of, of.name, "w", value, changed, this_rank(of, "c")), f"update {of.relation}"
    )


def set_from(
    of: WorkingTable, target: str, field: str, value: Sql, source: Sql, where: list[Sql]
) -> Sql:
    """Set a column of `target`, called `c`, from the matching rows of `source`, called `d`."""
    return exp.Update(
        this=table(target, "c"),
        expressions=[exp.EQ(this=column(field), expression=value)],
        from_=exp.From(this=source),
        where=select([], where=[same_item(of, "c", "d"), *where]).args["where"],
    )


def delete_matching(of: WorkingTable, target: str, source: Sql) -> Sql:
    where = exp.Where(this=same_item(of, "c", "d"))
    return exp.Delete(this=table(target, "c"), using=[source], where=where)


def remove_gone(of: WorkingTable) -> Statement:
    return statement(delete_matching(of, of.name, _changed(of, "w IS NULL")))


def forget_pruned(of: WorkingTable) -> Statement:
    """Take the items that were just pruned out of the delta too."""
    kept = select([], table(of.name, "c"), where=[same_item(of, "c", delta_name(of))])
    template = "DELETE FROM :t WHERE round = $round AND NOT EXISTS (:kept)"
    return statement(fill(template, t=name(delta_name(of)), kept=kept))


def compact(of: WorkingTable) -> Statement:
    """Forget the log of earlier rounds."""
    rows = select([exp.Star()], table(delta_name(of)), where=[this_round()])
    return statement(create_as(delta_name(of), rows, temporary=True))


def changed_item(of: WorkingTable) -> Statement:
    order = [fill("earlier IS NOT NULL"), *keys(of)]
    return statement(select(keys(of), _changed(of, "TRUE"), order=order, limit=integer(1)))


def largest_change(of: WorkingTable, naive: bool) -> Statement:
    after = column("w")
    if not naive:
        after = fill(of.values.plus or "", a=column("earlier"), b=after)
    change = fill("max(:a)", a=relative_change(of, column("earlier"), after))
    return statement(select([change], _changed(of, "TRUE")))


def count_finite(of: WorkingTable, finite: Sequence[KeyColumn]) -> Statement:
    """The most items of any example, once the columns that may grow are dropped."""
    rows = select([column(each.name) for each in finite], table(of.name), distinct=True)
    group = [column(EXAMPLE_COLUMN)] if of.per_example else []
    counts = select([named(fill("count(*)"), "n")], subquery(rows, "finite"), group=group)
    return statement(select([fill("coalesce(max(n), 0)")], subquery(counts, "counts")))
