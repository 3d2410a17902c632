"""Adam (Kingma and Ba, 2015): gradient descent on minibatches, with a step size for each weight."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynasql.errors import DynaError
from dynasql.storage.weights import Weights
from dynasql.training.descent import Coordinates
from dynasql.training.method import Step, Stepwise

# How slowly the running means of the gradient, and of its square, forget.
_DECAYS = np.array([[0.9], [0.999]])
_EPSILON = 1e-8


class Adam(Stepwise):
    def check(self) -> None:
        self.refuse_unbounded_prior()

    def advance(self, step: Step) -> Step:
        model, weights = self.model, step.point.weights
        coordinates = Coordinates(self, weights)
        x, batches = coordinates.origin, self.minibatches(step.iteration + 1)
        moments = step.memory.get("moments", np.zeros((2, len(x))))
        for update, batch in enumerate(batches, 1 + step.iteration * len(batches)):
            point = model.evaluate(weights, True, batch if len(batches) > 1 else None)
            assert point.gradient
            # Scaled to the corpus, against which the prior is weighed.
            scale = model.objective.examples / len(batch)
            whole = Weights(point.gradient.values * scale, point.gradient.logs + np.log(scale))
            with np.errstate(over="ignore", invalid="ignore"):
                slope = coordinates.loss(x, replace(point, gradient=whole))[1:]
                moments = _DECAYS * moments + (1 - _DECAYS) * np.array([slope, slope**2])
            if not np.isfinite(moments).all():
                message = "the gradient is too large for adam"
                raise DynaError(message, hint="start from smaller weights, or lower learning_rate")
            mean, square = moments / (1 - _DECAYS**update)
            x = x - (self.options.learning_rate or 0.01) * mean / (np.sqrt(square) + _EPSILON)
            weights = coordinates.weights(x)
        point = model.evaluate(weights)
        return Step(step.iteration + 1, point, self.score(point), {"moments": moments})
