"""Plain Datalog, beside Nemo and Logica. Each program finds `pair` from `edge`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

import dynasql
from benchmarks.generated import random_graph
from benchmarks.harness import Contest, Row, Run, agree, require, stopwatch
from benchmarks.inputs import Inputs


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
        require(chart.statistics == work, "the timed call left work for the query")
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


def contest(program: Dialects, edges: pd.DataFrame, peer: str, inputs: Inputs) -> Contest:
    if peer == "Nemo":
        theirs = partial(nemo, program.nemo, edges, inputs.folder)
    else:
        theirs = partial(logica, program.logica, edges, longest_distance(edges))
    size = f"{len(edges):,} edges among {edges.to_numpy().max() + 1:,} nodes"
    exactly = partial(agree, tolerance=0)
    return Contest(size, partial(ours, program.dyna, edges), theirs, exactly, warm_ups=0)


def closure(peer: str, inputs: Inputs) -> Contest:
    nodes = inputs.pick(2020, 300)
    edges = random_graph(nodes, 5 * nodes).drop(columns="weight")
    return contest(TRANSITIVE_CLOSURE, edges, peer, inputs)


def generation(peer: str, inputs: Inputs) -> Contest:
    children = np.arange(1, inputs.pick(5000, 800))
    edges = pd.DataFrame(
        {"source": np.random.default_rng(0).integers(children), "target": children}
    )
    return contest(SAME_GENERATION, edges, peer, inputs)


ROWS = [
    Row("Transitive closure", partial(closure, "Nemo"), "Nemo", ("nemo-python",), headline=True),
    Row("Transitive closure", partial(closure, "Logica"), "Logica", ("logica",)),
    Row("Same generation", partial(generation, "Nemo"), "Nemo", ("nemo-python",)),
    Row("Same generation", partial(generation, "Logica"), "Logica", ("logica",)),
]
