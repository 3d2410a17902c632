"""The options of training, and which of them go together."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass

from dynasql.errors import DynaError, one_of
from dynasql.inference.gradients.criteria import Criterion, criterion_named

COUNTING = ("em", "viterbi-em", "online-em", "annealed-em", "vb")
METHODS = (*COUNTING, "lbfgs", "cg", "adam", "scaling", "simulated-annealing")
# The others rest on the objective being a log likelihood.
_FOR_ANY_OBJECTIVE = ("lbfgs", "cg", "adam", "simulated-annealing")
_ANNEALING = ("annealed-em", "simulated-annealing")
_ONLY_FOR = {
    "minibatch": ("online-em", "adam"),
    "learning_rate": ("adam",),
    "decay": ("online-em",),
    "temperature": _ANNEALING,
    "cooling": _ANNEALING,
    "l1": ("lbfgs", "simulated-annealing"),
    "l2": ("lbfgs", "cg", "adam", "scaling", "simulated-annealing"),
}
_LEAST = {"iterations": 0, "restarts": 0, "seed": 0, "patience": 1, "minibatch": 1}
_PRIORS = ("add", "dirichlet", "l1", "l2")
_AMOUNTS = ("min_gain", *_PRIORS, "jitter", "temperature", "cooling", "decay", "learning_rate")


@dataclass(frozen=True)
class TrainingOptions:
    """`train` describes each. None stands for the default."""

    # If empty, the objective chooses it.
    method: str = ""
    iterations: int | None = None
    min_gain: float | None = None
    add: float | None = None
    dirichlet: float | None = None
    l1: float | None = None
    l2: float | None = None
    patience: int | None = None
    restarts: int | None = None
    jitter: float | None = None
    seed: int | None = None
    minibatch: int | None = None
    decay: float | None = None
    temperature: float | None = None
    cooling: float | None = None
    learning_rate: float | None = None
    objective: str = "log"

    def __post_init__(self) -> None:
        self._choose_method()
        for name, least in _LEAST.items():
            value = getattr(self, name)
            if value is not None:
                if not (isinstance(value, numbers.Integral) and int(value) >= least):
                    message = f"{name} must be a whole number, {least} or more, not {value!r}"
                    raise DynaError(message)
                object.__setattr__(self, name, int(value))
        for name in _AMOUNTS:
            value = getattr(self, name)
            if value is not None:
                if not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf):
                    raise DynaError(f"{name} must be a number, 0 or more, not {value!r}")
                object.__setattr__(self, name, float(value))
        for name, methods in _ONLY_FOR.items():
            if getattr(self, name) is not None and self.method not in methods:
                message = f"{name} does not apply to the method {self.method}"
                raise DynaError(message, hint=f"it goes with {', '.join(methods)}")
        self._check_ranges()

    def _choose_method(self) -> None:
        takes_log = self.criterion.takes_log
        if not self.method:
            descent = "lbfgs" if self.minibatch is None and self.learning_rate is None else "adam"
            object.__setattr__(self, "method", "em" if takes_log else descent)
        one_of(self.method, METHODS, "method", None)
        if not takes_log and self.method not in _FOR_ANY_OBJECTIVE:
            message = f"the method {self.method} maximises a log likelihood"
            message += f", so it cannot train the objective {self.objective}"
            raise DynaError(message, hint=f"use one of {', '.join(_FOR_ANY_OBJECTIVE)}")

    def _check_ranges(self) -> None:
        if self.decay is not None and not 0.5 <= self.decay <= 1:
            raise DynaError(f"decay must be from 0.5 to 1, not {self.decay:g}")
        if self.cooling is not None and not 0 < self.cooling < 1:
            raise DynaError(f"cooling must be above 0 and below 1, not {self.cooling:g}")
        for name in ("temperature", "learning_rate"):
            if getattr(self, name) == 0:
                raise DynaError(f"{name} must be above 0")
        if self.method == "annealed-em" and (self.temperature or 1) < 1:
            raise DynaError("annealed-em cools to a temperature of 1, so it cannot start lower")

    @property
    def criterion(self) -> Criterion:
        return criterion_named(self.objective)

    @property
    def limit(self) -> int:
        return 100 if self.iterations is None else self.iterations

    @property
    def least_gain(self) -> float:
        return 1e-9 if self.min_gain is None else self.min_gain

    @property
    def stops_early(self) -> bool:
        """Whoever asks only for a number of iterations gets that many."""
        return self.iterations is None or self.min_gain is not None
