"""The statements that fill and check tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from sqlglot import exp

from dynasql.analysis.kinds import Encoding
from dynasql.plan.steps import Assign, Build, Derive, Join, KeyColumn, Version, WorkingTable
from dynasql.plan.table_layout import CODE_COLUMN, EXAMPLE_COLUMN
from dynasql.semirings.algebra import Algebra, Cycles
from dynasql.sql.arguments import sql_type, weighted_sum
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    create,
    create_as,
    double,
    fill,
    insert,
    integer,
    joined,
    named,
    parameter,
    same,
    select,
    statement,
    subquery,
    table,
    union,
)
from dynasql.sql.rules.join_queries import Context, Instances, keys, this_rank
from dynasql.sql.rules.packing import GroupKey
from dynasql.sql.rules.weight_expressions import reform
from dynasql.syntax.names import RANGE
from dynasql.syntax.terms import is_operator
from dynasql.syntax.tree import variables

# How far apart two values of an `=` item may be, relatively, and still be one value.
_SAME_VALUE = 1e-12

T = TypeVar("T")


def column_types(of: WorkingTable) -> list[tuple[str, str]]:
    return [(each.name, sql_type(each)) for each in of.columns]


def create_table(of: WorkingTable) -> Statement:
    rank = [] if of.rank is None else [("rank", "INTEGER")]
    columns = [*column_types(of), *rank, ("w", of.values.form.type)]
    return statement(create(of.name, columns, of.temporary), f"the table of {of.relation}")


def contributions(join: Join, key: GroupKey, of: WorkingTable, context: Context) -> Sql:
    instances = Instances(join, context)
    value = named(instances.value(of.values), "w")
    return instances.select([*key.pack(instances.head(key.columns)), value])


def ungrouped(step: Derive, context: Context) -> Sql:
    """A row for each instance of the step's joins."""
    key = GroupKey(step.table.columns, {})
    return union([contributions(join, key, step.table, context) for join in step.joins])


def totals(
    of: WorkingTable, joins: Sequence[Join], seeds: WorkingTable | None, context: Context
) -> Sql | None:
    """Each item that the joins and this rank's seeds contribute to, with its total."""
    if len(joins) == 1 and not seeds and _one_to_one(joins[0]):
        return contributions(joins[0], GroupKey(of.columns, {}), of, context)
    if not joins:
        if seeds is None:
            return None
        return select([*keys(of), column("w")], table(seeds.name), where=this_rank(seeds))
    key = GroupKey.of(of.columns, context.pack)
    parts = [contributions(join, key, of, context) for join in joins]
    if seeds:
        seeded = [*key.pack(keys(of)), column("w")]
        parts.append(select(seeded, table(seeds.name), where=this_rank(seeds)))
    return aggregated(union(parts), key, of.values)


def aggregated(rows: Sql, key: GroupKey, algebra: Algebra) -> Sql:
    return select(
        [*key.unpack(), named(fill(algebra.total, a=column("w", "instances")), "w")],
        subquery(rows, "instances"),
        group=[column(each, "instances") for each in key.names],
        having=[] if key.names else [fill("count(*) > 0")],
    )


def _one_to_one(join: Join) -> bool:
    """Whether no two instances can have the same head, so that nothing needs grouping."""
    scans = join.scans
    repeats = any(
        s.version is Version.PENDING or (s.slot is not None and not s.table.unique) for s in scans
    )
    free = [arg for scan in scans for arg in scan.args]
    free += [
        a.variable for a in join.actions if isinstance(a, Assign) and is_operator(a.value, RANGE)
    ]
    return not repeats and set(variables(*free)) <= set(join.head)


def derive(step: Derive, with_seeds: bool, context: Context, ranked: bool) -> Statement | None:
    """`ranked` says that the statement makes the rank `$rank`, and not all ranks at once."""
    of = step.table
    seeds, columns = step.seeds if with_seeds else None, keys(of)
    units = [n for n, coefficient in enumerate(of.rank or ()) if abs(coefficient) == 1]
    if ranked and units and context.pack and of.rank and not all(map(_one_to_one, step.joins)):
        # The rank fixes one column, so the grouping key can do without it.
        fixed = units[-1]
        rest = replace(of, columns=_without(of.columns, fixed), rank=_without(of.rank, fixed))
        joins = [replace(join, head=_without(join.head, fixed)) for join in step.joins]
        found = totals(rest, joins, seeds, context)
        signs = [of.rank[fixed] * c for c in (1, *(-c for c in rest.rank or ()))]
        columns[fixed] = named(
            weighted_sum(signs, [parameter("rank"), *keys(rest)]), of.columns[fixed].name
        )
    else:
        found = totals(of, step.joins, seeds, context)
    if found is None:
        return None
    if of.rank is not None:
        rank = named(parameter("rank") if ranked else _rank_of(of), "rank")
        found = select([*columns, rank, column("w")], subquery(found, "totals"))
    return statement(insert(of.name, found), f"derive {of.relation}", (j.rule for j in step.joins))


def _without(parts: tuple[T, ...], position: int) -> tuple[T, ...]:
    return parts[:position] + parts[position + 1 :]


def _rank_of(of: WorkingTable) -> Sql:
    return weighted_sum(of.rank or (), keys(of))


