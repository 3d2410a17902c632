"""Long chains for the group `depth`: hidden Markov models and CTC."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import dynasql
from benchmarks.groups import plain_loops
from benchmarks.harness import Contest, agree
from benchmarks.inputs import Facts, Inputs, as_table

CHAIN = """
:- learn(start(S), all), learn(move(S,T), from(S)), learn(emit(S,W), by(S)).
at(S,0) += start(S) * emit(S,W) * symbol(0,W).
at(T,I+1) += at(S,I) * move(S,T) * emit(T,W) * symbol(I+1,W).
goal += at(_,N) * last(N).
"""
CTC = """
slot(2*U,0) :- label(U,_).  slot(2*U+1,C) :- label(U,C).  slot(2*U+2,0) :- label(U,_).
at(0,S) += frame(0,C) for slot(S,C), S <= 1.
at(T+1,S) += at(T,S) * frame(T+1,C) for slot(S,C).
at(T+1,S+1) += at(T,S) * frame(T+1,C) for slot(S+1,C).
at(T+1,S+2) += at(T,S) * frame(T+1,C) for slot(S+2,C), slot(S,D), C != D.
goal += at(T,S) for last(T,S).
"""
EM_ITERATIONS = 4


@dataclass(frozen=True)
class Chain:
    start: np.ndarray
    move: np.ndarray
    emit: np.ndarray
    symbols: np.ndarray
    facts: Facts

    @classmethod
    def random(cls, states: int, length: int) -> Chain:
        chance = np.random.default_rng(0)
        start = chance.dirichlet(np.ones(states))
        move, emit = (chance.dirichlet(np.ones(width), states) for width in (states, 10 * states))
        symbols = chance.integers(10 * states, size=length)
        facts = {
            "start": as_table(start, "s"),
            "move": as_table(move, "s", "t"),
            "emit": as_table(emit, "s", "w"),
            "symbol": pd.DataFrame({"i": range(length), "w": symbols}),
            "last": pd.DataFrame({"n": [length - 1]}),
        }
        return cls(start, move, emit, symbols, facts)

    def score(self) -> float:
        with dynasql.Program(CHAIN).run(facts=self.facts, outputs="goal") as chart:
            return float(chart.query()["log_weight"][0])

    def path(self) -> pd.Series:
        with dynasql.Program(CHAIN).run(facts=self.facts, outputs=[]) as chart:
            return chart.best(items="at(S,I)").sort_values("I")["S"]

    def em(self) -> float:
        trained = dynasql.train(dynasql.Program(CHAIN), facts=self.facts, iterations=EM_ITERATIONS)
        return float(trained.history["log_likelihood"].iloc[-1])

    def _log_weight(self, path: np.ndarray) -> float:
        factors = self.start[path[0]], self.move[path[:-1], path[1:]], self.emit[path, self.symbols]
        return float(sum(np.log(each).sum() for each in factors))

    def _check_paths(self, ours: Any, theirs: Any) -> None:
        """Paths that tie are as good as each other."""
        agree(self._log_weight(np.asarray(ours)), self._log_weight(np.asarray(theirs)))

    def contest(self, task: str, theirs: Callable[[], Any]) -> Contest:
        ours = {"score": self.score, "path": self.path, "em": self.em}[task]
        size = f"{len(self.symbols):,} symbols, {len(self.start)} states"
        return Contest(size, ours, theirs, self._check_paths if task == "path" else agree)


def many_states(task: str, inputs: Inputs) -> Contest:
    from hmmlearn.hmm import CategoricalHMM

    chain = Chain.random(45, inputs.pick(100_000, 5000))
    column = chain.symbols[:, None]

    def theirs() -> Any:
        model = CategoricalHMM(45, n_iter=EM_ITERATIONS, init_params="", implementation="scaling")
        model.startprob_, model.transmat_, model.emissionprob_ = chain.start, chain.move, chain.emit
        if task == "em":
            model.fit(column)
        return model.predict(column) if task == "path" else model.score(column)

    return chain.contest(task, theirs)


def two_states(task: str, inputs: Inputs) -> Contest:
    chain = Chain.random(2, inputs.pick(1_000_000, 50_000))
    lists = [each.tolist() for each in (chain.start, chain.move, chain.emit, chain.symbols)]
    loop = plain_loops.viterbi if task == "path" else plain_loops.forward
    return chain.contest(task, lambda: loop(*lists))


def ctc(inputs: Inputs) -> Contest:
    import torch

    from dynasql.torch import LogGoal

    frames, targets = inputs.pick((500, 100), (150, 30))
    torch.manual_seed(0)
    logits = torch.randn(frames, 30, dtype=torch.float64, requires_grad=True)
    labels = torch.randint(1, 30, (targets,))
    facts = {
        "label": list(enumerate(labels.tolist())),
        "last": [(frames - 1, 2 * targets - 1), (frames - 1, 2 * targets)],
    }
    tables = {"frame": as_table(np.ones((frames, 30)), "t", "c")}
    model = LogGoal(dynasql.Program(CTC), tables, facts=facts, log_weights=True)

    def with_gradient(loss: torch.Tensor) -> np.ndarray:
        return np.append(loss.item(), torch.autograd.grad(loss, logits)[0].numpy())

    def theirs() -> np.ndarray:
        logs, sizes = logits.log_softmax(1), (torch.tensor(frames), torch.tensor(targets))
        return with_gradient(torch.nn.functional.ctc_loss(logs, labels, *sizes, reduction="sum"))

    return Contest(
        f"{frames} frames, 30 labels, {targets} targets",
        lambda: with_gradient(-model(logits.log_softmax(1))),
        theirs,
        lambda ours, theirs: agree(ours, theirs, 1e-6),
        warm_ups=3,
    )
