"""Deep derivations take no statement for each level, and are those that the levels give."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_kernels import UNARY_CKY, as_facts, as_sentences

import dynasql
from dynasql.engine.extraction import extracting

SAMPLES = Path(__file__).parents[2] / "rules" / "samples"
CHAIN = """
at(S,0) += start(S).
at(T,I+1) += at(S,I) * move(S,T) * emit(T,W) * symbol(I,W).
goal += at(_,N) * end(N).
"""
ASKS = {
    "run": lambda chart: chart.query("goal"),
    "best": lambda chart: chart.best(items="at(S,I)"),
    "k best": lambda chart: chart.best(6),
    "samples": lambda chart: chart.sample(3, seed=1),
    "entropy": lambda chart: chart.entropy(),
}


def chain(length, **options):
    rng = np.random.default_rng(0)
    facts = {
        "start": as_facts(rng.random(2), "s"),
        "move": as_facts(rng.random((2, 2)), "s", "t"),
        "emit": as_facts(rng.random((2, 3)) / 100, "s", "w"),
        "symbol": list(enumerate(rng.integers(3, size=length).tolist())),
        "end": [(length,)],
    }
    return dynasql.Program(CHAIN).run(facts=facts, outputs=[], **options)


@pytest.mark.parametrize("ask", ASKS)
@pytest.mark.parametrize("disable", [[], ["kernels"]])
def test_the_statements_do_not_grow_with_the_depth(ask, disable):
    chart = chain(2000 if not disable else 400, disable=disable)
    assert len(ASKS[ask](chart))
    assert chart.profile()["statements"].sum() < 250


@pytest.mark.parametrize("ask", ASKS)
@pytest.mark.parametrize("fixture", ["deep", "grounds", "kernels"])
def test_they_are_those_found_a_level_at_a_time(ask, fixture, request, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(extracting, "FEWEST_LEVELS", 1000)
        expected = ASKS[ask](chain(7, disable="kernels"))
    request.getfixturevalue(fixture)
    pd.testing.assert_frame_equal(ASKS[ask](chain(7)), expected, rtol=1e-12)


def test_a_ground_graph_keeps_the_items_within_a_closed_chain(grounds):
    facts = dynasql.read_grammar(SAMPLES / "owls.lt") | dynasql.read_sentences(SAMPLES / "owls.txt")
    grounded, plain = (
        dynasql.Program.load("cky.rules").run(facts=facts, outputs=[], disable=off).best()
        for off in ([], ["kernels"])
    )
    pd.testing.assert_frame_equal(grounded, plain)
    assert grounds.graphs


@pytest.mark.parametrize("k", [2, 7, 400])
def test_a_sweep_marks_all_that_the_k_best_parses_use(kernels, k):
    rng = np.random.default_rng(k)
    unary = np.zeros((3, 6))
    unary[0, 1] = unary[1, 0] = 0.4
    unary[:, 3:] = rng.random((3, 3))
    grammar = {
        "rewrite/3": as_facts(rng.random((3, 3, 3)), "x", "y", "z"),
        "rewrite/2": as_facts(unary, "x", "w"),
    }
    facts = grammar | as_sentences([[3, 4, 5, 4], [5], [4, 3]])
    swept, plain = (
        dynasql.Program(UNARY_CKY).run(facts=facts, outputs=[], disable=off).best(k)
        for off in ([], ["kernels"])
    )
    pd.testing.assert_frame_equal(swept.drop(columns="tree"), plain.drop(columns="tree"))
    assert swept["tree"].nunique() == 3 * k
    assert [sweep.detours for sweep in kernels.sweeps if sweep.marked] == [k - 1]