def build(step: Build, context: Context) -> Statement:
    """Add the terms that are missing, numbered from `$next_code`, and return them.

    If the join calls Python functions, only list those terms' arguments.
    """
    if step.table is None:
        instances = Instances(step.join, context)
        results = instances.head([KeyColumn("result", Encoding.MIXED)] * len(step.join.head))
        rows = instances.select([fill("max(:a)", a=result) for result in results])
        return statement(rows, "call a function", [step.join.rule])
    arguments = step.table.columns[1:]
    names = [each.name for each in arguments]
    instances = Instances(step.join, context)
    needed = instances.select([*map(named, instances.head(arguments), names)], distinct=True)
    order = ", ".join(f"needed.{each}" for each in names)
    code = named(fill(f"$next_code - 1 + row_number() OVER (ORDER BY {order})"), CODE_COLUMN)
    columns = [column(each, "needed") for each in names]
    tree: Sql = select(
        columns if step.has_calls else [code, *columns],
        subquery(needed, "needed"),
        [joined(table(step.table.name, "known"), same(names, "needed", "known"), "ANTI")],
    )
    if not step.has_calls:
        tree = insert(step.table.name, tree)
        tree.set("returning", exp.Returning(expressions=[exp.Star()]))
    return statement(tree, f"build terms {step.table.relation}", [step.join.rule])


def count_instances(join: Join, context: Context) -> Statement:
    """How many instances there are, counting no further than `$most`."""
    rows = Instances(join, context).select([])
    rows.set("limit", exp.Limit(expression=parameter("most")))
    return statement(select([fill("count(*)")], subquery(rows, "instances")), rules=[join.rule])


def sort(of: WorkingTable, coefficients: tuple[int, ...]) -> Statement:
    rows = select([exp.Star()], table(of.name), order=[weighted_sum(coefficients, keys(of))])
    return statement(create_as(of.name, rows, of.temporary), f"sort {of.relation}")


def seed_ranks(seeds: WorkingTable) -> Statement:
    return statement(select([column("rank")], table(seeds.name), distinct=True))


def escaped(of: WorkingTable) -> Statement | None:
    """One item for each example that has a value out of range, or None if none can be."""
    algebra = of.values
    if not algebra.escaped:
        return None
    test = fill(algebra.escaped, a=column("w"))
    if algebra.nonnegative:
        sign = fill(algebra.form.operators["mantissa"], a=column("w"))
        test = fill(":a OR :b < 0", a=test, b=sign)
    rows = select(
        keys(of), table(of.name), where=[test], limit=None if of.per_example else integer(1)
    )
    if of.per_example:
        rows.set("distinct", exp.Distinct(on=exp.Tuple(expressions=[column(EXAMPLE_COLUMN)])))
    return statement(rows, f"check the range of {of.relation}")


def better_than(of: WorkingTable, algebra: Algebra, number: float | None = None) -> Statement:
    """An item whose value, read in this algebra, is better than the number, or else than one."""
    neutral = fill(algebra.form.one) if number is None else double(number)
    value = reform(column("w"), of.values.form, algebra.form)
    test = fill(
        ":a > :b", a=fill(algebra.preference, a=value), b=fill(algebra.preference, a=neutral)
    )
    return statement(select(keys(of), table(of.name), where=[test], limit=integer(1)))


def disagreement(step: Derive, context: Context) -> Statement:
    """An item of an `=` relation that has two values, and those."""
    of, form = step.table, step.table.values.form
    rows = ungrouped(step, context)
    order = fill(form.order, a=column("w"))
    ends = [named(fill(f"arg_{end}(w, :a)", a=order.copy()), f"w_{end}") for end in ("min", "max")]
    extremes = select([*keys(of), *ends], subquery(rows, "instances"), group=keys(of))
    numbers = [fill(form.to_number or "", a=column(f"w_{end}")) for end in ("min", "max")]
    differs = fill(
        "w_min <> w_max AND NOT :a <= :b",
        a=relative_change(of, column("w_min"), column("w_max")),
        b=double(_SAME_VALUE),
    )
    found = select(
        [*keys(of), *numbers], subquery(extremes, "extremes"), where=[differs], limit=integer(1)
    )
    return statement(found, f"check that {of.relation} has one value", (j.rule for j in step.joins))


def relative_change(of: WorkingTable, before: Sql, after: Sql) -> Sql:
    """How far two values are apart, relative to the second. 1 if there is no measure."""
    form = of.values.form
    if form.type == "DOUBLE[]":
        gap = "CASE WHEN p[1] = p[2] THEN 0 ELSE abs((p[1] - p[2]) / p[2]) END"
        parts = f"list_transform(list_zip(:a, :b), lambda p: {gap})"
        return fill(f"list_max({parts})", a=before, b=after)
    if not form.operators:
        is_measured = form.type == "DOUBLE" and of.values.cycles is not Cycles.COUNT
        return fill("abs((:a - :b) / :b)", a=before, b=after) if is_measured else double(1)
    change = fill(form.operators["-"], a=before, b=after.copy())
    ratio = fill(form.operators["/"] if form.macros else ":a / :b", a=change, b=after)
    return fill("abs(:a)", a=fill(form.to_number or "", a=ratio))
