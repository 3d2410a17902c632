"""Where facts come from. Each source is staged: copied as it is, with columns `c0`, `c1`, ..."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from dynasql.analysis.kinds import Kind
from dynasql.engine import files
from dynasql.engine.database import Connection, Database, StatementError, borrowed
from dynasql.engine.dictionary import Dictionary
from dynasql.errors import DynaError, Place
from dynasql.sql import session, staging
from dynasql.sql.build import Sql, table
from dynasql.syntax.source import Fact
from dynasql.syntax.tree import Const
from dynasql.tables import RESERVED_COLUMNS, ParquetFile, Table

_FRAME = "frame"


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

    def locate(self, row: int) -> tuple[str, Place | None]:
        if self.file and self.lines:
            return "", Place(self.file, self.lines[row])
        return f" in row {row + 1:,} of {self.origin}", Place(self.file) if self.file else None


@dataclass(frozen=True)
class Offer:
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


class Sources:
    def __init__(self, database: Database, dictionary: Dictionary) -> None:
        self._database = database
        self._connection = database.main
        self._dictionary = dictionary
        self._names = (f"staged{n}" for n in itertools.count())

    @contextmanager
    def in_database(self, db: object) -> Iterator[list[Offer]]:
        """The tables of a file or a connection, which can be staged until the block ends."""
        if db is None:
            yield []
        elif connection := borrowed(db):
            found = files.contents(connection, "the connection", is_attached=False)
            yield self._offers(found, None, connection)
        elif isinstance(db, str | os.PathLike):
            with files.attached(self._connection, Path(db), read_only=True) as found:
                yield self._offers(found, str(db), None)
        else:
            raise DynaError(f"db must be a path or a DuckDB connection, not a {type(db).__name__}")

    def _offers(
        self, found: files.Contents, file: str | None, other: Connection | None
    ) -> list[Offer]:
        def stage(source: files.UsersTable) -> Staged:
            query, origin = source.query(), f"the table {source.name}"
            if other is None:
                return self._stage(query, found.tables[source], origin, file)
            copy = self._database.scratch / "copy.parquet"
            try:
                other.run(session.to_parquet(query, str(copy)))
                return self._stage(
                    session.parquet_file(str(copy)), found.tables[source], origin, None
                )
            except StatementError as error:
                raise DynaError(f"cannot read {origin}: {error.message}") from None
            finally:
                copy.unlink(missing_ok=True)

        return [
            Offer(
                source.name,
                titles,
                f"the table {source.name}",
                partial(stage, source),
                explicit=False,
                unit_weight=found.unit_weight(source.name),
            )
            for source, titles in found.tables.items()
        ]

    def given(self, name: str, data: object) -> Offer:
        if isinstance(data, Table):
            titles, origin = [column.name for column in data.columns], data.origin or name
            stage = partial(self._stage_table, data, origin)
            return Offer(name, titles, origin, stage, True, not len(data), data.unit_weight)
        if isinstance(data, ParquetFile):
            return self._parquet(name, data.path)
        frame = _as_frame(name, data)
        titles, origin = [str(title) for title in frame.columns], f"the DataFrame {name}"
        stage = partial(self._stage_frame, frame, titles, origin)
        return Offer(
            name, titles, origin, stage, True, not len(frame), frame.attrs.get("unit_weight")
        )

    def _parquet(self, name: str, path: Path) -> Offer:
        query = session.parquet_file(str(path.absolute()))
        try:
            titles = [row[0] for row in self._connection.rows(session.describe(query.copy()))]
            staged = self._stage(query, titles, "the file", str(path))
        except StatementError as error:
            raise DynaError(
                f"cannot read this Parquet file: {error.message}", Place(str(path))
            ) from None
        return Offer(name, titles, str(path), lambda: staged, explicit=True)

    def _stage(self, query: Sql, titles: list[str], origin: str, file: str | None) -> Staged:
        name = next(self._names)
        self._connection.run(staging.stage(name, query, len(titles)))
        described = self._connection.rows(session.describe(session.all_rows(table(name))))
        return Staged(name, titles, [row[1] for row in described], origin, file)

    def _stage_table(self, data: Table, origin: str) -> Staged:
        name, types = next(self._names), [column.type for column in data.columns]
        self._connection.upload(name, types, [column.values for column in data.columns])
        titles = [column.name for column in data.columns]
        return Staged(name, titles, types, origin, data.origin or None, data.lines)

    def _stage_frame(self, frame: Any, titles: list[str], origin: str) -> Staged:
        import pandas as pd

        columns, encoded = {}, {}
        for n, title in enumerate(titles):
            values = frame.iloc[:, n].reset_index(drop=True)
            if isinstance(values.dtype, pd.CategoricalDtype):
                values = values.astype(object)
            if values.dtype == object:
                found = pd.api.types.infer_dtype(values, skipna=True)
                if title.lower() in RESERVED_COLUMNS or found in ("string", "empty", "boolean"):
                    values = values.astype("string")
                elif found == "integer" and values.dropna().map(abs).max() < 2**63:
                    values = values.astype("Int64")
                else:
                    cells = [None if cell is pd.NA else cell for cell in values]
                    mixed, encoded[n] = self.encode(cells, f"the column {title} of {origin}")
                    values = pd.Series(mixed, dtype=float)
            columns[f"c{n}"] = values
        try:
            with self._connection.viewing(_FRAME, pd.DataFrame(columns)):
                staged = self._stage(session.all_rows(table(_FRAME)), titles, origin, None)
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
        name, types = next(self._names), [*types, "DOUBLE"]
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


def _as_frame(name: str, data: Any) -> Any:
    import pandas as pd

    for method in ("to_pandas", "df"):
        if not isinstance(data, pd.DataFrame | pd.Series) and hasattr(data, method):
            data = getattr(data, method)()
    try:
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
    except (ValueError, TypeError):
        hint = "dynasql.read_table reads a file" if isinstance(data, str | os.PathLike) else ""
        message = f"the facts of {name} must be a DataFrame or a list of rows, not a {type(data).__name__}"
        raise DynaError(message, hint=hint) from None
    lost = [level for level in frame.index.names if level and level not in frame.columns]
    if lost:
        message = f"the DataFrame {name} has {lost[0]} in its index, which is not read"
        raise DynaError(message, hint="call reset_index() to keep it, or reset_index(drop=True)")
    if not len(frame.columns):
        raise DynaError(
            f"the DataFrame {name} has no columns", hint="name them, even if it has no rows"
        )
    return frame
