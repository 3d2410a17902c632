"""The methods that renormalise expected counts: EM and its relatives."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynasql.errors import DynaError
from dynasql.storage.weights import Vector, Weights
from dynasql.training.dependence import Dependence, misfit
from dynasql.training.method import Step, Stepwise
from dynasql.training.model import Point
from dynasql.training.parameters import Mask, merged

_USE_GRADIENTS = "use the method lbfgs"


class EM(Stepwise):
    """Under the viterbi semiring, the counts are those of the best derivations."""

    def check(self) -> None:
        model, name = self.model, self.options.method
        hint = f"give it a group, as in  learn(p(X,Y), X), or {_USE_GRADIENTS}"
        complaint = f"is a free parameter, but {name} trains only groups that sum to one"
        model.parameters.refuse(model.parameters.free, complaint, hint)
        inputs = [table.stored.relation for table in model.objective.tables.values()]
        if rule := misfit(
            model.bound.ruleset, inputs, Dependence.MASS, model.goal.pattern.relation
        ):
            message = f"{name} needs a goal that is a sum of products of parameters"
            raise DynaError(f"{message}, and this rule is not one", rule.place, _USE_GRADIENTS)

    def advance(self, step: Step) -> Step:
        counts = self.counts(step.point)
        weights = self.maximised(counts, self.having(counts), step.point.weights)
        # The pass that scores these weights is also the next E step.
        point = self.model.evaluate(weights, step.iteration + 1 < self.options.limit)
        return Step(step.iteration + 1, point, self.score(point))

    def counts(self, point: Point) -> Vector:
        """The logs of the expected counts."""
        point = self.model.differentiated(point)
        assert point.gradient
        self.model.parameters.refuse(
            np.signbit(point.gradient.values) & (point.log_counts > -np.inf),
            f"has a negative expected count, which {self.options.method} cannot use",
            f"look for negative weights, or {_USE_GRADIENTS}",
        )
        return point.log_counts

    def having(self, counts: Vector) -> Mask:
        return np.isfinite(self.model.parameters.log_totals(counts))

    def maximised(self, counts: Vector, where: Mask, old: Weights) -> Weights:
        extra = self.prior.pseudocounts
        smoothed = Weights.of(np.maximum(np.exp(counts) + extra, 0)).logs
        # Counts stay as logs where they can, so that a tiny one is not rounded to zero for good.
        return self.model.parameters.normalised(np.where(extra == 0, counts, smoothed), where, old)


class AnnealedEM(EM):
    """Deterministic annealing: the E step sees each parameter to the power 1 / temperature."""

    def advance(self, step: Step) -> Step:
        options, old = self.options, step.point.weights
        temperature = (options.temperature or 3) * (options.cooling or 0.9) ** step.iteration
        if temperature <= 1:
            return super().advance(step)
        try:
            flattened = self.model.evaluate(Weights.from_logs(old.logs / temperature), True)
        except DynaError as error:
            hint = (
                f"weights sum to more than one at temperature {temperature:g};"
                " start at a lower temperature"
            )
            raise DynaError(str(error), hint=hint) from None
        counts = self.counts(flattened)
        point = self.model.evaluate(self.maximised(counts, self.having(counts), old))
        return Step(step.iteration + 1, point, self.score(point), may_settle=False)


class OnlineEM(EM):
    """Stepwise EM. Update k moves the running counts (k + 2)^-decay of the way to a minibatch's."""

    def advance(self, step: Step) -> Step:
        model, weights = self.model, step.point.weights
        total, batches = model.objective.examples, self.minibatches(step.iteration + 1)
        running = step.memory.get("counts", weights.logs)
        for update, batch in enumerate(batches, step.iteration * len(batches)):
            point = model.evaluate(weights, True, batch if len(batches) > 1 else None)
            # Scaled to the corpus, against which the prior is weighed.
            counts = self.counts(point) + np.log(total / len(batch))
            rate = (update + 2) ** -(self.options.decay or 0.7)
            running = np.logaddexp(running + np.log1p(-rate), counts + np.log(rate))
            weights = self.maximised(running, self.used, weights)
        point = model.evaluate(weights)
        return Step(step.iteration + 1, point, self.score(point), {"counts": running})


class VariationalBayes(EM):
    """Mean field. The weights that it reports are the mean of the posterior."""

    objective_title = "lower_bound"

    def check(self) -> None:
        super().check()
        complaint = "has a Dirichlet parameter of zero or less, which vb cannot use"
        hint = "the parameter is dirichlet (by default 1), plus add, plus the fact's pseudocount"
        self.model.parameters.refuse(self.prior.pseudocounts <= -1, complaint, hint)

    def first(self, point: Point) -> Step:
        return Step(0, point, -np.inf)

    def advance(self, step: Step) -> Step:
        from scipy.special import digamma, gammaln

        model, parameters, used = self.model, self.model.parameters, self.used
        old, prior = step.point.weights, self.prior.pseudocounts + 1
        counts = step.memory["counts"] if step.memory else self.counts(step.point)
        posterior = prior + np.exp(counts)
        totals, prior_totals = parameters.totals(posterior), parameters.totals(prior)
        expected_logs = digamma(posterior) - digamma(totals)
        point = model.evaluate(merged(used, Weights.from_logs(expected_logs), old), True)
        sizes = parameters.totals(np.ones(len(parameters)))
        divergence = (
            (gammaln(totals) - gammaln(prior_totals)) / sizes
            + (gammaln(prior) - gammaln(posterior))
            + (posterior - prior) * expected_logs
        )
        bound = point.fit - float(divergence[used].sum())
        mean = model.evaluate(parameters.normalised(np.log(posterior), used, old))
        return replace(
            step,
            iteration=step.iteration + 1,
            point=mean,
            objective=bound,
            memory={"counts": self.counts(point)},
        )
