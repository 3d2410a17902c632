"""Operations on arrays of indexes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynasql.kernels.ordering import sort_by_key, strong_components

Ints = NDArray[Any]


def offsets(counts: Ints) -> Ints:
    """Where each of these consecutive ranges begins, and then where the last one ends."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(counts, dtype=np.int64)])


def ranges(starts: Ints, counts: Ints) -> Ints:
    """All the indexes in these ranges, one range after another."""
    ends = offsets(counts)
    found: Ints = np.repeat(starts - ends[:-1], counts) + np.arange(ends[-1])
    return found


def grouped(keys: Ints, count: int) -> tuple[Ints, Ints]:
    """The stable order of keys that are below `count`, and the offsets of each key in it."""
    starts, order = np.zeros(count + 2, np.int32), np.empty(len(keys), np.int32)
    sort_by_key(np.ascontiguousarray(keys, np.int32), starts, order)
    return order, starts[:-1]


def lexical_order(*keys: Ints) -> Ints:
    """The order by the first key, then by the second, and so on."""
    order = np.arange(len(keys[0]), dtype=np.int32)
    for key in reversed(keys):
        if len(key) and (highest := int(key.max())):
            order = order[grouped(key[order], highest + 1)[0]]
    return order


def components_of(starts: Ints, tails: Ints, low: int) -> tuple[Ints, Ints]:
    """The `sequence` and the `components` that `strong_components` finds."""
    count = len(starts) - 1
    sequence, components = np.empty(count, np.int32), np.full(count, -1, np.int32)
    strong_components(starts, tails, low, np.zeros((5, count), np.int32), sequence, components)
    return sequence, components
