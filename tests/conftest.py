"""Fixtures for every test: the command line in this process, the samples and the public data."""

import csv
import gc
import io
import math
import os
import random
import shlex
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pytest

from dynasql.engine.extraction import extracting
from dynasql.engine.ground import choosing, solving
from dynasql.engine.sweep import sweeping
from dynasql.plan import all_ranks
from dynasql.transforms import binarise, factorise
from dynasql.ui.cli.main import main

SAMPLES = Path(__file__).parent.parent / "rules" / "samples"
# Made absolute now, before any test changes folder.
DATA = Path(os.environ["DYNASQL_DATA"]).absolute() if os.environ.get("DYNASQL_DATA") else None


def pytest_configure() -> None:
    """Give each parallel worker one core, so that DuckDB's threads do not fight over them."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--slow", action="store_true", help="also run the tests in tests/slow.txt")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    lines = Path(__file__).with_name("slow.txt").read_text("utf-8").splitlines()
    slow = tuple(line for line in lines if line.startswith("test_"))
    for item in items:
        if item.name.startswith(slow) and not config.getoption("slow"):
            item.add_marker(pytest.mark.skip("run with --slow"))


def pytest_collection_finish() -> None:
    """Otherwise a tenth of the time goes to searching the imported modules for garbage."""
    gc.freeze()
    gc.set_threshold(50_000)


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str

    @property
    def rows(self) -> list[list[str]]:
        """The rows that a successful `--format csv` printed, without the header."""
        assert self.status == 0, self.err
        return list(csv.reader(io.StringIO(self.out, newline="")))[1:]

    @property
    def error(self) -> str:
        """What a run with bad input said."""
        assert (self.status, self.out) == (1, ""), self.err
        return self.err


@pytest.fixture
def folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    """A new working folder, holding `owls.lt` and `owls.txt`."""
    for name in ("owls.lt", "owls.txt"):
        shutil.copy(SAMPLES / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(folder: Path, capsys: pytest.CaptureFixture[str]) -> Callable[..., Outcome]:
    """`cli("run cky.rules --db", path)`: the line is split as by a shell, and the rest is not."""

    def run(line: str, *more: object) -> Outcome:
        capsys.readouterr()
        status = main([*shlex.split(line), *map(str, more)])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def write(folder: Path) -> Callable[[str, str], None]:
    """Write a text file in the working folder."""

    def write_file(name: str, text: str) -> None:
        (folder / name).write_bytes(text.encode())

    return write_file


@pytest.fixture
def sql(folder: Path) -> Callable[[str, str], list[tuple[object, ...]]]:
    """Run plain SQL on a database in the working folder, giving the last statement's rows."""

    def run(name: str, statements: str) -> list[tuple[object, ...]]:
        with duckdb.connect(folder / name) as connection:
            return connection.execute(statements).fetchall()

    return run


class Kernels:
    """Sweeps whatever can be swept, however small, and keeps a list of the sweeps that ran."""

    def __init__(self, monkeypatch: pytest.MonkeyPatch) -> None:
        self._monkeypatch = monkeypatch
        self.sweeps: list[object] = []
        self._total, run = binarise.SweepCost.total, sweeping.run_sweep
        monkeypatch.setattr(factorise, "START_UP", -math.inf)
        monkeypatch.setattr(factorise, "_GROUND_INSTANCE", math.inf)
        monkeypatch.setattr(factorise, "_FEW_INSTANCES", 0)
        monkeypatch.setattr(
            sweeping,
            "run_sweep",
            lambda batch, sweep: (run(batch, sweep), self.sweeps.append(sweep)),
        )

    def shuffle(self, seed: object) -> None:
        """From now on, choose the labels and folds at random; or by cost, for None."""

        def total(cost: binarise.SweepCost, passes: float) -> float:
            if seed is None:
                return self._total(cost, passes)
            chance = random.Random(f"{seed} {cost}").random()
            return chance if math.isfinite(cost.sweeping) else math.inf

        self._monkeypatch.setattr(binarise.SweepCost, "total", total)


@pytest.fixture
def kernels(monkeypatch: pytest.MonkeyPatch) -> Kernels:
    return Kernels(monkeypatch)


class Grounds:
    """Grounds whatever can be, however small, and keeps a list of the graphs that were solved."""

    def __init__(self, monkeypatch: pytest.MonkeyPatch) -> None:
        self.graphs: list[object] = []
        self.way, solve = "box", choosing._solve
        monkeypatch.setattr(choosing, "START_UP", -math.inf)
        monkeypatch.setattr(choosing, "_beforehand", self._choose)
        monkeypatch.setattr(choosing, "_TRIAL", math.inf)
        monkeypatch.setattr(solving, "_SLAB", 4)

        def solved(batch, fixpoint, step, choice):
            self.graphs.append(choice.graph)
            if not (done := solve(batch, fixpoint, step, choice)):
                self.graphs.pop()
            return done

        monkeypatch.setattr(choosing, "_solve", solved)

    def _choose(self, batch, step):
        """The `way` is `box` or `index`; or else `late`, for an index once SQL has begun."""
        graph = step.boxed() if self.way == "box" else None
        if graph and graph.seconds < 0.1:
            return choosing._Choice(graph)
        graph = None if self.way == "late" else step.indexed()
        return choosing._Choice(graph) if graph and graph.stages[0].finding else None


@pytest.fixture
def grounds(monkeypatch: pytest.MonkeyPatch) -> Grounds:
    return Grounds(monkeypatch)


@pytest.fixture
def deep(monkeypatch: pytest.MonkeyPatch) -> None:
    """However shallow a program is, SQL treats it as deep."""
    monkeypatch.setattr(all_ranks, "FEWEST_RANKS", 0)
    monkeypatch.setattr(extracting, "FEWEST_LEVELS", 1)


@pytest.fixture(scope="session")
def data() -> Path:
    """The folder of public corpora and grammars."""
    if DATA is None:
        pytest.skip("set DYNASQL_DATA to the folder of public data to run this test")
    if not DATA.is_dir():
        pytest.fail(f"DYNASQL_DATA names {DATA}, which is not a folder")
    return DATA
