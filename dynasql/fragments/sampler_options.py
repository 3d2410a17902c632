"""The options of a chain."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real

from dynasql.errors import DynaError, one_of

INITIALISATIONS = ("batch", "shallow")


def check_whole(name: str, number: object, least: int | None) -> None:
    if not isinstance(number, Integral) or (least is not None and int(number) < least):
        bound = "" if least is None else f", {least} or more"
        raise DynaError(f"{name} must be a whole number{bound}, not {number!r}")


@dataclass(frozen=True)
class SamplerOptions:
    """`FragmentGrammar.run_mcmc` describes each."""

    seed: int = 0
    block_size: int | None = None
    shuffle: bool = True
    initialise: str = "batch"
    temperature: float = 1.0
    cooling: float = 0.9
    resample: bool = False

    def __post_init__(self) -> None:
        check_whole("the seed", self.seed, None)
        if self.block_size is not None:
            check_whole("the block size", self.block_size, 1)
        one_of(self.initialise, INITIALISATIONS, "initialisation", None)
        if not (isinstance(self.temperature, Real) and 1 <= self.temperature < math.inf):
            raise DynaError(f"the temperature must be 1 or more, not {self.temperature!r}")
        if not (isinstance(self.cooling, Real) and 0 < self.cooling <= 1):
            raise DynaError(f"the cooling must be above 0 and at most 1, not {self.cooling!r}")

    def temperature_at(self, sweep: int) -> float:
        return max(1.0, float(self.temperature * self.cooling ** (sweep - 1)))
