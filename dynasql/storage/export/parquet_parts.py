"""Parquet files that each hold a part of one table."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynasql.sql.build import Sql, statement
from dynasql.sql.storage import administration, part_queries
from dynasql.storage.database import Connection, Database
from dynasql.storage.export.results import save_queries
from dynasql.tables import Table

if TYPE_CHECKING:
    import pandas as pd

_UPLOADED = "uploaded"


@dataclass(frozen=True)
class ParquetParts:
    """Each file with its columns' types, which follow from its values and so may differ."""

    titles: Sequence[str]
    files: Sequence[tuple[Path, Sequence[str]]]
    # Only the columns are wanted.
    are_empty: bool = False
    # Rows that agree in so many first columns become one, with these columns added up.
    keys: int = 0
    added: Collection[str] = ()
    # Whether the files take turns, each with some of the examples.
    are_interleaved: bool = False

    @property
    def types(self) -> list[str]:
        """The narrowest that hold every part."""
        found = [set(each) for each in zip(*(types for _, types in self.files), strict=True)]
        return [
            each.pop() if len(each) == 1 else "VARCHAR" if "VARCHAR" in each else "DOUBLE"
            for each in found
        ]

    def query(self, types: Sequence[str] | None = None) -> Sql:
        alike = itertools.groupby(self.files, key=lambda file: list(file[1]))
        groups = [[str(path.absolute()) for path, _ in files] for _, files in alike]
        query = part_queries.joined_parts(groups, self.titles, types or self.types, self.are_empty)
        if self.added:
            return part_queries.summed(query, self.titles, self.keys, self.added)
        return part_queries.by_example(query, self.titles) if self.are_interleaved else query


class Joiner:
    def __init__(self, memory_limit: str | None) -> None:
        self._database = Database(1, memory_limit)
        self._connection = self._database.main
        self.close, self.scratch = self._database.close, self._database.scratch

    def write(self, whole: ParquetParts, path: Path, types: Sequence[str] | None = None) -> int:
        """Gives the number of rows."""
        return self._connection.run(
            administration.to_parquet(whole.query(types), str(path.absolute()))
        )

    def rows(self, whole: ParquetParts) -> Iterator[tuple[Any, ...]]:
        for row in self._connection.stream(statement(whole.query())):
            yield tuple(tuple(cell) if isinstance(cell, list) else cell for cell in row)

    def frame(self, whole: ParquetParts) -> pd.DataFrame:
        return self._connection.frame(statement(whole.query()))

    def save(
        self, path: Path, named: Mapping[str, ParquetParts], approximations: Sequence[str]
    ) -> None:
        queries = {name: whole.query for name, whole in named.items()}
        save_queries(self._connection, path, queries, approximations)

    def write_table(self, table: Table, path: Path) -> None:
        columns = table.columns
        self._connection.upload(_UPLOADED, [c.type for c in columns], [c.values for c in columns])
        self.write_query(administration.retitled(_UPLOADED, [c.name for c in columns]), path)

    def write_query(self, query: Sql, path: Path) -> None:
        self._connection.run(administration.to_parquet(query, str(path.absolute())))


def measure(connection: Connection, path: Path) -> tuple[list[str], int]:
    """The types of a file's columns, and its number of rows."""
    query = administration.parquet_file(str(path.absolute()))
    types = [row[1] for row in connection.rows(administration.describe(query.copy()))]
    return types, connection.run(part_queries.count(query))
