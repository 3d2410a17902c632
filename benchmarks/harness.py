"""What a row is, and how it is timed and checked."""

from __future__ import annotations

import gc
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.inputs import Inputs
from benchmarks.results import Result

REPEATS = 3


class WrongAnswer(Exception):
    pass


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise WrongAnswer(complaint)


def agree(found: ArrayLike, expected: ArrayLike, tolerance: float = 1e-9) -> None:
    """Numbers or arrays, to a relative tolerance for each element."""
    ours, theirs = np.atleast_1d(found), np.atleast_1d(expected)
    require(ours.size and ours.shape == theirs.shape, f"shape {ours.shape}, not {theirs.shape}")
    wrong = ~np.isclose(ours, theirs, rtol=tolerance, atol=0)
    if wrong.any():
        first = f"{ours[wrong][0]}, not {theirs[wrong][0]}"
        raise WrongAnswer(f"{wrong.sum()} of {wrong.size} numbers differ, such as {first}")


@dataclass
class Run:
    seconds: float = 0
    answer: Any = None
    peak_bytes: int | None = None


@contextmanager
def stopwatch(units: int = 1) -> Iterator[Run]:
    """The time is for one of so many units of work."""
    gc.collect()
    run, started = Run(), time.perf_counter()
    yield run
    run.seconds = (time.perf_counter() - started) / units


def timed(side: Callable[[], Any]) -> Run:
    with stopwatch() as run:
        run.answer = side()
    return run.answer if isinstance(run.answer, Run) else run


def later_iteration(train: Callable[[int], Any], first: int, more: int) -> Run:
    """The mean of `more` iterations after the `first`, with the longer training's answer."""
    short, long = timed(lambda: train(first)), timed(lambda: train(first + more))
    return replace(long, seconds=(long.seconds - short.seconds) / more)


@dataclass(frozen=True)
class Contest:
    """Two ways to one answer. A side returns its answer, or a `Run` if it times itself."""

    size: str
    ours: Callable[[], Any]
    theirs: Callable[[], Any]
    check: Callable[[Any, Any], None] = agree
    # Rounds that are not counted. Slow rows have none, as the median drops one slow first round.
    warm_ups: int = 1


@dataclass(frozen=True)
class Finding:
    """A result that is no race, such as an accuracy. It is measured once."""

    size: str
    text: str


@dataclass(frozen=True)
class Row:
    title: str
    make: Callable[[Inputs], Contest | Finding]
    peer: str = ""
    # The names of Python distributions, or `inputs.COMPILER`.
    needs: tuple[str, ...] = ()
    repeats: int = REPEATS
    # Whether the README shows it.
    headline: bool = False


def _round(contest: Contest) -> list[Run]:
    """The sides take turns, since a machine's speed drifts."""
    ours, theirs = timed(contest.ours), timed(contest.theirs)
    contest.check(ours.answer, theirs.answer)
    return [replace(run, answer=None) for run in (ours, theirs)]


def measure(row: Row, inputs: Inputs) -> Result:
    made = row.make(inputs)
    if isinstance(made, Finding):
        return Result(row.title, made.size, finding=made.text)
    # A quick run has no median to drop the round in which kernels are compiled.
    for _ in range(made.warm_ups or int(inputs.quick and row.repeats > 1)):
        _round(made)
    rounds = [_round(made) for _ in range(inputs.pick(row.repeats, 1))]
    sides = list(zip(*rounds, strict=True))
    seconds = [statistics.median(run.seconds for run in side) for side in sides]
    peaks = [max(run.peak_bytes or 0 for run in side) for side in sides]
    return Result(row.title, made.size, row.peer, seconds, peaks, len(rounds))
