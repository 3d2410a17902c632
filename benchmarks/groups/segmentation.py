"""Word segmentation with the unigram adaptor grammar."""

from __future__ import annotations

import itertools
import re

import dynasql
from benchmarks import generated
from benchmarks.harness import Contest, Finding, Run, agree, require, stopwatch
from benchmarks.inputs import Inputs, lines_of
from benchmarks.processes import yardstick

UNIGRAM = """\
1 1 Words --> Word
1 1 Words --> Word Words
Word --> Phonemes
1 1 Phonemes --> Phoneme
1 1 Phonemes --> Phoneme Phonemes
"""
BRACKETS = {"-LRB-": "(", "-RRB-": ")"}
TIMED_SWEEPS, SWEEPS = 3, 30
Utterances = list[list[str]]


def _brent(inputs: Inputs) -> Utterances:
    return [line.split() for line in lines_of(inputs.public("brent/br-phono.txt"))]


def _initialised(utterances: Utterances) -> dynasql.FragmentGrammar:
    strings = [list("".join(words)) for words in utterances]
    phonemes = sorted({phoneme for string in strings for phoneme in string})
    rules = UNIGRAM + "".join(f"1 1 Phoneme --> {phoneme}\n" for phoneme in phonemes)
    grammar = dynasql.FragmentGrammar(rules, adaptor=True, discount=0, concentration=100)
    grammar.run_mcmc(strings, 0, seed=1)
    return grammar


def _spans(words: list[str]) -> set[tuple[int, int]]:
    return set(itertools.pairwise(itertools.accumulate(map(len, words), initial=0)))


def _f_score(grammar: dynasql.FragmentGrammar, utterances: Utterances) -> float:
    """Of word tokens: a word is right if both its ends are."""
    right = total = 0
    for tree, gold in zip(grammar.trees()["tree"], utterances, strict=True):
        found = [
            "".join(BRACKETS.get(p, p) for p in re.findall(r"\(Phoneme ([^\s)]+)\)", word))
            for word in tree.split("(Word ")[1:]
        ]
        require("".join(found) == "".join(gold), f"the tree of {gold} has other phonemes")
        right += len(_spans(found) & _spans(gold))
        total += len(found) + len(gold)
    return 2 * right / total


def sweep(inputs: Inputs) -> Contest:
    """The peer does other work, and serves only as a unit of time."""
    utterances = generated.utterances(300) if inputs.quick else _brent(inputs)
    text, sweeps = inputs.sentences(1000), inputs.pick(TIMED_SWEEPS, 2)
    facts = dynasql.read_grammar(inputs.grammar) | dynasql.read_sentences(text)
    with dynasql.Program.load("cky.rules").run(facts=facts) as chart:
        log_weight = chart.query()["log_weight"].sum()

    def ours() -> Run:
        grammar = _initialised(utterances)
        before = grammar.log_score
        with stopwatch(sweeps) as run:
            grammar.run_mcmc(None, sweeps, seed=1)
        require(grammar.log_score > before, "the sweeps did not raise the model's probability")
        run.answer = _f_score(grammar, utterances)
        return run

    return Contest(
        f"{len(utterances):,} utterances; the peer parses {len(lines_of(text)):,} sentences",
        ours,
        lambda: yardstick(inputs, "inside", text),
        lambda _, report: agree(log_weight, report["log_weight"]),
        warm_ups=0,
    )


def accuracy(inputs: Inputs) -> Finding:
    utterances = _brent(inputs)
    grammar = _initialised(utterances)
    before = _f_score(grammar, utterances)
    grammar.run_mcmc(None, SWEEPS, seed=1)
    after = _f_score(grammar, utterances)
    require(after > before, "the sweeps did not improve the segmentation")
    return Finding(
        f"{len(utterances):,} utterances, {SWEEPS} sweeps", f"Word token F-score {after:.3f}"
    )
