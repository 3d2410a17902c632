"""Baum-Welch training of a hidden Markov model, beside hmmlearn."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import data, first_sentences, require_all

import dynasql
from workloads.measure import Row, Run, Workload, later_units, stopwatch
from workloads.tensors import as_table

RULES = """
:- learn(start(S), first), learn(move(S,T), from(S)), learn(emit(S,W), by(S)).
forward(S,K) += start(S) * emit(S,W) * word(W,0,K).
forward(T,K) += forward(S,I) * move(S,T) * emit(T,W) * word(W,I,K).
goal += forward(_,N) * end(N).
"""
ITERATIONS = 10


def rows(folder: Path, quick: bool) -> list[Row]:
    states = 4 if quick else 45
    text = first_sentences(folder, 5) if quick else data("bench/sentences.txt")
    corpus = dynasql.read_sentences(text)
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

    def ours(iterations: int) -> Run:
        with stopwatch() as run, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*without converging", dynasql.DynaWarning)
            trained = dynasql.train(dynasql.Program(RULES), facts=facts, iterations=iterations)
        run.answer = trained.history["log_likelihood"]
        return run

    def hmmlearn(iterations: int) -> Run:
        from hmmlearn.hmm import CategoricalHMM

        # It warns that there are more parameters than tokens.
        logging.getLogger("hmmlearn").setLevel(logging.ERROR)
        model = CategoricalHMM(
            states, n_iter=iterations, tol=-np.inf, init_params="", implementation="scaling"
        )
        model.startprob_, model.transmat_, model.emissionprob_ = start, move, emit
        with stopwatch() as run:
            final = model.fit(tokens[:, None], lengths).score(tokens[:, None], lengths)
        run.answer = [*model.monitor_.history, final]
        return run

    def whole(side: Callable[[int], Run]) -> Run:
        run = side(ITERATIONS)
        return replace(run, seconds=run.seconds / ITERATIONS)

    check = partial(require_all, "log likelihoods")
    later = [partial(later_units, side, 1, ITERATIONS) for side in (ours, hmmlearn)]
    overall = [partial(whole, side) for side in (ours, hmmlearn)]
    return [
        Row("HMM, a later EM iteration", "hmmlearn", *later, check, 1 / 1.5, 1 / 5),
        Row(f"HMM, each of {ITERATIONS} with the start-up", "hmmlearn", *overall, check),
    ]


WORKLOAD = Workload(
    rows,
    ("hmmlearn",),
    f"""45 states, all 4,027 sentences, and the same random start. Each side trains and then scores
    the result: `dynasql.train`, beside `fit` and `score` with `implementation="scaling"`, which is
    the faster one. A later iteration is the mean of {ITERATIONS} after the first, as the difference
    of two trainings. Both use doubles; hmmlearn's loops use one core. Checked: the log likelihood
    at the start and after each iteration.""",
)
