"""A program's input tables, copied as they are: with their own column names and types."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dynasql.analysis.kinds import Encoding
from dynasql.errors import DynaError, Place, raise_all
from dynasql.sql.storage import administration, column_types, spooling, staging
from dynasql.storage import database_files
from dynasql.storage.database import Database
from dynasql.storage.dictionary import Dictionary
from dynasql.storage.ingest.databases import in_database
from dynasql.storage.ingest.sources import Sources
from dynasql.storage.ingest.staged import CandidateTable, Staged
from dynasql.storage.ingest.table_choice import chosen_tables
from dynasql.storage.ingest.table_uses import TableUses
from dynasql.syntax.tree import Relation
from dynasql.tables import ParquetFile, table_name


@dataclass(frozen=True)
class Copy:
    database: Database
    dictionary: Dictionary
    staged: Staged
    candidate: CandidateTable

    @property
    def unit_weight(self) -> float | None:
        return self.candidate.unit_weight

    @property
    def per_example(self) -> bool:
        return self.staged.has_examples

    def columns(self) -> list[list[Any]]:
        staged, found = self.staged, []
        for n in range(len(staged.titles)):
            cells = [
                cell for (cell,) in self.database.main.rows(staging.cells(staged.name, f"c{n}"))
            ]
            if kind := staged.encoded.get(n):
                cells = [self.dictionary.decode(cell, Encoding.MIXED, kind) for cell in cells]
            found.append(cells)
        return found

    def file(self) -> ParquetFile:
        """Only for a table with no columns of Python objects."""
        path = self.database.scratch / f"{self.staged.name}.parquet"
        casts = [column_types.parquet_type(each) for each in self.staged.types]
        query = spooling.titled(self.staged.name, self.staged.titles, casts, ())
        self.database.main.run(administration.to_parquet(query, str(path)))
        return ParquetFile(path)

    def data(self) -> object:
        """The table in a form that `Sources.given` takes."""
        if not self.staged.encoded:
            return self.file()
        import pandas as pd

        pairs = zip(self.staged.titles, self.columns(), strict=True)
        return pd.concat([pd.Series(cells, name=title) for title, cells in pairs], axis=1)

    def fingerprint(self) -> str:
        """The same whatever the order of the rows."""
        rows: Any
        if self.staged.encoded:
            rows = sorted(map(repr, zip(*self.columns(), strict=True)))
        else:
            rows = self.database.main.rows(administration.checksum(self.staged.name))
        return hashlib.sha256(repr((self.staged.titles, rows)).encode()).hexdigest()


class Copies:
    def __init__(
        self,
        db: object,
        given: Mapping[str, object],
        places: Mapping[Relation, Place | None],
        threads: int,
        memory_limit: str | None,
        uses: TableUses,
        required: Collection[Relation] = (),
    ) -> None:
        self.database = Database(threads, memory_limit)
        self.close = self.database.close
        self._dictionary = Dictionary(self.database.main)
        self.sources = Sources(self.database.main, self._dictionary)
        with chosen_tables(self.sources, db, given, places, uses, required) as matching:
            raise_all(matching.problems)
            self.tables = {relation: self._copy(each) for relation, each in matching.chosen.items()}
        dropped = [note for copy in self.tables.values() for note in copy.staged.notes]
        self.notes = list(dict.fromkeys([*matching.notes, *dropped]))

    def add(self, relation: Relation, data: object) -> None:
        self.tables[relation] = self._copy(self.sources.given(str(relation), data))

    def _copy(self, candidate: CandidateTable) -> Copy:
        staged = candidate.stage()
        return Copy(self.database, self._dictionary, staged, candidate)


def offered(db: object, given: Mapping[str, object]) -> dict[str, list[str]]:
    """The name of every table that a run would be offered, with those of its columns."""
    database = Database(1, None)
    try:
        sources = Sources(database.main, Dictionary(database.main))
        candidates = [sources.given(name, data) for name, data in given.items()]
        with in_database(sources, db) as found:
            return {candidate.name: candidate.titles for candidate in (*found, *candidates)}
    finally:
        database.close()


def check_replaceable(
    path: Path, written: Collection[Relation], unwanted: Collection[Relation]
) -> None:
    """Refuse a database that has a view for a written relation, or anything for an unwanted one."""
    place = Place(str(path))
    with database_files.inspecting(path, read_only=False) as (connection, found):
        tables = found.with_current_views(connection, [*written, *unwanted]).tables
    for table, titles in tables.items():
        held = table_name(table.name.lower(), titles)
        if any((each.name.lower(), each.arity) == held for each in unwanted):
            message = (
                f"this database's table {table.name} was not used in training,"
                " but a later run would read it"
            )
            raise DynaError(message, place, "drop the table, or write to a new file")
        if table.is_view and any((each.name.lower(), each.arity) == held for each in written):
            message = f"{table.name} is a view, which cannot be replaced"
            raise DynaError(message, place, "write to a new file")
