"""Users' DuckDB files: opening them, the format version, and writing all or nothing."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from dynasql.engine.database import Connection, Database, StatementError
from dynasql.errors import DynaError, Place
from dynasql.sql import session
from dynasql.sql.build import Sql, statement
from dynasql.tables import ParquetFile, Table, table_name

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_VERSION_KEY = "format_version"
_UPLOADED = "uploaded"
_MAGIC = slice(8, 12), b"DUCK"


@dataclass(frozen=True)
class UsersTable:
    catalog: str
    schema: str
    name: str

    def query(self) -> Sql:
        return session.all_rows(session.users_table(self.catalog, self.schema, self.name))


@dataclass(frozen=True)
class Contents:
    """A database's input tables with their column names, and what dynasql has noted in it."""

    tables: dict[UsersTable, list[str]]
    metadata: dict[str, str]

    def unit_weight(self, name: str) -> float | None:
        noted = self.metadata.get(_unit_key(name))
        return None if noted is None else float(noted)


def _unit_key(name: str) -> str:
    return f"unit_weight:{name}"


def contents(connection: Connection, origin: str, is_attached: bool) -> Contents:
    tables: dict[UsersTable, list[str]] = {}
    metadata: dict[str, str] = {}
    for catalog, schema, name, title in connection.rows(session.list_columns(is_attached)):
        if not session.is_metadata(schema, name):
            tables.setdefault(UsersTable(catalog, schema, name), []).append(title)
        elif not metadata:
            metadata = dict(connection.rows(session.read_metadata(catalog)))
    version = str(metadata.get(_VERSION_KEY, FORMAT_VERSION))
    if not version.isdecimal() or int(version) > FORMAT_VERSION:
        message = (
            f"the database has format version {version}; this dynasql reads up to {FORMAT_VERSION}"
        )
        raise DynaError(message, Place(origin), "upgrade dynasql")
    return Contents(tables, metadata)


@contextmanager
def attached(connection: Connection, path: Path, read_only: bool) -> Iterator[Contents]:
    place = Place(str(path))
    _check_file(path, place, must_exist=read_only)
    try:
        connection.run(session.attach(str(path.absolute()), read_only))
        yield contents(connection, str(path), is_attached=True)
        connection.run(session.DETACH)
    except StatementError as error:
        raise _explained(error.message, place) from None
    finally:
        with suppress(StatementError):
            connection.run(session.DETACH)


def is_database(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(16)[_MAGIC[0]] == _MAGIC[1]
    return False


def _check_file(path: Path, place: Place, must_exist: bool) -> None:
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except FileNotFoundError:
        if must_exist:
            hint = "`dynasql load` makes one from your files"
            raise DynaError("there is no such database", place, hint) from None
        if not path.absolute().parent.is_dir():
            raise DynaError("the folder for this database does not exist", place) from None
    except OSError as error:
        raise DynaError(f"cannot open the database: {error.strerror}", place) from None
    else:
        if start[_MAGIC[0]] != _MAGIC[1]:
            what = (
                "an SQLite database, "
                if start.startswith(b"SQLite")
                else ""
                if start
                else "empty, "
            )
            hint = "give a CSV, JSON Lines or Parquet file as  --table NAME=FILE"
            raise DynaError(f"this file is {what}not a DuckDB database", place, hint)


def _explained(cause: str, place: Place) -> DynaError:
    lowered = cause.lower()
    if "lock" in lowered.replace("block", "") or "file handle conflict" in lowered:
        hint = "close the program that has it open; from Python, pass the open connection as db"
        return DynaError(f"the database is locked: {cause}", place, hint)
    if any(
        word in lowered
        for word in ("corrupt", "checksum", "could not read", "not a valid", "serializ")
    ):
        return DynaError(
            f"the database is damaged: {cause}", place, "load it again from its sources"
        )
    return DynaError(f"cannot use the database: {cause}", place)


@contextmanager
def writing(connection: Connection, path: Path, with_results: bool) -> Iterator[Contents]:
    """One transaction on a file. Changes to the metadata are saved with it."""
    is_new = not path.exists()
    try:
        with attached(connection, path, read_only=False) as found:
            metadata = found.metadata
            connection.run(session.BEGIN)
            try:
                for statement in session.create_schemas(with_results):
                    connection.run(statement)
                yield found
                metadata[_VERSION_KEY] = str(FORMAT_VERSION)
                columns = [list(metadata), list(metadata.values())]
                connection.upload(_UPLOADED, ["VARCHAR"] * 2, columns, temporary=True)
                connection.run(session.write_metadata(_UPLOADED))
                connection.run(session.COMMIT)
            except BaseException:
                with suppress(StatementError):
                    connection.run(session.ROLLBACK)
                raise
    except BaseException:
        if is_new:
            path.unlink(missing_ok=True)
        raise


def save_inputs(
    path: Path, tables: Mapping[str, Table | ParquetFile], threads: int, memory_limit: str | None
) -> dict[str, int]:
    """Write tables keyed `name` or `name/arity`, replacing any for the same relations.

    Gives the number of rows of each table written.
    """
    database = Database(threads, memory_limit)
    connection, written = database.main, {}
    try:
        with writing(connection, path, with_results=False) as found:
            for key, given in tables.items():
                query = _as_query(connection, given)
                titles = [row[0] for row in connection.rows(session.describe(query.copy()))]
                name, arity = table_name(key, titles)
                for table, columns in list(found.tables.items()):
                    if table_name(table.name.lower(), columns) == (name.lower(), arity):
                        connection.run(session.drop_saved(table.name))
                        found.metadata.pop(_unit_key(table.name), None)
                        del found.tables[table]
                title = f"{name}_{arity}"
                written[title] = connection.run(session.save("main", title, query))
                if isinstance(given, Table) and given.unit_weight is not None:
                    found.metadata[_unit_key(title)] = repr(given.unit_weight)
    finally:
        database.close()
    return written


def read_parquet(path: Path) -> pd.DataFrame:
    database = Database(1, None)
    try:
        return database.main.frame(statement(session.parquet_file(str(path.absolute()))))
    except StatementError as error:
        raise DynaError(
            f"cannot read this Parquet file: {error.message}", Place(str(path))
        ) from None
    finally:
        database.close()


def _as_query(connection: Connection, given: Table | ParquetFile) -> Sql:
    if isinstance(given, ParquetFile):
        return session.parquet_file(str(given.path.absolute()))
    columns = given.columns
    connection.upload(
        _UPLOADED, [c.type for c in columns], [c.values for c in columns], temporary=True
    )
    return session.retitled(_UPLOADED, [column.name for column in columns])
