"""A user's Parquet files as one query, with the columns that their writer meant."""

from __future__ import annotations

import base64
import re
from contextlib import closing
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from dynasql.errors import DynaError, Place
from dynasql.sql.build import Sql, statement
from dynasql.sql.storage import administration
from dynasql.storage.database import Connection, Database, StatementError
from dynasql.tables import ParquetFile

if TYPE_CHECKING:
    import pandas as pd

_DECIMAL = re.compile(r"DECIMAL\(.*\)")


def rows_of(connection: Connection, file: ParquetFile) -> tuple[Sql, list[str]]:
    """A query for the rows, and the names of its columns."""
    query = administration.parquet_file(*file.paths)
    types = {row[0]: row[1] for row in connection.rows(administration.describe(query.copy()))}
    # Some writers keep a partition's column in its files too.
    own = {title.lower() for title in types}
    if added := [each for each in file.partitions if each.name.lower() not in own]:
        query = administration.parquet_file(*file.paths, partitions=added)
    if "BIGINT" in types.values():
        units = _duration_units(connection, file)
        if units := {title: unit for title, unit in units.items() if types.get(title) == "BIGINT"}:
            query = administration.with_durations(query, units)
    return query, [*types, *(each.name for each in added)]


def _duration_units(connection: Connection, file: ParquetFile) -> dict[str, str]:
    """Parquet has no durations. pandas and Polars write integers, and note their unit in a schema
    that DuckDB does not read."""
    notes = dict(connection.rows(administration.parquet_notes(file.paths[0])))
    if b"ARROW:schema" not in notes:
        return {}
    if find_spec("pyarrow") is None:
        if re.search(rb'"numpy_type": "(timedelta64|duration)', notes.get(b"pandas", b"")):
            message = "this file has a column of durations, which cannot be read without pyarrow"
            raise DynaError(message, Place(str(file.path)), "pip install pyarrow")
        return {}
    arrow = import_module("pyarrow")
    try:
        schema = arrow.ipc.read_schema(arrow.py_buffer(base64.b64decode(notes[b"ARROW:schema"])))
    except (arrow.ArrowException, OSError, ValueError):
        return {}  # The note is optional, and DuckDB reads the file without it.
    return {each.name: each.type.unit for each in schema if arrow.types.is_duration(each.type)}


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
                # DuckDB gives decimals as doubles, which would merge neighbouring wide integers.
                if _DECIMAL.fullmatch(types[n]) and (frame[title].abs() >= 2**53).any():
                    cells = database.main.rows(administration.column_of(query.copy(), title))
                    frame[title] = [cell for (cell,) in cells]
        except StatementError as error:
            raise bad_parquet(file, error) from None
    return frame
