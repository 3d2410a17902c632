"""Training a linear-chain conditional random field by L-BFGS, beside CRFsuite."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from corpora import ewt
from harness import require_all

import dynasql
from workloads.measure import Row, Run, Workload, later_units, stopwatch

FIRST_ITERATIONS, ITERATIONS = 5, 40
L2 = 0.3
# CRFsuite has no weights for the first and last tags, so these attributes stand for them.
ENDS = ("first", "last")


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


def rows(folder: Path, quick: bool) -> list[Row]:
    program = dynasql.Program.load("crf.rules")
    corpus = dynasql.read_conllu(ewt(folder, most=20 if quick else None))
    with program.run(facts=corpus, outputs=["feature(K,Kind,Value)"]) as chart:
        sentences = attributes(chart.query("feature(K,Kind,Value)"))
    gold = corpus["upos/3"].sort_values(["example", "start"])
    tags = gold.groupby("example")[gold.columns[1]].agg(list).tolist()
    model = folder / "crfsuite.model"

    def ours(iterations: int) -> Run:
        with stopwatch() as run, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*without converging", dynasql.DynaWarning)
            options = {"method": "lbfgs", "l2": L2, "iterations": iterations, "min_gain": 0}
            run.answer = dynasql.train(program, facts=corpus, **options).history
        return run

    def crfsuite(iterations: int) -> Run:
        from pycrfsuite import Trainer

        options = {"c2": L2 / 2, "max_iterations": iterations, "feature.possible_transitions": 1}
        trainer = Trainer("lbfgs", options | {"epsilon": 0, "delta": 0}, verbose=False)
        for sentence, own in zip(sentences, tags, strict=True):
            trainer.append(sentence, own)
        with stopwatch() as run:
            trainer.train(str(model))
        return run

    def check(history: pd.DataFrame, _: None) -> None:
        from pycrfsuite import Tagger

        require_all("iterations", len(history) - 1, FIRST_ITERATIONS + ITERATIONS)
        tagger, expected = Tagger(), []
        tagger.open(str(model))
        for sentence, own in zip(sentences, tags, strict=True):
            tagger.set(sentence)
            expected.append(tagger.probability(own))
        with program.run(facts=corpus | as_parameters(model)) as chart:
            require_all("probabilities", np.exp(chart.query()["log_weight"]), expected, 1e-3)

    return [
        Row(
            "CRF, an L-BFGS iteration",
            "CRFsuite",
            lambda: later_units(ours, FIRST_ITERATIONS, ITERATIONS),
            lambda: later_units(crfsuite, FIRST_ITERATIONS, ITERATIONS),
            check,
            required=3,
            stretch=1,
        )
    ]


WORKLOAD = Workload(
    rows,
    ("python-crfsuite",),
    f"""`crf.rules` on the development and test parts of UD English EWT, with the 17 universal tags.
    CRFsuite, which uses one core, is given the features that those rules find. The time is the mean
    of {ITERATIONS} iterations after the first {FIRST_ITERATIONS}, as the difference of two
    trainings. Checked: each sentence's probability under CRFsuite's weights.""",
)
