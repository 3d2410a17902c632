"""Where facts come from. Each source is staged: copied as it is, with columns `c0`, `c1`, ..."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from dynasql import file_access
from dynasql.analysis.kinds import Kind
from dynasql.errors import DynaError, Place
from dynasql.sql.build import Sql, statement, table
from dynasql.sql.storage import administration, column_types, staging, text_statements
from dynasql.sql.time_expressions import ELAPSED, is_time_type
from dynasql.storage import database_files, parquet_reading, view_files
from dynasql.storage.borrowing import BorrowedConnection, borrowed
from dynasql.storage.database import Connection, DiskError, StatementError
from dynasql.storage.database_files import UsersTable
from dynasql.storage.dictionary import Dictionary
from dynasql.storage.ingest.frames import as_frame, plain_column
from dynasql.syntax.source import Fact
from dynasql.syntax.tree import Const, Relation
from dynasql.tables import RESERVED_COLUMNS, ParquetFile, Table

_FRAME = "frame"
_NAMES = map("staged{}".format, itertools.count())


@dataclass
class Staged:
    name: str
    titles: list[str]
    types: list[str]
    # What to call it in a message, and where its rows came from.
    origin: str
    file: str | None = None
    lines: Sequence[int] | None = None
    # The columns that were encoded on the way in, with what they hold.
    encoded: dict[int, Kind] = field(default_factory=dict)
    # Whether a NULL weight stands for one, as it does for a bare fact in a rule file.
    implies_one: bool = False
    # Whether its rows were made for the examples at hand, though they belong to none.
    follows_examples: bool = False
    # The columns of text that were dates, times or durations, and so have the standard spelling.
    times: Collection[int] = ()
    # By title, as in a `Table`.
    decimal_marks: Mapping[str, str] = field(default_factory=dict)

    @property
    def arguments(self) -> list[int]:
        return [n for n, title in enumerate(self.titles) if title.lower() not in RESERVED_COLUMNS]

    @property
    def has_examples(self) -> bool:
        return "example" in map(str.lower, self.titles)

    def locate(self, row: int) -> tuple[str, Place | None]:
        if self.file and self.lines:
            return "", Place(self.file, self.lines[row])
        return f" in row {row + 1:,} of {self.origin}", Place(self.file) if self.file else None


@dataclass(frozen=True)
class CandidateTable:
    """A table that may hold a relation's facts."""

    name: str
    titles: list[str]
    origin: str
    stage: Callable[[], Staged]
    # Given by name for this run, rather than found in a database.
    explicit: bool
    is_empty: bool = False
    # If some of its weights stand for "one", the number that they were written as.
    unit_weight: float | None = None
    is_corpus: bool = False
    # The same without the arguments that the names of its folders give, if there are any.
    unpartitioned: Callable[[], CandidateTable] | None = None


