"""Shortest paths from one source, beside Dijkstra's algorithm in SciPy and NetworkX."""

from __future__ import annotations

from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import require_all
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import dynasql
from workloads.measure import Row, Run, Workload, stopwatch

RULES = """
distance(0) min= 0.
distance(B) min= distance(A) + edge(A,B).
:- output(distance(Node)).
"""


def grid_edges(side: int) -> pd.DataFrame:
    nodes = np.arange(side * side).reshape(side, side)
    near = np.concatenate([nodes[:, :-1].ravel(), nodes[:-1].ravel()])
    far = np.concatenate([nodes[:, 1:].ravel(), nodes[1:].ravel()])
    return pd.DataFrame({"source": np.append(near, far), "target": np.append(far, near)})


def random_edges(nodes: int, count: int) -> pd.DataFrame:
    """No edge is repeated, as a sparse matrix would add up the repeats."""
    pairs = np.random.default_rng(0).choice(nodes * nodes, count, replace=False)
    return pd.DataFrame({"source": pairs // nodes, "target": pairs % nodes})


def check(ours: pd.Series, theirs: pd.Series) -> None:
    require_all("nodes reached", ours.index, theirs.index, 0)
    require_all("distances", ours, theirs)


def rows(title: str, edges: pd.DataFrame, required: float) -> list[Row]:
    nodes = edges.to_numpy().max() + 1
    edges = edges.assign(weight=np.random.default_rng(1).uniform(1, 10, len(edges)))

    def ours() -> Run:
        with stopwatch() as run, dynasql.Program(RULES).run(facts={"edge": edges}) as chart:
            found = chart.query()
        run.answer = found.set_index("Node")["weight"]
        return run

    def scipy() -> Run:
        ends = edges["source"].to_numpy(np.int32), edges["target"].to_numpy(np.int32)
        matrix = csr_array((edges["weight"], ends), shape=(nodes, nodes))
        with stopwatch() as run:
            found = dijkstra(matrix, indices=0)
        run.answer = pd.Series(found)[np.isfinite(found)]
        return run

    @cache
    def graph() -> Any:
        from networkx import DiGraph, from_pandas_edgelist

        return from_pandas_edgelist(edges, edge_attr="weight", create_using=DiGraph)

    def networkx() -> Run:
        from networkx import single_source_dijkstra_path_length

        search = partial(single_source_dijkstra_path_length, graph())
        with stopwatch() as run:
            found = search(0)
        run.answer = pd.Series(found).sort_index()
        return run

    return [
        Row(title, "SciPy", ours, scipy, check, required, stretch=5),
        Row(title, "NetworkX", ours, networkx, check),
    ]


def grid_rows(_: Path, quick: bool) -> list[Row]:
    return rows("Shortest paths, grid", grid_edges(10 if quick else 300), 25)


def random_rows(_: Path, quick: bool) -> list[Row]:
    edges = random_edges(200, 2000) if quick else random_edges(200_000, 2_000_000)
    return rows("Shortest paths, random graph", edges, 8)


GRID = Workload(
    grid_rows,
    ("scipy", "networkx"),
    """From a corner of a 300 x 300 grid, with edges both ways whose lengths are uniform from 1 to
    10. dynasql goes from a DataFrame of edges to one of distances. The peers, which use one core,
    start from a sparse matrix and a `DiGraph` built beforehand. Checked: every distance.""",
)
RANDOM = Workload(
    random_rows,
    ("scipy", "networkx"),
    "As `grid`, on 2 million random edges among 200,000 nodes.",
)
