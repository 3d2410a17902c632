"""Work in a process of its own: whole commands, the yardstick, and calls whose memory counts."""

from __future__ import annotations

import io
import json
import multiprocessing
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from benchmarks.harness import Run, require, stopwatch
from benchmarks.inputs import Inputs
from benchmarks.results import ROOT

_POLL_SECONDS = 0.025
# Looking for a process's children is slow enough to take time from it.
_POLLS_PER_CENSUS = 20


def _poll_memory(pid: int, samples: list[int], finished: threading.Event) -> None:
    import psutil

    polls, family = 0, []
    while not finished.wait(_POLL_SECONDS):
        with suppress(psutil.NoSuchProcess):
            if polls % _POLLS_PER_CENSUS == 0:
                family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
            samples.append(sum(member.memory_info().rss for member in family))
        polls += 1


@contextmanager
def _memory_samples(pid: int) -> Iterator[list[int]]:
    """Summed over a process and its descendants. Without psutil there are none."""
    samples: list[int] = []
    finished = threading.Event()
    if find_spec("psutil"):
        threading.Thread(target=_poll_memory, args=(pid, samples, finished), daemon=True).start()
    try:
        yield samples
    finally:
        finished.set()


def command(*arguments: str | Path) -> Run:
    """Run `dynasql`. The answer is what it prints."""
    line = [sys.executable, "-m", "dynasql", *map(str, arguments)]
    with (
        stopwatch() as run,
        subprocess.Popen(line, stdout=subprocess.PIPE, cwd=ROOT, encoding="utf-8") as process,
        _memory_samples(process.pid) as samples,
    ):
        run.answer = process.communicate()[0]
    require(process.returncode == 0, f"dynasql {arguments[0]} failed")
    run.peak_bytes = max(samples, default=None)
    return run


def tables(*arguments: str | Path) -> Run:
    """The same, with the tables that it prints as the answer."""
    run = command(*arguments, "--format", "csv", "--quiet")
    run.answer = [pd.read_csv(io.StringIO(block)) for block in run.answer.split("\n\n")]
    return run


def table(*arguments: str | Path) -> pd.DataFrame:
    found: pd.DataFrame = tables(*arguments).answer[0]
    return found


def in_new_process(work: Callable[[], Run]) -> Run:
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        _memory_samples(pool.submit(os.getpid).result()) as samples,
    ):
        run = pool.submit(work).result()
    run.peak_bytes = max(samples, default=None)
    return run


def yardstick(inputs: Inputs, task: str, sentences: Path, grammar: Path | None = None) -> Run:
    """The answer is the report that yardstick.cpp describes."""
    line: list[str | Path] = [inputs.yardstick, task, grammar or inputs.grammar, sentences]
    report = json.loads(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout)
    return Run(report["seconds"], report)
