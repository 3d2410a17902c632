"""Users' DuckDB files: opening them, the format version, and writing all or nothing."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from dynasql import file_access
from dynasql.atomic import check_writable, committing, descriptor_of, uninterrupted, write_error
from dynasql.errors import DynaError, Place, Problem, counted, warn
from dynasql.sql.build import Sql, statement
from dynasql.sql.storage import administration, column_types
from dynasql.sql.storage import chart_tables as saved
from dynasql.storage import view_files
from dynasql.storage.database import NO_SPACE, Connection, Database, StatementError
from dynasql.storage.parquet_reading import bad_parquet, rows_of
from dynasql.syntax.named_columns import table_of
from dynasql.syntax.tree import Relation
from dynasql.tables import ParquetFile, Table, table_name

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_VERSION_KEY = "format_version"
CHART_TABLE = "chart:table:"
_UPLOADED = "uploaded"
_MAGIC = slice(8, 12), b"DUCK"
_SIGNS_OF_LOCK = ("set lock", "conflicting lock", "file handle conflict", "by another process")
_SIGNS_OF_DAMAGE = ("corrupt", "checksum", "could not read", "not a valid duckdb", "serializ")


@dataclass(frozen=True)
class UsersTable:
    catalog: str
    schema: str
    name: str
    is_view: bool = False
    # Whether its catalog is the one that a name without a catalog means.
    is_local: bool = field(default=True, compare=False)

    def query(self) -> Sql:
        return administration.all_rows(
            administration.users_table(self.catalog, self.schema, self.name)
        )


@dataclass(frozen=True)
class Contents:
    """A database's input tables with their column names, and what dynasql has noted in it."""

    tables: dict[UsersTable, list[str]]
    metadata: dict[str, str]

    def unit_weight(self, name: str) -> float | None:
        noted = self.metadata.get(_unit_key(name))
        return None if noted is None else float(noted)

    def decimal_marks(self, name: str) -> dict[str, str]:
        return dict(json.loads(self.metadata.get(_marks_key(name), "{}")))

    def with_current_views(
        self, connection: Connection, wanted: Collection[Relation] | None
    ) -> Contents:
        """DuckDB lists a view's columns as they were when it was made."""
        stems = None if wanted is None else {table_of(relation.name) for relation in wanted}
        stems = stems and stems | {stem.rpartition(".")[2] for stem in stems}
        tables = dict(self.tables)
        for view in (table for table in tables if table.is_view):
            names = {view.name.lower(), re.sub(r"[/_]\d+$", "", view.name.lower())}
            if stems is None or names & stems:
                with suppress(StatementError):  # It is reported if the view is read.
                    rows = connection.rows(administration.describe(view.query()))
                    tables[view] = [row[0] for row in rows]
        return replace(self, tables=tables)


def _unit_key(name: str) -> str:
    return f"unit_weight:{name}"


def _marks_key(name: str) -> str:
    return f"decimal_marks:{name}"


def chart_tables(metadata: Mapping[str, str]) -> list[str]:
    """The tables in the schema `results` that belong to a saved chart."""
    return [key.removeprefix(CHART_TABLE) for key in metadata if key.startswith(CHART_TABLE)]


def contents(connection: Connection, origin: str, is_attached: bool) -> Contents:
    tables: dict[UsersTable, list[str]] = {}
    metadata: dict[str, str] = {}
    columns = connection.rows(administration.list_columns(is_attached))
    for catalog, schema, name, title, is_view in columns:
        if not administration.is_metadata(schema, name):
            tables.setdefault(UsersTable(catalog, schema, name, is_view), []).append(title)
        elif not metadata:
            metadata = dict(connection.rows(administration.read_metadata(catalog)))
    version = str(metadata.get(_VERSION_KEY, FORMAT_VERSION))
    if not version.isdecimal() or int(version) > FORMAT_VERSION:
        message = (
            f"the database has format version {version}; this dynasql reads up to {FORMAT_VERSION}"
        )
        raise DynaError(message, Place(origin), "upgrade dynasql")
    return Contents(tables, metadata)


def every_table(connection: Connection, is_attached: bool) -> Contents:
    """Those of all schemas, for rules that say which they mean."""
    tables: dict[UsersTable, list[str]] = {}
    for *path, title, is_view, is_local in connection.rows(
        administration.list_all_columns(is_attached)
    ):
        catalog, schema, name = path
        if not administration.is_metadata(schema, name):
            table = UsersTable(catalog, schema, name, is_view, is_local)
            tables.setdefault(table, []).append(title)
    return Contents(tables, {})


