"""A user's Parquet files as one query, with the columns that their writer meant."""

from __future__ import annotations

import re
from contextlib import closing
from typing import TYPE_CHECKING

from dynasql import file_access
from dynasql.errors import DynaError, Place
from dynasql.sql.build import Sql, statement
from dynasql.sql.storage import administration, column_types
from dynasql.storage.arrow_schema import noted_types
from dynasql.storage.database import Connection, Database, StatementError
from dynasql.tables import ParquetFile

if TYPE_CHECKING:
    import pandas as pd

_SCHEMA = b"ARROW:schema"
_WIDE = re.compile(r"DECIMAL\(.*\)|HUGEINT")


def rows_of(connection: Connection, file: ParquetFile) -> tuple[Sql, list[str]]:
    """A query for the rows, and the names of its columns."""
    for path in file.paths:
        file_access.note_read(path)
    query = administration.parquet_file(*file.paths)
    types = {row[0]: row[1] for row in connection.rows(administration.describe(query.copy()))}
    # Some writers keep a partition's column in its files too.
    own = {title.lower() for title in types}
    if added := [each for each in file.partitions if each.name.lower() not in own]:
        query = administration.parquet_file(*file.paths, partitions=added)
    bare = {title: held for title, held in types.items() if held.startswith(("BIGINT", "BLOB"))}
    notes = dict(connection.rows(administration.parquet_notes(file.paths[0]))) if bare else {}
    noted = noted_types(notes[_SCHEMA]) if _SCHEMA in notes else {}
    if columns := {title: (held, noted[title]) for title, held in bare.items() if title in noted}:
        query = column_types.with_noted_types(query, columns)
    return query, [*types, *(each.name for each in added)]


def bad_parquet(file: ParquetFile, error: StatementError) -> DynaError:
    place = Place(file.origin or str(file.path))
    return DynaError(f"cannot read this Parquet file: {error.message}", place)


def read_parquet(file: ParquetFile) -> pd.DataFrame:
    with closing(Database(1, None)) as database:
        try:
            query, _ = rows_of(database.main, file)
            frame = database.main.frame(statement(query.copy()))
            types = [row[1] for row in database.main.rows(administration.describe(query.copy()))]
            for n, title in enumerate(frame.columns):
                # DuckDB gives these as doubles, which would merge neighbouring wide integers.
                if _WIDE.fullmatch(types[n]) and (frame[title].abs() >= 2**53).any():
                    cells = database.main.rows(administration.column_of(query.copy(), title))
                    frame[title] = [cell for (cell,) in cells]
        except StatementError as error:
            raise bad_parquet(file, error) from None
    return frame
