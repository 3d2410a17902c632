"""Where facts come from. Each source is staged: copied as it is, with columns `c0`, `c1`, ..."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from dynasql.analysis.kinds import Kind
from dynasql.errors import DynaError
from dynasql.sql.build import Sql, statement, table
from dynasql.sql.storage import administration, column_types, staging, text_statements
from dynasql.sql.time_expressions import ELAPSED, is_time_type
from dynasql.storage import parquet_reading
from dynasql.storage.database import Connection, DiskError, StatementError
from dynasql.storage.dictionary import Dictionary
from dynasql.storage.ingest.frames import as_frame, plain_column
from dynasql.storage.ingest.staged import CandidateTable, Projection, Staged, projected_marks
from dynasql.syntax.source import Fact
from dynasql.syntax.tree import Const
from dynasql.tables import RESERVED_COLUMNS, ParquetFile, Table

_FRAME = "frame"
_NAMES = map("staged{}".format, itertools.count())


class Sources:
    def __init__(self, connection: Connection, dictionary: Dictionary) -> None:
        self.connection = connection
        self._dictionary = dictionary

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
        with _reading(file):
            query, titles = parquet_reading.rows_of(self.connection, file)

        def stage(projection: Projection | None = None) -> Staged:
            where = (origin, None) if file.origin else ("the file", origin)
            with _reading(file):
                staged = self.stage(*projected(query.copy(), titles, projection), *where)
            marks = projected_marks(file.decimal_marks, titles, projection)
            return replace(staged, decimal_marks=marks)

        reserved = tuple(each for each in file.partitions if each.name.lower() in RESERVED_COLUMNS)
        without = partial(self._parquet, name, replace(file, partitions=reserved))
        return CandidateTable(
            name,
            titles,
            origin,
            stage,
            True,
            unit_weight=file.unit_weight,
            unpartitioned=without if reserved != file.partitions else None,
        )

    def stage(
        self,
        query: Sql,
        titles: list[str],
        origin: str,
        file: str | None,
        given: Sequence[str] = (),
    ) -> Staged:
        """`given` has the types of the query's columns, if they are known."""
        name, given = next(_NAMES), given or _types(self.connection, query)
        self.connection.run(staging.stage(name, column_types.as_staged(query, given)))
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
            if self.connection.rows(staging.any_fault(staged.name, [(f"c{n}", "no integer")])):
                self.connection.run(text_statements.retype(staged.name, n, "VARCHAR"))
                staged.types[n] = "VARCHAR"

    def stage_from(
        self, other: Connection, query: Sql, titles: list[str], origin: str, file: str | None
    ) -> Staged:
        """A query on another DuckDB, which is asked to write nothing."""
        given = _types(other, query)
        wide = [each if column_types.is_wide_integer(each) else None for each in given]
        rows = other.arrow_stream(statement(column_types.as_portable(query, given)))
        with self.connection.viewing(_FRAME, rows):
            copied = staging.recast(administration.all_rows(table(_FRAME)), wide)
            return replace(self.stage(copied, titles, origin, file), times=_times(given))

    def _stage_table(
        self, data: Table, origin: str, projection: Projection | None = None
    ) -> Staged:
        if projection is not None:
            data = replace(data, columns=[replace(data.columns[n], name=t) for n, t in projection])
        name, types = next(_NAMES), [column.type for column in data.columns]
        self.connection.upload(name, types, [column.values for column in data.columns])
        titles = [column.name for column in data.columns]
        file, marks = data.origin or None, data.decimal_marks
        return Staged(name, titles, types, origin, file, data.lines, decimal_marks=marks)

    def _stage_frame(
        self, frame: Any, titles: list[str], origin: str, projection: Projection | None = None
    ) -> Staged:
        import pandas as pd

        marks = projected_marks(frame.attrs.get("decimal_marks", {}), titles, projection)
        chosen = list(enumerate(titles)) if projection is None else projection
        columns, encoded, casts, titles = {}, {}, [], [title for _, title in chosen]
        for n, (position, title) in enumerate(chosen):
            where = f"the column {title} of {origin}"
            values = plain_column(frame.iloc[:, position], title, where)
            casts.append("BIGNUM" if values.attrs.get("are_integers") else None)
            if values.dtype == object:
                cells = [None if cell is pd.NA else cell for cell in values]
                gaps = values.isna() & (projection is not None)
                if gaps.any():
                    # A stand-in that adds no kind of value, and keeps the numbers of the rows.
                    other = next(iter(values[~gaps]), 0)
                    cells = [other if gap else cell for cell, gap in zip(cells, gaps, strict=True)]
                mixed, encoded[n] = self.encode(cells, where)
                values = pd.Series(mixed, dtype=float).mask(gaps)
            columns[f"c{n}"] = values
        try:
            with self.connection.viewing(_FRAME, pd.DataFrame(columns, copy=False)):
                query = administration.all_rows(table(_FRAME))
                query = staging.recast(query, casts) if any(casts) else query
                types = [ELAPSED if t == "INTERVAL" else t for t in _types(self.connection, query)]
                staged = self.stage(query, titles, origin, None, types)
        except StatementError as error:
            raise DynaError(f"cannot read {origin}: {error.message}") from None
        staged.encoded, staged.decimal_marks = encoded, marks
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
        self.connection.upload(name, types, [*columns, [fact.weight for fact in facts]])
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


def projected(
    query: Sql, titles: list[str], projection: Projection | None
) -> tuple[Sql, list[str]]:
    """The query with only these columns, and their titles."""
    if projection is None:
        return query, titles
    positions = [n for n, _ in projection]
    return staging.projected(query, len(titles), positions), [title for _, title in projection]


@contextmanager
def _reading(file: ParquetFile) -> Iterator[None]:
    try:
        yield
    except DiskError:
        raise
    except StatementError as error:
        raise parquet_reading.bad_parquet(file, error) from None


def _types(connection: Connection, query: Sql) -> list[str]:
    return [row[1] for row in connection.rows(administration.describe(query.copy()))]


def _times(types: Sequence[str]) -> list[int]:
    return [n for n, each in enumerate(types) if is_time_type(each) and not each.endswith("]")]
