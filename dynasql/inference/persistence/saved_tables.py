"""The tables of a saved chart, in the format that docs/reference/stored_formats.md promises."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from dynasql.analysis.kinds import Encoding, Kind
from dynasql.errors import DynaError, Place
from dynasql.inference.persistence import saved_terms
from dynasql.plan.table_layout import Stored
from dynasql.sql.build import drop
from dynasql.sql.storage import administration, chart_tables, decoding, staging
from dynasql.sql.storage.staging import Argument, StagedPart
from dynasql.storage import database_files
from dynasql.storage.database import Connection, Database
from dynasql.storage.store import Store
from dynasql.syntax.tree import Relation

_DIGITS_IN_BIGINT = 18
_PLAIN_TYPES = {Kind.INTEGER: "BIGINT", Kind.NUMBER: "DOUBLE", Kind.TEXT: "VARCHAR"}


class ChartWriter:
    """Replaces the chart that a file holds, and leaves its other tables alone."""

    def __init__(self, store: Store, connection: Connection, metadata: dict[str, str]) -> None:
        self._store = store
        self._connection = connection
        self.metadata = metadata
        for name in database_files.chart_tables(metadata):
            connection.run(chart_tables.drop(name))
            metadata.pop(f"approximate:{name}", None)
        for key in [key for key in metadata if key.startswith("chart:")]:
            del metadata[key]
        self._taken = {row[0].lower() for row in connection.rows(chart_tables.COLUMNS)}

    def _free(self, wanted: str) -> str:
        names = itertools.chain([wanted], (f"{wanted}_{n}" for n in itertools.count(2)))
        name = next(each for each in names if each.lower() not in self._taken)
        self._taken.add(name.lower())
        return name

    def write_examples(self) -> str:
        name = self._free("examples")
        self._connection.run(
            administration.save(administration.RESULTS_SCHEMA, name, chart_tables.examples())
        )
        return name

    def write(self, wanted: str, stored: Stored, titles: Sequence[str], what: str) -> str:
        """Gives the name that the table got."""
        run, name = self._connection.run, self._free(wanted)
        lookups = {
            n: self._lookup(stored, n, what)
            for n, kind in enumerate(stored.kinds)
            if kind not in _PLAIN_TYPES
        }
        weight_type = stored.storage.type
        if weight_type == "BIGNUM":
            fits = run(decoding.longest_count(stored)) <= _DIGITS_IN_BIGINT
            weight_type = "BIGINT" if fits else "VARCHAR"
        # A negative weight that has underflowed is -0.0, which compression may turn into 0.0.
        with_sign = stored.storage.has_log and run(chart_tables.count_negative_zeros(stored)) > 0
        query = chart_tables.decoded(stored, titles, lookups, weight_type, with_sign)
        run(administration.save(administration.RESULTS_SCHEMA, name, query))
        return name

    def _lookup(self, stored: Stored, position: int, what: str) -> str:
        decode, kind = self._store.dictionary.decode, stored.kinds[position]
        found = [
            held for (held,) in self._connection.rows(decoding.distinct_values(stored, position))
        ]
        try:
            spelled = [saved_terms.write(decode(held, Encoding.MIXED, kind)) for held in found]
        except DynaError as error:
            message = f"cannot save {what}: its argument {position + 1} holds {error.message}"
            raise DynaError(message, hint=error.hint) from None
        name = f"lookup{position}"
        self._connection.upload(name, ["DOUBLE", "VARCHAR"], [found, spelled], temporary=True)
        return name


@contextmanager
def writing(store: Store, path: Path) -> Iterator[ChartWriter]:
    with closing(store.connect()) as connection:
        store.dictionary.flush(connection)
        with database_files.writing(connection, path, with_results=True) as found:
            yield ChartWriter(store, connection, found.metadata)


def read_metadata(path: Path) -> dict[str, str]:
    if not path.exists():
        raise DynaError("there is no such file", Place(str(path)), "Chart.save makes one")
    database = Database(1, None)
    try:
        with database_files.attached(database.main, path, read_only=True) as found:
            return found.metadata
    finally:
        database.close()


@dataclass(frozen=True)
class SavedLayout:
    """What a saved table holds."""

    name: str
    relation: Relation
    titles: Sequence[str]
    kinds: Sequence[Kind]
    aggregator: str
    is_input: bool


def damaged(path: Path, cause: str) -> DynaError:
    hint = "run the program and save its chart again"
    return DynaError(f"the saved chart is damaged: {cause}", Place(str(path)), hint)


class ChartReader:
    """Fills a new store from a file that is attached to it."""

    def __init__(self, store: Store, path: Path) -> None:
        self._store = store
        self._connection = store.connection
        self._path = path
        self._serial = itertools.count()
        self._types: dict[str, dict[str, str]] = {}
        for name, title, type_name in store.connection.rows(chart_tables.COLUMNS):
            self._types.setdefault(name, {})[title] = type_name

    def read(self, examples: str, layouts: Sequence[SavedLayout]) -> list[Stored]:
        store = self._store
        is_text = self._types.get(examples, {}).get("example") == "VARCHAR"
        id_type = "VARCHAR" if is_text else "BIGINT"
        ids = Argument("c0", id_type, Kind.ANY)
        listed = StagedPart(self._stage(examples, {"example": id_type}), (), ids)
        parts = [self._part(layout, ids) for layout in layouts]
        inputs = [part for part, layout in zip(parts, layouts, strict=True) if layout.is_input]
        store.load({})
        # As in a fresh run, so that the same values get the same short range of codes.
        store.intern(inputs)
        store.intern([part for part in parts if part not in inputs])
        numbered = [listed, *(part for part in inputs if part.example)]
        self._connection.run(staging.number_examples(numbered, id_type))
        store.reread_examples()
        found = [self._stored(*pair) for pair in zip(layouts, parts, strict=True)]
        for part in (listed, *parts):
            self._connection.run(drop(part.name))
        return found

    def _stage(self, name: str, types: dict[str, str]) -> str:
        if name not in self._types:
            raise damaged(self._path, f"the table results.{name} is missing")
        if missing := [title for title in types if title not in self._types[name]]:
            raise damaged(self._path, f"results.{name} has no column {missing[0]}")
        staged = f"reopened{next(self._serial)}"
        query = chart_tables.chosen(name, list(types))
        self._connection.run(staging.stage(staged, query, list(types.values())))
        if self._connection.run(chart_tables.count_incomplete(staged, len(types))):
            raise damaged(self._path, f"results.{name} holds a NULL")
        return staged

    def _part(self, layout: SavedLayout, ids: Argument) -> StagedPart:
        """Its only arguments are the columns of text, which are still to be interned."""
        storage = self._store.semiring.algebra(layout.aggregator).form.storage
        present = self._types.get(layout.name, {})
        types = {"example": ids.type} if "example" in present else {}
        texts = []
        for title, kind in zip(layout.titles, layout.kinds, strict=True):
            if kind == Kind.TEXT:
                texts.append(Argument(f"c{len(types)}", "VARCHAR", kind))
            types[title] = _PLAIN_TYPES.get(kind, "VARCHAR")
        types["weight"] = storage.type
        if storage.has_log:
            types |= {"log_weight": "DOUBLE"} | ({"sign": "DOUBLE"} if "sign" in present else {})
        staged = self._stage(layout.name, types)
        return StagedPart(staged, tuple(texts), ids if "example" in types else None)

    def _stored(self, layout: SavedLayout, part: StagedPart) -> Stored:
        store, per_example = self._store, part.example is not None
        lookups = {
            n: self._lookup(layout, n, part.name, f"c{n + per_example}")
            for n, kind in enumerate(layout.kinds)
            if kind not in _PLAIN_TYPES
        }
        store.dictionary.flush(self._connection)
        stored = store.create(layout.relation, layout.kinds, per_example, layout.aggregator)
        with_sign = stored.storage.has_log and "sign" in self._types[layout.name]
        self._connection.run(chart_tables.encoded(stored, part.name, lookups, with_sign))
        return stored

    def _lookup(self, layout: SavedLayout, position: int, staged: str, column: str) -> str:
        dictionary = self._store.dictionary
        spelled = [
            cell for (cell,) in self._connection.rows(chart_tables.distinct_cells(staged, column))
        ]
        values = []
        for cell in spelled:
            try:
                values.append(saved_terms.read(cell, dictionary))
                fits = cell == "[]" or dictionary.kind(values[-1]).within(layout.kinds[position])
            except (ValueError, DynaError):
                fits = False
            if not fits:
                where = f"the column {layout.titles[position]} of results.{layout.name}"
                raise damaged(self._path, f"{where} cannot hold {cell[:40]!r}")
        name = f"lookup{position}"
        self._connection.upload(name, ["VARCHAR", "DOUBLE"], [spelled, values], temporary=True)
        return name


def read_tables(
    store: Store, path: Path, examples: str, layouts: Sequence[SavedLayout]
) -> list[Stored]:
    with database_files.attached(store.connection, path, read_only=True):
        return ChartReader(store, path).read(examples, layouts)
