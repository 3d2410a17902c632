"""Parsing with a treebank grammar, beside the C++ yardstick and parsers written in Python."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb
import pandas as pd

import dynasql
from benchmarks.harness import (
    Contest,
    Finding,
    Row,
    Run,
    agree,
    later_iteration,
    require,
    stopwatch,
)
from benchmarks.inputs import COMPILER, Facts, Inputs, lines_of
from benchmarks.processes import command, tables, yardstick

Report = dict[str, float]
Words = tuple[str, ...]
Parser = Callable[[Words], float]

# CKY with other names, and with its rules, factors and arguments in other orders.
DISGUISED = """
goal += zed(Len) * q(Len,Top,0) * apex(Top).
q(C,P,A) += q(C,R,B) * q(B,L,A) * fork(R,P,L).
q(B,P,A) += token(B,T,A) * leaf(T,P).
"""
DISGUISED_TABLES = {
    "fork": "SELECT right_child, parent, left_child, weight FROM rewrite_3",
    "leaf": "SELECT word, weight, parent FROM rewrite_2",
    "token": "SELECT stop, word, example, start FROM word_3",
    "zed": "FROM end_1",
    "apex": "FROM start_1",
}


def _database(inputs: Inputs) -> Path:
    path = inputs.folder / "treebank.duckdb"
    if not path.exists():
        command("load", path, "--grammar", inputs.grammar, "--sentences", inputs.sentences(), "-q")
        with duckdb.connect(path) as connection:
            for name, query in DISGUISED_TABLES.items():
                connection.execute(f"CREATE TABLE {name} AS {query}")
    return path


def _beside_yardstick(
    inputs: Inputs,
    ours: Callable[[], Run],
    task: str,
    check: Callable[[list[pd.DataFrame], Report], None],
) -> Contest:
    text = inputs.sentences()
    theirs = partial(yardstick, inputs, task, text)
    return Contest(f"{len(lines_of(text)):,} sentences", ours, theirs, check, warm_ups=0)


def _check_weights(found: list[pd.DataFrame], report: Report) -> None:
    agree(found[0]["log_weight"].sum(), report["log_weight"])


def inside(inputs: Inputs, disguised: bool = False) -> Contest:
    rules = inputs.write("disguised.rules", DISGUISED) if disguised else "cky.rules"
    ours = partial(tables, "run", rules, "--db", _database(inputs))
    return _beside_yardstick(inputs, ours, "inside", _check_weights)


def best(inputs: Inputs) -> Contest:
    ours = partial(tables, "best", "cky.rules", "--db", _database(inputs))
    return _beside_yardstick(inputs, ours, "best", _check_weights)


def counts(inputs: Inputs) -> Contest:
    def check(found: list[pd.DataFrame], report: Report) -> None:
        agree(
            [each["expected_count"].sum() for each in found], [report["binary"], report["lexical"]]
        )

    queries = ("--query", "rewrite(X,Y,Z)", "--query", "rewrite(X,W)")
    ours = partial(tables, "outside", "cky.rules", "--db", _database(inputs), *queries)
    return _beside_yardstick(inputs, ours, "counts", check)


def em(inputs: Inputs) -> Contest:
    database, trained = _database(inputs), inputs.folder / "trained.lt"

    def train(iterations: int) -> Run:
        flags = ("--db", database, "--out", trained, "--iterations", str(iterations))
        return tables("train", "cky.rules", *flags)

    def check(found: list[pd.DataFrame], report: Report) -> None:
        rescored = yardstick(inputs, "inside", inputs.sentences(), trained).answer
        history = found[0]["log_likelihood"]
        agree(history.iloc[[0, -1]], [report["log_weight"], rescored["log_weight"]])

    return _beside_yardstick(inputs, partial(later_iteration, train, 1, 3), "counts", check)


def _nltk(grammar: Facts, vocabulary: set[str]) -> Parser:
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


def _genlm(grammar: Facts, vocabulary: set[str]) -> Parser:
    from genlm.grammar import CFG, Float
    from genlm.grammar.parse.earley import Earley

    # Labels are wrapped, since it has one name space for labels and words.
    cfg = CFG(Float, (grammar["start/1"].iloc[0, 0],), vocabulary)
    for x, y, z, weight in grammar["rewrite/3"].itertuples(index=False):
        cfg.add(weight, (x,), (y,), (z,))
    for x, word, weight in grammar["rewrite/2"].itertuples(index=False):
        if word in vocabulary:
            cfg.add(weight, (x,), word)
    parser: Parser = Earley(cfg)
    return parser


def _per_sentence(
    inputs: Inputs,
    read: Callable[[dynasql.Chart], pd.DataFrame],
    build: Callable[[Facts, set[str]], Parser],
    sampled: int,
) -> Contest:
    lines = [line for line in lines_of(inputs.sentences()) if 10 <= len(line.split()) <= 20][:500]
    grammar = dynasql.read_grammar(inputs.grammar)
    facts = grammar | dynasql.read_sentences(inputs.write("middling.txt", "\n".join(lines)))
    # The peer gets the middle sentence of each of some equal groups, in order of length.
    ordered = sorted(enumerate(map(str.split, lines), 1), key=lambda pair: len(pair[1]))
    sample = dict(ordered[(2 * n + 1) * len(lines) // (2 * sampled)] for n in range(sampled))

    def ours() -> Run:
        program = dynasql.Program.load("cky.rules")
        with stopwatch(len(lines)) as run, program.run(facts=facts, outputs=[]) as chart:
            found = read(chart)
        run.answer = found.set_index("example")["log_weight"][list(sample)]
        return run

    def theirs() -> Run:
        parse = build(grammar, {word for words in sample.values() for word in words})
        with stopwatch(sampled) as run:
            run.answer = [math.log(parse(tuple(words))) for words in sample.values()]
        return run

    size = f"{len(lines):,} sentences of 10 to 20 words; the peer gets {sampled}"
    return Contest(size, ours, theirs, warm_ups=0)


def beside_nltk(inputs: Inputs) -> Contest:
    return _per_sentence(inputs, lambda chart: chart.best(), _nltk, 2)


def beside_genlm(inputs: Inputs) -> Contest:
    return _per_sentence(inputs, lambda chart: chart.query("goal"), _genlm, 15)


def viewer(inputs: Inputs) -> Finding:
    page, words = inputs.folder / "chart.html", lines_of(inputs.sentences())[3].split()
    run = command(
        "view", "cky.rules", "--db", _database(inputs), "--example", "4", "--out", page, "-q"
    )
    require(max(words, key=len) in page.read_text("utf-8"), "the page lacks the sentence")
    size = page.stat().st_size / 1e6
    return Finding(
        f"A sentence of {len(words)} words", f"{size:.1f} MB, written in {run.seconds:.1f} s"
    )


ROWS = [
    Row("CKY, inside pass", inside, "C++", (COMPILER,), headline=True),
    Row("CKY, renamed and reordered", partial(inside, disguised=True), "C++", (COMPILER,)),
    Row("CKY, best parses", best, "C++", (COMPILER,), headline=True),
    Row("CKY, expected rule counts", counts, "C++", (COMPILER,)),
    Row("CKY, a later EM iteration", em, "C++", (COMPILER,), headline=True),
    Row("Best parse, per sentence", beside_nltk, "NLTK", ("nltk",)),
    Row("Inside pass, per sentence", beside_genlm, "genlm-grammar", ("genlm-grammar",)),
    Row("The viewer's page", viewer),
]
