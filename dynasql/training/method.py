"""What every method of training is given, and gives back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from dynasql.corpus.runners.worker import ClusterError
from dynasql.errors import DynaError
from dynasql.storage.database import DiskError
from dynasql.storage.weights import Vector, Weights
from dynasql.training.model import Model, Point
from dynasql.training.parameters import Mask, merged
from dynasql.training.priors import Prior
from dynasql.training.training_options import TrainingOptions

Memory = dict[str, Vector]
CONVERGED = "converged"


@dataclass(frozen=True)
class Step:
    """Where a run stands. The weights and the memory are all that is needed to go on."""

    iteration: int
    point: Point
    # What the method maximises.
    objective: float
    memory: Memory = field(default_factory=dict)
    # Whether a small gain here is a sign of convergence.
    may_settle: bool = True


# Records a step, and says whether to go on.
Visit = Callable[[Step], bool]


@dataclass
class Method(ABC):
    model: Model
    prior: Prior
    options: TrainingOptions
    # The members of the groups that some example uses. No other group is changed.
    used: Mask
    restart: int = 0
    # The title of the objective's column in the history, if it always needs one.
    objective_title: ClassVar[str | None] = None

    def check(self) -> None:  # noqa: B027 (most methods suit any model)
        """Refuse a model for which the method is not sound."""

    def first(self, point: Point) -> Step:
        return Step(0, point, self.score(point))

    @abstractmethod
    def run(self, step: Step, visit: Visit) -> str | None:
        """Gives the reason for stopping, unless that was `visit`'s choice."""

    def score(self, point: Point) -> float:
        return point.fit + self.prior.log_density(point.weights)

    def random(self, iteration: int) -> np.random.Generator:
        """Made afresh for each iteration, so that a checkpoint need not hold its state."""
        return np.random.default_rng([self.options.seed or 0, self.restart, iteration])

    def minibatches(self, iteration: int) -> list[list[int]]:
        """All the examples, shuffled."""
        total, size = self.model.objective.examples, self.options.minibatch or 100
        order = self.random(iteration).permutation(total).tolist()
        return [order[first : first + size] for first in range(0, total, size)]

    def shaken(self, weights: Weights, scale: float, random: np.random.Generator) -> Weights:
        """With Gaussian noise on free weights, and on the logs of the others."""
        parameters = self.model.parameters
        noise = scale * random.standard_normal(len(parameters))
        moved = merged(parameters.free, Weights.of(weights.values + noise), weights)
        return parameters.normalised(weights.logs + noise, self.used, moved)

    def attempt(self, weights: Weights, with_gradient: bool, examples: int) -> Point | str:
        """A trial may go where sums diverge or examples are lost. Then this says what happened."""
        try:
            point = self.model.evaluate(weights, with_gradient)
        except (DiskError, ClusterError):
            raise
        except DynaError as error:
            return error.message
        if point.examples < examples or not np.isfinite(point.fit):
            return "an example lost its derivations, or its goal was not finite"
        return point

    def refuse_unbounded_prior(self) -> None:
        self.model.parameters.refuse(
            self.prior.pseudocounts < 0,
            f"has a negative pseudocount, which leaves {self.options.method} no maximum to find",
            "use em or vb for a sparse prior",
        )


class Stepwise(Method):
    """A method that makes one step at a time, for as long as it is asked to."""

    def run(self, step: Step, visit: Visit) -> str | None:
        while visit(step := self.advance(step)):
            pass
        return None

    @abstractmethod
    def advance(self, step: Step) -> Step: ...
