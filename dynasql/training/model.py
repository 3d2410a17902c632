"""A program and its data as a function of one vector of parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dynasql.chart.binding import Bound
from dynasql.chart.gradients import goal_query
from dynasql.chart.objective import Objective
from dynasql.chart.queries import Query
from dynasql.engine.parameters import Vector, Weights
from dynasql.engine.settings import Settings
from dynasql.errors import Problem, warn_approximate
from dynasql.syntax.tree import Relation
from dynasql.training.parameters import Mask, Parameters


@dataclass(frozen=True)
class Point:
    """Some weights, and how well they fit."""

    weights: Weights
    log_likelihood: float
    # How many examples have a goal that is not zero.
    examples: int
    gradient: Weights | None
    notes: Sequence[Problem]

    @property
    def log_counts(self) -> Vector:
        """The logs of the expected counts' magnitudes."""
        assert self.gradient
        return self.weights.logs + self.gradient.logs


class Model:
    def __init__(
        self,
        bound: Bound,
        goal: str | None,
        settings: Settings,
        objective: Callable[[Bound, Query, Sequence[Relation], Settings], Objective] = Objective,
    ) -> None:
        self._new_objective = objective
        self.bound = bound
        self.goal = goal_query(bound, goal)
        learned = bound.checked.source.declarations.learned
        self.relations = list(dict.fromkeys(each.pattern.relation for each in learned))
        # Training has its own bar.
        self.settings = replace(settings, progress=False)
        self.objective = self.objective_of(self.goal)
        self.parameters = Parameters(self.objective.tables, learned)
        self._said: set[str] = set()

    def objective_of(self, goal: Query) -> Objective:
        return self._new_objective(self.bound, goal, self.relations, self.settings)

    def evaluate(
        self, weights: Weights, with_gradient: bool = False, examples: Sequence[int] | None = None
    ) -> Point:
        found = self.objective.evaluate(self.parameters.place(weights), examples, with_gradient)
        for reason in found.approximations:
            if reason not in self._said:
                self._said.add(reason)
                warn_approximate(reason)
        gradient = self.parameters.pick(found.gradients) if with_gradient else None
        if gradient and not self.bound.checked.semiring.algebra().arithmetic:
            shares = Weights.of(self.parameters.best_copies(weights))
            gradient = Weights(gradient.values * shares.values, gradient.logs + shares.logs)
        return Point(weights, found.log_likelihood, found.examples, gradient, found.notes)

    def differentiated(self, point: Point) -> Point:
        return point if point.gradient else self.evaluate(point.weights, with_gradient=True)

    def used(self, point: Point) -> Mask:
        """The members of each group that some example uses."""
        totals = self.parameters.log_totals(self.differentiated(point).log_counts)
        return self.parameters.grouped & np.isfinite(totals)
