"""Stored weights as the numbers that kernels compute with, and back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynasql.kernels import arithmetic
from dynasql.kernels.arithmetic import LARGEST_EXPONENT, SAFE, ZERO_EXPONENT, Arithmetic
from dynasql.semirings.algebra import Kernel
from dynasql.storage.weights import Weights

_LN2 = math.log(2)


@dataclass(frozen=True)
class Doubles:
    operations: Arithmetic
    # Minima are found as the maxima of negated values.
    sign: float = 1.0
    dtype: Any = np.float64

    def encode(self, weights: Weights) -> Any:
        # Adding zero removes any minus zero, which would mean an absent item.
        return self.sign * weights.values + 0.0

    def decode(self, values: Any) -> Weights:
        return Weights.of(self.sign * values + 0.0)


@dataclass(frozen=True)
class Wide:
    operations: Arithmetic
    dtype: Any = np.complex128

    def encode(self, weights: Weights) -> Any:
        values, logs = weights
        mantissas, exponents = np.frexp(values)
        found = 2 * mantissas + 1j * (exponents - 1)
        is_zero = logs < -LARGEST_EXPONENT * _LN2
        found[is_zero] = 1j * ZERO_EXPONENT
        far = np.flatnonzero(is_beyond_doubles(weights) & ~is_zero)
        powers = np.floor(logs[far] / _LN2)
        rest = np.clip(logs[far] - powers * _LN2, 0, _LN2)
        found[far] = np.copysign(np.exp(rest), values[far]) + 1j * powers
        return found

    def decode(self, values: Any) -> Weights:
        mantissas = values.real + 0.0
        exponents = np.where(mantissas == 0, 0, values.imag)
        with np.errstate(over="ignore", under="ignore"):
            near = Weights.of(np.ldexp(mantissas, np.clip(exponents, -5000, 5000).astype(np.int32)))
        logs = Weights.of(mantissas).logs + exponents * _LN2
        return Weights(near.values, np.where(np.abs(logs) < 600, near.logs, logs))


Format = Doubles | Wide


def is_beyond_doubles(weights: Weights) -> Any:
    """Which of them are not zero, and too small or too large to compute with as doubles."""
    return np.isfinite(weights.logs) & (np.abs(weights.logs) > -math.log(SAFE))


# The fast format, and then the wide one if there is such.
FORMATS: dict[Kernel, tuple[Format, ...]] = {
    Kernel.REAL: (Doubles(arithmetic.REAL), Wide(arithmetic.WIDE_REAL)),
    Kernel.VITERBI: (Doubles(arithmetic.VITERBI), Wide(arithmetic.WIDE_VITERBI)),
    Kernel.MIN_PLUS: (Doubles(arithmetic.MAX_PLUS, -1.0),),
    Kernel.MAX_PLUS: (Doubles(arithmetic.MAX_PLUS),),
    Kernel.MAX_MIN: (Doubles(arithmetic.MAX_MIN),),
    Kernel.TRUTH: (Doubles(arithmetic.MAX_MIN),),
}
