"""Stored relations as the tables of a saved chart, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from sqlglot import exp

from dynasql.analysis.kinds import Encoding, Kind
from dynasql.plan.table_layout import EXAMPLES, Stored
from dynasql.sql.arguments import SYMBOLS, convert
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    equal,
    fill,
    insert,
    joined,
    named,
    quoted,
    select,
    statement,
    table,
    text,
    typed,
)
from dynasql.sql.storage.administration import ATTACHED, RESULTS_SCHEMA, users_table
from dynasql.sql.storage.relations import mixed

_OWN = f"database_name = '{ATTACHED}' AND schema_name = :a"
COLUMNS = statement(
    fill(
        f"SELECT table_name, column_name, data_type FROM duckdb_columns() WHERE {_OWN}",
        a=text(RESULTS_SCHEMA),
    )
)


def _saved(table_name: str) -> Sql:
    return users_table(ATTACHED, RESULTS_SCHEMA, table_name)


def drop(table_name: str) -> Statement:
    return statement(fill("DROP TABLE IF EXISTS :t", t=_saved(table_name)))


def examples() -> Sql:
    return select([named(column("id"), "example")], table(EXAMPLES), order=[column("id")])


def count_negative_zeros(stored: Stored) -> Statement:
    return statement(
        select([fill("count(*)")], table(stored.name), where=[fill("w = 0 AND signbit(w)")])
    )


def decoded(
    stored: Stored,
    titles: Sequence[str],
    lookups: Mapping[int, str],
    weight_type: str,
    with_sign: bool,
) -> Sql:
    """A lookup is a table of a column's values (`c0`) and their spellings (`c1`)."""
    joins, shown = [], {}
    if stored.per_example:
        joins.append(joined(table(EXAMPLES, "x"), fill("s.e = x.e")))
        shown["example"] = column("id", "x")
    for n, (title, held) in enumerate(zip(titles, stored.arguments, strict=True)):
        alias, value = f"{held.name}_value", column(held.name, "s")
        if n in lookups:
            same = equal(mixed(stored, n, "s"), column("c0", alias))
            joins.append(joined(table(lookups[n], alias), same))
            value = column("c1", alias)
        elif held.encoding is Encoding.SYMBOL:
            joins.append(joined(table(SYMBOLS, alias), equal(value, column("code", alias))))
            value = column("text", alias)
        shown[title] = typed(value, "BIGINT") if held.encoding is Encoding.INTEGER else value
    order = [value.copy() for value in shown.values()]
    weight = column("w", "s")
    if weight_type != stored.storage.type:
        weight = typed(typed(weight, "VARCHAR"), weight_type)
    shown["weight"] = weight
    if stored.storage.has_log:
        shown["log_weight"] = column("lw", "s")
    if with_sign:
        shown["sign"] = fill("CASE WHEN signbit(s.w) THEN -1 ELSE 1 END")
    columns = [exp.Alias(this=value, alias=quoted(title)) for title, value in shown.items()]
    return select(columns, table(stored.name, "s"), joins, order=order)


def chosen(table_name: str, titles: Sequence[str]) -> Sql:
    return select([exp.Column(this=quoted(title)) for title in titles], _saved(table_name))


def count_incomplete(staged: str, width: int) -> Statement:
    gaps = " OR ".join(f"c{n} IS NULL" for n in range(width))
    return statement(select([fill("count(*)")], table(staged), where=[fill(gaps)]))


def distinct_cells(staged: str, column_name: str) -> Statement:
    cell = column(column_name)
    return statement(select([cell], table(staged), order=[cell.copy()], distinct=True))


def encoded(stored: Stored, staged: str, lookups: Mapping[int, str], with_sign: bool) -> Statement:
    """The staged columns are the example, the arguments, the weight, its log and its sign.

    A lookup is a table of a column's spellings (`c0`) and their values (`c1`).
    """
    cells = (column(f"c{n}", "s") for n in range(len(stored.columns) + 3))
    joins, columns = [], []
    if stored.per_example:
        joins.append(joined(table(EXAMPLES, "x"), equal(next(cells), column("id", "x"))))
        columns.append(column("e", "x"))
    for n, (kind, held) in enumerate(zip(stored.kinds, stored.arguments, strict=True)):
        alias, value = f"{held.name}_value", next(cells)
        if n in lookups:
            joins.append(joined(table(lookups[n], alias), equal(value, column("c0", alias))))
            value = convert(column("c1", alias), Encoding.MIXED, held.encoding)
        elif kind == Kind.TEXT:
            joins.append(joined(table(SYMBOLS, alias), equal(value, column("text", alias))))
            value = column("code", alias)
        columns.append(value)
    weight = next(cells)
    logs = [next(cells)] if stored.storage.has_log else []
    if with_sign:
        weight = fill("abs(:a) * :sign", a=weight, sign=next(cells))
    order = [column("e", "x")] * stored.per_example
    rows = select([*columns, weight, *logs], table(staged, "s"), joins, order=order)
    return statement(insert(stored.name, rows))
