"""Training a shard at a time."""

from pathlib import Path

import pandas as pd
import pytest
import tiny_jobs as tiny
from pandas.testing import assert_frame_equal

import dynasql
from dynasql.corpus import cutting
from dynasql.corpus.runners import worker as shards

RATIO = """
:- learn(p(W)).
gold += exp(p(W)) * word(W,0,1).
all += exp(p(_)) * end(_).
goal = gold / all.
"""


@pytest.mark.parametrize(
    ("rules", "options"),
    [
        (tiny.RULES, {"method": "online-em", "minibatch": 5}),
        (tiny.RULES, {"method": "viterbi-em", "jitter": 1, "held_out": tiny.facts("cb")}),
        (RATIO, {"method": "scaling", "l2": 1}),
    ],
    ids=["online", "viterbi", "scaling"],
)
def test_it_equals_training_in_one_piece(rules, options):
    program, facts = dynasql.Program(rules), tiny.facts()
    expected = dynasql.train(program, facts=facts, threads=1, iterations=1, **options)
    job = dynasql.Job(program, facts=facts, threads=1, shard_size=5)
    found = dynasql.train(job, iterations=1, **options)
    assert_frame_equal(found.history, expected.history)
    assert_frame_equal(found.parameters["p/1"], expected.parameters["p/1"])
    assert found.summary["counts"]["shards"] == 2


def test_an_example_that_fails_is_left_out():
    program = dynasql.Program(tiny.RULES)
    facts = tiny.facts("aab")
    facts["end"]["weight"] = pd.Series([1, 1, None])
    with pytest.warns(dynasql.DynaWarning, match="failed"):
        trained = dynasql.train(dynasql.Job(program, facts=facts, threads=1), iterations=1)
    assert [each["example"] for each in trained.summary["failures"]] == [3]
    assert list(trained.parameters["p/1"]["weight"]) == [1, 0, 0]


def test_it_resumes_in_the_middle_of_a_pass(cli, sql, monkeypatch):
    tiny.write_inputs()
    monkeypatch.setattr(cutting, "_SHARDS_PER_PART", 1)
    attempt, passes = shards.Worker.attempt, []

    def stopping_once(worker, site, task, shard):
        if shard.key:
            passes.append(shard.ids[0])
            if len(passes) == 4:
                raise KeyboardInterrupt
        return attempt(worker, site, task, shard)

    monkeypatch.setattr(shards.Worker, "attempt", stopping_once)
    line = f"train {tiny.INPUTS} --threads 1 --shard-size 4 --iterations 1 --out t.duckdb"
    assert cli(line).status == 130
    assert not cli(line, "--resume").status
    assert passes == [1, 5, 1, 5, 5]
    assert sql("t.duckdb", "SELECT w, round(weight, 9) FROM p_1 ORDER BY w") == [
        ("a", 0.5),
        ("b", 0.25),
        ("c", 0.25),
    ]
    assert sql("t.duckdb", "SELECT count(*) FROM word_3") == [(8,)]
    assert [path.name for path in Path().glob("t.*")] == ["t.duckdb"]
