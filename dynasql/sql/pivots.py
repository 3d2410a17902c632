"""Pivoted tables: making them, taking them apart again, and checking their values."""

from __future__ import annotations

from sqlglot import exp

from dynasql.plan.layout import EXAMPLE_COLUMN
from dynasql.plan.steps import Pivot, Table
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
from dynasql.sql.joins import keys
from dynasql.sql.pivoted import PRESENT, chained, value_names


def _values(of: Table) -> list[Sql]:
    return list(map(column, value_names(of.values, of.width)))


def _arguments(of: Table) -> list[Sql]:
    return [*keys(of)[1:], *([] if of.rank is None else [column("rank")])]


def pivot(step: Pivot) -> Statement:
    source, target, algebra = step.source, step.target, step.source.values
    if source.width:
        return statement(insert(target.name, _unpivoted(source)), f"unpivot {source.relation}")
    width = integer(target.width)
    split = [named(fill("e // :a", a=width), "g"), named(fill("e % :a", a=width.copy()), "n")]
    rows = select([*split, *_arguments(source), column("w")], table(source.name))
    values = [
        fill(
            algebra.total, a=fill(f"CASE WHEN n = :a THEN w ELSE {algebra.blank} END", a=integer(n))
        )
        for n in range(len(_values(target)))
    ]
    grouped = select(
        [column("g"), *_arguments(source), fill("bit_or(1 << n)"), *values],
        subquery(rows, "split"),
        group=[column("g"), *_arguments(source)],
    )
    return statement(insert(target.name, grouped), f"pivot {source.relation}")


def _unpivoted(of: Table) -> Sql:
    places = fill("unnest(:a)", a=exp.Array(expressions=list(map(integer, range(of.width)))))
    value = fill("unnest(:a)", a=exp.Array(expressions=_values(of))) if _values(of) else exp.true()
    spread = select(
        [column("e"), named(places, "n"), *_arguments(of), column(PRESENT), named(value, "w")],
        table(of.name),
    )
    example = named(fill("e * :a + n", a=integer(of.width)), EXAMPLE_COLUMN)
    has_item = fill("((:a >> n) & 1) = 1", a=column(PRESENT))
    return select(
        [example, *_arguments(of), column("w")], subquery(spread, "spread"), where=[has_item]
    )


def _out_of_range(of: Table) -> Sql:
    form = of.values.form
    test = fill(form.escaped or "FALSE", a=column("w"))
    if form.tiny:
        small = "w < :tiny" if of.values.nonnegative else "abs(w) < :tiny"
        test = fill(f":escaped OR (w <> 0 AND {small})", escaped=test, tiny=double(form.tiny))
    return test


def _doubt(of: Table) -> Sql:
    """An aggregate with no branches, true if a value may be out of range, or is zero or less."""
    form, values = of.values.form, _values(of)
    if not (form.escaped and values):
        return exp.false()
    if of.values.blank == "NULL":
        values = [fill("coalesce(:a, 0e0)", a=each) for each in values]
    total = fill("sum(:a)", a=chained(":a + :b", [each.copy() for each in values]))
    doubt = fill(form.escaped, a=total)
    if not form.tiny:
        return doubt
    bits = [
        fill("CAST(:a < :tiny AS INTEGER) * :b", a=each, tiny=double(form.tiny), b=integer(1 << n))
        for n, each in enumerate(values)
    ]
    present = column(PRESENT) if of.width else integer(1)
    return fill(":a OR max(:b & :c) > 0", a=doubt, b=present, c=chained(":a | :b", bits))


def summary(of: Table) -> Statement:
    """The rows, the items, and whether the values need a closer look."""
    items = fill("coalesce(sum(bit_count(:a)), 0)", a=column(PRESENT) if of.width else integer(0))
    found = select([fill("count(*)"), items, _doubt(of)], table(of.name))
    return statement(found, f"check the range of {of.relation}")


def _rows(of: Table) -> Sql:
    return subquery(_unpivoted(of), "items") if of.width else table(of.name)


def doubts(of: Table) -> Statement:
    """For each example, whether it has a value out of range, and whether it has a zero."""
    example = column(EXAMPLE_COLUMN) if of.per_example else exp.Null()
    found = [fill("bool_or(:a)", a=_out_of_range(of)), fill("bool_or(w = 0)")]
    group = [column(EXAMPLE_COLUMN)] if of.per_example else []
    return statement(select([example, *found], _rows(of), group=group))


def least_size(of: Table, is_signed: bool) -> Statement:
    """The least value, or magnitude, apart from zero, if it is below one."""
    template = "min(nullif(:a, 0))" if is_signed else "min(abs(nullif(:a, 0)))"
    each = [fill(template, a=value) for value in _values(of)]
    least = exp.Anonymous(this="least", expressions=[*each, double(1)])
    return statement(select([least], table(of.name)))
