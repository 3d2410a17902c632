"""Long sequences and large alignments, each beside a peer."""

from __future__ import annotations

import functools
import random
from typing import Any

import numpy as np
import pandas as pd
import plain_loops
from harness import Contest

import dynasql

CHAIN = """
:- learn(start(S), all), learn(move(S,T), from(S)), learn(emit(S,W), by(S)).
at(S,0) += start(S) * emit(S,W) * symbol(0,W).
at(T,I+1) += at(S,I) * move(S,T) * emit(T,W) * symbol(I+1,W).
goal += at(_,N) * last(N).
"""
LEVENSHTEIN = """
d(0,0) min= 0.
d(I,J) min= d(I-1,J) + 1 for a(I,_).
d(I,J) min= d(I,J-1) + 1 for b(J,_).
d(I,J) min= d(I-1,J-1) for a(I,C), b(J,C).
d(I,J) min= d(I-1,J-1) + 1 for a(I,C), b(J,D), C != D.
goal min= d(N,N) for last(N).
"""
SMITH_WATERMAN = """
d(I,J) max= 0 for a(I+1,C), b(J+1,C).
d(I,J) max= d(I-1,J-1) + 2 for a(I,C), b(J,C).
d(I,J) max= d(I-1,J-1) - 1 for a(I,C), b(J,D), C != D.
d(I,J) max= across(I,J).
d(I,J) max= down(I,J).
across(I,J) max= d(I,J-1) - 3 for b(J,_).
across(I,J) max= across(I,J-1) - 1 for b(J,_).
down(I,J) max= d(I-1,J) - 3 for a(I,_).
down(I,J) max= down(I-1,J) - 1 for a(I,_).
goal max= d(_,_).
"""
WARPING = """
d(0,0) min= 0.
d(I,J) min= d(I-1,J) + abs(X - Y) for a(I,X), b(J,Y).
d(I,J) min= d(I,J-1) + abs(X - Y) for a(I,X), b(J,Y).
d(I,J) min= d(I-1,J-1) + abs(X - Y) for a(I,X), b(J,Y).
goal min= d(N,N) for last(N).
"""
CTC = """
slot(2*U,0) :- label(U,_).  slot(2*U+1,C) :- label(U,C).  slot(2*U+2,0) :- label(U,_).
at(0,S) += frame(0,C) for slot(S,C), S <= 1.
at(T+1,S) += at(T,S) * frame(T+1,C) for slot(S,C).
at(T+1,S+1) += at(T,S) * frame(T+1,C) for slot(S+1,C).
at(T+1,S+2) += at(T,S) * frame(T+1,C) for slot(S+2,C), slot(S,D), C != D.
goal += at(499,199) + at(499,200).
"""


def as_frame(weights: Any) -> pd.DataFrame:
    columns = np.indices(weights.shape).reshape(weights.ndim, -1)
    return pd.DataFrame(
        {**{f"c{n}": each for n, each in enumerate(columns)}, "weight": weights.ravel()}
    )


@functools.cache
def chain(states: int, length: int) -> tuple[tuple[Any, Any, Any], Any, dict[str, pd.DataFrame]]:
    rng = np.random.default_rng(0)
    shapes = ((states, None), (states, states), (10 * states, states))
    start, move, emit = (rng.dirichlet(np.ones(width), rows) for width, rows in shapes)
    symbols = rng.integers(emit.shape[1], size=length)
    facts = {"start": as_frame(start), "move": as_frame(move), "emit": as_frame(emit)}
    facts["symbol"] = pd.DataFrame({"i": range(length), "w": symbols})
    return (start, move, emit), symbols, facts | {"last": pd.DataFrame({"n": [length - 1]})}


def score(facts: dict[str, Any]) -> float:
    with dynasql.Program(CHAIN).run(facts=facts, outputs="goal") as chart:
        return float(chart.query()["log_weight"][0])


