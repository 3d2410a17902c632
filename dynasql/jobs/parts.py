"""A shard's results, in the forms that they travel and are kept in."""

from __future__ import annotations

import json
import pickle
import sys
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from dynasql.chart.binding import Bound
from dynasql.chart.profile import profile_rows
from dynasql.engine.listing import Listing
from dynasql.engine.parts import Joiner, Parts, measure
from dynasql.engine.results import Result
from dynasql.engine.settings import Settings
from dynasql.jobs.questions import Question
from dynasql.jobs.shards import Task

# A row of a result costs about as much as this many rows of a chart.
_ROWS_PER_RESULT = 60
ProfileRow = tuple[float, int, int, str, str]


@dataclass(frozen=True)
class Layout:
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


class Part(NamedTuple):
    data: bytes = b""
    rows: int = 0
    types: Sequence[str] = ()


@dataclass(frozen=True)
class Answer:
    parts: Sequence[Part]
    approximations: Sequence[str] = ()
    profile: Sequence[ProfileRow] = ()
    # From the probe, which settles these for the shards.
    question: Question | None = None
    layouts: Sequence[Layout] = ()

    @property
    def work(self) -> int:
        """In rows made."""
        written = sum(part.rows for part in self.parts)
        return sum(rows for _, rows, *_ in self.profile) + _ROWS_PER_RESULT * written


@dataclass(frozen=True)
class Asking(Task[Answer]):
    question: Question
    encoding: str
    # The probe has none.
    layouts: Sequence[Layout] = ()

    def __call__(self, bound: Bound, settings: Settings) -> Answer:
        question = self.question.resolved(bound, settings)
        results, approximations, reports = question.answer(bound, settings)
        layouts = self.layouts or [self._layout(question, *each) for each in results]
        parts = [
            Part() if self.layouts and layout.is_shared else _part(result, layout.encoding)
            for (*_, result), layout in zip(results, layouts, strict=True)
        ]
        settled = () if self.layouts else (question, layouts)
        return Answer(parts, approximations, profile_rows(reports), *settled)

    def _layout(
        self, question: Question, heading: str, name: str, result: Result | Listing
    ) -> Layout:
        columns = list(result.columns)
        if added := question.added(columns):
            return Layout(heading, name, columns, "parquet", added, columns.index("weight"))
        return Layout(heading, name, columns, self.encoding, is_shared=columns[0] != "example")


def _part(result: Result | Listing, encoding: str) -> Part:
    if encoding == "frame":
        frame = result.frame()
        return Part(pickle.dumps(frame), len(frame))
    if encoding == "rows":
        sys.set_int_max_str_digits(0)
        lines = [json.dumps(row) + "\n" for row in result.rows()]
        return Part("".join(lines).encode(), len(lines))
    path = result.store.database.scratch / "result.parquet"
    result.write_parquet(path)
    types, rows = measure(result.store.connection, path)
    return Part(path.read_bytes(), rows, types)


def added_profiles(first: Sequence[ProfileRow], second: Sequence[ProfileRow]) -> list[ProfileRow]:
    totals: dict[tuple[str, str], ProfileRow] = {}
    for seconds, rows, statements, line, rule in (*first, *second):
        old = totals.get((line, rule), (0.0, 0, 0))
        totals[line, rule] = (old[0] + seconds, old[1] + rows, old[2] + statements, line, rule)
    return sorted(totals.values(), reverse=True)


def joined(parts: Sequence[Part], layout: Layout, folder: Path) -> Part:
    """Those of the runs that a shard was split into."""
    parts = [part for part in parts if part.rows]
    if len(parts) < 2:
        return parts[0] if parts else Part()
    rows = sum(part.rows for part in parts)
    if layout.encoding == "rows":
        return Part(b"".join(part.data for part in parts), rows)
    if layout.encoding == "frame":
        import pandas as pd

        frames = [pickle.loads(part.data) for part in parts]
        return Part(pickle.dumps(pd.concat(frames, ignore_index=True)), rows)
    files = [(folder / f"piece{n}", part.types) for n, part in enumerate(parts)]
    for (path, _), part in zip(files, parts, strict=True):
        path.write_bytes(part.data)
    whole = Parts(layout.columns, files)
    with closing(Joiner(None)) as joiner:
        joiner.write(whole, folder / "joined")
    return Part((folder / "joined").read_bytes(), rows, whole.types)