@contextmanager
def attached(connection: Connection, path: Path, read_only: bool) -> Iterator[Contents]:
    place = Place(str(path))
    _check_file(path, place, must_exist=read_only)
    if read_only:
        file_access.note_read(path, by_table=True)
        file_access.note_read(f"{path}.wal")
    try:
        connection.run(administration.attach(str(path.absolute()), read_only, not path.exists()))
        yield contents(connection, str(path), is_attached=True)
        connection.run(administration.DETACH)
    except StatementError as error:
        raise explained(error.message, place, "cannot use the database") from None
    finally:
        with suppress(StatementError):
            connection.run(administration.DETACH)


@contextmanager
def inspecting(
    path: Path, read_only: bool = True, memory_limit: str | None = None
) -> Iterator[tuple[Connection, Contents]]:
    """A file in a DuckDB of its own, in which its views reach only the files that they may."""
    with (
        closing(Database(1, memory_limit)) as database,
        attached(database.main, path, read_only) as found,
    ):
        view_files.confine(database.main, path)
        yield database.main, found


def check_database(path: Path) -> None:
    """Refuse before the work a database that is unwritable, locked, damaged or too new."""
    if path.exists():
        _check_file(path, Place(str(path)), must_exist=True)
    check_writable(path, by_table=True)
    if path.exists():
        with inspecting(path, read_only=False):
            pass


