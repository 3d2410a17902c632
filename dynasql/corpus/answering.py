"""A shard's results, in the forms that they travel and are kept in."""

from __future__ import annotations

import heapq
import itertools
import json
import pickle
import sys
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from dynasql.corpus.questions import Question
from dynasql.corpus.task import Task
from dynasql.engine.settings import Settings
from dynasql.inference.binding import Bound
from dynasql.inference.profile import profile_rows
from dynasql.storage.export.listing import Listing
from dynasql.storage.export.parquet_parts import Joiner, ParquetParts, measure
from dynasql.storage.export.results import Result

_NANOSECONDS_PER_RESULT_ROW = 5_000
ProfileRow = tuple[float, int, int, str, str]


@dataclass(frozen=True)
class ResultLayout:
    """One of a job's results."""

    heading: str
    name: str
    columns: Sequence[str]
    # `parquet`; `rows`, a JSON array a line; or `frame`, a pickle, which is never kept.
    encoding: str
    # The columns that are sums over examples, and how many first columns are their keys.
    added: Sequence[str] = ()
    keys: int = 0
    # Whether it is the same in every shard, and so is made only once.
    is_shared: bool = False


class ResultPart(NamedTuple):
    data: bytes = b""
    rows: int = 0
    types: Sequence[str] = ()


@dataclass(frozen=True)
class ShardAnswer:
    parts: Sequence[ResultPart]
    approximations: Sequence[str]
    profile: Sequence[ProfileRow]
    # The probe settles these for the shards.
    question: Question
    layouts: Sequence[ResultLayout]


@dataclass(frozen=True)
class Answering(Task[ShardAnswer]):
    question: Question
    encoding: str
    # The probe has none.
    layouts: Sequence[ResultLayout] = ()

    def prepare(self, bound: Bound, settings: Settings) -> tuple[Question, Bound, Settings]:
        return self.question.resolved(bound, settings), bound, settings

    def map(self, prepared: tuple[Question, Bound, Settings], examples: object) -> ShardAnswer:
        question, bound, settings = prepared
        results, approximations, reports = question.answer(bound, settings)
        layouts = self.layouts or [self._layout(question, *each) for each in results]
        parts = [
            ResultPart() if self.layouts and layout.is_shared else _part(result, layout.encoding)
            for (*_, result), layout in zip(results, layouts, strict=True)
        ]
        own = (p for p, layout in zip(parts, layouts, strict=True) if "example" in layout.columns)
        bound.engine.work += _NANOSECONDS_PER_RESULT_ROW * sum(part.rows for part in own)
        return ShardAnswer(parts, approximations, profile_rows(reports), question, layouts)

    def combine(self, values: Sequence[ShardAnswer]) -> ShardAnswer:
        first = values[0]
        parts = [
            first.parts[n] if layout.is_shared else _joined([v.parts[n] for v in values], layout)
            for n, layout in enumerate(first.layouts)
        ]
        reasons = dict.fromkeys(reason for value in values for reason in value.approximations)
        profile = added_profiles(*(value.profile for value in values))
        return ShardAnswer(parts, list(reasons), profile, first.question, first.layouts)

    def _layout(
        self, question: Question, heading: str, name: str, result: Result | Listing
    ) -> ResultLayout:
        columns = list(result.columns)
        if added := question.added(columns):
            return ResultLayout(heading, name, columns, "parquet", added, columns.index("weight"))
        return ResultLayout(
            heading, name, columns, self.encoding, is_shared=columns[0] != "example"
        )


def _part(result: Result | Listing, encoding: str) -> ResultPart:
    if encoding == "frame":
        frame = result.frame()
        return ResultPart(pickle.dumps(frame), len(frame))
    if encoding == "rows":
        sys.set_int_max_str_digits(0)
        lines = [json.dumps(row) + "\n" for row in result.rows()]
        return ResultPart("".join(lines).encode(), len(lines))
    path = result.store.database.scratch / "result.parquet"
    result.write_parquet(path)
    types, rows = measure(result.store.connection, path)
    return ResultPart(path.read_bytes(), rows, types)


def added_profiles(*profiles: Sequence[ProfileRow]) -> list[ProfileRow]:
    totals: dict[tuple[str, str], ProfileRow] = {}
    for seconds, rows, statements, line, rule in itertools.chain(*profiles):
        old = totals.get((line, rule), (0.0, 0, 0))
        totals[line, rule] = (old[0] + seconds, old[1] + rows, old[2] + statements, line, rule)
    return sorted(totals.values(), reverse=True)


def _joined(parts: Sequence[ResultPart], layout: ResultLayout) -> ResultPart:
    """Added up, or else in the order of their examples."""
    parts = [part for part in parts if part.rows]
    if len(parts) < 2:
        return parts[0] if parts else ResultPart()
    rows = sum(part.rows for part in parts)
    if layout.encoding == "rows":
        lines = (part.data.splitlines(keepends=True) for part in parts)
        return ResultPart(b"".join(heapq.merge(*lines, key=lambda line: json.loads(line)[0])), rows)
    if layout.encoding == "frame":
        import pandas as pd

        frame = pd.concat([pickle.loads(part.data) for part in parts], ignore_index=True)
        frame = frame.iloc[frame.iloc[:, 0].argsort(kind="stable")].reset_index(drop=True)
        return ResultPart(pickle.dumps(frame), rows)
    with closing(Joiner(None)) as joiner:
        files = [(joiner.scratch / f"piece{n}", part.types) for n, part in enumerate(parts)]
        for (path, _), part in zip(files, parts, strict=True):
            path.write_bytes(part.data)
        whole = ParquetParts(layout.columns, files, False, layout.keys, layout.added, True)
        rows = joiner.write(whole, joiner.scratch / "joined")
        return ResultPart((joiner.scratch / "joined").read_bytes(), rows, whole.types)
