"""Real processes, killed."""

import os
import random
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
import pytest
import tiny_jobs as tiny

import dynasql
from dynasql.corpus.spool import memory_in_bytes
from dynasql.engine.settings import Settings

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="processes are found in /proc")


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def processes_with(variable):
    def has_it(process):
        try:
            return variable.encode() in (process / "environ").read_bytes().split(b"\0")
        except OSError:
            return False

    return list(filter(has_it, Path("/proc").glob("[0-9]*")))


def test_a_killed_driver_leaves_nothing_running_and_is_resumed(cli, folder):
    words = tiny.WORDS * 2
    tiny.write_inputs(words)
    (scratch := folder / "tmp").mkdir()
    line = f"run {tiny.INPUTS} --shard-size 1 --out r/ --resume"
    command = [sys.executable, "-m", "dynasql", *line.split(), "--threads", "2"]
    chance, parts = random.Random(), lambda: len(list(folder.glob("r/*.parquet")))
    moments = [lambda: any(scratch.glob("*/*")), lambda: parts() >= 1, lambda: parts() >= 6]
    for is_time in moments:
        process = subprocess.Popen(command, env={**os.environ, "TMPDIR": str(scratch)})
        wait_for(is_time)
        time.sleep(chance.uniform(0, 0.1))
        process.kill()
        assert process.wait() == -signal.SIGKILL
        wait_for(lambda: not processes_with(f"TMPDIR={scratch}"))
        assert not list(scratch.iterdir())
    assert "were done before" in cli(line, "--threads", 1).err
    assert tiny.read("r/") == [(n, tiny.WEIGHTS[word]) for n, word in enumerate(words, 1)]
    assert Path("s.txt").read_text().split() == list(words)


def fatal(marker, word, times):
    """A program whose function kills the worker that meets a word, so many times."""
    driver = os.getpid()

    def one(met: str) -> float:
        if met == word and os.getpid() != driver and len(marker.read_text()) < times:
            marker.write_text(marker.read_text() + "x")
            os.kill(os.getpid(), signal.SIGKILL)
        return 1.0

    marker.write_text("")
    return dynasql.Program(tiny.RULES.replace("end(1)", "end(1) * one(W)"), functions={"one": one})


def pairs(results):
    return list(pd.concat(list(results))[["example", "weight"]].itertuples(False, None))


def test_an_example_that_kills_local_workers_is_recorded(folder):
    program = fatal(folder / "deaths", "c", 99)
    results = dynasql.Job(program, facts=tiny.facts("abc"), threads=2, shard_size=1).query()
    with pytest.warns(dynasql.DynaWarning, match="failed"):
        assert pairs(results) == tiny.EXPECTED[:2]
    (failure,) = results.summary["failures"]
    assert failure["example"] == 3 and "worker died" in failure["reason"]


@pytest.fixture
def one_worker(folder):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder / "dask"}
    cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local)
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_a_dead_dask_worker_costs_only_the_guilty_example(folder, one_worker):
    program = fatal(folder / "deaths", "c", 99)
    job = dynasql.Job(program, facts=tiny.facts("acbab"), scheduler=one_worker, shard_size=1)
    results = job.query()
    with pytest.warns(dynasql.DynaWarning, match="failed"):
        assert [example for example, _ in pairs(results)] == [1, 3, 4, 5]
    assert [failure["example"] for failure in results.summary["failures"]] == [2]
    assert (folder / "deaths").read_text() == "xx"


def test_a_cluster_that_has_lost_its_workers_says_so(one_worker, monkeypatch):
    for name in ("_RECOUNT_SECONDS", "_RESTART_SECONDS"):
        monkeypatch.setattr(f"dynasql.corpus.runners.cluster.{name}", 0)
    job = dynasql.Job(
        dynasql.Program(tiny.RULES), facts=tiny.facts(), scheduler=one_worker, shard_size=1
    )
    frames = iter(job.query())
    next(frames)
    one_worker.cluster.scale(0)
    wait_for(lambda: not one_worker.nthreads())
    with warnings.catch_warnings():
        warnings.simplefilter("error", dynasql.DynaWarning)
        with pytest.raises(dynasql.DynaWarning, match="no workers left"):
            list(frames)


@pytest.mark.parametrize("variable", ["SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK"])
def test_the_defaults_follow_a_slurm_allocation(monkeypatch, variable):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    monkeypatch.setenv(variable, "1")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    assert Settings().cores == 1 and Settings(threads=3).cores == 3
    assert 500e6 < memory_in_bytes(None) <= 1000 * 2**20


def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(cli, folder):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder / "dask"}
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local)
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        program = fatal(folder / "deaths", "c", 1)
        job = dynasql.Job(program, facts=tiny.facts(), scheduler=client, shard_size=2)
        assert pairs(job.query()) == tiny.EXPECTED
        assert (folder / "deaths").read_text() == "x"
        tiny.write_inputs()
        log = cluster.scheduler.transition_log
        log.clear()
        line = f"train {tiny.INPUTS} --iterations 1 --shard-size 3 --format csv --scheduler"
        history = [float(row[1]) for row in cli(line, cluster.scheduler_address).rows]
        trained = {"a": 0.5, "b": 0.25, "c": 0.25}
        assert history == pytest.approx(list(map(tiny.log_likelihood, (tiny.WEIGHTS, trained))))
        # The tables once, and for each of two passes the weights, three shards and their sum.
        names = [key.split("-")[0] for key in {each[0] for each in log if each[2] == "memory"}]
        assert sorted(names) == ["combined"] * 2 + ["shard"] * 6 + ["shared_tables"] * 3
        wait_for(lambda: not list(folder.glob("dask/**/dynasql-*")))
