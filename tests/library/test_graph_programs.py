"""The graph programs against SciPy and published answers, and lattices against their paths."""

import itertools
import math
import random

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csgraph

import dynasql

SIZE = 24


def run(name, facts, output, **options):
    return dynasql.Program.load(name).run(facts=facts, outputs=output, threads=1, **options)


def answers(name, facts, output):
    """The weight of each item, by its arguments."""
    with run(name, facts, output) as chart:
        frame = chart.query(output)
    keys = frame.drop(columns=["weight", "log_weight"], errors="ignore")
    return dict(zip(keys.itertuples(index=False, name=None), frame["weight"], strict=True))


@pytest.fixture(scope="module")
def edges():
    """Two clusters, with loops, parallel edges, an edge of no cost and nodes with no way out."""
    rng = np.random.default_rng(3)
    ends = np.vstack([rng.integers(0, 14, (34, 2)), rng.integers(14, SIZE - 1, (9, 2))])
    ends = np.vstack([ends, ends[:3], [[5, 5]]])
    frame = pd.DataFrame(ends, columns=["source", "target"])
    return frame.assign(weight=[0, *rng.uniform(1, 9, len(ends) - 1)])


def lengths(edges):
    dense = np.full((SIZE, SIZE), np.inf)
    np.minimum.at(dense, (edges["source"], edges["target"]), edges["weight"])
    return dense


def distances(edges, **options):
    return csgraph.dijkstra(csgraph.csgraph_from_dense(lengths(edges), np.inf), **options)


def finite(matrix):
    return {pair: value for pair, value in np.ndenumerate(matrix) if np.isfinite(value)}


def each_as_example(nodes):
    return pd.DataFrame({"example": range(len(nodes)), "node": nodes})


def test_shortest_paths_from_every_node(edges):
    facts = {"edge": edges, "source": each_as_example(range(SIZE))}
    assert answers("paths", facts, "path(To)") == pytest.approx(finite(distances(edges)))


def test_the_best_paths_are_spelled_out():
    edges = pd.DataFrame({"from": [*"aabb"], "to": [*"bcca"], "weight": [1, 3, 1, 0.5]})
    facts = {"edge": edges, "source": [("a",)], "target": [("c",)]}
    best = run("paths", facts, None).best(3)
    assert best.to_numpy().tolist() == [[1, 2, "a b c"], [2, 3, "a c"], [3, 3.5, "a b a b c"]]


def test_reachability_and_hops(edges):
    hops = finite(distances(edges, unweighted=True))
    facts = {"edge": edges, "source": each_as_example(range(SIZE))}
    assert answers("reach", facts, "hops(To)") == hops
    assert answers("reach", facts, "reach(To)").keys() == hops.keys()
    onward = {(a, c) for a, b in finite(lengths(edges)) for start, c in hops if start == b}
    assert answers("reach", {"edge": edges}, "connected(A,B)").keys() == onward


@pytest.mark.parametrize("map_is", ["complete", "incomplete"])
def test_searches_find_the_shortest_path(map_is):
    rng = np.random.default_rng(0)
    points = np.array([(x, y) for x in range(6) for y in range(4)], dtype=float)
    pairs = np.argwhere(np.linalg.norm(points[:, None] - points, axis=2) == 1)
    edges = pd.DataFrame(pairs, columns=["source", "target"])
    edges["weight"] = rng.uniform(1, 1.2, len(edges))
    places = pd.DataFrame(points * 1000).reset_index()
    if map_is == "incomplete":  # The best way goes backwards first, and off the map.
        edges = pd.concat([edges, pd.DataFrame([(8, 0, 0.1), (0, 21, 0.1)], columns=edges.columns)])
        places = places[1:]
    facts = {"edge": edges, "source": [(9,)], "target": [(21,)]}
    guided = run("astar", facts | {"place": places}, "goal", search=True)
    assert guided.query()["weight"][0] == pytest.approx(distances(edges)[9, 21])
    assert not guided.approximate
    if map_is == "complete":
        blind = run("paths", facts, "goal", search=True)
        assert blind.query()["weight"][0] == pytest.approx(distances(edges)[9, 21])


