"""Where facts come from. Each source is staged: copied as it is, with columns `c0`, `c1`, ..."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from dynasql.analysis.kinds import Kind
from dynasql.errors import DynaError, Place
from dynasql.sql.build import Sql, table
from dynasql.sql.storage import administration, staging
from dynasql.storage import database_files
from dynasql.storage.database import Connection, DiskError, StatementError, borrowed
from dynasql.storage.dictionary import Dictionary
from dynasql.storage.ingest.frames import as_frame, plain_column
from dynasql.syntax.source import Fact
from dynasql.syntax.tree import Const
from dynasql.tables import ParquetFile, Table

_FRAME = "frame"
_NAMES = map("staged{}".format, itertools.count())
# Parquet would round these to doubles.
_WIDE_INTEGER = re.compile(r"(U?HUGEINT|BIGNUM)(\[\d*\])*")
_LIST = re.compile(r"(.*?)((?:\[\d*\])+)", re.DOTALL)
_KEPT_IN_LISTS = re.compile(r"U?\w*INT(EGER)?|FLOAT|DOUBLE|VARCHAR|(STRUCT|MAP|UNION|BLOB).*")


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


class Sources:
    def __init__(self, connection: Connection, scratch: Path, dictionary: Dictionary) -> None:
        self._connection = connection
        self._scratch = scratch
        self._dictionary = dictionary

    @contextmanager
    def in_database(self, db: object) -> Iterator[list[CandidateTable]]:
        """The tables of a file or a connection, which can be staged until the block ends."""
        if db is None:
            yield []
        elif connection := borrowed(db):
            try:
                found = database_files.contents(connection, "the connection", is_attached=False)
            except StatementError as error:
                raise DynaError(f"cannot use the connection: {error.message}") from None
            yield self._candidates(found, None, connection)
        elif isinstance(db, str | os.PathLike):
            with database_files.attached(self._connection, Path(db), read_only=True) as found:
                yield self._candidates(found, str(db), None)
        else:
            raise DynaError(f"db must be a path or a DuckDB connection, not a {type(db).__name__}")

    def _candidates(
        self, found: database_files.Contents, file: str | None, other: Connection | None
    ) -> list[CandidateTable]:
        def stage(source: database_files.UsersTable) -> Staged:
            origin = f"the table {source.name}"
            try:
                if other is None:
                    return self._stage(source.query(), found.tables[source], origin, file)
                return self._stage_from(other, source.query(), found.tables[source], origin)
            except StatementError as error:
                place = Place(file) if file else None
                raise database_files.explained(
                    error.message, place, f"cannot read {origin}"
                ) from None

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
        query, origin = administration.parquet_file(*file.paths), file.origin or str(file.path)
        try:
            titles = [
                row[0] for row in self._connection.rows(administration.describe(query.copy()))
            ]
            where = (origin, None) if file.origin else ("the file", origin)
            staged = self._stage(query, titles, *where)
        except DiskError:
            raise
        except StatementError as error:
            raise database_files.bad_parquet(Path(origin), error) from None
        return CandidateTable(
            name, titles, origin, lambda: staged, True, unit_weight=file.unit_weight
        )

    def _stage(self, query: Sql, titles: list[str], origin: str, file: str | None) -> Staged:
        name = next(_NAMES)
        given = _types(self._connection, query)
        casts = [_staged_type(type_name) for type_name in given]
        self._connection.run(staging.stage(name, query, casts))
        types = [cast or type_name for cast, type_name in zip(casts, given, strict=True)]
        return Staged(name, titles, types, origin, file)

    def _stage_from(self, other: Connection, query: Sql, titles: list[str], origin: str) -> Staged:
        """A query on the user's own connection, by way of a file."""
        wide = [each if _WIDE_INTEGER.fullmatch(each) else None for each in _types(other, query)]
        as_text = [each and re.sub(r"^\w+", "VARCHAR", each) for each in wide]
        copy = self._scratch / "copy.parquet"
        try:
            other.run(administration.to_parquet(staging.recast(query, as_text), str(copy)))
            copied = staging.recast(administration.parquet_file(str(copy)), wide)
            return self._stage(copied, titles, origin, None)
        finally:
            copy.unlink(missing_ok=True)

    def _stage_table(self, data: Table, origin: str) -> Staged:
        name, types = next(_NAMES), [column.type for column in data.columns]
        self._connection.upload(name, types, [column.values for column in data.columns])
        titles = [column.name for column in data.columns]
        return Staged(name, titles, types, origin, data.origin or None, data.lines)

    def _stage_frame(self, frame: Any, titles: list[str], origin: str) -> Staged:
        import pandas as pd

        columns, encoded = {}, {}
        for n, title in enumerate(titles):
            where = f"the column {title} of {origin}"
            values = plain_column(frame.iloc[:, n], title, where)
            if values.dtype == object:
                cells = [None if cell is pd.NA else cell for cell in values]
                mixed, encoded[n] = self.encode(cells, where)
                values = pd.Series(mixed, dtype=float)
            columns[f"c{n}"] = values
        try:
            with self._connection.viewing(_FRAME, pd.DataFrame(columns, copy=False)):
                staged = self._stage(administration.all_rows(table(_FRAME)), titles, origin, None)
        except StatementError as error:
            raise DynaError(f"cannot read {origin}: {error.message}") from None
        staged.encoded = encoded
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


def _staged_type(type_name: str) -> str | None:
    """The type to cast to, if any. A value in a list is read as it would be on its own."""
    found = _LIST.fullmatch(type_name)
    if not found or _KEPT_IN_LISTS.fullmatch(found[1]):
        return type_name if type_name == "VARCHAR" else None
    element = "DOUBLE" if found[1].startswith("DECIMAL") else "VARCHAR"
    return element + "[]" * found[2].count("[")
