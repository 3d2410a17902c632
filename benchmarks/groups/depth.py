"""Deep programs and single examples, from DataFrames to the answer in a warm process."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import dynasql
from benchmarks.groups import chains, routes, segmentation
from benchmarks.groups.alignments import LEVENSHTEIN, SMITH_WATERMAN, WARPING, top_down
from benchmarks.groups.search import CKY, with_beam
from benchmarks.harness import Contest, Row, Run, agree, require, stopwatch
from benchmarks.inputs import COMPILER, Inputs
from benchmarks.processes import yardstick


def beam(inputs: Inputs) -> Contest:
    grammar = dynasql.read_grammar(inputs.grammar)
    sentences = dynasql.read_sentences(inputs.sentences())
    pruned, exhaustive = (
        dynasql.Program(rules, "viterbi").prepare(facts=grammar) for rules in (with_beam(50), CKY)
    )

    def weights(model: Any) -> Any:
        with model.run(sentences) as chart:
            return chart.query()["log_weight"]

    def check(ours: pd.Series, theirs: pd.Series) -> None:
        is_best = np.isclose(ours, theirs, rtol=1e-9)
        require((is_best | (ours < theirs)).all(), "a pruned parse outweighs the best one")
        require(is_best.mean() > inputs.pick(0.9, 0.4), "the beam loses too many best parses")

    size = f"{len(sentences['end/1']):,} sentences"
    return Contest(size, partial(weights, pruned), partial(weights, exhaustive), check)


def k_best(inputs: Inputs) -> Contest:
    sentences = dynasql.read_sentences(inputs.sentences(inputs.pick(1000, 50)))
    facts = dynasql.read_grammar(inputs.grammar) | sentences

    def best(k: int) -> pd.DataFrame:
        with dynasql.Program(CKY).run(facts=facts, outputs=[]) as chart:
            return chart.best(k)

    def check(many: pd.DataFrame, one: pd.DataFrame) -> None:
        agree(many.query("rank == 1")["log_weight"], one["log_weight"])
        rises = many.groupby("example")["log_weight"].diff() > 1e-9
        require(many["rank"].max() == 50 and not rises.any(), "the parses are not ranked 1 to 50")
        require(not many.duplicated(["example", "tree"]).any(), "a parse is repeated")

    size = f"{len(sentences['end/1']):,} sentences"
    return Contest(size, partial(best, 50), partial(best, 1), check, warm_ups=0)


def one_more_sentence(inputs: Inputs) -> Contest:
    count = inputs.pick(40, 10)
    text = inputs.sentences(count)
    model = dynasql.Program(CKY).prepare(facts=dynasql.read_grammar(inputs.grammar))
    together = dynasql.read_sentences(text)
    apart = [
        {name: rows[rows["example"] == example] for name, rows in together.items()}
        for example in together["end/1"]["example"]
    ]

    def ours() -> Run:
        with stopwatch(count) as run:
            run.answer = 0
            for facts in apart:
                with model.run(facts, outputs="goal") as chart:
                    run.answer += chart.query()["log_weight"][0]
        return run

    def theirs() -> Run:
        run = yardstick(inputs, "inside", text)
        return Run(run.seconds / count, run.answer["log_weight"])

    return Contest(f"The mean of {count} sentences", ours, theirs)


_HMMLEARN = ("hmmlearn", ("hmmlearn",))
_LOOP = "plain Python"
_EXHAUSTIVE = "our exhaustive run"
_paths = routes.shortest_paths
ROWS = [
    Row("Long HMM, score", partial(chains.many_states, "score"), *_HMMLEARN),
    Row("Long HMM, best path", partial(chains.many_states, "path"), *_HMMLEARN),
    Row("Long HMM, four EM iterations", partial(chains.many_states, "em"), *_HMMLEARN),
    Row("Two-state HMM, score", partial(chains.two_states, "score"), _LOOP),
    Row("Two-state HMM, best path", partial(chains.two_states, "path"), _LOOP),
    Row("Levenshtein alignment", LEVENSHTEIN.usual, _LOOP, headline=True),
    Row("Smith-Waterman alignment", SMITH_WATERMAN.usual, _LOOP),
    Row("Dynamic time warping", WARPING.usual, _LOOP),
    Row("Levenshtein alignment, large", LEVENSHTEIN.large, _LOOP, repeats=1),
    Row("Smith-Waterman alignment, large", SMITH_WATERMAN.large, _LOOP, repeats=1),
    Row("Dynamic time warping, large", WARPING.large, _LOOP, repeats=1),
    Row("Edit distance, written top-down", top_down, "our bottom-up rules"),
    Row("CTC, loss and gradient", chains.ctc, "torch's `ctc_loss`", ("torch",)),
    Row(
        "Shortest paths, random graph",
        _paths(routes.random_graph, routes.by_scipy),
        "SciPy",
        ("scipy",),
        headline=True,
    ),
    Row("Shortest paths, grid", _paths(routes.grid, routes.by_scipy), "SciPy", ("scipy",)),
    Row("Shortest paths, grid", _paths(routes.grid, routes.by_networkx), "NetworkX", ("networkx",)),
    Row("Shortest paths with back-pointers", routes.back_pointers, "our distances alone"),
    Row("A* to a near target", routes.a_star, _EXHAUSTIVE),
    Row("Best parses' weights with a beam of 50", beam, _EXHAUSTIVE),
    Row("One edge changed", routes.one_edge_changed, "our update of a tenth as many"),
    Row("The 50 best parses", k_best, "our best parse alone"),
    Row("One more sentence on a prepared grammar", one_more_sentence, "C++", (COMPILER,)),
    Row("A sweep of an adaptor grammar", segmentation.sweep, "C++, inside pass", (COMPILER,)),
]
