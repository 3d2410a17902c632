"""Statements about the NULLs of a staged table. A NaN counts as one, as it does in pandas."""

from __future__ import annotations

from collections.abc import Mapping

from dynasql.sql.build import (
    Sql,
    Statement,
    all_of,
    column,
    create_as,
    double,
    fill,
    named,
    select,
    statement,
    table,
    text,
)


def _is_complete(types: Mapping[int, str]) -> Sql:
    """`types` has the position and the type of each column to be tested."""
    tests = []
    for n, type_name in types.items():
        tests.append(fill(":a IS NOT NULL", a=column(f"c{n}")))
        if type_name in ("FLOAT", "DOUBLE"):
            tests.append(fill("NOT isnan(:a)", a=column(f"c{n}")))
    return all_of(tests)


def count_missing(table_name: str, types: Mapping[int, str]) -> Statement:
    lacking = fill("NOT :a", a=_is_complete(types))
    return statement(select([fill("count(*)")], table(table_name), where=[lacking]))


def number_complete_rows(table_name: str, width: int, types: Mapping[int, str]) -> Statement:
    """Keep the rows with no NULL in these columns, and add each one's former place, from 1."""
    columns = [*(column(f"c{n}") for n in range(width)), named(fill("rowid + 1"), f"c{width}")]
    rows = select(columns, table(table_name), where=[_is_complete(types)])
    return statement(create_as(table_name, rows))


def cell(table_name: str, position: int, row: int) -> Statement:
    return Statement(f"SELECT c{position} FROM {table_name} WHERE rowid = {row:d}")


def fill_missing(table_name: str, position: int, value: float) -> Statement:
    update = f"UPDATE {table_name} SET c{position} = :a WHERE c{position} IS NULL"
    return statement(fill(update, a=double(value)))


def as_text(table_name: str, position: int, null: str) -> Statement:
    spelled = statement(fill(f"coalesce(CAST(c{position} AS VARCHAR), :a)", a=text(null))).text
    return Statement(f"ALTER TABLE {table_name} ALTER c{position} TYPE VARCHAR USING {spelled}")
