"""The items that exhaustive search, uniform-cost search and A* build, and what a beam loses."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import dynasql
from benchmarks import generated
from benchmarks.harness import Finding, Row, agree, require
from benchmarks.inputs import Inputs, lines_of
from benchmarks.results import ROOT

CKY = (ROOT / "rules/cky.rules").read_text("utf-8")
# No context of a span can weigh more than the best tags of the words around it.
CKY_ESTIMATE = """
tag(I,K) max= rewrite(_,W) * word(W,I,K).
before(0) max= 1 for end(_).
before(K) max= before(I) * tag(I,K).
after(N) max= 1 for end(N).
after(I) max= tag(I,K) * after(K).
:- priority(constit(X,I,K), constit(X,I,K) * before(I) * after(K), admissible).
"""
GRID = """
path(X,Y) += source(X,Y).
path(U,V) += path(X,Y) * road(X,Y,U,V).
goal += path(X,Y) * target(X,Y).
"""
# Every road costs at least 1.
GRID_ESTIMATE = """
:- priority(path(X,Y), (path(X,Y) + abs(X - U) + abs(Y - V)) * ?target(U,V), admissible).
"""


def with_beam(width: int) -> str:
    return f"{CKY}:- prune(constit(X,I,K), beam({width}), [I,K])."


def _solved(
    rules: str, semiring: str, facts: Mapping[str, Any], search: bool = False
) -> tuple[pd.Series, int]:
    """The goals' weights, and the number of items built."""
    with dynasql.Program(rules, semiring).run(facts=facts, outputs="goal", search=search) as chart:
        weights = chart.query()["log_weight" if semiring == "viterbi" else "weight"]
        return weights, chart.statistics["items"]


def _items_built(rules: str, estimate: str, semiring: str, facts: Mapping[str, Any]) -> str:
    exact, everything = _solved(rules, semiring, facts)
    uniform, fewer = _solved(rules, semiring, facts, search=True)
    guided, fewest = _solved(rules + estimate, semiring, facts, search=True)
    agree([uniform, guided], [exact, exact])
    return f"Exhaustive {everything:,}; uniform-cost {fewer:,}; A* {fewest:,}"


def parsing(inputs: Inputs) -> Finding:
    lines = [line for line in lines_of(inputs.sentences()) if 6 <= len(line.split()) <= 10][:10]
    sentences = dynasql.read_sentences(inputs.write("short.txt", "\n".join(lines)))
    facts = dynasql.read_grammar(inputs.grammar) | sentences
    return Finding(
        "10 sentences of 6 to 10 words", _items_built(CKY, CKY_ESTIMATE, "viterbi", facts)
    )


def routing(inputs: Inputs) -> Finding:
    side = inputs.pick(100, 30)
    edges, middle = generated.grid(side, 1.5), side // 2
    (x, y), (u, v) = (np.divmod(edges[end], side) for end in ("source", "target"))
    facts = {
        "road": pd.DataFrame({"x": x, "y": y, "u": u, "v": v, "weight": edges["weight"]}),
        "source": [(middle, middle)],
        "target": [(middle + side // 4, middle + 5)],
    }
    return Finding(f"A {side} x {side} grid", _items_built(GRID, GRID_ESTIMATE, "tropical", facts))


def beam(width: int, inputs: Inputs) -> Finding:
    facts = dynasql.read_grammar(inputs.grammar) | dynasql.read_sentences(inputs.sentences(200))
    exact, pruned = (_solved(rules, "viterbi", facts)[0] for rules in (CKY, with_beam(width)))
    is_best = np.isclose(pruned, exact, rtol=1e-9)
    require((is_best | (pruned < exact)).all(), "a pruned parse outweighs the best one")
    shares = f"{np.isfinite(pruned).mean():.0%} parse, and {is_best.mean():.0%} get the best parse"
    return Finding(f"{len(exact)} sentences", shares)


ROWS = [
    Row("Items built for a best parse", parsing),
    Row("Items built for a shortest path", routing),
    *(Row(f"A beam of {width} for each span", partial(beam, width)) for width in (100, 50, 20, 10)),
]
