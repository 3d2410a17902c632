"""The optimisations for large jobs, forced on programs far too small to need them."""

import itertools
import os
import random
from collections import Counter
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from oracle.families import draw
from oracle.printer import show
from oracle.queries import differences, whole
from scipy.sparse.csgraph import dijkstra
from test_random_gradients import cases, compare

import dynasql
from dynasql.chart import invariants
from dynasql.engine import batches, pivots
from dynasql.plan import dense
from dynasql.transforms import peel

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")
TIMES = float(os.environ.get("DYNASQL_RANDOM_CASES", "1"))
CHAIN = """
at(S,0) += start(S).
at(T,I+1) += at(S,I) * move(S,T) * see(T,I).
goal += at(_,N) * end(N).
"""


@pytest.fixture(autouse=True)
def forced(monkeypatch):
    monkeypatch.setattr(batches, "WIDTH", 2)
    monkeypatch.setattr(batches, "SMALL_JOB", 0)
    monkeypatch.setattr(pivots, "EARLY_OVERLAP", 0)
    monkeypatch.setattr(dense, "LEAST_SIDE", 1)
    monkeypatch.setattr(peel, "LEAST_ROWS", 0)
    monkeypatch.setattr(peel, "MOST_LEFT", 10)


def has_examples(case):
    return len(case.examples) > 1 and case.semiring != "maxmin"


def test_values_agree_with_the_evaluator():
    tally = Counter()
    drawn = ((seed, draw("positions", seed)) for seed in itertools.count())
    for seed, case in itertools.islice((c for c in drawn if has_examples(c[1])), int(8 * TIMES)):
        patterns = [whole(relation) for relation in case.aggregators]
        program = dynasql.Program(case.text, semiring=case.semiring)
        chart = program.run(facts=case.frames(), outputs=[*map(show, patterns)], threads=1)
        for pattern in patterns:
            assert not differences(case, pattern, chart.query(show(pattern))), f"{seed}\n{case}"
        tally[chart.statistics["pivoted_examples"] > 0] += 1
    assert tally[True] >= 2 * TIMES, tally


def test_pivoted_gradients_agree_with_finite_differences():
    chosen = (each for each in cases("positions") if has_examples(each[1]))
    tally = Counter()
    for seed, case in itertools.islice(chosen, int(2 * TIMES)):
        tally += compare("positions", seed, case)
    assert tally["not zero"] >= TIMES, tally


def chains(weights):
    """Two states, and an example for each list of the weights seen along it."""
    seen = [(n, s, i, w) for n, ws in enumerate(weights) for i, w in enumerate(ws) for s in "ab"]
    return {
        "start": [("a",)],
        "move": [(s, t) for s in "ab" for t in "ab"],
        "see": pd.DataFrame(seen, columns=["example", "s", "i", "weight"]),
        "end": pd.DataFrame({"example": range(len(weights)), "n": map(len, weights)}),
    }


@pytest.mark.parametrize(
    "weights",
    [
        [[0.5, 0.25], [0.5, 0.0], [-0.5, 2.0]],
        [[1e-200, 1e-200], [0.5, 0.5], [0.5]],
        [[1e-160, 1e-160], [0.5, 0.5], [1e200, 1e200]],
        [[1e-200, 1e-200, 1e200], [0.5, 0.0], [0.5]],
    ],
)
def test_a_product_that_leaves_the_range_of_doubles_is_noticed(weights):
    frame = dynasql.Program(CHAIN).run(facts=chains(weights), threads=1).query()
    with np.errstate(divide="ignore"):
        expected = [np.log(np.abs(2 * np.array(each))).sum() for each in weights]
    assert frame["log_weight"].tolist() == pytest.approx(expected)


def test_best_derivations_are_those_of_plain_rows(folder):
    facts = dynasql.read_grammar("owls.lt") | dynasql.read_sentences("owls.txt")
    program = dynasql.Program.load("cky.rules")
    pivoted, plain = (program.run(facts=facts, outputs=[], disable=off) for off in ([], ["pivot"]))
    pd.testing.assert_frame_equal(pivoted.best(), plain.best())


def inside(binary, lexical, words):
    """Of the label 0, by the textbook's loops. Complex weights give derivatives."""
    chart = {(i, i + 1): lexical[:, word] for i, word in enumerate(words)}
    for width in range(2, len(words) + 1):
        for i, k in enumerate(range(width, len(words) + 1)):
            chart[i, k] = sum(binary @ chart[j, k] @ chart[i, j] for j in range(i + 1, k))
    return chart[0, len(words)][0]


def as_facts(weights, *titles):
    cells = np.nonzero(weights)
    return pd.DataFrame({**dict(zip(titles, cells, strict=True)), "weight": weights[cells]})


