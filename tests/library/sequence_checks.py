"""Compares a program with a list of every derivation of each example.

A derivation is a pair: its structure, as the sorted rows that `best(items=...)` gives, and the
parameters that it uses, each a tuple of a relation's name and arguments.
"""

import math
import random
from collections import Counter, defaultdict
from pathlib import Path

import pandas as pd
import pytest

import dynasql

SAMPLES = Path(__file__).parents[2] / "rules" / "samples"


def sentences(texts, side=""):
    words = [(e, w, i, i + 1) for e, text in enumerate(texts) for i, w in enumerate(text)]
    return {
        f"{side}word": pd.DataFrame(words, columns=["example", "word", "start", "stop"]),
        f"{side}end": pd.DataFrame(enumerate(map(len, texts)), columns=["example", "length"]),
    }


def pairs(texts):
    sources, targets = zip(*texts, strict=True)
    return sentences(sources, "source_") | sentences(targets, "target_")


def tables(weights):
    rows = defaultdict(list)
    for (name, *args), weight in weights.items():
        rows[name].append({**dict(enumerate(args)), "weight": weight})
    return {name: pd.DataFrame(each) for name, each in rows.items()}


def weights_of(frames):
    return {
        (name.partition("/")[0], *row[:-1]): row[-1]
        for name, frame in frames.items()
        for row in frame.drop(columns="log_weight", errors="ignore").itertuples(index=False)
    }


def normalised(weights, group):
    totals = Counter()
    for key, weight in weights.items():
        totals[group(key)] += weight
    return {key: weight / totals[group(key)] for key, weight in weights.items()}


def scored(derivations, weights):
    return [math.prod(weights.get(key, 0) for key in used) for _, used in derivations]


def expected_counts(examples, weights):
    counts = Counter()
    for derivations in examples:
        scores = scored(derivations, weights)
        total = sum(scores)
        for (_, used), score in zip(derivations, scores, strict=True):
            for key in used:
                counts[key] += score / total
    return counts


def log_likelihood(examples, weights):
    return sum(math.log(sum(scored(derivations, weights))) for derivations in examples)


def check_inside_and_best(program, facts, examples, weights, items, goal="goal"):
    chart = program.run(facts=facts, outputs=goal, threads=1)
    totals = [sum(scored(derivations, weights)) for derivations in examples]
    assert chart.query(goal)["weight"].tolist() == pytest.approx(totals, rel=1e-9)
    best = chart.best(pattern=goal, items=items)
    for example, derivations in enumerate(examples):
        rows = best[best["example"] == example].drop(columns=["example", "rank"])
        found, scores = list(rows.itertuples(index=False, name=None)), scored(derivations, weights)
        alike = [s for (each, _), s in zip(derivations, scores, strict=True) if each == found]
        assert max(alike) == pytest.approx(max(scores), rel=1e-9)


def check_generative(name, facts, examples, group, items, constants=()):
    """One step of EM from random weights; then inside and best under its result."""
    program, draw = dynasql.Program.load(name), random.Random(0).random
    keys = {key: None for each in examples for _, used in each for key in used}
    fixed = dict(constants)
    start = normalised({key: 0.1 + draw() for key in keys if key not in fixed}, group)
    trained = dynasql.train(program, facts=facts | tables(start), iterations=1, threads=1)
    counts = expected_counts(examples, start | fixed)
    after = normalised({key: counts[key] for key in start}, group)
    assert weights_of(trained.parameters) == pytest.approx(after, rel=1e-9)
    likelihoods = [log_likelihood(examples, weights | fixed) for weights in (start, after)]
    assert trained.history["log_likelihood"].tolist() == pytest.approx(likelihoods, rel=1e-9)
    check_inside_and_best(program, facts | trained.parameters, examples, after | fixed, items)


def check_conditional(name, facts, examples, golds, items, dense=()):
    """The parameters are those of the gold derivations and `dense`, and start at zero. A first
    step of L-BFGS goes along the gradient. An example whose gold is absent is left out."""
    program = dynasql.Program.load(name)
    trained = dynasql.train(program, facts=facts, method="lbfgs", iterations=1, threads=1)
    theta = weights_of(trained.parameters)
    assert theta.keys() == {*dense, *(key for _, used in golds for key in used)}
    kept = [n for n, gold in enumerate(golds) if gold[0] in [each for each, _ in examples[n]]]
    everything, observed = [examples[n] for n in kept], [[golds[n]] for n in kept]
    ones = {key: 1 for each in examples for _, used in each for key in used} | dict.fromkeys(
        theta, 1
    )
    slope = expected_counts(observed, ones)
    slope.subtract(expected_counts(everything, ones))
    step = math.hypot(*theta.values()) / math.hypot(*(slope[key] for key in theta))
    assert theta == pytest.approx({key: step * slope[key] for key in theta}, abs=1e-9)
    after = ones | {key: math.exp(weight) for key, weight in theta.items()}
    ratios = [log_likelihood(observed, w) - log_likelihood(everything, w) for w in (ones, after)]
    assert trained.history["log_likelihood"].tolist() == pytest.approx(ratios, rel=1e-9)
    assert ratios[1] > ratios[0]
    check_inside_and_best(program, facts | trained.parameters, examples, after, items, "all")
