"""L-BFGS and conjugate gradient, by SciPy, with a softmax over each group."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

from dynasql.errors import DynaError
from dynasql.storage.weights import Vector, Weights
from dynasql.training.method import CONVERGED, Memory, Method, Step, Visit
from dynasql.training.model import Point
from dynasql.training.parameters import merged

_FLAT = 1e-8
# A line search that fails on a slope this small, beside the objective, has run into rounding.
_NEARLY_FLAT = 1e-6
_ROUNDING = 1e-16
_UNLIMITED = 2**31 - 1


class Descent(Method):
    def check(self) -> None:
        self.refuse_unbounded_prior()

    def run(self, step: Step, visit: Visit) -> str | None:
        return _Minimisation(self, step, visit).run()


class Coordinates:
    """The logits of groups, then the free weights.

    Under L1 a free weight is the difference of two that are bounded at zero, and so can reach it.
    """

    def __init__(self, method: Method, start: Weights) -> None:
        self._parameters, self._prior = method.model.parameters, method.prior
        self._used, self._start = method.used, start
        self._soft = method.used & np.isfinite(start.logs)
        self._logits = int(self._soft.sum())
        free = start.values[self._parameters.free]
        parts = [np.maximum(free, 0), np.maximum(-free, 0)] if self._prior.l1 else [free]
        self.origin = np.concatenate([start.logs[self._soft], *parts])
        self.floor = np.full(len(self.origin), -np.inf)
        if self._prior.l1:
            self.floor[self._logits :] = 0

    def weights(self, x: Vector) -> Weights:
        values, logs = (each.copy() for each in self._start)
        logs[self._soft], rest = x[: self._logits], x[self._logits :]
        free = self._parameters.free
        values[free] = np.subtract(*np.split(rest, 2)) if self._prior.l1 else rest
        moved = merged(free, Weights.of(values), self._start)
        return self._parameters.normalised(logs, self._used, moved)

    def loss(self, x: Vector, point: Point) -> Vector:
        """The negated objective, then its gradient."""
        assert point.gradient
        parameters, prior, weights = self._parameters, self._prior, point.weights
        counts = np.exp(np.where(self._soft, point.log_counts, -np.inf))
        counts = np.copysign(counts, point.gradient.values) + prior.pseudocounts * self._soft
        by_logits = (weights.values * parameters.totals(counts) - counts)[self._soft]
        free = weights.values[parameters.free]
        by_free = prior.l2 * free - point.gradient.values[parameters.free]
        parts = [prior.l1 + by_free, prior.l1 - by_free] if prior.l1 else [by_free]
        value = -point.fit - prior.log_density(weights)
        if prior.l1:
            value += prior.l1 * (x[self._logits :].sum() - np.abs(free).sum())
        return np.concatenate([[value], by_logits, *parts])


class _Minimisation:
    """SciPy's state cannot be saved, so a resumed search is told the same answers again."""

    def __init__(self, method: Method, step: Step, visit: Visit) -> None:
        self._method, self._step, self._visit = method, step, visit
        start = Weights(*step.memory["start"]) if step.memory else step.point.weights
        self._start = np.array(start)
        self._coordinates = Coordinates(method, start)
        # For each question so far: a checksum of it, the loss, and the gradient.
        self._answers: list[Vector] = list(step.memory.get("answers", ()))
        # A search from a checkpoint without this mark used every thread, and must round alike.
        self._one_thread = not step.memory or "one_thread" in step.memory
        self._asked = self._iteration = 0
        self._latest: tuple[Vector, Point] | None = None
        self._trouble = ""
        self._is_stopped = False

    def run(self) -> str | None:
        from scipy.optimize import Bounds, minimize
        from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

        coordinates = self._coordinates
        if not len(coordinates.origin):
            return CONVERGED
        options = {"maxiter": _UNLIMITED, "gtol": _FLAT}
        how: dict[str, Any] = {"method": "CG", "options": options}
        if self._method.options.method == "lbfgs":
            how = {
                "method": "L-BFGS-B",
                "bounds": Bounds(coordinates.floor, np.inf),
                "options": {**options, "maxfun": _UNLIMITED, "ftol": 1e-14},
            }
        how |= {"jac": True, "callback": self._arrive}
        loss: Any = self._loss
        # Idle BLAS threads spin, on the cores that a pass needs.
        with threadpool_limits(1 if self._one_thread else None, "blas"):
            found = minimize(loss, coordinates.origin, **how)
        if self._is_stopped:
            return None
        return CONVERGED if found.success and not self._trouble else self._after_failure(found.x)

    def _after_failure(self, x: Vector) -> str:
        """SciPy reports the loss of its last trial, so that of the last step is looked up."""
        checksum = zlib.crc32(x.tobytes())
        answer = {each[0]: each for each in self._answers}.get(checksum, self._answers[-1])
        slopes = np.abs(np.fmin(answer[2:], x - self._coordinates.floor))
        takes_log = self._method.model.criterion.takes_log
        # A sum with no bound outgrows its slope, but not its slope times the weights.
        change = (slopes if takes_log else slopes * np.maximum(1, np.abs(x))).max()
        is_exact_fit = not takes_log and abs(answer[1]) < _ROUNDING * abs(self._answers[0][1])
        if is_exact_fit or change <= _NEARLY_FLAT * max(self._unit(), abs(answer[1])):
            return CONVERGED
        guess = "the goal may not be smooth here" + ("" if takes_log else ", or have no bound")
        cause = self._trouble or guess
        return f"the line search failed, with a slope of {slopes.max():.3g} left: {cause}"

    def _loss(self, x: Vector) -> tuple[float, Vector]:
        checksum = zlib.crc32(x.tobytes())
        if self._asked == len(self._answers):
            self._answers.append(np.concatenate([[checksum], self._evaluate(x)]))
        answer = self._answers[self._asked]
        if answer[0] != checksum:
            message = "cannot resume: the optimiser does not reproduce the steps in its checkpoint"
            raise DynaError(message, hint="resume with the same SciPy on the same kind of machine")
        self._asked += 1
        unit = self._unit()
        return float(answer[1] / unit), answer[2:] / unit

    def _unit(self) -> float:
        """SciPy's tolerances are absolute below one, but a sum of goals may be of any size."""
        if self._method.model.criterion.takes_log:
            return 1.0
        return min(1.0, float(np.abs(self._answers[0][1:]).max())) or 1.0

    def _evaluate(self, x: Vector) -> Vector:
        coordinates, point = self._coordinates, self._step.point
        if self._answers:
            found = self._method.attempt(coordinates.weights(x), True, point.examples)
        else:
            found = self._method.model.differentiated(point)
        if isinstance(found, Point):
            loss = coordinates.loss(x, found)
            if np.isfinite(loss).all():
                self._latest = (x.copy(), found)
                return loss
            found = "the gradient is beyond the range of a double"
        if not self._answers:
            raise DynaError(f"training cannot start from these weights: {found}")
        self._trouble = found
        # SciPy takes an infinity for convergence, but backs away from a value that is merely bad.
        worst = self._answers[0][1]
        return np.concatenate([[worst + abs(worst) + self._unit()], np.zeros(len(x))])

    def _arrive(self, x: Vector) -> None:
        self._iteration += 1
        if self._iteration <= self._step.iteration:
            return
        if self._latest and np.array_equal(self._latest[0], x):
            point = self._latest[1]
        else:
            point = self._method.model.evaluate(self._coordinates.weights(x))
        memory: Memory = {"start": self._start, "answers": np.array(self._answers[: self._asked])}
        memory |= {"one_thread": np.ones(1)} if self._one_thread else {}
        score = self._method.score(point)
        # A step cut short by a wall is small without being near a maximum.
        step = Step(self._iteration, point, score, memory, may_settle=not self._trouble)
        if score > self._step.objective + _FLAT * abs(score):
            self._trouble = ""
        self._step = step
        if not self._visit(step):
            self._is_stopped = True
            raise StopIteration
