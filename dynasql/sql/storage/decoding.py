"""Stored relations as users see them: decoded, titled and sorted."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sqlglot import exp

from dynasql.analysis.kinds import Encoding, Kind
from dynasql.plan.table_layout import EXAMPLES, Stored
from dynasql.sql.arguments import SYMBOLS
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    double,
    equal,
    fill,
    integer,
    joined,
    named,
    quoted,
    select,
    statement,
    subquery,
    table,
    typed,
    union,
)
from dynasql.sql.storage.relations import mixed, same_key
from dynasql.sql.time_expressions import order_key


def distinct_values(stored: Stored, position: int) -> Statement:
    return statement(select([mixed(stored, position)], table(stored.name), distinct=True))


def encoded_arguments(stored: Stored) -> Statement:
    columns = [mixed(stored, n) for n in range(len(stored.kinds))]
    order = [column(each.name) for each in stored.arguments]
    return statement(select(columns, table(stored.name), order=order))


def decoded(
    stored: Stored,
    titles: Sequence[str],
    lookups: Mapping[int, str],
    measures: Mapping[str, Sql],
    companions: Mapping[str, Stored],
    as_ordinals: bool,
    has_durations: bool,
) -> Sql:
    """A lookup is a table of a column's values (`c0`) and their spellings (`c1`), in order.

    With no arguments, every example has a row, in which the stored columns may be NULL.
    """
    source, joins = table(stored.name, "s"), []
    shown: list[tuple[str, Sql]] = []
    order: list[Sql] = []
    if stored.per_example:
        joins.append(
            joined(table(EXAMPLES, "x"), fill("s.e = x.e"), "" if titles or companions else "RIGHT")
        )
        shown.append(("example", column("id", "x")))
        order.append(column("id", "x"))
    elif not titles:
        joins.append(joined(subquery(select([]), "unit"), exp.true(), "RIGHT"))
    for position, (title, held) in enumerate(zip(titles, stored.arguments, strict=True)):
        alias, value = f"{held.name}_value", column(held.name, "s")
        key = value.copy()
        if position in lookups:
            same_value = equal(mixed(stored, position, "s"), column("c0", alias))
            joins.append(joined(table(lookups[position], alias), same_value))
            key = column("rowid", alias)
            value = key.copy() if as_ordinals else column("c1", alias)
        elif held.encoding is Encoding.SYMBOL:
            joins.append(joined(table(SYMBOLS, alias), equal(value, column("code", alias))))
            value, key = column("text", alias), column("text", alias)
            order += [order_key(key.copy())] if has_durations else []
            value = fill(":a = 'true'", a=value) if stored.is_truth(position) else value
        shown.append((title, value))
        order.append(key)
    for title, other in companions.items():
        joins.append(joined(table(other.name, title), same_key(stored, "s", other, title), "LEFT"))
    shown += [(title, value.copy()) for title, value in measures.items()]
    columns = [exp.Alias(this=value, alias=quoted(title)) for title, value in shown]
    return select(columns, source, joins, order=order)


def needs_lookup(kind: Kind) -> bool:
    return not (kind == Kind.TEXT or kind.within(Kind.NUMBER))


def weights(stored: Stored, zero: Any, with_log: bool) -> dict[str, Sql]:
    """Counts come as text, which alone holds them all."""
    type_name = stored.storage.type
    parts = [double(part) for part in zero] if isinstance(zero, tuple) else []
    absent = exp.Array(expressions=parts) if parts else double(zero)
    weight = column("w", "s")
    if type_name == "BIGNUM":
        weight, absent, type_name = typed(weight, "VARCHAR"), integer(zero), "VARCHAR"
    if stored.storage.has_log:
        # Only a negative number that has underflowed keeps the sign of its zero.
        weight = fill("CASE WHEN isinf(s.lw) AND s.w = 0 THEN 0e0 ELSE s.w END")
    found = {"weight": fill("coalesce(:a, :b)", a=weight, b=typed(absent, type_name))}
    if with_log:
        found["log_weight"] = fill(
            "coalesce(s.lw, :a)", a=double(-math.inf if zero == 0 else math.nan)
        )
    return found


def longest_count(stored: Stored) -> Statement:
    return statement(
        select([fill("coalesce(max(length(CAST(w AS VARCHAR))), 0)")], table(stored.name))
    )


def companion_values(title: str, with_log: bool) -> dict[str, Sql]:
    found = {title: fill("coalesce(:a, 0e0)", a=column("w", title))}
    if with_log:
        found[f"log_{title}"] = fill("coalesce(:a, :b)", a=column("lw", title), b=double(-math.inf))
    return found


def _underived(answer: Stored) -> Sql:
    absent = joined(table(answer.name, "s"), fill("s.e = x.e"), "ANTI")
    return select([column("e", "x"), column("id", "x")], table(EXAMPLES, "x"), [absent])


def examples_without(answer: Stored, most: int) -> Statement:
    """The first examples that have no item in the answer, each with the number of them all."""
    columns = [column("id"), fill("count(*) OVER ()")]
    source = subquery(_underived(answer), "u")
    return statement(select(columns, source, order=[column("id")], limit=integer(most)))


def unmatched_values(
    answer: Stored, own: tuple[Stored, int], partners: Sequence[tuple[Stored, int]], most: int
) -> Statement:
    """The commonest values that underived examples have and no partner column has."""
    known = [
        select([named(mixed(*partner), "value")], table(partner[0].name)) for partner in partners
    ]
    value = mixed(*own, "s")
    return statement(
        select(
            [value.copy(), fill("count(*) OVER ()")],
            table(own[0].name, "s"),
            [
                joined(subquery(_underived(answer), "u"), fill("s.e = u.e")),
                joined(
                    subquery(union(known), "k"), equal(value.copy(), column("value", "k")), "ANTI"
                ),
            ],
            group=[value.copy()],
            order=[fill("-count(*)"), fill("-:a", a=value)],
            limit=integer(most),
        )
    )
