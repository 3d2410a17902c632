"""Timing whole commands, each in a process of its own."""

from __future__ import annotations

import io
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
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


def between_checkpoints(line: Sequence[str | Path], count: int, folder: Path, source: Path) -> Run:
    """The same, from when the checkpoint is written. That suits iterations too short to show in the
    time of a whole command."""
    checkpoint, written = folder / "timed.checkpoint", set()
    checkpoint.unlink(missing_ok=True)
    # The last iteration may only score the weights.
    line = ["train", *line, "--checkpoint", checkpoint, "--iterations", str(count + 2)]
    with ThreadPoolExecutor(1) as pool:
        training = pool.submit(command, line, source)
        while not wait([training], 0.01).done:
            with suppress(FileNotFoundError):
                written.add(checkpoint.stat().st_mtime_ns)
    run, times = training.result(), sorted(written)
    # One is written at the start, and one after each iteration.
    if len(times) < count + 3:
        sys.exit("the checkpoints came too fast to be timed")
    run.seconds = (times[1 + count] - times[1]) / count / 1e9
    return run