def path_weight(model: tuple[Any, Any, Any], symbols: Any, path: Any) -> float:
    """Paths that tie are as good as each other."""
    (start, move, emit), path = model, np.asarray(path)
    steps = np.log(move[path[:-1], path[1:]]).sum()
    return float(np.log(start[path[0]]) + steps + np.log(emit[path, symbols]).sum())


def best_path(facts: dict[str, Any]) -> Any:
    with dynasql.Program(CHAIN).run(facts=facts, outputs=[]) as chart:
        return chart.best(items="at(S,I)").sort_values("I")["S"].to_numpy()


def hidden_markov(task: str) -> Contest:
    from hmmlearn.hmm import CategoricalHMM

    model, symbols, facts = chain(45, 100_000)

    def peer(iterations: int = 1) -> CategoricalHMM:
        found = CategoricalHMM(45, n_iter=iterations, init_params="", implementation="scaling")
        found.startprob_, found.transmat_, found.emissionprob_ = (each.copy() for each in model)
        return found

    def trained() -> float:
        history = dynasql.train(dynasql.Program(CHAIN), facts=facts, iterations=4).history
        return float(history["log_likelihood"].iloc[-1])

    column = symbols[:, None]
    if task == "score":
        return Contest(lambda: score(facts), lambda: peer().score(column), "hmmlearn")
    if task == "path":
        measure = functools.partial(path_weight, model, symbols)
        return Contest(
            lambda: best_path(facts), lambda: peer().predict(column), "hmmlearn", measure
        )
    return Contest(trained, lambda: peer(4).fit(column).score(column), "hmmlearn")


def two_states(task: str) -> Contest:
    model, symbols, facts = chain(2, 1_000_000)
    plain = [*(each.tolist() for each in model), symbols.tolist()]
    if task == "score":
        return Contest(lambda: score(facts), lambda: plain_loops.forward(*plain), "plain Python")
    measure = functools.partial(path_weight, model, symbols)
    return Contest(
        lambda: best_path(facts), lambda: plain_loops.viterbi(*plain), "plain Python", measure
    )


def alignment(rules: str, length: int) -> Contest:
    chance = random.Random(0)
    a, b = ("".join(chance.choices("ACGT", k=length)) for _ in range(2))
    peer: Any = plain_loops.levenshtein if rules is LEVENSHTEIN else plain_loops.smith_waterman
    if rules is WARPING:
        a, b = np.random.default_rng(0).normal(size=(2, length)).cumsum(axis=1).tolist()
        peer = plain_loops.warping
    facts = {
        n: pd.DataFrame({"i": range(1, length + 1), "x": list(s)}) for n, s in (("a", a), ("b", b))
    }
    facts |= {"last": pd.DataFrame({"n": [length]})} if "last" in rules else {}

    def aligned() -> tuple[float, pd.DataFrame]:
        with dynasql.Program(rules).run(facts=facts, outputs=[]) as chart:
            rows = chart.best(form="rows")
        return rows["weight"][0], rows

    return Contest(aligned, lambda: peer(a, b), "plain Python", lambda found: found[0])


def ctc() -> Contest:
    import torch

    from dynasql.torch import LogGoal

    torch.manual_seed(0)
    logits = torch.randn(500, 30, dtype=torch.float64, requires_grad=True)
    labels = torch.randint(1, 30, (100,))
    facts = {"label": list(enumerate(labels.tolist()))}
    model = LogGoal(
        dynasql.Program(CTC), {"frame": as_frame(np.ones((500, 30)))}, facts=facts, log_weights=True
    )

    def with_gradient(loss_of: Any) -> Any:
        loss = loss_of(logits.log_softmax(1))
        return torch.cat([loss.detach()[None], *torch.autograd.grad(loss, logits)[0]])

    def peer(logs: Any) -> Any:
        return torch.nn.functional.ctc_loss(
            logs[:, None], labels[None], [500], [100], reduction="sum"
        )

    return Contest(
        lambda: with_gradient(lambda logs: -model(logs)),
        lambda: with_gradient(peer),
        "torch's `ctc_loss`",
        lambda found: float(found.abs().sum()),
        warm_ups=3,
    )
