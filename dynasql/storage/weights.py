"""Vectors of weights, which may lie beyond the range of doubles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


class Weights(NamedTuple):
    """Numbers that may be beyond doubles: then `values` has the sign, and `logs` the size."""

    values: Vector
    logs: Vector

    @staticmethod
    def of(values: Vector) -> Weights:
        with np.errstate(divide="ignore"):
            return Weights(values, np.log(np.abs(values)))

    @staticmethod
    def from_logs(logs: Vector) -> Weights:
        with np.errstate(over="ignore"):
            return Weights(np.exp(logs), logs)

    @staticmethod
    def total(parts: Sequence[Weights]) -> Weights:
        if len(parts) == 1:
            return parts[0]
        rows = np.tile(np.arange(len(parts[0].values)), len(parts))
        return Weights(*np.concatenate(parts, axis=1)).summed(rows, len(parts[0].values))

    def summed(self, rows: NDArray[Any], size: int) -> Weights:
        """For each row, the sum of the weights that belong to it."""
        peaks = np.full(size, -np.inf)
        np.maximum.at(peaks, rows, self.logs)
        peaks[~np.isfinite(peaks)] = 0
        sums = np.bincount(rows, np.copysign(np.exp(self.logs - peaks[rows]), self.values), size)
        sizes = Weights.from_logs(Weights.of(sums.astype(float)).logs + peaks)
        return Weights(np.copysign(sizes.values, sums), sizes.logs)

    def taken(self, rows: NDArray[Any]) -> Weights:
        return Weights(self.values[rows], self.logs[rows])

    def spread(self, rows: NDArray[Any], size: int) -> Weights:
        """At these rows, with zeros at the others."""
        spread = Weights(np.zeros(size), np.full(size, -np.inf))
        spread.values[rows], spread.logs[rows] = self
        return spread