@pytest.mark.parametrize("name", [lambda n: f"n{n:02}", lambda n: 2**60 + n])
def test_components(edges, folder, name):
    labels = csgraph.connected_components(np.isfinite(lengths(edges)))[1]
    least = np.unique(labels, return_index=True)[1][labels]
    linked = {*edges["source"], *edges["target"]}
    expected = {(name(n), name(int(least[n]))) for n in linked}
    named = edges[["source", "target"]].map(name)
    named.to_csv("g.csv", index=False)
    numbered = {key: table for key, table in dynasql.read_graph("g.csv").items() if key != "node/1"}
    assert len({root for _, root in expected}) > 1
    for facts in (numbered, {"edge": named}):
        assert answers("components", facts, "component(A,C)").keys() == expected


def test_pagerank(edges):
    links = np.isfinite(lengths(edges)).astype(float)
    assert not links.sum(axis=1).all()
    links[links.sum(axis=1) == 0] = 1
    step = (links / links.sum(axis=1, keepdims=True)).T
    facts = {"edge": edges, "node": [(n,) for n in range(SIZE)]}
    limit = np.linalg.solve(np.eye(SIZE) - 0.85 * step, np.full(SIZE, 0.15 / SIZE))
    assert [*answers("pagerank", facts, "rank(A)").values()] == pytest.approx(limit, rel=1e-9)
    rounds = [0, 3]
    facts |= {"rounds": each_as_example(rounds), "damping": pd.DataFrame({"weight": [0.6]})}
    expected = [np.linalg.matrix_power(0.4 / SIZE + 0.6 * step, n).mean(axis=1) for n in rounds]
    assert [*answers("pagerank", facts, "rank(A)").values()] == pytest.approx(np.hstack(expected))


def test_triangles(edges):
    links = np.isfinite(lengths(edges))
    links = ((links | links.T) & ~np.eye(SIZE, dtype=bool)).astype(int)
    around = np.diag(links @ links @ links) // 2
    chart = run("triangles", {"edge": edges}, ["goal", "around(A)"])
    assert chart.query("goal")["weight"][0] == around.sum() // 3 > 0
    assert chart.query("around(A)").to_numpy().tolist() == [[*p] for p in enumerate(around) if p[1]]


@pytest.mark.parametrize(
    ("answer", "flags"),
    [
        ("BFS", "reach --fact source(1) --query hops(To)"),
        ("SSSP", "paths --fact source(1)"),
        ("WCC", "components"),
        ("PR", "pagerank --fact rounds(2)"),
    ],
)
def test_graphalytics(cli, data, answer, flags):
    published = dict(np.loadtxt(data / f"graphs/example-directed-{answer}"))
    rows = cli(f"run {flags} --format csv --graph", data / "graphs/example-directed.e").rows
    reached = {node: value for node, value in published.items() if value < 2**62}
    assert {int(row[0]): float(row[1]) for row in rows} == pytest.approx(reached, rel=1e-12)


def test_lattices_against_all_their_paths(cli, write):
    rng = random.Random(1)
    words = (f"w{n}" for n in itertools.count())
    lattices = [
        tuple(
            tuple((next(words), -rng.random(), rng.randint(1, size - i)) for _ in range(3))
            for i in range(size)
        )
        for size in (1, 3, 5)
    ]

    def paths(nodes):
        if not nodes:
            return [(0, [])]
        return [(w + v, [word, *rest]) for word, w, n in nodes[0] for v, rest in paths(nodes[n:])]

    write("l.plf", "\n".join(map(repr, lattices)))
    flags = "lattice --lattices l.plf --format csv"
    totals = [sum(math.exp(weight) for weight, _ in paths(nodes)) for nodes in lattices]
    assert [float(row[1]) for row in cli(f"run {flags}").rows] == pytest.approx(totals)
    best = [path for nodes in lattices for path in sorted(paths(nodes), reverse=True)[:3]]
    assert [(float(row[3]), row[4].split()) for row in cli(f"best {flags} -k 3").rows] == [
        (pytest.approx(weight), path) for weight, path in best
    ]
