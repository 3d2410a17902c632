"""Timing whole commands, each in a process of its own."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from harness import ROOT, dynasql

from workloads.measure import Run, stopwatch

# The first two passes of training compile and join, and the last only scores.
_FIRST_ITERATIONS = 2


def command(line: Sequence[str | Path], source: Path = ROOT) -> Run:
    """Its answer is the tables that it prints."""
    with stopwatch() as run:
        done = dynasql(*line, "--format", "csv", "--quiet", source=source)
    run.peak_bytes = done.peak_bytes
    run.answer = [pd.read_csv(io.StringIO(block)) for block in done.output.split("\n\n")]
    return run


def later_iterations(line: Sequence[str | Path], count: int, source: Path = ROOT) -> Run:
    """The mean of so many more iterations of `train`, and the history of the longer training."""
    short, long = (
        command(["train", *line, "--iterations", str(iterations)], source)
        for iterations in (_FIRST_ITERATIONS, _FIRST_ITERATIONS + count)
    )
    long.seconds = (long.seconds - short.seconds) / count
    long.cpu_seconds = (long.cpu_seconds - short.cpu_seconds) / count
    return long
