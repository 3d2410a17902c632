"""Shortest paths, A* and updates on large graphs."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np
import pandas as pd
from harness import Contest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

import dynasql

SIDE = 500


def random_graph(edges: int) -> pd.DataFrame:
    rng, nodes = np.random.default_rng(0), edges // 10
    pairs = np.unique(rng.integers(nodes**2, size=edges))
    found = {"a": pairs // nodes, "b": pairs % nodes, "weight": rng.uniform(1, 10, len(pairs))}
    return pd.DataFrame(found).sample(frac=1, random_state=0, ignore_index=True)


@functools.cache
def grid() -> pd.DataFrame:
    nodes = np.arange(SIDE * SIDE).reshape(SIDE, SIDE)
    one = np.concatenate([nodes[:-1].ravel(), nodes[:, :-1].ravel()])
    other = np.concatenate([nodes[1:].ravel(), nodes[:, 1:].ravel()])
    weights = np.random.default_rng(0).uniform(1, 1.5, 2 * len(one))
    return pd.DataFrame({"a": np.append(one, other), "b": np.append(other, one), "weight": weights})


def by_scipy(edge: pd.DataFrame) -> Any:
    size = edge[["a", "b"]].to_numpy().max() + 1
    return dijkstra(coo_array((edge.weight, (edge.a, edge.b)), (size, size)).tocsr(), indices=0)


def total(distances: Any) -> float:
    return float(np.asarray(distances)[np.isfinite(distances)].sum())


def shortest_paths(edge: pd.DataFrame) -> Contest:
    def distances() -> Any:
        with dynasql.Program.load("paths.rules").run(facts={"edge": edge, "source": [(0,)]}) as c:
            return c.query()["weight"]

    return Contest(distances, lambda: by_scipy(edge), "SciPy", total)


def a_star() -> Contest:
    """Both models are prepared, and the target is 25 steps from the source."""
    nodes, middle = np.arange(SIDE * SIDE), SIDE * (SIDE + 1) // 2
    place = pd.DataFrame({"node": nodes, "x": nodes // SIDE, "y": nodes % SIDE})
    ends = {"source": [(middle,)], "target": [(middle + 15 * SIDE + 10,)]}
    guided = dynasql.Program.load("astar.rules").prepare(
        facts={"edge": grid(), "place": place}, search=True
    )
    plain = dynasql.Program.load("paths.rules").prepare(facts={"edge": grid()})

    def cost(model: Any) -> float:
        with model.run(ends, outputs="goal") as chart:
            return float(chart.query()["weight"][0])

    return Contest(lambda: cost(guided), lambda: cost(plain), "our exhaustive run")


def one_edge_changed() -> Contest:
    """The edge is the only one to a new node, so one distance changes with it."""

    def changing(edges: int) -> Any:
        edge = random_graph(edges)
        facts = {"edge": pd.concat([edge, pd.DataFrame({"a": [0], "b": [-1], "weight": 1.0})])}
        chart = dynasql.Program.load("paths.rules").run(facts={**facts, "source": [(0,)]})
        costs = itertools.cycle([2, 1])

        def change() -> float:
            chart.assert_facts(f"edge(0,-1) += {next(costs)}", replace=True)
            return float(chart.query("path(-1)")["weight"][0])

        return change

    return Contest(changing(1_000_000), changing(100_000), "the same on 100,000 edges")
