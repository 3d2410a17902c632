"""Pivoted tables: making them, taking them apart again, and checking their values."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dynasql.plan.layout import EXAMPLE_COLUMN
from dynasql.plan.steps import Pivot, Table
from dynasql.semirings.algebra import Algebra
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    double,
    fill,
    insert,
    integer,
    named,
    select,
    statement,
    subquery,
    table,
)
from dynasql.sql.joins import keys, value_columns, value_names


def _columns(width: int) -> list[Sql]:
    return [column(each) for each in value_names(width)]


def has_value(width: int) -> Sql:
    """True of a row in which some example has the item."""
    first, *rest = _columns(width)
    return fill(":a IS NOT NULL", a=exp.Coalesce(this=first, expressions=rest))


def pooled(width: int, algebra: Algebra) -> Sql:
    """The sum of a row's values."""
    assert algebra.name == "sum"
    return fill("list_sum(:a)", a=exp.Array(expressions=_columns(width)))


def _arguments(of: Table) -> list[Sql]:
    return [*keys(of)[1:], *([] if of.rank is None else [column("rank")])]


def pivot(step: Pivot) -> Statement:
    source, target = step.source, step.target
    if source.width:
        return statement(insert(target.name, _unpivoted(source)), f"unpivot {source.relation}")
    width = integer(target.width)
    split = [named(fill("e // :a", a=width), "g"), named(fill("e % :a", a=width.copy()), "n")]
    rows = select([*split, *_arguments(source), column("w")], table(source.name))
    values = [
        fill(source.values.total, a=fill("CASE WHEN n = :a THEN w END", a=integer(n)))
        for n in range(target.width)
    ]
    grouped = select(
        [column("g"), *_arguments(source), *values],
        subquery(rows, "split"),
        group=[column("g"), *_arguments(source)],
    )
    return statement(insert(target.name, grouped), f"pivot {source.relation}")


def _unpivoted(of: Table) -> Sql:
    places = exp.Array(expressions=[integer(n) for n in range(of.width)])
    example = fill("e * :a + unnest(:b)", a=integer(of.width), b=places)
    value = fill("unnest(:a)", a=exp.Array(expressions=value_columns(of)))
    rows = select(
        [named(example, EXAMPLE_COLUMN), *_arguments(of), named(value, "w")], table(of.name)
    )
    return select([exp.Star()], subquery(rows, "spread"), where=[fill("w IS NOT NULL")])


def _spread(function: str, aggregate: str, of: Table) -> Sql:
    parts: Sequence[Sql] = [fill(aggregate, a=value) for value in value_columns(of)]
    return exp.Anonymous(this=function, expressions=parts)


def _out_of_range(of: Table, value: str) -> Sql:
    form = of.values.form
    test = fill(form.escaped or "FALSE", a=column(value))
    if form.tiny:
        small = ":a < :tiny" if of.values.nonnegative else "abs(:a) < :tiny"
        template = f":escaped OR (:a <> 0 AND {small})"
        test = fill(template, escaped=test, a=column(value), tiny=double(form.tiny))
    return test


def summary(of: Table) -> Statement:
    """The rows, the items, and whether the least and greatest value show all to be in range."""
    items = fill("list_sum(:a)", a=_spread("list_value", "count(:a)", of))
    columns = [named(fill("count(*)"), "n"), named(items if of.width else fill("0"), "items")]
    if not of.values.form.escaped:
        return statement(select([*columns, exp.true()], table(of.name)))
    columns += [named(_spread("least", "min(:a)", of), "low")]
    columns += [named(_spread("greatest", "max(:a)", of), "high")]
    doubt = fill(":a OR :b", a=_out_of_range(of, "low"), b=_out_of_range(of, "high"))
    if of.values.form.tiny:
        doubt = fill(":a OR low <= 0", a=doubt)
    verdict = [column("n"), column("items"), fill("n = 0 OR NOT :a", a=doubt)]
    found = select(verdict, subquery(select(columns, table(of.name)), "ends"))
    return statement(found, f"check the range of {of.relation}")


def _rows(of: Table) -> Sql:
    return subquery(_unpivoted(of), "items") if of.width else table(of.name)


def doubts(of: Table) -> Statement:
    """For each example, whether it has a value out of range, and whether it has a zero."""
    example = column(EXAMPLE_COLUMN) if of.per_example else exp.Null()
    found = [fill("bool_or(:a)", a=_out_of_range(of, "w")), fill("bool_or(w = 0)")]
    group = [column(EXAMPLE_COLUMN)] if of.per_example else []
    return statement(select([example, *found], _rows(of), group=group))


def least_size(of: Table) -> Statement:
    """The magnitude of the value nearest to zero, apart from zero itself, if it is below one."""
    least = _spread("least", "min(abs(nullif(:a, 0)))", of)
    return statement(select([fill("least(:a, 1e0)", a=least)], table(of.name)))