@pytest.mark.parametrize("has_gap", [False, True])
def test_a_dense_grammar_is_peeled_and_multiplied_as_lists(cli, has_gap):
    rng, sentences = np.random.default_rng(0), [[0, 1, 2, 1], [2, 2, 0], [1, 0, 0, 2]]
    binary, lexical = rng.random((6, 6, 6)), rng.random((6, 3))
    binary[2:] = lexical[:2] = lexical[3, 0] = 0
    binary[1, 0, 1] *= not has_gap
    words = [(n, w, i, i + 1) for n, each in enumerate(sentences) for i, w in enumerate(each)]
    tables = {
        "rewrite/3": as_facts(binary, "x", "y", "z"),
        "rewrite/2": as_facts(lexical, "x", "w"),
        "word": pd.DataFrame(words, columns=["example", "w", "i", "k"]),
        "end": pd.DataFrame({"example": range(3), "n": map(len, sentences)}),
        "start": pd.DataFrame({"x": [0]}),
    }
    for n, table in enumerate(tables.values()):
        table.to_csv(f"{n}.csv", index=False)
    inputs = " ".join(f"--table {name}={n}.csv" for n, name in enumerate(tables))
    plan = cli(f"compile cky.rules --show plan {inputs}").out
    assert "rewrite$peeled/3 is full" in plan

    chart = dynasql.Program.load("cky.rules").run(facts=tables, threads=1)
    expected = [inside(binary, lexical, each) for each in sentences]
    assert chart.query()["weight"].tolist() == pytest.approx(expected)
    assert chart.statistics["pivoted_examples"] == 3
    for row in chart.outside().query("rewrite(X,Y,Z)").itertuples():
        moved = binary.astype(complex)
        moved[row.X, row.Y, row.Z] += 1e-20j
        slope = sum(np.log(inside(moved, lexical, each)).imag for each in sentences) / 1e-20
        assert row.gradient == pytest.approx(slope)


def test_examples_with_nothing_in_common_go_back_to_plain_rows(monkeypatch):
    monkeypatch.setattr(pivots, "EARLY_OVERLAP", 0.6)
    rng = random.Random(0)
    rows = [(n, f"{n}.{i}", i, rng.random()) for n in range(4) for i in range(6)]
    frame = pd.DataFrame(rows, columns=["example", "w", "i", "weight"])
    program = dynasql.Program("at(W,0) += see(W,0). at(W,I+1) += at(_,I) * see(W,I+1).")
    chart = program.run(facts={"see": frame}, outputs="at(_,5)")
    assert chart.statistics["pivoted_examples"] == 0
    expected = frame.groupby("example")["weight"].prod().tolist()
    assert chart.query("at(_,5)")["weight"].tolist() == pytest.approx(expected)


def test_what_no_parameter_affects_is_computed_once(monkeypatch):
    monkeypatch.setattr(invariants, "LEAST_EXAMPLES", 1)
    rules = """
        :- learn(emit(T,W), T).
        goal += emit(_,L) * lowered(L).
        lowered(L) += said(W) for L is fold(W).
    """
    facts = {
        "emit": pd.DataFrame({"t": "x", "w": ["a", "b"], "weight": [1, 3]}),
        "said": pd.DataFrame({"example": [1, 2, 2], "w": ["A", "a", "B"]}),
    }
    calls, histories = Counter(), []
    for off in ((), ("reuse",)):
        functions = {"fold": lambda word, off=off: calls.update([off]) or word.lower()}
        program = dynasql.Program(rules, functions=functions)
        histories.append(dynasql.train(program, facts=facts, iterations=4, disable=off).history)
    pd.testing.assert_frame_equal(*histories)
    assert 0 < calls[()] < calls["reuse",] / 2


@pytest.mark.parametrize(("edges", "is_grouped"), [(40, False), (380, True)])
def test_a_recursive_statement_agrees_with_dijkstra(cli, write, edges, is_grouped):
    rng, costs = np.random.default_rng(0), np.zeros((20, 20))
    costs.flat[[1, *rng.choice(400, edges, replace=False)]] = rng.uniform(1, 9, edges + 1)
    as_facts(costs, "a", "b").to_csv("edges.csv", index=False)
    write("paths.rules", "to(0) min= 0. to(B) min= to(A) + edge(A,B). :- output(to(B)).")
    inputs = "paths.rules --table edge=edges.csv"
    (statement,) = [s for s in cli(f"compile {inputs}").out.split(";") if "USING KEY" in s]
    assert ("GROUP BY" in statement) == is_grouped
    expected = {n: d for n, d in enumerate(dijkstra(costs, indices=0)) if np.isfinite(d)}
    found = {int(row[0]): float(row[1]) for row in cli(f"run {inputs} --format csv").rows}
    assert found == pytest.approx(expected) and len(found) > 2


def test_lists_with_different_labels_are_each_multiplied_by_their_own_weights():
    rng = np.random.default_rng(0)
    move, seen = rng.random((4, 4)), rng.random((6, 3, 4))
    # The examples that share a row lack the same state, and each row lacks another.
    for example in range(6):
        seen[example, :, example // 2] = 0
    facts = {
        "start": [(state,) for state in range(4)],
        "move": as_facts(move, "s", "t"),
        "see": as_facts(seen.transpose(0, 2, 1), "example", "t", "i"),
        "end": pd.DataFrame({"example": range(6), "n": 3}),
    }
    # Folded by hand, as so small a matrix would not be.
    rules = (
        CHAIN.replace("at(S,I) * move(S,T)", "moved(T,I)") + "moved(T,I) += at(S,I) * move(S,T)."
    )
    chart = dynasql.Program(rules).run(facts=facts, threads=1, batch_size=6)
    expected = [reduce(lambda at, see: at @ move * see, each, np.ones(4)).sum() for each in seen]
    assert chart.query()["weight"].tolist() == pytest.approx(expected)
    assert chart.statistics["pivoted_examples"] == 6
