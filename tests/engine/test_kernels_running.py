"""Loading the kernels, and stopping them."""

import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from test_kernels import CHAIN, OWLS, chains

import dynasql
from dynasql.display.progress import Progress
from dynasql.engine.sweep import threads as workers

PACKAGE = Path(dynasql.__file__).parent


def python(code, **environment):
    line, env = [sys.executable, "-c", code], {**os.environ, **environment}
    done = subprocess.run(line, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_small_jobs_never_import_numba(folder):
    lines = [f"{command} {OWLS}" for command in ("run", "best", "outside", "train --iterations 1")]
    python(
        "import sys; from dynasql.ui.cli.main import main\n"
        f"assert not any(main(line.split()) for line in {lines})\n"
        "assert 'numba' not in sys.modules"
    )


SORT = """
import numpy as np
from dynasql.engine.sweep.arrays import grouped
from dynasql.engine.sweep.threads import announce
from dynasql.kernels.compiling import on_compiling
with on_compiling(announce):
    print(grouped(np.array([2, 0, 1]), 3)[0])
"""
# Permissions do not bind the superuser, so writing is refused here instead.
READ_ONLY = f"""
import tempfile
create = tempfile.TemporaryFile
def refuse(*args, dir=None, **options):
    if dir and dir.startswith(REFUSED):
        raise PermissionError(dir)
    return create(*args, dir=dir, **options)
tempfile.TemporaryFile = refuse
{SORT}
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is found by XDG's rules")
@pytest.mark.parametrize(("refused", "is_kept"), [(str(PACKAGE), True), ("/", False)])
def test_kernels_run_where_the_package_is_read_only(folder, refused, is_kept):
    code, cache = f"REFUSED = {refused!r}\n{READ_ONLY}", str(folder / "cache")
    first, second = (python(code, XDG_CACHE_HOME=cache, NUMBA_CACHE_DIR="") for _ in range(2))
    assert first.stdout == second.stdout == "[1 2 0]\n"
    assert first.stderr.count("Compiling kernels") == 1
    assert ("Compiling kernels" not in second.stderr) == is_kept


@pytest.fixture
def endless(monkeypatch):
    """The kernel is called again and again until it is told to stop. Set once that has begun."""
    sweep, has_begun = workers.sweep, threading.Event()

    def repeated(*arguments):
        examples, _, found, statuses = arguments[-4:]
        sweep(*arguments)
        while len(examples) and statuses[examples].all():
            has_begun.set()
            found.count[0] = 0
            sweep(*arguments)

    monkeypatch.setattr(workers, "sweep", repeated)
    return has_begun


@pytest.fixture
def compiled(kernels):
    dynasql.Program(CHAIN).run(facts=chains([[0.5]]))
    assert kernels.sweeps


def test_a_time_limit_stops_a_sweep_and_says_so(compiled, endless):
    with pytest.warns(dynasql.DynaWarning) as warned:
        chart = dynasql.Program(CHAIN).run(facts=chains([[0.5] * 9]), time_limit=2)
    assert endless.is_set() and any("time limit" in str(each.message) for each in warned)
    assert chart.approximate == ("the time limit of 2 s ended it",)
    assert chart.query()["weight"].tolist() == [0]


def test_ctrl_c_stops_a_sweep_whose_progress_is_shown(compiled, endless, monkeypatch):
    amounts, advance = [], Progress.advance

    def interrupting(progress, amount):
        advance(progress, amount)
        if endless.is_set() and amount:
            amounts.append(amount)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Progress, "advance", interrupting)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            dynasql.Program(CHAIN).run(facts=chains([[0.5] * 9]), progress=True)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert len(amounts) == 1


def test_an_example_whose_instances_exceed_the_memory_limit_is_run_in_sql(kernels):
    """Its 150 positions make half a million instances."""
    rules = "s(I,K) += w(I,K). s(I,K) += 0.25 * s(I,J) * s(J,K). goal += s(0,150)."
    facts, found = {"w": [(n, n + 1) for n in range(150)]}, []
    for limit, sweeps in (("40MB", 0), ("1GB", 1)):
        chart = dynasql.Program(rules).run(
            facts=facts, outputs="goal", memory_limit=limit, threads=1
        )
        found.append(chart.query()["weight"][0])
        assert len(kernels.sweeps) == sweeps
    assert found[0] == pytest.approx(found[1])
