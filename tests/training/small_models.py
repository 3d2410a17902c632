"""Two small models, each as rules and as plain NumPy to check the rules' training against."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import dynasql

# A mixture: each example is a pair of words, drawn from one of two topics.
MIXTURE = """
:- learn(topic(T), topics), learn(emit(T,W), T).
goal += topic(T) * pair(A,B) * emit(T,A) * emit(T,B).
"""
WORDS = ["a", "b", "c"]
PAIRS = [(0, 0), (0, 1), (0, 0), (2, 2), (1, 2), (2, 2), (1, 1), (0, 0)]
TOPIC = np.array([0.6, 0.4])
EMIT = np.array([[0.5, 0.3, 0.2], [0.15, 0.35, 0.5]])


def pair_table(pairs):
    rows = [(n, WORDS[a], WORDS[b]) for n, (a, b) in enumerate(pairs)]
    return pd.DataFrame(rows, columns=["example", "first", "second"])


def mixture_facts(topic=TOPIC, emit=EMIT, pairs=PAIRS):
    rows = [(t, WORDS[w], weight) for (t, w), weight in np.ndenumerate(emit)]
    return {
        "topic": pd.DataFrame({"t": range(len(topic)), "weight": topic}),
        "emit": pd.DataFrame(rows, columns=["t", "w", "weight"]),
        "pair": pair_table(pairs),
    }


def train_mixture(facts=None, rules=MIXTURE, **options):
    facts = facts or mixture_facts()
    return dynasql.train(dynasql.Program(rules), facts=facts, threads=1, **options)


def weights_of(trained):
    topic = trained.parameters["topic/1"].sort_values("t")["weight"].to_numpy()
    emit = trained.parameters["emit/2"].pivot(index="t", columns="w", values="weight")
    return topic, emit.to_numpy()


def joint(topic, emit, pairs=PAIRS):
    return np.array([topic * emit[:, a] * emit[:, b] for a, b in pairs])


def likelihood(topic, emit, pairs=PAIRS):
    return np.log(joint(topic, emit, pairs).sum(1)).sum()


def counts(topic, emit, pairs=PAIRS, hard=False):
    scores = joint(topic, emit, pairs)
    posterior = normalised(scores == scores.max(1, keepdims=True) if hard else scores)
    emitted = np.zeros_like(emit)
    for share, pair in zip(posterior, pairs, strict=True):
        for word in pair:
            emitted[:, word] += share
    return posterior.sum(0), emitted


def normalised(array):
    return array / array.sum(-1, keepdims=True)


# A maximum-entropy classifier over two labels.
MAXENT = """
:- learn(theta(F)).
score(Y) += theta(F) * feature(Y,F).
mass(Y) += exp(score(Y)).
all += mass(_).
gold += mass(Y) * label(Y).
goal = gold / all.
"""
FEATURES = np.random.default_rng(4).integers(0, 3, (12, 2, 3)).astype(float)
LABELS = np.array([0, 1, 1, 0, 1, 0, 0, 1, 1, 1, 0, 1])


def maxent_facts(features=FEATURES):
    rows = [(*index, value) for index, value in np.ndenumerate(features)]
    return {
        "theta": pd.DataFrame({"f": range(3), "weight": 0.0}),
        "feature": pd.DataFrame(rows, columns=["example", "y", "f", "weight"]),
        "label": pd.DataFrame({"example": range(len(LABELS)), "y": LABELS}),
    }


def train_maxent(facts=None, rules=MAXENT, **options):
    facts = facts or maxent_facts()
    return dynasql.train(dynasql.Program(rules), facts=facts, threads=1, **options)


def theta_of(trained):
    return trained.parameters["theta/1"].sort_values("f")["weight"].to_numpy()


def observed_and_expected(theta):
    scores = FEATURES @ theta
    shares = np.exp(scores - logsumexp(scores, axis=1, keepdims=True))
    return FEATURES[range(len(LABELS)), LABELS].sum(0), np.einsum("ey,eyf->f", shares, FEATURES)