def is_database(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            return _start_of(path)[_MAGIC[0]] == _MAGIC[1]
    return False


def _start_of(path: Path) -> bytes:
    """The user's own connection may have the file open, and must keep its lock."""
    if path.is_file() and (descriptor := descriptor_of(path)) is not None:
        with suppress(OSError):
            return os.pread(descriptor, 16, 0)
    with path.open("rb") as file:
        return file.read(16)


def _check_file(path: Path, place: Place, must_exist: bool) -> None:
    try:
        start = _start_of(path)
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
            what = {b"SQLite": "an SQLite database, ", b"": "empty, "}.get(start[:6], "")
            hint = "give a CSV, JSON Lines or Parquet file as  --table NAME=FILE"
            raise DynaError(f"this file is {what}not a DuckDB database", place, hint)


def explained(cause: str, place: Place | None, otherwise: str) -> DynaError:
    if refusal := view_files.refusal_in(cause, f"a view in {place}"):
        return refusal
    if place and cause in NO_SPACE:
        return write_error(Path(place.file), cause)
    # Paths and names are quoted, and may hold any word.
    lowered = re.sub(r"\".*?\"|'.*?'", "", cause.lower())
    if any(sign in lowered for sign in _SIGNS_OF_LOCK):
        hint = "close the program that has it open; from Python, pass the open connection as db"
        return DynaError(f"the database is locked: {cause}", place, hint)
    if any(sign in lowered for sign in _SIGNS_OF_DAMAGE):
        return DynaError(
            f"the database is damaged: {cause}", place, "load it again from its sources"
        )
    return DynaError(f"{otherwise}: {cause}", place)


@contextmanager
def writing(connection: Connection, path: Path, with_results: bool) -> Iterator[Contents]:
    """One transaction on a file. Changes to the metadata are saved with it."""
    is_new, is_committed = not path.exists(), False
    try:
        with attached(connection, path, read_only=False) as found:
            metadata = found.metadata
            connection.run(administration.BEGIN)
            try:
                for creation in administration.create_schemas(with_results):
                    connection.run(creation)
                yield found
                metadata[_VERSION_KEY] = str(FORMAT_VERSION)
                columns = [list(metadata), list(metadata.values())]
                connection.upload(_UPLOADED, ["VARCHAR"] * 2, columns, temporary=True)
                connection.run(administration.write_metadata(_UPLOADED))
                with committing(path):
                    _commit(connection, path, is_new)
                    is_committed = True
            except BaseException:
                with suppress(StatementError):
                    connection.run(administration.ROLLBACK)
                raise
    except BaseException:
        if is_new and not is_committed:
            with uninterrupted():
                for made in (path, Path(f"{path}.wal")):
                    with suppress(OSError):
                        made.unlink()
        raise


def _commit(connection: Connection, path: Path, is_new: bool) -> None:
    """A commit goes to the write-ahead log, and stands even if the file then has no room for it."""
    is_durable = False
    try:
        connection.run(administration.COMMIT)
        is_durable = True
        connection.run(administration.DETACH)
    except StatementError as error:
        if is_new or not (is_durable or "is durable" in error.message):
            raise
        message = f"the changes are committed, but still in {path}.wal: {error.message}"
        hint = "keep the two files together until the database is next written"
        warn(Problem(message, Place(str(path)), hint), is_caveat=True)


def save_inputs(
    path: Path,
    tables: Mapping[str, Table | ParquetFile],
    threads: int,
    memory_limit: str | None,
    dropped: Iterable[Relation] = (),
) -> dict[str, int]:
    """Write tables keyed `name` or `name/arity`, replacing any for the same relations.

    Gives the number of rows of each table written.
    """
    database = Database(threads, memory_limit)
    connection = database.main
    written: dict[str, int] = {}
    try:
        with writing(connection, path, with_results=False) as found:
            for old in dropped:
                _drop_tables(connection, found, old.name, old.arity, Place(str(path)))
            for key, given in tables.items():
                query, titles = _as_query(connection, given)
                name, arity = _relation(key, titles, given)
                title = f"{name}_{arity}"
                if title.lower() in map(str.lower, written):
                    hint = "a relation has one source, and the names of tables ignore letter case"
                    raise DynaError(f"{name}/{arity} is given twice", hint=hint)
                _drop_tables(connection, found, name, arity, Place(str(path)))
                written[title] = connection.run(administration.save("main", title, query))
                if isinstance(given, Table) and given.unit_weight is not None:
                    found.metadata[_unit_key(title)] = repr(given.unit_weight)
                if given.decimal_marks:
                    found.metadata[_marks_key(title)] = json.dumps(given.decimal_marks)
    finally:
        database.close()
    return written


def _relation(key: str, titles: list[str], given: Table | ParquetFile) -> tuple[str, int]:
    name, arity = table_name(key, titles)
    if re.fullmatch(r".+/\d+", name):
        file = given.origin if isinstance(given, Table) else given.origin or str(given.path)
        raise DynaError(
            f"this is not a table for {key}: its columns ({', '.join(titles)})"
            f" give {counted(arity, 'argument')}",
            Place(file),
            "every column is an argument, except those called example, weight and log_weight",
        )
    return name, arity


def _drop_tables(
    connection: Connection, found: Contents, name: str, arity: int, place: Place
) -> None:
    """Drop a relation's tables, under any of its names, and nothing else."""
    for table, columns in list(found.tables.items()):
        if table_name(table.name.lower(), columns) == (name.lower(), arity):
            if table.is_view:
                message = f"{name}/{arity} is the view {table.name}, which load does not replace"
                raise DynaError(message, place, "drop or rename the view")
            connection.run(administration.drop_saved(table.name))
            found.metadata.pop(_unit_key(table.name), None)
            found.metadata.pop(_marks_key(table.name), None)
            del found.tables[table]
        elif table.name.lower() == f"{name}_{arity}".lower():
            message = f"the table {table.name} is in the way: its columns do not fit {name}/{arity}"
            raise DynaError(message, place, "drop or rename it")


def read_result(path: Path, name: str) -> pd.DataFrame:
    """A table that `--out` wrote."""
    table = UsersTable(administration.ATTACHED, administration.RESULTS_SCHEMA, name)
    with inspecting(path) as (connection, _):
        if not any(row[0] == name for row in connection.rows(saved.COLUMNS)):
            raise DynaError(f"this database has no table results.{name}", Place(str(path)))
        return connection.frame(statement(table.query()))


def _as_query(connection: Connection, given: Table | ParquetFile) -> tuple[Sql, list[str]]:
    """A query for the rows, and the names of its columns."""
    if isinstance(given, ParquetFile):
        try:
            query, titles = rows_of(connection, given)
            types = [row[:2] for row in connection.rows(administration.describe(query.copy()))]
            return column_types.for_duckdb_1(query, types), titles
        except StatementError as error:
            raise bad_parquet(given, error) from None
    columns = given.columns
    connection.upload(
        _UPLOADED, [c.type for c in columns], [c.values for c in columns], temporary=True
    )
    titles = [column.name for column in columns]
    return administration.retitled(_UPLOADED, titles), titles
