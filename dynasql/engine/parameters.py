"""The weights of a shared input as arrays, for an optimiser to read and replace."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynasql.analysis.kinds import Encoding
from dynasql.engine.store import Store
from dynasql.plan.layout import Stored
from dynasql.sql import parameters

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
        peaks = np.max([part.logs for part in parts], axis=0)
        peaks[~np.isfinite(peaks)] = 0
        sums = np.sum([np.copysign(np.exp(p.logs - peaks), p.values) for p in parts], axis=0)
        sizes = Weights.from_logs(Weights.of(sums).logs + peaks)
        return Weights(np.copysign(sizes.values, sums), sizes.logs)

    def taken(self, rows: NDArray[Any]) -> Weights:
        return Weights(self.values[rows], self.logs[rows])

    def spread(self, rows: NDArray[Any], size: int) -> Weights:
        """At these rows, with zeros at the others."""
        spread = Weights(np.zeros(size), np.full(size, -np.inf))
        spread.values[rows], spread.logs[rows] = self
        return spread


class Vocabulary(NamedTuple):
    """The distinct values of an argument, and which of them each fact has."""

    values: list[Any]
    indexes: NDArray[np.intp]

    def map(self, function: Callable[[Any], Any]) -> NDArray[Any]:
        """For each fact, what the function gives for its value."""
        return np.array([function(value) for value in self.values])[self.indexes]


class ParameterTable:
    """Every array has one entry for each fact, in a fixed order. A repeated fact has several."""

    def __init__(self, store: Store, stored: Stored) -> None:
        self._store = store
        self.stored = stored
        *columns, values, logs = (
            np.asarray(c, dtype=float) for c in store.connection.arrays(parameters.read(stored))
        )
        # One array for each argument, in which equal numbers stand for equal values.
        self.keys: list[Vector] = columns
        self.weights = Weights(values, logs)

    def __len__(self) -> int:
        return len(self.weights.values)

    @cached_property
    def vocabularies(self) -> list[Vocabulary]:
        decode, found = self._store.dictionary.decode, []
        for keys, kind in zip(self.keys, self.stored.kinds, strict=True):
            distinct, indexes = np.unique(keys, return_inverse=True)
            values = [decode(key, Encoding.MIXED, kind) for key in distinct.tolist()]
            found.append(Vocabulary(values, indexes))
        return found

    @cached_property
    def arguments(self) -> list[list[Any]]:
        """One list for each argument, of Python values."""
        return [[each.values[n] for n in each.indexes.tolist()] for each in self.vocabularies]

    def write(self, weights: Weights) -> None:
        connection = self._store.connection
        if len(self):
            with connection.viewing(parameters.WEIGHTS, {"w": weights.values, "lw": weights.logs}):
                connection.run(parameters.write(self.stored))
        self.weights = weights

    def gather(self, values: Stored) -> Weights:
        found = self._store.connection.arrays(parameters.gather(self.stored, values))
        return Weights(*(np.asarray(column, dtype=float) for column in found))

    def total(self, parts: Sequence[Stored]) -> Weights:
        """As `gather`, from relations that may have several rows to add up for one fact."""
        if not parts:
            return Weights.of(np.zeros(len(self)))
        read = self._store.connection.arrays
        each = [read(parameters.contributions(self.stored, part)) for part in parts]
        found = [np.concatenate(column) for column in zip(*each, strict=True)]
        rows, signs, logs = np.asarray(found[0], dtype=np.intp), *map(np.asarray, found[1:])
        peaks = np.full(len(self), -np.inf)
        np.maximum.at(peaks, rows, logs)
        peaks[~np.isfinite(peaks)] = 0
        sums = np.bincount(rows, np.copysign(np.exp(logs - peaks[rows]), signs), len(self))
        sizes = Weights.from_logs(Weights.of(sums.astype(float)).logs + peaks)
        return Weights(np.copysign(sizes.values, sums), sizes.logs)


def log_likelihood(store: Store, goal: Stored, share: Stored) -> tuple[float, int]:
    ((total, examples),) = store.connection.rows(parameters.log_likelihood(goal, share))
    return total, examples


def logs(store: Store, stored: Stored) -> Vector:
    return np.asarray(store.connection.arrays(parameters.logs(stored))[0], dtype=float)
