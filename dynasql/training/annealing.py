"""Simulated annealing: a Metropolis walk that needs no gradients."""

from __future__ import annotations

import numpy as np

from dynasql.storage.weights import Weights
from dynasql.training.method import Step, Stepwise
from dynasql.training.model import Point

_PROPOSALS = 10
# These keep about a quarter of the proposals accepted.
_WIDEN, _NARROW = 1.3, 0.92
_WIDEST = 4.0


class SimulatedAnnealing(Stepwise):
    """A step's point is the best so far. The walk itself is in its memory."""

    def check(self) -> None:
        self.refuse_unbounded_prior()

    def advance(self, step: Step) -> Step:
        options, random, best = self.options, self.random(step.iteration + 1), step.point
        temperature = (options.temperature or 1) * (options.cooling or 0.9) ** step.iteration
        weights = Weights(*step.memory["weights"]) if step.memory else best.weights
        score, stride = step.memory.get("walk", (step.objective, 0.5))
        for _ in range(_PROPOSALS):
            trial = self.attempt(self.shaken(weights, stride, random), False, best.examples)
            allowance = temperature * random.exponential()
            if isinstance(trial, Point) and self.score(trial) >= score - allowance:
                weights, score = trial.weights, self.score(trial)
                stride = min(stride * _WIDEN, _WIDEST)
                best = max(best, trial, key=self.score)
            else:
                stride *= _NARROW
        memory = {"weights": np.array(weights), "walk": np.array([score, stride])}
        return Step(step.iteration + 1, best, self.score(best), memory, may_settle=False)
