"""What a workload is, and how its two sides are timed."""

from __future__ import annotations

import gc
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

import dynasql


@dataclass
class Run:
    """One run of one side. Its times are per unit of work, where a row has such a unit."""

    seconds: float = 0
    cpu_seconds: float = 0
    peak_bytes: int | None = None
    answer: Any = None


Side = Callable[[], Run]


@dataclass(frozen=True)
class Row:
    """Targets are limits on our time over the peer's: 1/5 is five times faster."""

    title: str
    peer: str
    ours: Side
    theirs: Side
    check: Callable[[Any, Any], None]
    required: float | None = None
    stretch: float | None = None


@dataclass(frozen=True)
class Workload:
    """`rows` takes a scratch folder, and whether to use tiny sizes. `peers` are package names."""

    rows: Callable[[Path, bool], list[Row]]
    peers: tuple[str, ...]
    method: str


@dataclass(frozen=True)
class Result:
    title: str
    peer: str
    ours: float
    theirs: float
    peak_bytes: int | None
    required: float | None
    stretch: float | None

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs

    @property
    def verdict(self) -> str:
        if self.stretch and self.ratio <= self.stretch:
            return "stretch met"
        if self.required is None:
            return ""
        return "met" if self.ratio <= self.required else "missed"


def _cpu_seconds() -> float:
    """Of this process and its descendants, living or finished."""
    me, total = psutil.Process(), 0.0
    for process in (me, *me.children(recursive=True)):
        with suppress(psutil.Error):
            used = process.cpu_times()
            total += used.user + used.system + used.children_user + used.children_system
    return total


@contextmanager
def stopwatch(units: int = 1) -> Iterator[Run]:
    gc.collect()
    run, cpu, started = Run(), _cpu_seconds(), time.perf_counter()
    yield run
    run.seconds = (time.perf_counter() - started) / units
    run.cpu_seconds = (_cpu_seconds() - cpu) / units


def later_units(work: Callable[[int], Run], first: int, count: int) -> Run:
    """The mean of `count` more units of work after the `first`, with the longer run's answer."""
    short, long = work(first), work(first + count)
    long.seconds = (long.seconds - short.seconds) / count
    long.cpu_seconds = (long.cpu_seconds - short.cpu_seconds) / count
    return long


def warm_up() -> None:
    """dynasql imports most of itself on first use, and no peer's imports are timed."""
    with dynasql.Program("goal += f(_).").run(facts={"f": [(1,)]}) as chart:
        chart.query()


def _logged(label: str, side: Side) -> Run:
    run = side()
    print(f"  {label}: {run.seconds:.4g} s, CPU {run.cpu_seconds:.4g} s", file=sys.stderr)
    return run


def run_round(rows: Sequence[Row], only: str | None = None) -> dict[Side, Run]:
    """The sides take turns, as the machine's speed drifts. One that rows share runs once."""
    runs: dict[Side, Run] = {}
    for row in rows:
        if only != "ours" and row.theirs not in runs:
            runs[row.theirs] = _logged(f"{row.title}, by {row.peer}", row.theirs)
        if only != "peers" and row.ours not in runs:
            runs[row.ours] = _logged(f"{row.title}, by dynasql", row.ours)
        if not only:
            row.check(runs[row.ours].answer, runs[row.theirs].answer)
    for run in runs.values():
        run.answer = None
    return runs


def measure(rows: Sequence[Row], repeats: int) -> list[Result]:
    rounds = [run_round(rows) for _ in range(repeats)]

    def median(side: Side) -> float:
        return statistics.median(runs[side].seconds for runs in rounds)

    def result(row: Row) -> Result:
        peak = max(runs[row.ours].peak_bytes or 0 for runs in rounds) or None
        times = median(row.ours), median(row.theirs)
        return Result(row.title, row.peer, *times, peak, row.required, row.stretch)

    return [result(row) for row in rows]
