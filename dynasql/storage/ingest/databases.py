"""The tables and views of a user's database, as candidates for a program's inputs."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from dynasql import file_access
from dynasql.errors import DynaError, Place
from dynasql.sql.build import Sql
from dynasql.sql.storage import administration
from dynasql.storage import database_files, view_files
from dynasql.storage.borrowing import BorrowedConnection, borrowed
from dynasql.storage.database import Connection, StatementError
from dynasql.storage.database_files import Contents, UsersTable
from dynasql.storage.ingest.sources import Sources, projected
from dynasql.storage.ingest.staged import CandidateTable, Projection, Staged, projected_marks
from dynasql.syntax.named_columns import NamedColumns
from dynasql.syntax.tree import Relation

# It copies a query on a table, given the titles of its columns and what messages call the table.
_Copier = Callable[[UsersTable, Sql, list[str], str], Staged]


@contextmanager
def in_database(
    sources: Sources, db: object, wanted: Collection[Relation] | None = None
) -> Iterator[list[CandidateTable]]:
    """The tables of a file or a connection, which can be staged until the block ends.

    A view may be slow to bind, so only one that may hold a `wanted` relation is.
    """
    if db is None:
        yield []
    elif connection := borrowed(db):
        copy = partial(_copy_borrowed, sources, connection)
        try:
            with connection.guarded():
                found = database_files.contents(connection, "the connection", is_attached=False)
                candidates = _candidates(connection, found, wanted, copy, None)
        except StatementError as error:
            raise DynaError(f"cannot use the connection: {error.message}") from None
        yield candidates
    elif isinstance(db, str | os.PathLike):
        with _opened(sources.connection, Path(db)) as (own, found):
            copy = partial(_copy_stored, sources, own, str(db))
            yield _candidates(own, found, wanted, copy, Path(db))
    else:
        raise DynaError(f"db must be a path or a DuckDB connection, not a {type(db).__name__}")


@contextmanager
def _opened(connection: Connection, path: Path) -> Iterator[tuple[Connection, Contents]]:
    if file_access.current().allows_external:
        with database_files.attached(connection, path, read_only=True) as found:
            yield connection, found
    else:
        # A DuckDB that is confined could not write the results afterwards.
        ((limit,),) = connection.rows(administration.MEMORY_LIMIT)
        with database_files.inspecting(path, memory_limit=limit) as opened:
            yield opened


def _candidates(
    connection: Connection,
    found: Contents,
    wanted: Collection[Relation] | None,
    copy: _Copier,
    file: Path | None,
) -> list[CandidateTable]:
    tables = found.tables
    if any(isinstance(r.name, NamedColumns) or "." in r.name for r in wanted or ()):
        tables = database_files.every_table(connection, bool(file)).tables | tables
    tables = replace(found, tables=tables).with_current_views(connection, wanted).tables

    def stage(source: UsersTable, origin: str, projection: Projection | None = None) -> Staged:
        staged = copy(source, *projected(source.query(), tables[source], projection), origin)
        marks = found.decimal_marks(source.name) if source in found.tables else {}
        return replace(staged, decimal_marks=projected_marks(marks, tables[source], projection))

    candidates = []
    for source, titles in tables.items():
        is_default, aliases = source in found.tables, _aliases(source, file)
        origin = f"the table {source.name if is_default else aliases[0]}"
        candidates.append(
            CandidateTable(
                source.name,
                titles,
                origin,
                partial(stage, source, origin),
                explicit=False,
                unit_weight=found.unit_weight(source.name) if is_default else None,
                aliases=aliases,
                is_default=is_default,
                is_searched=source.is_local and source.schema != administration.RESULTS_SCHEMA,
            )
        )
    return candidates


def _aliases(source: UsersTable, file: Path | None) -> list[str]:
    """As in SQL, where a file's catalog is named after it."""
    catalog = file.name.partition(".")[0] if file else source.catalog
    paths = [(source.schema,)] if source.is_local else []
    paths += [(catalog,)] if source.schema == "main" else []
    return [".".join((*path, source.name)) for path in (*paths, (catalog, source.schema))]


def _copy_stored(
    sources: Sources,
    connection: Connection,
    file: str,
    source: UsersTable,
    query: Sql,
    titles: list[str],
    origin: str,
) -> Staged:
    if source.schema == administration.RESULTS_SCHEMA:
        # A result may be about to replace this very table.
        file_access.note_read(file)
    noting = view_files.noting_files(connection, f"the view {source.name} in {file}", Path(file))
    try:
        with noting if source.is_view else nullcontext():
            if connection is sources.connection:
                return sources.stage(query, titles, origin, file)
            return sources.stage_from(connection, query, titles, origin, file)
    except StatementError as error:
        place = Place(file)
        raise database_files.explained(error.message, place, f"cannot read {origin}") from None


def _copy_borrowed(
    sources: Sources,
    connection: BorrowedConnection,
    source: UsersTable,
    query: Sql,
    titles: list[str],
    origin: str,
) -> Staged:
    try:
        with connection.guarded():
            if source.is_view:
                view_files.note_files_of_views(connection, source.name)
                connection.try_view(query)
            return sources.stage_from(connection, query, titles, origin, None)
    except StatementError as error:
        raise DynaError(f"cannot read {origin}: {error.message}", hint=error.hint) from None
