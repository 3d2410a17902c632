"""The weights of a shared input as arrays, for an optimiser to read and replace."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynasql.analysis.kinds import Encoding
from dynasql.plan.table_layout import Stored
from dynasql.sql.storage import parameter_vectors
from dynasql.storage.database import Connection
from dynasql.storage.dictionary import Dictionary
from dynasql.storage.weights import Vector, Weights
from dynasql.syntax.values import spell


class Vocabulary(NamedTuple):
    """The distinct values of an argument, and which of them each fact has."""

    values: list[Any]
    indexes: NDArray[np.intp]

    def map(self, function: Callable[[Any], Any]) -> NDArray[Any]:
        """For each fact, what the function gives for its value."""
        return np.array([function(value) for value in self.values])[self.indexes]


class ParameterTable:
    """Every array has one entry for each fact, in a fixed order. A repeated fact has several."""

    def __init__(self, connection: Connection, dictionary: Dictionary, stored: Stored) -> None:
        self._connection, self._dictionary = connection, dictionary
        self.stored = stored
        *columns, values, logs = (
            np.asarray(c, dtype=float) for c in connection.arrays(parameter_vectors.read(stored))
        )
        # One array for each argument, in which equal numbers stand for equal values.
        self.keys: list[Vector] = columns
        self.given = self.weights = Weights(values, logs)

    def __len__(self) -> int:
        return len(self.weights.values)

    @cached_property
    def vocabularies(self) -> list[Vocabulary]:
        decode, found = self._dictionary.decode, []
        for keys, kind in zip(self.keys, self.stored.kinds, strict=True):
            distinct, indexes = np.unique(keys, return_inverse=True)
            values = [decode(key, Encoding.MIXED, kind) for key in distinct.tolist()]
            found.append(Vocabulary(values, indexes))
        return found

    @cached_property
    def arguments(self) -> list[list[Any]]:
        """One list for each argument, of Python values."""
        return [[each.values[n] for n in each.indexes.tolist()] for each in self.vocabularies]

    @cached_property
    def examples(self) -> NDArray[np.intp]:
        """The index of each fact's example, in a relation that has them."""
        return np.asarray(
            self._connection.arrays(parameter_vectors.examples(self.stored))[0], np.intp
        )

    def spelling_order(self, last_argument_first: bool = False) -> NDArray[np.intp]:
        """An order of the facts that depends neither on their codes nor on how they were given."""
        keys = [*self.given, *self._ranks]
        return np.lexsort(keys if last_argument_first else [*keys[1::-1], *keys[:1:-1]])

    @cached_property
    def portable_order(self) -> NDArray[np.intp]:
        """That in which weights pass between processes."""
        return self.spelling_order(last_argument_first=True)

    @cached_property
    def _ranks(self) -> list[NDArray[np.intp]]:
        spellings = [list(map(spell, each.values)) for each in self.vocabularies]
        orders = (sorted(range(len(own)), key=own.__getitem__) for own in spellings)
        pairs = zip(orders, self.vocabularies, strict=True)
        return [np.argsort(order)[each.indexes] for order, each in pairs]

    def write(self, weights: Weights) -> None:
        connection = self._connection
        if not all(map(np.array_equal, weights, self.weights)):
            with connection.viewing(
                parameter_vectors.WEIGHTS, {"w": weights.values, "lw": weights.logs}
            ):
                connection.run(parameter_vectors.write(self.stored))
        self.weights = weights

    def total(self, connection: Connection, parts: Sequence[Stored]) -> Weights:
        """For each fact, the sum of what these relations give the same arguments."""
        if not parts:
            return Weights.of(np.zeros(len(self)))
        each = [
            connection.arrays(parameter_vectors.contributions(self.stored, part)) for part in parts
        ]
        rows, *found = (np.asarray(np.concatenate(column)) for column in zip(*each, strict=True))
        return Weights(*found).summed(rows.astype(np.intp), len(self))
