"""Timing whole commands, each in a process of its own."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from harness import ROOT, dynasql

from workloads.measure import Run, later_units, stopwatch


def command(line: Sequence[str | Path], source: Path = ROOT) -> Run:
    """Its answer is the tables that it prints."""
    with stopwatch() as run:
        done = dynasql(*line, "--format", "csv", "--quiet", source=source)
    run.peak_bytes = done.peak_bytes
    run.answer = [pd.read_csv(io.StringIO(block)) for block in done.output.split("\n\n")]
    return run


def later_iterations(line: Sequence[str | Path], count: int, source: Path = ROOT) -> Run:
    """The mean of so many iterations of `train` after the first, which compiles and joins."""
    return later_units(
        lambda n: command(["train", *line, "--iterations", str(n)], source), 1, count
    )
