"""Time grows as CKY says: with the cube of length, and in proportion to corpus and grammar."""

from __future__ import annotations

import argparse
import math
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import build_yardstick, data, first_sentences, print_table, require, run_yardstick
from workloads.dense import Model
from workloads.measure import stopwatch, warm_up

import dynasql

Facts = dict[str, pd.DataFrame]
LABELS = 3


def seconds(facts: Facts, log_likelihood: float) -> float:
    with stopwatch() as run, dynasql.Program.load("cky.rules").run(facts=facts) as chart:
        found = chart.query()
    require("log likelihood", found["log_weight"].sum(), log_likelihood)
    return run.seconds


def by_length(length: int, longest: int) -> float:
    """Per sentence, in corpora with about equally many spans. Half of each label's weight is on
    the one word and half on pairs of labels, so each bracketing weighs a half per node."""
    count = round((longest / length) ** 2)
    model = Model(
        start=np.full(LABELS, 1 / LABELS),
        binary=np.full((LABELS,) * 3, 0.5 / LABELS**2),
        lexical=np.full((LABELS, 1), 0.5),
        sentences=np.zeros((count, length), int),
    )
    bracketings = math.comb(2 * length - 2, length - 1) // length
    each = math.log(bracketings) - (2 * length - 1) * math.log(2)
    return seconds(model.facts(), count * each) / count


def treebank(yardstick: Path, count: int) -> tuple[Facts, Facts, float]:
    grammar, text = data("bench/treebank.lt"), first_sentences(yardstick.parent, count)
    expected = run_yardstick(yardstick, grammar, text, "--inside")["log_likelihood"]
    return dynasql.read_grammar(grammar), dynasql.read_sentences(text), expected


def by_corpus(count: int, yardstick: Path, distinct: int) -> float:
    """Copies of one corpus, so that the mix of lengths stays the same."""
    grammar, corpus, expected = treebank(yardstick, distinct)
    copies = range(count // distinct)
    repeated = {
        name: pd.concat(table.assign(example=table["example"] + n * distinct) for n in copies)
        for name, table in corpus.items()
    }
    return seconds(grammar | repeated, len(copies) * expected)


def by_grammar(copies: int, yardstick: Path, count: int) -> float:
    """An equal mixture of copies of the grammar, each with labels of its own."""
    grammar, corpus, expected = treebank(yardstick, count)

    def relabelled(table: pd.DataFrame, copy: int) -> pd.DataFrame:
        labels = table.columns.difference(["word", "weight"])
        return table.assign(**{column: table[column] + f"_{copy}" for column in labels})

    mixture = {
        name: pd.concat(relabelled(grammar[name], copy) for copy in range(copies))
        for name in ("start/1", "rewrite/2", "rewrite/3")
    }
    mixture["start/1"]["weight"] = 1 / copies
    return seconds(mixture | corpus, expected)


def exponent(sizes: list[int], times: list[float]) -> str:
    return f"{np.polyfit(np.log(sizes), np.log(times), 1)[0]:.2f}"


def row(title: str, theory: int, sizes: list[int], time: Callable[[int], float]) -> list[object]:
    """Fixed costs flatten the fit, so the last step is shown too."""
    times = [time(size) for size in sizes]
    listed = ", ".join(map(str, sizes)), ", ".join(f"{each:.3g}" for each in times)
    return [title, *listed, theory, exponent(sizes, times), exponent(sizes[-2:], times[-2:])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to test the script")
    quick = parser.parse_args().quick
    lengths, factors = ([4, 8], [1, 2]) if quick else ([40, 100, 200, 400], [1, 3, 10])
    usual, sample = (1, 1) if quick else (1000, 100)
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        yardstick = build_yardstick(Path(folder))
        length = partial(by_length, longest=lengths[-1])
        corpus = partial(by_corpus, yardstick=yardstick, distinct=usual)
        grammar = partial(by_grammar, yardstick=yardstick, count=sample)
        rows = [
            row(f"Words in a sentence ({LABELS} labels; time per sentence)", 3, lengths, length),
            row("Sentences (treebank grammar)", 1, [usual * n for n in factors], corpus),
            row(f"Copies of the treebank grammar ({sample} sentences)", 1, factors, grammar),
        ]
    print_table(["What grows", "Sizes", "Seconds", "Exponent", "Fitted", "Last step"], rows)


if __name__ == "__main__":
    main()
