"""Training taggers: a hidden Markov model beside hmmlearn, and a CRF beside CRFsuite."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import dynasql
from benchmarks import generated
from benchmarks.harness import Contest, Row, Run, agree, later_iteration, stopwatch
from benchmarks.inputs import Inputs, as_table

HMM = """
:- learn(start(S), first), learn(move(S,T), from(S)), learn(emit(S,W), by(S)).
forward(S,K) += start(S) * emit(S,W) * word(W,0,K).
forward(T,K) += forward(S,I) * move(S,T) * emit(T,W) * word(W,I,K).
goal += forward(_,N) * end(N).
"""
EM_ITERATIONS = 10
FIRST_ITERATIONS, LATER_ITERATIONS = 5, 40
L2 = 0.3
# CRFsuite has no weights for the first and last tags, so these attributes stand for them.
ENDS = ("first", "last")


def hmm(inputs: Inputs, with_start_up: bool = False) -> Contest:
    from hmmlearn.hmm import CategoricalHMM

    states, corpus = 45, dynasql.read_sentences(inputs.sentences())
    tokens, vocabulary = pd.factorize(corpus["word/3"]["word"])
    lengths = corpus["end/1"]["length"].to_numpy()
    random = np.random.default_rng(0)
    start = random.dirichlet(np.ones(states))
    move = random.dirichlet(np.ones(states), states)
    emit = random.dirichlet(np.ones(len(vocabulary)), states)
    emissions = as_table(emit, "state", "word")
    facts = corpus | {
        "start": as_table(start, "state"),
        "move": as_table(move, "state", "next"),
        "emit": emissions.assign(word=vocabulary[emissions["word"]]),
    }

    def ours(iterations: int) -> pd.Series:
        trained = dynasql.train(dynasql.Program(HMM), facts=facts, iterations=iterations)
        return trained.history["log_likelihood"]

    def theirs(iterations: int) -> list[float]:
        model = CategoricalHMM(
            states, n_iter=iterations, tol=-np.inf, init_params="", implementation="scaling"
        )
        model.startprob_, model.transmat_, model.emissionprob_ = start, move, emit
        final = model.fit(tokens[:, None], lengths).score(tokens[:, None], lengths)
        return [*model.monitor_.history, final]

    size = f"{states} states, {len(tokens):,} words"
    if with_start_up:
        return Contest(
            size, partial(ours, EM_ITERATIONS), partial(theirs, EM_ITERATIONS), warm_ups=0
        )
    later = partial(later_iteration, first=1, more=EM_ITERATIONS)
    return Contest(size, partial(later, ours), partial(later, theirs), warm_ups=0)


def attributes(features: pd.DataFrame) -> list[list[list[str]]]:
    """By sentence and word, from the items of `feature(K,Kind,Value)`."""
    named = features["Kind"] + "=" + features["Value"]
    words = named.groupby([features["example"], features["K"]]).agg(list)
    sentences = words.groupby("example").agg(list).tolist()
    for sentence in sentences:
        sentence[0].append(ENDS[0])
        sentence[-1].append(ENDS[1])
    return sentences


def as_parameters(model: Path) -> dict[str, pd.DataFrame]:
    from pycrfsuite import Tagger

    tagger = Tagger()
    tagger.open(str(model))
    dumped = tagger.info()
    states, tags = dumped.state_features, list(dumped.labels)
    rows = {
        "theta": [(*a.split("=", 1), t, w) for (a, t), w in states.items() if a not in ENDS],
        "pair": [(s, t, dumped.transitions.get((s, t), 0.0)) for s in tags for t in tags],
        **{end: [(t, states.get((end, t), 0.0)) for t in tags] for end in ENDS},
    }
    return {
        name: pd.DataFrame(own, columns=[*range(len(own[0]) - 1), "weight"])
        for name, own in rows.items()
    }


def _tagged_text(inputs: Inputs) -> str:
    if inputs.quick:
        return generated.conllu(300)
    parts = (inputs.public(f"ud-ewt/en_ewt-ud-{part}.conllu") for part in ("dev", "test"))
    return "".join(part.read_text("utf-8") for part in parts)


def crf(inputs: Inputs) -> Contest:
    from pycrfsuite import Tagger, Trainer

    program = dynasql.Program.load("crf.rules")
    corpus = dynasql.read_conllu(inputs.write("tagged.conllu", _tagged_text(inputs)))
    with program.run(facts=corpus, outputs=["feature(K,Kind,Value)"]) as chart:
        sentences = attributes(chart.query("feature(K,Kind,Value)"))
    gold = corpus["upos/3"].sort_values(["example", "start"])
    tags = gold.groupby("example")[gold.columns[1]].agg(list).tolist()
    model = inputs.folder / "crfsuite.model"

    def ours(iterations: int) -> pd.DataFrame:
        return dynasql.train(
            program, facts=corpus, method="lbfgs", l2=L2, iterations=iterations, min_gain=0
        ).history

    def theirs(iterations: int) -> Run:
        options = {"c2": L2 / 2, "max_iterations": iterations, "feature.possible_transitions": 1}
        trainer = Trainer("lbfgs", options | {"epsilon": 0, "delta": 0}, verbose=False)
        for sentence, own in zip(sentences, tags, strict=True):
            trainer.append(sentence, own)
        with stopwatch() as run:
            trainer.train(str(model))
        return run

    def check(history: pd.DataFrame, _: None) -> None:
        agree(len(history) - 1, FIRST_ITERATIONS + LATER_ITERATIONS)
        tagger, expected = Tagger(), []
        tagger.open(str(model))
        for sentence, own in zip(sentences, tags, strict=True):
            tagger.set(sentence)
            expected.append(tagger.probability(own))
        with program.run(facts=corpus | as_parameters(model)) as chart:
            agree(np.exp(chart.query()["log_weight"]), expected, 1e-3)

    later = partial(later_iteration, first=FIRST_ITERATIONS, more=LATER_ITERATIONS)
    size = f"{gold.iloc[:, 1].nunique()} tags, {len(gold):,} words"
    return Contest(size, partial(later, ours), partial(later, theirs), check, warm_ups=0)


ROWS = [
    Row("HMM, a later EM iteration", hmm, "hmmlearn", ("hmmlearn",), headline=True),
    Row(
        "HMM, ten EM iterations with the start-up",
        partial(hmm, with_start_up=True),
        "hmmlearn",
        ("hmmlearn",),
    ),
    Row("CRF, a later L-BFGS iteration", crf, "CRFsuite", ("python-crfsuite",), headline=True),
]
