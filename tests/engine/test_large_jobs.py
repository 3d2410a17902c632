"""Optimisations for large jobs that run in SQL."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import dijkstra
from test_kernels import as_facts

import dynasql
from dynasql.inference.gradients import invariants

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")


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
