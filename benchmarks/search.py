"""The items that exhaustive search, uniform-cost search and A* build, and what a beam saves."""

from __future__ import annotations

import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import RULES, data, first_sentences, print_table, require

import dynasql

CKY = (RULES / "cky.rules").read_text(encoding="utf-8")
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


def grid(side: int) -> dict[str, Any]:
    steps = ((0, 1), (1, 0), (0, -1), (-1, 0))
    cells = [(x, y) for x in range(side) for y in range(side)]
    roads = pd.DataFrame([(x, y, x + dx, y + dy) for x, y in cells for dx, dy in steps])
    roads = roads[roads[2].between(0, side - 1) & roads[3].between(0, side - 1)]
    roads["weight"] = np.random.default_rng(0).uniform(1, 1.5, len(roads))
    middle = side // 2
    return {
        "road": roads,
        "source": [(middle, middle)],
        "target": [(middle + side // 4, middle + 5)],
    }


def timed(
    text: str, semiring: str, facts: dict[str, Any], search: bool = False
) -> tuple[pd.DataFrame, int, float]:
    started = time.perf_counter()
    with dynasql.Program(text, semiring).run(facts=facts, outputs="goal", search=search) as chart:
        return chart.query(), chart.statistics["items"], time.perf_counter() - started


def searches(
    title: str, text: str, estimate: str, semiring: str, facts: dict[str, Any]
) -> list[str]:
    runs = [
        timed(text, semiring, facts),
        timed(text, semiring, facts, True),
        timed(text + estimate, semiring, facts, True),
    ]
    column = "log_weight" if semiring == "viterbi" else "weight"
    for goal, _, _ in runs[1:]:
        require("best weight", goal[column].sum(), runs[0][0][column].sum())
    return [title, *(f"{items:,} in {seconds:.1f} s" for _, items, seconds in runs)]


def beams(facts: dict[str, Any]) -> list[list[str]]:
    """The widths take turns, three times over, as the machine's speed drifts."""
    texts = {"none": CKY}
    for width in (200, 100, 50, 20, 10):
        texts[str(width)] = f"{CKY}:- prune(constit(X,I,K), beam({width}), [I,K])."
    rounds = [
        {name: timed(text, "viterbi", facts) for name, text in texts.items()} for _ in range(3)
    ]
    medians = {name: np.median([runs[name][2] for runs in rounds]) for name in texts}
    exact, rows = rounds[0]["none"][0], []
    for name, (goal, _, _) in rounds[0].items():
        parsed = np.isfinite(goal["log_weight"]).mean()
        best = np.isclose(goal["log_weight"], exact["log_weight"], rtol=1e-9).mean()
        rows.append(
            [name, f"{medians[name] / medians['none']:.2f}x", f"{parsed:.0%}", f"{best:.0%}"]
        )
    return rows


def main() -> None:
    warnings.simplefilter("ignore", dynasql.DynaWarning)
    grammar = dynasql.read_grammar(data("bench/treebank.lt"))
    with tempfile.TemporaryDirectory() as folder:
        sentences = dynasql.read_sentences(first_sentences(Path(folder), 200))
    lengths = sentences["end/1"]
    chosen = lengths["example"][lengths["length"].between(6, 10)][:10]
    short = {name: table[table["example"].isin(chosen)] for name, table in sentences.items()}
    rows = [
        searches("10 sentences of 6 to 10 words", CKY, CKY_ESTIMATE, "viterbi", grammar | short),
        searches("A 100 x 100 grid", GRID, GRID_ESTIMATE, "tropical", grid(100)),
    ]
    print_table(["Items built", "Exhaustive", "Uniform-cost", "A*"], rows)
    print_table(["Beam per span", "Time", "Parsed", "Best parse found"], beams(grammar | sentences))


if __name__ == "__main__":
    main()
