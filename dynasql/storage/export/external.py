"""A result as an Arrow table or a DuckDB relation. Either is a copy, and outlives the chart."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import closing
from importlib.util import find_spec
from typing import Any

import duckdb

from dynasql.errors import DynaError
from dynasql.sql.build import statement
from dynasql.sql.storage import administration
from dynasql.storage.export.results import Result


def to_arrow(result: Result, approximations: Sequence[str]) -> Any:
    if find_spec("pyarrow") is None:
        raise DynaError("Arrow tables need pyarrow", hint="pip install pyarrow")
    with closing(result.store.connect()) as connection:
        table = connection.arrow(statement(result.query(connection)))
    notes = {"approximate": json.dumps(list(approximations))} if approximations else None
    return table.rename_columns(result.columns).replace_schema_metadata(notes)


def to_duckdb(result: Result, target: object) -> duckdb.DuckDBPyRelation:
    """By way of a DataFrame, so that it needs no pyarrow and makes no table in the target."""
    target = duckdb.default_connection() if target is None else target
    if not isinstance(target, duckdb.DuckDBPyConnection):
        raise DynaError(f"connection must be a DuckDB connection, not a {type(target).__name__}")
    with closing(result.store.connect()) as connection:
        query = result.query(connection)
        types = [row[1] for row in connection.rows(administration.describe(query.copy()))]
        frame = connection.frame(statement(query))
    columns = []
    for title, type_name in zip(frame.columns, types, strict=True):
        # A DataFrame forgets the type of an empty column, and its NaN is read as NULL.
        value = duckdb.ColumnExpression(title).cast(duckdb.sqltype(type_name))
        if type_name == "DOUBLE":
            nan = duckdb.ConstantExpression("nan").cast(duckdb.sqltype(type_name))
            value = duckdb.CoalesceOperator(value, nan)
        columns.append(value.alias(title))
    try:
        return target.from_df(frame).select(*columns)
    except duckdb.Error as error:
        raise DynaError(f"cannot use the connection: {error}") from None
