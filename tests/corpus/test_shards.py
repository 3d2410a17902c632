"""What a worker is given, and what it keeps."""

import time

import pandas as pd
import pytest
import tiny_jobs as tiny

import dynasql
from dynasql.corpus import cutting
from dynasql.corpus.runners import worker
from dynasql.engine import evaluation
from dynasql.engine.sweep import sweeping
from dynasql.inference.prepared import Prepared

RULES = """
:- learn(p(W), all).
path(0) += ?end(_).
path(K) += path(I) * word(W,I,K) * p(W).
goal += path(N) * end(N).
"""
LENGTHS = [1, 9, 2, 8, 1, 9, 3, 7, 2, 9, 1, 8]


def facts(ids=range(12)):
    pairs = list(zip(ids, LENGTHS, strict=True))
    rows = [(id_, "abc"[n % 3], n, n + 1) for id_, length in pairs for n in range(length)]
    return {
        "p": tiny.facts()["p"],
        "word": pd.DataFrame(rows, columns=["example", "w", "i", "k"]),
        "end": pd.DataFrame(pairs, columns=["example", "n"]),
    }


@pytest.fixture
def spy(monkeypatch):
    """Shards get at most 25 facts. `spy(owner, name)` gives the list of calls so far."""
    monkeypatch.setattr(cutting, "_FACTS_PER_SHARD", 25)

    def calls_of(owner, name):
        calls, original = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or original(*a, **k))
        return calls

    return calls_of


@pytest.mark.parametrize("ids", [range(12), [f"s{n}" for n in range(12)]])
def test_shards_hold_like_examples_and_results_come_in_order(spy, ids, folder):
    attempts, program = spy(worker.Worker, "attempt"), dynasql.Program(RULES)
    job, chart = dynasql.Job(program, facts=facts(ids), threads=1), program.run(facts=facts(ids))
    expected = chart.query("path(N)")
    pd.testing.assert_frame_equal(pd.concat(job.query("path(N)"), ignore_index=True), expected)
    lengths = [sorted(LENGTHS[ids.index(n)] for n in shard.ids) for *_, shard in attempts[1:]]
    assert lengths == [[9, 9], [8, 8, 9], [1, 1, 1, 2, 2, 3, 7]]
    for out in ("r/", "r.csv"):
        assert job.query("path(N)").write(out)["counts"]["shards"] == 3
        assert tiny.read(out, "example, N") == list(expected[["example", "N"]].itertuples(False))


def test_a_worker_loads_and_compiles_once(spy):
    loads, compilations = spy(Prepared, "__init__"), spy(evaluation, "compile_program")
    results = dynasql.Job(dynasql.Program(RULES), facts=facts(), threads=1).query()
    assert sum(map(len, results)) == 12 and results.summary["counts"]["shards"] == 3
    assert len(loads) == len(compilations) == 1


@pytest.mark.parametrize("has_room", [True, False])
def test_training_keeps_its_instances_where_memory_allows(spy, kernels, monkeypatch, has_room):
    program = dynasql.Program(RULES)
    whole = dynasql.train(program, facts=facts(), iterations=3)
    monkeypatch.setattr(worker, "KEPT_SHARE", 0.25 * has_room)
    joins = spy(sweeping, "join")
    trained = dynasql.train(dynasql.Job(program, facts=facts(), threads=1), iterations=3)
    pd.testing.assert_frame_equal(trained.history, whole.history)
    # The probe, and each shard in the first pass or in all four.
    assert len(joins) == 1 + 3 * (1 if has_room else 4)


def test_only_a_lone_example_is_given_the_whole_timeout(spy, monkeypatch):
    allowed, watched = [], worker._watched

    def watching(scope, seconds, is_abandoned):
        allowed.append(seconds)
        return watched(scope, seconds, is_abandoned)

    def stuck(self, shard):
        """The clock is moved on at once, so the test waits for no timeout."""
        bound = bind(self, shard)
        if 40 in shard.ids:
            bound.engine.run = lambda *_: run_out(self.scope, timed_out)
        return bound

    def run_out(scope, timed_out):
        timed_out.append(allowed[-1])
        scope._excused -= allowed[-1]
        while not scope.is_stopped:
            time.sleep(0.01)
        raise KeyboardInterrupt

    timed_out, bind = [], worker.Worker.bind
    monkeypatch.setattr(worker, "_watched", watching)
    monkeypatch.setattr(worker.Worker, "bind", stuck)
    given = {"facts": tiny.facts("a" * 128), "shard_size": 128, "threads": 1}
    results = dynasql.Job(dynasql.Program(tiny.RULES), example_timeout=10_000, **given).query()
    with pytest.warns(dynasql.DynaWarning, match="example 40 failed|1 of 128"):
        assert sum(map(len, results)) == 127
    assert len(timed_out) == 8 and timed_out[-1] == 10_000 and sum(timed_out) < 13_000


def test_a_job_needs_no_examples(cli, write):
    write("p.rules", "p(a) += 2. goal += p(_).")
    assert cli("run p.rules --shard-size 2 --format csv").rows[0][0] == "2.0"
