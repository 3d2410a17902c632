"""A user's own SQL, run once against their database and kept as a Parquet file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import duckdb

from dynasql import file_access
from dynasql.errors import DynaError, Place
from dynasql.sql.build import statement, table
from dynasql.sql.storage import administration, column_types
from dynasql.storage import database_files, view_files
from dynasql.storage.database import Connection, Database, DiskError, StatementError

_VIEW = "dynasql_query"


def run_query(
    text: str, origin: str, db: Path, target: Path, threads: int, memory_limit: str | None
) -> None:
    """`origin` is what messages call the query. `target` needs a folder of its own."""
    query = _one_select(text, origin)
    if re.search(rf"\b{administration.RESULTS_SCHEMA}\b[\s\"]*\.", query, re.IGNORECASE):
        # It may read the very table that a result would replace.
        file_access.note_read(db)
    with (
        closing(Database(threads, memory_limit)) as database,
        database_files.attached(database.main, db, read_only=True),
        closing(database.connect()) as connection,
    ):
        view_files.confine(connection, db, target.parent)
        try:
            with view_files.noting_files(connection, origin, db, target.parent):
                _write(connection, query, target)
        except DiskError as error:
            raise DynaError(f"cannot run {origin}: {error.message}", hint=error.hint) from None
        except StatementError as error:
            refusal = view_files.refusal_in(error.message, origin)
            failure = DynaError(f"cannot run {origin}: {error.message}", Place(str(db)))
            raise refusal or failure from None


def _one_select(text: str, origin: str) -> str:
    with closing(duckdb.connect()) as parser:
        try:
            statements = parser.extract_statements(text)
        except duckdb.Error as error:
            cause = str(error).split("\n")[0].partition("Error: ")[2]
            raise DynaError(f"cannot read {origin}: {cause}") from None
    if [each.type for each in statements] != [duckdb.StatementType.SELECT]:
        raise DynaError(f"{origin} must be one SELECT statement")
    return statements[0].query


def _write(connection: Connection, query: str, target: Path) -> None:
    connection.run(administration.USE_ATTACHED)
    connection.run(administration.temporary_view(_VIEW, query))
    rows = administration.all_rows(table(_VIEW))
    columns = [row[:2] for row in connection.rows(administration.describe(rows.copy()))]
    rows = column_types.for_parquet(rows, columns)
    connection.run(administration.to_parquet(rows, str(target), is_plain=True))


def read_rows(path: str) -> Iterator[tuple[Any, ...]]:
    """The names of the columns of a query's file, and then its rows."""
    with closing(Database(1, None)) as database:
        rows = administration.parquet_file(path)
        columns = database.main.rows(administration.describe(rows.copy()))
        yield tuple(row[0] for row in columns)
        staged = column_types.as_staged(rows, [row[1] for row in columns])
        yield from database.main.stream(statement(staged))
