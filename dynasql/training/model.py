"""A program and its data as a function of one vector of parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynasql.corpus.task import Corpus
from dynasql.engine.settings import Settings
from dynasql.errors import Problem, warn_approximate
from dynasql.inference.gradients.blocked import warn_of_blocks
from dynasql.inference.gradients.criteria import LOG, Criterion
from dynasql.inference.gradients.outside_pass import goal_query
from dynasql.inference.queries import Query
from dynasql.storage.weights import Vector, Weights
from dynasql.training.parameters import Mask, Parameters
from dynasql.training.passes import CorpusObjective


@dataclass(frozen=True)
class Point:
    """Some weights, and how well they fit."""

    weights: Weights
    # The higher the better: the log likelihood, the sum of the goals, or the negated loss.
    fit: float
    # How many examples count in it.
    examples: int
    # That of the fit.
    gradient: Weights | None
    notes: Sequence[Problem]

    @property
    def log_counts(self) -> Vector:
        """The logs of the expected counts' magnitudes."""
        assert self.gradient
        return self.weights.logs + self.gradient.logs


class Model:
    def __init__(
        self, corpus: Corpus, goal: str | None, settings: Settings, criterion: Criterion = LOG
    ) -> None:
        self._corpus, self.criterion = corpus, criterion
        self.bound = bound = corpus.bound
        self.goal = goal_query(bound, goal)
        learned = bound.checked.source.declarations.learned
        self.relations = list(dict.fromkeys(each.pattern.relation for each in learned))
        warn_of_blocks(bound, self.goal, self.relations)
        self._settings = settings
        self.objective = self.objective_of(self.goal)
        self.parameters = Parameters(self.objective.tables, learned, bound.checked.conventions)
        self.approximations: list[str] = []

    def objective_of(self, goal: Query) -> CorpusObjective:
        return CorpusObjective(self._corpus, goal, self.relations, self._settings, self.criterion)

    def evaluate(
        self, weights: Weights, with_gradient: bool = False, examples: Sequence[int] | None = None
    ) -> Point:
        found = self.objective.evaluate(self.parameters.place(weights), examples, with_gradient)
        for reason in found.approximations:
            if reason not in self.approximations:
                self.approximations.append(reason)
                warn_approximate(reason)
        gradient = self.parameters.pick(found.gradients) if with_gradient else None
        if gradient and not self.bound.checked.semiring.algebra().arithmetic:
            shares = Weights.of(self.parameters.best_copies(weights))
            gradient = Weights(gradient.values * shares.values, gradient.logs + shares.logs)
        sign = self.criterion.sign
        gradient = gradient and Weights(sign * gradient.values, gradient.logs)
        return Point(weights, sign * found.total, found.examples, gradient, found.notes)

    def differentiated(self, point: Point) -> Point:
        return point if point.gradient else self.evaluate(point.weights, with_gradient=True)

    def used(self, point: Point) -> Mask:
        """The members of each group that some example uses."""
        totals = self.parameters.log_totals(self.differentiated(point).log_counts)
        return self.parameters.grouped & np.isfinite(totals)