class Sources:
    def __init__(self, connection: Connection, dictionary: Dictionary) -> None:
        self._connection = connection
        self._dictionary = dictionary

    @contextmanager
    def in_database(
        self, db: object, wanted: Collection[Relation] | None = None
    ) -> Iterator[list[CandidateTable]]:
        """The tables of a file or a connection, which can be staged until the block ends.

        A view may be slow to bind, so only one that may hold a `wanted` relation is.
        """
        if db is None:
            yield []
        elif connection := borrowed(db):
            try:
                with connection.guarded():
                    found = database_files.contents(connection, "the connection", is_attached=False)
                    found = found.with_current_views(connection, wanted)
            except StatementError as error:
                raise DynaError(f"cannot use the connection: {error.message}") from None
            yield self._candidates(found, partial(self._stage_borrowed, connection))
        elif isinstance(db, str | os.PathLike):
            with self._opened(Path(db)) as (own, found):
                found = found.with_current_views(own, wanted)
                yield self._candidates(found, partial(self._stage_stored, own, str(db)))
        else:
            raise DynaError(f"db must be a path or a DuckDB connection, not a {type(db).__name__}")

    @contextmanager
    def _opened(self, path: Path) -> Iterator[tuple[Connection, database_files.Contents]]:
        if file_access.current().allows_external:
            with database_files.attached(self._connection, path, read_only=True) as found:
                yield self._connection, found
        else:
            # A DuckDB that is confined could not write the results afterwards.
            ((limit,),) = self._connection.rows(administration.MEMORY_LIMIT)
            with database_files.inspecting(path, memory_limit=limit) as opened:
                yield opened

    def _stage_stored(
        self, connection: Connection, file: str, source: UsersTable, titles: list[str], origin: str
    ) -> Staged:
        noting = view_files.noting_files(
            connection, f"the view {source.name} in {file}", Path(file)
        )
        try:
            with noting if source.is_view else nullcontext():
                if connection is self._connection:
                    return self._stage(source.query(), titles, origin, file)
                return self._stage_from(connection, source.query(), titles, origin, file)
        except StatementError as error:
            place = Place(file)
            raise database_files.explained(error.message, place, f"cannot read {origin}") from None

    def _stage_borrowed(
        self, connection: BorrowedConnection, source: UsersTable, titles: list[str], origin: str
    ) -> Staged:
        try:
            with connection.guarded():
                if source.is_view:
                    view_files.note_files_of_views(connection, source.name)
                    connection.try_view(source.query())
                return self._stage_from(connection, source.query(), titles, origin, None)
        except StatementError as error:
            raise DynaError(f"cannot read {origin}: {error.message}", hint=error.hint) from None

    def _candidates(
        self, found: database_files.Contents, copy: Callable[[UsersTable, list[str], str], Staged]
    ) -> list[CandidateTable]:
        def stage(source: UsersTable) -> Staged:
            staged = copy(source, found.tables[source], f"the table {source.name}")
            return replace(staged, decimal_marks=found.decimal_marks(source.name))

        return [
            CandidateTable(
                source.name,
                titles,
                f"the table {source.name}",
                partial(stage, source),
                explicit=False,
                unit_weight=found.unit_weight(source.name),
            )
            for source, titles in found.tables.items()
        ]

    def given(self, name: str, data: object) -> CandidateTable:
        if isinstance(data, Table):
            titles, origin = [column.name for column in data.columns], data.origin or name
            stage = partial(self._stage_table, data, origin)
            return CandidateTable(
                name, titles, origin, stage, True, not len(data), data.unit_weight, data.is_corpus
            )
        if isinstance(data, ParquetFile):
            return self._parquet(name, data)
        frame = as_frame(name, data)
        titles, origin = [str(title) for title in frame.columns], f"the DataFrame {name}"
        stage = partial(self._stage_frame, frame, titles, origin)
        return CandidateTable(
            name,
            titles,
            origin,
            stage,
            True,
            not len(frame),
            frame.attrs.get("unit_weight"),
            bool(frame.attrs.get("is_corpus")),
        )

    def _parquet(self, name: str, file: ParquetFile) -> CandidateTable:
        origin = file.origin or str(file.path)
        try:
            query, titles = parquet_reading.rows_of(self._connection, file)
            where = (origin, None) if file.origin else ("the file", origin)
            staged = replace(self._stage(query, titles, *where), decimal_marks=file.decimal_marks)
        except DiskError:
            raise
        except StatementError as error:
            raise parquet_reading.bad_parquet(file, error) from None
        reserved = tuple(each for each in file.partitions if each.name.lower() in RESERVED_COLUMNS)
        without = partial(self._parquet, name, replace(file, partitions=reserved))
        return CandidateTable(
            name,
            titles,
            origin,
            lambda: staged,
            True,
            unit_weight=file.unit_weight,
            unpartitioned=without if reserved != file.partitions else None,
        )

    def _stage(
        self,
        query: Sql,
        titles: list[str],
        origin: str,
        file: str | None,
        given: Sequence[str] = (),
    ) -> Staged:
        """`given` has the types of the query's columns, if they are known."""
        name, given = next(_NAMES), given or _types(self._connection, query)
        self._connection.run(staging.stage(name, column_types.as_staged(query, given)))
        types = [column_types.staged_type(type_name) for type_name in given]
        staged = Staged(name, titles, types, origin, file, times=_times(given))
        self._spell_huge_integers(staged)
        return staged

    def _spell_huge_integers(self, staged: Staged) -> None:
        """A column with an integer beyond 64 bits becomes text, as it does in a CSV file."""
        for n, title in enumerate(staged.titles):
            is_weight = title.lower() in ("weight", "log_weight")
            if is_weight or not column_types.may_exceed_64_bits(staged.types[n]):
                continue
            if self._connection.rows(staging.any_fault(staged.name, [(f"c{n}", "no integer")])):
                self._connection.run(text_statements.retype(staged.name, n, "VARCHAR"))
                staged.types[n] = "VARCHAR"

    def _stage_from(
        self, other: Connection, query: Sql, titles: list[str], origin: str, file: str | None
    ) -> Staged:
        """A query on another DuckDB, which is asked to write nothing."""
        given = _types(other, query)
        wide = [each if column_types.is_wide_integer(each) else None for each in given]
        rows = other.arrow_stream(statement(column_types.as_portable(query, given)))
        with self._connection.viewing(_FRAME, rows):
            copied = staging.recast(administration.all_rows(table(_FRAME)), wide)
            return replace(self._stage(copied, titles, origin, file), times=_times(given))

    def _stage_table(self, data: Table, origin: str) -> Staged:
        name, types = next(_NAMES), [column.type for column in data.columns]
        self._connection.upload(name, types, [column.values for column in data.columns])
        titles = [column.name for column in data.columns]
        file, marks = data.origin or None, data.decimal_marks
        return Staged(name, titles, types, origin, file, data.lines, decimal_marks=marks)

    def _stage_frame(self, frame: Any, titles: list[str], origin: str) -> Staged:
        import pandas as pd

        columns, encoded, casts = {}, {}, []
        for n, title in enumerate(titles):
            where = f"the column {title} of {origin}"
            values = plain_column(frame.iloc[:, n], title, where)
            casts.append("BIGNUM" if values.attrs.get("are_integers") else None)
            if values.dtype == object:
                cells = [None if cell is pd.NA else cell for cell in values]
                mixed, encoded[n] = self.encode(cells, where)
                values = pd.Series(mixed, dtype=float)
            columns[f"c{n}"] = values
        try:
            with self._connection.viewing(_FRAME, pd.DataFrame(columns, copy=False)):
                query = administration.all_rows(table(_FRAME))
                query = staging.recast(query, casts) if any(casts) else query
                types = [ELAPSED if t == "INTERVAL" else t for t in _types(self._connection, query)]
                staged = self._stage(query, titles, origin, None, types)
        except StatementError as error:
            raise DynaError(f"cannot read {origin}: {error.message}") from None
        staged.encoded, staged.decimal_marks = encoded, frame.attrs.get("decimal_marks", {})
        return staged

    def stage_facts(self, facts: Sequence[Fact]) -> Staged:
        """Facts of one relation, from rule syntax."""
        origin = f"the facts of {facts[0].item.relation}"
        rows = [[arg.value for arg in fact.item.args if isinstance(arg, Const)] for fact in facts]
        columns: list[Sequence[Any]] = []
        types, encoded = [], {}
        for n, cells in enumerate(zip(*rows, strict=True)):
            plain = {frozenset([int]): "BIGINT", frozenset([str]): "VARCHAR"}
            types.append(plain.get(frozenset(map(type, cells)), "DOUBLE"))
            if types[-1] == "DOUBLE":
                mixed, encoded[n] = self.encode(cells, origin)
            columns.append(mixed if n in encoded else cells)
        name, types = next(_NAMES), [*types, "DOUBLE"]
        self._connection.upload(name, types, [*columns, [fact.weight for fact in facts]])
        titles = [*(f"argument {n + 1}" for n in range(len(columns))), "weight"]
        places = [fact.item.place for fact in facts if fact.item.place]
        is_one_file = len(places) == len(facts) and len({place.file for place in places}) == 1
        file, lines = (places[0].file, [p.line for p in places]) if is_one_file else (None, None)
        return Staged(name, titles, types, origin, file, lines, encoded, implies_one=True)

    def encode(self, cells: Sequence[Any], origin: str) -> tuple[list[float], Kind]:
        """Values of any kind in the mixed encoding, and the kinds among them."""
        encoded: list[float] = []
        kind = Kind.NONE
        try:
            for cell in cells:
                encoded.append(self._dictionary.mixed(cell))
                if not isinstance(cell, str) and hasattr(cell, "__len__") and not len(cell):
                    kind |= Kind.COMPOUND
        except DynaError as error:
            raise DynaError(
                f"{error.message}, in row {len(encoded) + 1:,} of {origin}", hint=error.hint
            ) from None
        except RecursionError:
            raise DynaError(
                f"a term is nested too deeply, in row {len(encoded) + 1:,} of {origin}"
            ) from None
        for found in set(map(self._dictionary.kind, set(encoded))):
            kind |= found
        return encoded, kind


def _types(connection: Connection, query: Sql) -> list[str]:
    return [row[1] for row in connection.rows(administration.describe(query.copy()))]


def _times(types: Sequence[str]) -> list[int]:
    return [n for n, each in enumerate(types) if is_time_type(each) and not each.endswith("]")]
