"""How CKY's time grows with the length of a sentence, with the corpus and with the grammar."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

import dynasql
from benchmarks.groups.dense import Model
from benchmarks.harness import Finding, Row, agree, stopwatch
from benchmarks.inputs import COMPILER, Facts, Inputs
from benchmarks.processes import yardstick

LABELS = 3


def _seconds(facts: Facts, log_likelihood: float) -> float:
    with stopwatch() as run, dynasql.Program.load("cky.rules").run(facts=facts) as chart:
        found = chart.query()
    agree(found["log_weight"].sum(), log_likelihood)
    return run.seconds


def _fitted(sizes: list[int], unit: str, seconds: Callable[[int], float]) -> Finding:
    seconds(sizes[0])
    times = [seconds(size) for size in sizes]
    whole, last = (np.polyfit(np.log(sizes[n:]), np.log(times[n:]), 1)[0] for n in (0, -2))
    listed = "; ".join(f"{each:.2g}" for each in times)
    return Finding(
        f"{'; '.join(f'{size:,}' for size in sizes)} {unit}",
        f"{listed} s. Exponent {whole:.2f}, and {last:.2f} in the last step",
    )


def by_length(inputs: Inputs) -> Finding:
    """The corpora have about equally many spans. Half of each label's weight is on the one word
    and half is on pairs of labels, so each bracketing weighs a half for each node."""
    lengths = inputs.pick([40, 100, 200, 400], [10, 20, 40])

    def seconds(length: int) -> float:
        count = round((lengths[-1] / length) ** 2)
        model = Model(
            start=np.full(LABELS, 1 / LABELS),
            binary=np.full((LABELS,) * 3, 0.5 / LABELS**2),
            lexical=np.full((LABELS, 1), 0.5),
            sentences=np.zeros((count, length), int),
        )
        bracketings = math.comb(2 * length - 2, length - 1) // length
        each = math.log(bracketings) - (2 * length - 1) * math.log(2)
        return _seconds(model.facts(), count * each) / count

    return _fitted(lengths, "words", seconds)


def _treebank(inputs: Inputs, count: int) -> tuple[Facts, Facts, float]:
    text = inputs.sentences(count)
    expected = yardstick(inputs, "inside", text).answer["log_weight"]
    return dynasql.read_grammar(inputs.grammar), dynasql.read_sentences(text), expected


def by_corpus(inputs: Inputs) -> Finding:
    """The corpora are copies of one, so that the mix of lengths stays the same."""
    distinct = inputs.pick(1000, 50)
    grammar, _, expected = _treebank(inputs, distinct)

    def seconds(count: int) -> float:
        copies = count // distinct
        corpus = dynasql.read_sentences(inputs.sentences(distinct, copies))
        return _seconds(grammar | corpus, copies * expected)

    return _fitted([distinct, 3 * distinct, 10 * distinct], "sentences", seconds)


def by_grammar(inputs: Inputs) -> Finding:
    """Each grammar is an equal mixture of copies of one, each with labels of its own."""
    grammar, corpus, expected = _treebank(inputs, 100)

    def relabelled(table: pd.DataFrame, copy: int) -> pd.DataFrame:
        labels = table.columns.difference(["word", "weight"])
        return table.assign(**{column: table[column] + f"_{copy}" for column in labels})

    def seconds(copies: int) -> float:
        mixture = {
            name: pd.concat(relabelled(grammar[name], copy) for copy in range(copies))
            for name in ("start/1", "rewrite/2", "rewrite/3")
        }
        mixture["start/1"]["weight"] = 1 / copies
        return _seconds(mixture | corpus, expected)

    return _fitted([1, 3, 10], "copies", seconds)


ROWS = [
    Row("Time per sentence, by length", by_length),
    Row("Time by size of corpus", by_corpus, needs=(COMPILER,)),
    Row("Time by size of grammar", by_grammar, needs=(COMPILER,)),
]
