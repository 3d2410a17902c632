"""Time per sentence on the treebank grammar, beside parsers written in Python."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from harness import data, require_all

import dynasql
from workloads.measure import Row, Run, Workload, stopwatch

Words = tuple[str, ...]
Grammar = dict[str, pd.DataFrame]
Parser = Callable[[Words], float]


def stratified(sentences: list[Words], count: int) -> dict[int, Words]:
    """By line number, the middle sentence of each of `count` equal groups in order of length."""
    ordered = sorted(enumerate(sentences, 1), key=lambda pair: len(pair[1]))
    return dict(ordered[(2 * n + 1) * len(ordered) // (2 * count)] for n in range(count))


def nltk_parser(grammar: Grammar, vocabulary: set[str]) -> Parser:
    from nltk import CFG, Nonterminal, ProbabilisticProduction, ViterbiParser

    rules = [
        ProbabilisticProduction(Nonterminal(x), [Nonterminal(y), Nonterminal(z)], prob=weight)
        for x, y, z, weight in grammar["rewrite/3"].itertuples(index=False)
    ] + [
        ProbabilisticProduction(Nonterminal(x), [word], prob=weight)
        for x, word, weight in grammar["rewrite/2"].itertuples(index=False)
        if word in vocabulary
    ]
    # PCFG would refuse the cut lexicon, whose weights no longer sum to one.
    cfg = CFG(Nonterminal(grammar["start/1"].iloc[0, 0]), rules)
    parser = ViterbiParser(cfg, max_time=None)
    return lambda words: next(parser.parse(words)).prob()


def genlm_parser(grammar: Grammar, vocabulary: set[str]) -> Parser:
    from genlm.grammar import CFG, Float
    from genlm.grammar.parse.earley import Earley

    # Labels are wrapped, since it has one name space, and "," is both a label and a word.
    cfg = CFG(Float, (grammar["start/1"].iloc[0, 0],), vocabulary)
    for x, y, z, weight in grammar["rewrite/3"].itertuples(index=False):
        cfg.add(weight, (x,), (y,), (z,))
    for x, word, weight in grammar["rewrite/2"].itertuples(index=False):
        if word in vocabulary:
            cfg.add(weight, (x,), word)
    return Earley(cfg)


def peer(
    build: Callable[[Grammar, set[str]], Parser], grammar: Grammar, sample: dict[int, Words]
) -> Run:
    parse = build(grammar, {word for words in sample.values() for word in words})
    with stopwatch(len(sample)) as run:
        run.answer = {line: math.log(parse(words)) for line, words in sample.items()}
    return run


def check(ours: pd.DataFrame, theirs: dict[int, float]) -> None:
    found = ours.set_index("example")["log_weight"].reindex(list(theirs))
    require_all("log weights of sentences", found, list(theirs.values()))


def rows(folder: Path, quick: bool) -> list[Row]:
    lengths, count = (range(4, 7), 20) if quick else (range(10, 21), 1000)
    lines = data("bench/sentences.txt").read_text(encoding="utf-8").splitlines()
    lines = [line for line in lines if len(line.split()) in lengths][:count]
    (folder / "text.txt").write_text("\n".join(lines), encoding="utf-8")
    sentences = [tuple(line.split()) for line in lines]
    grammar = dynasql.read_grammar(data("bench/treebank.lt"))
    facts = grammar | dynasql.read_sentences(folder / "text.txt")

    def ours(semiring: str, read: Callable[[dynasql.Chart], pd.DataFrame]) -> Run:
        with (
            stopwatch(len(sentences)) as run,
            dynasql.Program.load("cky.rules", semiring).run(facts=facts) as chart,
        ):
            run.answer = read(chart)
        return run

    return [
        Row(
            "Best parse, per sentence",
            "NLTK",
            partial(ours, "viterbi", lambda chart: chart.best(k=1)),
            partial(peer, nltk_parser, grammar, stratified(sentences, 2)),
            check,
            required=1 / 200,
        ),
        Row(
            "Inside, per sentence",
            "genlm-grammar",
            partial(ours, "real", lambda chart: chart.query("goal")),
            partial(peer, genlm_parser, grammar, stratified(sentences, 2 if quick else 15)),
            check,
            required=1 / 30,
        ),
    ]


WORKLOAD = Workload(
    rows,
    ("nltk", "genlm-grammar"),
    """The mean over the first 1,000 sentences of 10 to 20 words, which dynasql takes in one call.
    The peers, which use one core, get samples spread evenly over those lengths: 2 sentences for
    NLTK's `ViterbiParser` and 15 for genlm-grammar's `Earley`. Their grammars are built beforehand,
    with the lexicon cut to the sample's words. Best parses include their trees. Checked: each
    sampled sentence's weight.""",
)
