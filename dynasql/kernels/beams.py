"""Pruning the labels of a finished cell."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dynasql.kernels.arithmetic import Arithmetic
from dynasql.kernels.compiling import inlined, unsigned
from dynasql.kernels.tape import BEAM, THRESHOLD, Workspace


@inlined
def _gather_above(sizes: Any, low: int, high: int, pivot: float) -> int:
    """Put first those that are greater, and give where they end. No branch depends on the data."""
    end = low
    for n in range(low, high):
        size = sizes[unsigned(n)]
        sizes[unsigned(n)], sizes[unsigned(end)] = sizes[unsigned(end)], size
        end += size > pivot
    return end


@inlined
def _select(sizes: Any, count: int, place: int) -> float:
    """The size at this place in descending order, by quickselect. It reorders them."""
    low, high = 0, count
    while high - low > 1:
        a, b, c = sizes[unsigned(low)], sizes[unsigned(place)], sizes[unsigned(high - 1)]
        pivot = max(min(a, b), min(max(a, b), c))
        end = _gather_above(sizes, low, high, pivot)
        if end == low:
            end = _gather_above(sizes, low, high, np.nextafter(pivot, -math.inf))
            if place < end or end == low:
                return float(pivot)
        low, high = (low, end) if place < end else (end, high)
    return float(sizes[unsigned(place)])


@inlined
def _least_kept(s: Arithmetic, work: Workspace, number: int, relation: Any, head: int) -> float:
    if relation.prune == THRESHOLD:
        return float(s.size(work.margins[number]))
    count, best = 0, s.absent
    for n in range(relation.width):
        value = work.values[unsigned(head + n)]
        work.sizes[unsigned(count)] = s.size(value)
        count += s.is_present(value)
    if relation.prune == BEAM:
        return _select(work.sizes, count, relation.beam - 1)
    for value in work.values[head : head + relation.width]:
        if s.is_present(value) and not (s.is_present(best) and s.size(best) >= s.size(value)):
            best = value
    return float(s.size(s.times(best, work.margins[number])))


@inlined
def cut(s: Arithmetic, work: Workspace, number: int, relation: Any, head: int, present: int) -> int:
    """Gives how many of the items present stay. In a tie for a beam, the first labels do."""
    if present <= relation.beam:
        return present
    values, least, kept = work.values, _least_kept(s, work, number, relation, head), 0
    for n in range(relation.width):
        value = values[unsigned(head + n)]
        stays = s.is_present(value) & (s.size(value) >= least)
        values[unsigned(head + n)] = value if stays else s.absent
        kept += stays
    at = head + relation.width
    while relation.prune == BEAM and kept > relation.beam:
        at -= 1
        if s.is_present(values[at]) and s.size(values[at]) == least:
            values[at], kept = s.absent, kept - 1
    work.pruned[number] += present - kept
    return kept
