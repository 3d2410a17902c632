"""Plain Datalog, beside Nemo and Logica. Each program finds `pair` from `edge`."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from harness import require_all
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

import dynasql
from workloads.measure import Row, Run, Workload, stopwatch
from workloads.paths import random_edges


@dataclass(frozen=True)
class Dialects:
    dyna: str
    nemo: str
    logica: str


TRANSITIVE_CLOSURE = Dialects(
    """pair(X,Y) :- edge(X,Y).
    pair(X,Z) :- pair(X,Y), edge(Y,Z).""",
    """pair(?x,?y) :- edge(?x,?y).
    pair(?x,?z) :- pair(?x,?y), edge(?y,?z).""",
    """Pair(x,y) distinct :- Edge(x,y);
    Pair(x,z) distinct :- Pair(x,y), Edge(y,z);""",
)
SAME_GENERATION = Dialects(
    """pair(X,Y) :- edge(P,X), edge(P,Y), X != Y.
    pair(X,Y) :- edge(A,X), pair(A,B), edge(B,Y).""",
    """pair(?x,?y) :- edge(?p,?x), edge(?p,?y), ?x != ?y.
    pair(?x,?y) :- edge(?a,?x), pair(?a,?b), edge(?b,?y).""",
    """Pair(x,y) distinct :- Edge(p,x), Edge(p,y), x != y;
    Pair(x,y) distinct :- Edge(a,x), Pair(a,b), Edge(b,y);""",
)


def packed(pairs: np.ndarray) -> np.ndarray:
    return np.sort(pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1])


def ours(rules: str, edges: pd.DataFrame) -> Run:
    with stopwatch() as run:
        chart = dynasql.Program(rules).run(facts={"edge": edges}, outputs=["pair(X,Y)"])
    with chart:
        work = chart.statistics
        run.answer = packed(chart.query("pair(X,Y)")[["X", "Y"]].to_numpy())
        if chart.statistics != work:
            sys.exit("the timed call left work for the query")
    return run


def nemo(rules: str, edges: pd.DataFrame, folder: Path) -> Run:
    from nmo_python import NemoEngine, load_string

    path = folder / "edge.csv"
    edges.to_csv(path, header=False, index=False)
    source = f'@import edge :- csv{{resource="{path.as_posix()}", format=(int,int)}}.'
    with stopwatch() as run:
        engine = NemoEngine(load_string(f"{source}\n{rules}\n@output pair."))
        engine.reason()
    ends = np.fromiter(chain.from_iterable(engine.result("pair")), np.int64)
    run.answer = packed(ends.reshape(-1, 2))
    return run


def logica(rules: str, edges: pd.DataFrame, rounds: int) -> Run:
    from logica.common.concertina_lib import ExecuteLogicaProgram
    from logica.compiler.universe import LogicaProgram
    from logica.parser_py.parse import ParseFile

    text = f"""@Engine("duckdb"); @Recursive(Pair, {rounds - 1});
        Edge(x,y) :- edges(source: x, target: y); {rules}"""
    with duckdb.connect() as connection:
        connection.from_df(edges.astype(np.int32)).create("edges")
        with stopwatch() as run:
            program = LogicaProgram(ParseFile(text)["rule"])
            program.FormattedPredicateSql("Pair")
            results = ExecuteLogicaProgram(
                [program.execution],
                lambda sql, engine, is_final: connection.sql(sql),
                "duckdb",
                display_mode="silent",
            )
        run.answer = packed(results["Pair"].df().to_numpy())
    return run


def longest_distance(edges: pd.DataFrame) -> int:
    nodes = edges.to_numpy().max() + 1
    matrix = csr_array((np.ones(len(edges)), (edges["source"], edges["target"])), (nodes, nodes))
    distances = shortest_path(matrix, unweighted=True)
    return int(distances[np.isfinite(distances)].max())


def rows(title: str, program: Dialects, edges: pd.DataFrame, folder: Path) -> list[Row]:
    side, check = partial(ours, program.dyna, edges), partial(require_all, "pairs", tolerance=0)
    rounds = longest_distance(edges)
    return [
        Row(title, "Nemo", side, partial(nemo, program.nemo, edges, folder), check, 1 / 5, 1 / 10),
        Row(title, "Logica", side, partial(logica, program.logica, edges, rounds), check, 1),
    ]


def closure_rows(folder: Path, quick: bool) -> list[Row]:
    edges = random_edges(50, 250) if quick else random_edges(2020, 10_100)
    return rows("Transitive closure", TRANSITIVE_CLOSURE, edges, folder)


def generation_rows(folder: Path, quick: bool) -> list[Row]:
    children = np.arange(1, 100 if quick else 5000)
    parents = np.random.default_rng(0).integers(children)
    edges = pd.DataFrame({"source": parents, "target": children})
    return rows("Same generation", SAME_GENERATION, edges, folder)


CLOSURE = Workload(
    closure_rows,
    ("nemo-python", "logica"),
    """10,100 random edges among 2,020 nodes, giving 4 million pairs. Each system is timed from the
    text of the rules until the pairs are in its own store; fetching them is left out. Nemo reads
    the edges from a file. Logica runs on DuckDB with every core. It unrolls recursion to a fixed
    depth, and is told the graph's longest distance. Checked: every pair.""",
)
GENERATION = Workload(
    generation_rows,
    ("nemo-python", "logica"),
    "As `closure`, on a random tree of 5,000 nodes.",
)
