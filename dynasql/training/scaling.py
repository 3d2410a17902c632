"""Generalised iterative scaling, for a conditional log-linear model."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dynasql.errors import DynaError
from dynasql.inference.queries import Query
from dynasql.storage.weights import Vector, Weights
from dynasql.syntax.tree import Item, Op, variables
from dynasql.training.dependence import Dependence, misfit
from dynasql.training.method import Step, Stepwise
from dynasql.training.passes import CorpusObjective

_OTHERWISE = "use the method lbfgs, which does not need this"
# At weights this large, the derivations with the most features are all that count.
_LARGE = 200.0
_ROUNDING = 1e-10


class Scaling(Stepwise):
    def check(self) -> None:
        model = self.model
        complaint = "is in a group, but scaling trains only free parameters"
        model.parameters.refuse(model.parameters.grouped, complaint, _OTHERWISE)
        inputs = [table.stored.relation for table in model.objective.tables.values()]
        for side in self._sides:
            relation = side.relation
            rule = misfit(model.bound.ruleset, inputs, Dependence.SCORE, relation)
            if rule or relation in inputs or not model.bound.checked.semiring.algebra().arithmetic:
                raise DynaError(
                    "scaling needs sums of products of exp(parameter * feature), with no feature"
                    " that may be negative",
                    rule.place if rule else side.place,
                    _OTHERWISE,
                )

    @cached_property
    def _sides(self) -> list[Item]:
        goal = self.model.goal.pattern
        rules = self.model.bound.ruleset.rules_for.get(goal.relation, [])
        body = rules[0].body if len(rules) == 1 else ()
        if len(body) == 1 and isinstance(body[0], Op) and body[0].name == "/":
            sides = [arg for arg in body[0].args if isinstance(arg, Item) and not variables(arg)]
            if len(sides) == 2:
                return sides
        message = "scaling needs a goal that is one ratio, such as  goal = gold / all."
        raise DynaError(message, rules[0].place if rules else goal.place, _OTHERWISE)

    @cached_property
    def _objectives(self) -> list[CorpusObjective]:
        return [self.model.objective_of(Query(side)) for side in self._sides]

    @cached_property
    def _most_features(self) -> float:
        """The largest total of features in one derivation: the slope of ln(all), far out."""
        logs = []
        for size in (_LARGE, 2 * _LARGE):
            weights = Weights.of(np.full(len(self.model.parameters), size))
            try:
                logs.append(self._objectives[1].goal_logs(self.model.parameters.place(weights)))
            except DynaError as error:
                message = "scaling needs a bound on the features of a derivation, and found none"
                raise DynaError(f"{message}: {error.message}", hint=_OTHERWISE) from None
        counts = np.isfinite(logs[0])
        return float(np.max(logs[1][counts] - logs[0][counts], initial=0)) / _LARGE or 1.0

    def advance(self, step: Step) -> Step:
        model, point = self.model, self.model.differentiated(step.point)
        assert point.gradient
        most = float(step.memory["most"][0]) if step.memory else self._most_features
        gold = self._objectives[0].evaluate(model.parameters.place(point.weights))
        if gold.examples != point.examples:
            message = "scaling needs a denominator in every example that has a numerator"
            raise DynaError(message, self._sides[1].place, _OTHERWISE)
        observed = model.parameters.pick(gold.gradients).values
        expected = np.maximum(observed - point.gradient.values, 0)
        old = point.weights.values
        # Features far below one hide from the measurement, so the bound is raised if need be.
        for _ in range(60):
            new = model.evaluate(
                Weights.of(old + self._change(old, observed, expected, most)), True
            )
            if self.score(new) >= step.objective - _ROUNDING * (1 + abs(step.objective)):
                return Step(step.iteration + 1, new, self.score(new), {"most": np.array([most])})
            most *= 2
        raise DynaError("scaling found no step that raises the likelihood", hint=_OTHERWISE)

    def _change(self, old: Vector, observed: Vector, expected: Vector, most: float) -> Vector:
        """Solves  observed = expected * exp(most * change) + l2 * (old + change)."""
        from scipy.special import wrightomega

        if l2 := self.prior.l2:
            reach = observed / l2 - old
            exponent = Weights.of(most * expected / l2).logs + most * reach
            return np.asarray(reach - wrightomega(exponent) / most, dtype=float)
        self.model.parameters.refuse(
            (observed > 0) != (expected > 0),
            "is never observed or never expected, so its best weight is infinite",
            "give l2",
        )
        ratio = np.divide(observed, expected, out=np.ones(len(old)), where=expected > 0)
        return np.asarray(np.log(ratio) / most, dtype=float)
