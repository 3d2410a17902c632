"""Shortest paths, A* and updates on large graphs, for the group `depth`."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

import dynasql
from benchmarks import generated
from benchmarks.harness import Contest, Run, agree, stopwatch
from benchmarks.inputs import Inputs

SOURCE = {"source": [(0,)]}


def random_graph(inputs: Inputs) -> pd.DataFrame:
    nodes = inputs.pick(200_000, 10_000)
    return generated.random_graph(nodes, 10 * nodes)


def grid(inputs: Inputs) -> pd.DataFrame:
    return generated.grid(inputs.pick(300, 100), 10)


def by_dynasql(edges: pd.DataFrame) -> pd.Series:
    with dynasql.Program.load("paths.rules").run(facts={"edge": edges, **SOURCE}) as chart:
        return chart.query().set_index("To")["weight"]


def by_scipy(edges: pd.DataFrame) -> pd.Series:
    nodes = max(edges["source"].max(), edges["target"].max()) + 1
    matrix = coo_array((edges["weight"], (edges["source"], edges["target"])), (nodes, nodes))
    distances = dijkstra(matrix.tocsr(), indices=[0])[0]
    reached = np.flatnonzero(np.isfinite(distances))
    return pd.Series(distances[reached], reached)


def by_networkx(edges: pd.DataFrame) -> pd.Series:
    from networkx import DiGraph, from_pandas_edgelist, single_source_dijkstra_path_length

    graph = from_pandas_edgelist(edges, edge_attr="weight", create_using=DiGraph)
    return pd.Series(single_source_dijkstra_path_length(graph, 0))


def _check_distances(ours: pd.Series, theirs: pd.Series) -> None:
    ours, theirs = ours.sort_index(), theirs.sort_index()
    agree(ours.index, theirs.index, 0)
    agree(ours, theirs)


def shortest_paths(
    graph: Callable[[Inputs], pd.DataFrame],
    theirs: Callable[[pd.DataFrame], pd.Series],
    ours: Callable[[pd.DataFrame], pd.Series] = by_dynasql,
) -> Callable[[Inputs], Contest]:
    def make(inputs: Inputs) -> Contest:
        edges = graph(inputs)
        sides = lambda: ours(edges), lambda: theirs(edges)
        return Contest(f"{len(edges):,} edges", *sides, _check_distances)

    return make


def back_pointers(inputs: Inputs) -> Contest:
    edges = random_graph(inputs)
    plain = "cost(0) min= 0.  cost(B) min= cost(A) + edge(A,B)"

    def ask(rules: str, *queries: str) -> list[pd.DataFrame]:
        with dynasql.Program(rules).run(facts={"edge": edges}, outputs=queries) as chart:
            return [chart.query(query) for query in queries]

    def check(ours: list[pd.DataFrame], theirs: list[pd.DataFrame]) -> None:
        costs = theirs[0].set_index("B")["weight"]
        fares = edges.groupby(["source", "target"])["weight"].min()
        source, target = ours[1]["value"], ours[1]["B"]
        steps = fares.loc[list(zip(source, target, strict=True))].to_numpy()
        agree(target, costs.index[1:], 0)
        agree(costs.loc[source].to_numpy() + steps, costs.loc[target])

    keyed = partial(ask, f"{plain} with_key A.", "cost(B)", "$key(cost(B))")
    return Contest(f"{len(edges):,} edges", keyed, partial(ask, f"{plain}.", "cost(B)"), check)


def a_star(inputs: Inputs) -> Contest:
    """Both models are prepared, and the target is 25 steps from the source."""
    side = inputs.pick(500, 100)
    edges, middle = generated.grid(side, 1.5), side * (side + 1) // 2
    ends = {"source": [(middle,)], "target": [(middle + 15 * side + 10,)]}
    facts = {"edge": edges, "place": generated.places(side)}
    guided = dynasql.Program.load("astar.rules").prepare(facts=facts, search=True)
    plain = dynasql.Program.load("paths.rules").prepare(facts={"edge": edges})

    def cost(model: Any) -> float:
        with model.run(ends, outputs="goal") as chart:
            return float(chart.query()["weight"][0])

    return Contest(f"A grid of {len(edges):,} edges", lambda: cost(guided), lambda: cost(plain))


def _changing(size: int) -> Callable[[], Run]:
    """The edge is the only one to a new node, so one distance changes with it."""
    spur = pd.DataFrame({"source": [0], "target": [-1], "weight": 1.0})
    edges = pd.concat([generated.random_graph(size // 10, size), spur])
    chart = dynasql.Program.load("paths.rules").run(facts={"edge": edges, **SOURCE})
    costs = itertools.cycle([2, 1])

    def change() -> Run:
        cost = next(costs)
        with stopwatch() as run:
            chart.assert_facts(f"edge(0,-1) += {cost}", replace=True)
            run.answer = chart.query("path(-1)")["weight"]
        agree(run.answer, cost)
        return run

    return change


def one_edge_changed(inputs: Inputs) -> Contest:
    size = inputs.pick(1_000_000, 100_000)
    return Contest(f"{size:,} edges", _changing(size), _changing(size // 10))
