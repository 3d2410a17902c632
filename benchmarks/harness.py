"""What the benchmarks share: the data, the yardstick, timing, and checking answers."""

from __future__ import annotations

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from numpy.typing import ArrayLike

ROOT = Path(__file__).resolve().parent.parent
RULES = ROOT / "rules"


def data(name: str) -> Path:
    folder = os.environ.get("DYNASQL_DATA")
    if not folder:
        sys.exit("skipped: set DYNASQL_DATA to the folder that holds bench/treebank.lt")
    return Path(folder).resolve() / name


def first_sentences(folder: Path, count: int) -> Path:
    lines = data("bench/sentences.txt").read_bytes().splitlines(keepends=True)
    path = folder / f"first{count}.txt"
    path.write_bytes(b"".join(lines[:count]))
    return path


def build_yardstick(folder: Path) -> Path:
    """A hand-written C++ inside-outside program, found beside the data."""
    source = data("../yardstick/inside_outside.cpp")
    subprocess.run(["g++", "-O3", "-march=native", "-o", folder / "yardstick", source], check=True)
    return folder / "yardstick"


def run_yardstick(program: Path, *arguments: str | Path) -> dict[str, float]:
    done = subprocess.run([program, *arguments], check=True, capture_output=True)
    report: dict[str, float] = json.loads(done.stdout)
    return report


@dataclass(frozen=True)
class Timed:
    seconds: float
    peak_bytes: int
    output: str


@dataclass(frozen=True)
class Contest:
    """Two ways to one answer."""

    ours: Callable[[], Any]
    theirs: Callable[[], Any]
    peer: str
    # A number by which the answers are compared.
    measure: Callable[[Any], float] = float
    warm_ups: int = 1
    # Whether the peer gives its own seconds, before its answer.
    times_itself: bool = False


def dynasql(*arguments: str | Path, source: Path = ROOT) -> Timed:
    """Run the command of the checkout at `source` in a new process. Memory is summed over that
    process and its children."""
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        started, peak = time.perf_counter(), 0
        line = [sys.executable, "-m", "dynasql", *arguments]
        process = psutil.Popen(line, stdout=output, cwd=source)
        family, polls = [process], itertools.count()
        while process.poll() is None:
            with suppress(psutil.Error):
                # Looking for children is slow enough to take time from the command.
                if next(polls) % 20 == 0:
                    family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.025)
        seconds = time.perf_counter() - started
        if process.returncode:
            sys.exit(f"dynasql {arguments[0]} failed")
        output.seek(0)
        return Timed(seconds, peak, output.read())


def require(what: str, found: float, expected: float) -> None:
    if not abs(found - expected) <= 1e-9 * abs(expected):
        sys.exit(f"wrong {what}: {found!r}, not {expected!r}")


def require_all(what: str, found: ArrayLike, expected: ArrayLike, tolerance: float = 1e-9) -> None:
    """The tolerance is relative, for each element."""
    found, expected = np.asarray(found), np.asarray(expected)
    if found.shape != expected.shape or not found.size:
        sys.exit(f"wrong {what}: shape {found.shape}, beside {expected.shape}")
    wrong = ~np.isclose(found, expected, rtol=tolerance, atol=0)
    if wrong.any():
        first = f"{found[wrong][0]}, not {expected[wrong][0]}"
        sys.exit(f"wrong {what}: {wrong.sum()} of {wrong.size} differ, such as {first}")


def markdown_table(titles: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = (titles, ["---"] * len(titles), *rows)
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def print_table(titles: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(markdown_table(titles, rows))
