"""A program's inputs as copied, from which any examples can be packed to be sent elsewhere."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from dynasql.analysis.kinds import Encoding
from dynasql.errors import DynaError
from dynasql.lowering.facts import served_by
from dynasql.sql.build import Sql, statement
from dynasql.sql.storage import administration, column_types, spooling, staging
from dynasql.storage import database_files
from dynasql.storage.database import Database
from dynasql.storage.ingest.column_reader import ColumnReader
from dynasql.storage.ingest.copies import Copies, Copy
from dynasql.syntax.named_columns import NamedColumns
from dynasql.syntax.tree import Relation
from dynasql.tables import VALUE_COLUMN, ParquetFile, table_name

_serial = itertools.count()
_PLAIN_INTEGERS = ("INTEGER", "BIGINT")


@dataclass(frozen=True)
class Packed:
    """A table as the bytes of a Parquet file."""

    data: bytes
    origin: str
    unit_weight: float | None
    # For each column of Python objects, the object that each number in it stands for.
    objects: Mapping[int, Mapping[float, Any]] = field(default_factory=dict)

    def unpack(self, path: Path, ids: Sequence[int | str] | None = None) -> object:
        """The rows of these examples, or all, in a form that `Sources.given` takes."""
        path.write_bytes(self.data)
        if ids is None and not self.objects:
            return ParquetFile(path, (), self.origin, self.unit_weight)
        query = administration.parquet_file(str(path))
        query = query if ids is None else spooling.of_examples(query, ids)
        with closing(Database(1, None)) as database:
            if not self.objects:
                chosen = path.with_suffix(".chosen")
                database.main.run(administration.to_parquet(query, str(chosen)))
                return ParquetFile(chosen, (), self.origin, self.unit_weight)
            frame = database.main.frame(statement(query))
        import pandas as pd

        for n, objects in self.objects.items():
            frame[frame.columns[n]] = pd.Series(
                [objects[k] for k in frame.iloc[:, n]], dtype=object
            )
        if self.unit_weight is not None:
            frame.attrs["unit_weight"] = self.unit_weight
        return frame


class Spool:
    """An example's place is its rank by id. What outgrows the memory limit is kept on disk."""

    def __init__(self, copies: Copies, relations: Collection[Relation]) -> None:
        self._database, self._connection = copies.database, copies.database.main
        self._index = f"index{next(_serial)}"
        chosen = {r: copy for r, copy in copies.tables.items() if served_by(r) in relations}
        self._shared = {r: copy for r, copy in chosen.items() if not copy.per_example}
        self._own = {r: copy for r, copy in chosen.items() if copy.per_example}
        # For each relation, a table in order and its column of ids. A sorted copy has places too.
        self._ordered: dict[Relation, spooling.Keyed] = {}
        self.examples = self._sort(copies) if self._own else 0

    def _sort(self, copies: Copies) -> int:
        run, keys = self._connection.run, {}
        for relation, copy in self._own.items():
            ids = ColumnReader(self._connection, copies.sources, copy.staged).ids()
            keys[relation] = ((copy.staged.name, ids.column), ids.type)
        types = {own for (name, _), own in keys.values() if run(staging.count_rows(name))}
        id_type = "VARCHAR" if "VARCHAR" in types else "BIGINT"
        examples = run(spooling.index(self._index, list(keys.values()), id_type))
        for relation, (keyed, own) in keys.items():
            staged = self._own[relation].staged
            is_plain = id_type == "BIGINT" and staged.types[int(keyed[1][1:])] in _PLAIN_INTEGERS
            if not is_plain or run(spooling.count_descents(keyed)):
                name = f"{self._index}_{staged.name}"
                run(spooling.sort(name, keyed, len(staged.titles), own, self._index, id_type))
                keyed = (name, keyed[1])
            self._ordered[relation] = keyed
        return examples

    def sizes(self) -> Iterator[int]:
        """The number of facts of each example, in order."""
        if self.examples:
            with closing(self._database.connect()) as connection:
                yield from (size for (size,) in connection.stream(spooling.sizes(self._index)))

    def describe(self, places: Sequence[int]) -> list[tuple[Any, int]]:
        """The id and size of these examples, in order."""
        statement_ = spooling.at_rows(self._index, ["id", "size"], self._among("rowid", places))
        return self._connection.rows(statement_) if places else []

    @cached_property
    def _by_size(self) -> str:
        self._connection.run(spooling.by_size(f"{self._index}_by_size", self._index))
        return f"{self._index}_by_size"

    def ranked(self, ranks: Sequence[int]) -> list[int]:
        """The places of examples, from their ranks by size: the indexes that a `Store` uses."""
        statement_ = spooling.at_rows(self._by_size, "n", self._among("rowid", ranks))
        return sorted(n for (n,) in self._connection.rows(statement_))

    def _among(self, column: str, values: Sequence[int]) -> Sql:
        """A condition, which holds until the next is made."""
        if not isinstance(values, range):
            self._connection.upload(spooling.CHOSEN, ["BIGINT"], [values], temporary=True)
        return spooling.among(column, values)

    def typical(self, count: int) -> list[int]:
        """Some examples of middling size, and enough small ones that no table is left empty."""
        if not self.examples:
            return []
        first = max(0, (self.examples - count) // 2)
        places = set(self.ranked(range(first, first + count)))
        for keyed in self._ordered.values():
            places.add(self._connection.rows(spooling.smallest_in(*keyed, self._index))[0][0])
        return sorted(place for place in places if place is not None)

    def shared(self) -> dict[str, Packed]:
        return {str(r): self._pack(copy, copy.staged.name) for r, copy in self._shared.items()}

    def own(self, places: Sequence[int]) -> tuple[list[Any], dict[str, Packed]]:
        """The ids of these examples, and their rows."""
        ids: list[Any] = [id_ for id_, _ in self.describe(places)]
        tables = {}
        for relation, (name, key) in self._ordered.items():
            copy, is_stretch = self._own[relation], isinstance(places, range) and bool(places)
            if name == copy.staged.name:
                where = self._among(key, range(ids[0], ids[-1] + 1) if is_stretch else ids)
            else:
                where = self._among("n", places)
            tables[str(relation)] = self._pack(copy, name, where)
        return ids, tables

    def _pack(self, copy: Copy, name: str, *where: Sql) -> Packed:
        staged, path = copy.staged, self._database.scratch / "packed.parquet"
        casts = [
            None if title.lower() == "example" else column_types.parquet_type(type_name)
            for title, type_name in zip(staged.titles, staged.types, strict=True)
        ]
        query = spooling.titled(name, staged.titles, casts, where)
        self._connection.run(administration.to_parquet(query.copy(), str(path)))
        objects = {}
        if staged.encoded:
            rows, decode = self._connection.rows(statement(query)), copy.dictionary.decode
            for n, kind in staged.encoded.items():
                objects[n] = {k: decode(k, Encoding.MIXED, kind) for k in {row[n] for row in rows}}
        origin = f"a shard of {staged.origin}" if where else staged.origin
        if staged.file and staged.file != staged.origin:
            origin = origin.replace("the file", staged.file)
        return Packed(path.read_bytes(), origin, copy.unit_weight, objects)


def limit_memory(copies: Copies, size: int) -> None:
    copies.database.main.run(spooling.set_memory(size))


def memory_in_bytes(limit: str | None) -> int:
    """With no limit, what DuckDB would allow itself on this machine."""
    with closing(Database(1, limit)) as database:
        return database.memory


def has_many_facts(
    db: str | None, tables: Mapping[str, str], relations: Collection[Relation], most: int
) -> bool:
    """Whether a table for one of these relations has examples, and that many rows."""
    wanted = {(relation.name.lower(), relation.arity) for relation in relations}

    named = {r.name.path[-1].lower() for r in relations if isinstance(r.name, NamedColumns)}

    def is_large(name: str, titles: list[str], query: Sql) -> bool:
        held = table_name(name.lower(), titles)
        has_values = VALUE_COLUMN in map(str.lower, titles) and (held[0], held[1] - 1) in wanted
        is_read = held in wanted or has_values or held[0].rpartition(".")[2] in named
        if not is_read or "example" not in map(str.lower, titles):
            return False
        return connection.run(spooling.count_up_to(query, most)) == most

    with closing(Database(1, None)) as database:
        connection = database.main
        try:
            for name, file in tables.items():
                query = administration.parquet_file(str(Path(file).absolute()))
                with suppress(DynaError):  # It is not Parquet.
                    titles = [
                        row[0] for row in connection.rows(administration.describe(query.copy()))
                    ]
                    if is_large(name, titles, query):
                        return True
            if db is None:
                return False
            with database_files.inspecting(Path(db)) as (connection, found):
                every = database_files.every_table(connection, is_attached=True).tables
                return any(
                    is_large(
                        t.name if t in found.tables else f"{t.schema}.{t.name}", titles, t.query()
                    )
                    for t, titles in every.items()
                )
        except DynaError:
            return False  # The run meets the same trouble, and reports it with any other.
