"""Removing the arcs of a lattice that have no word, without merging or losing any path.

Between two words, a path runs over null arcs. It is cut at its position of highest priority, its
hub: the first word's arc is extended forwards to there, and the second's backwards. This is the
idea of contraction hierarchies.
"""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from dynasql.errors import DynaError, Place
from dynasql.formats.automata.lattice import Arc, Lattice

# Each is a number of rows for any lattice, and a further number for each of its arcs.
_FEW_ROWS = (1000, 8)
_MOST_ROWS = (2_000_000, 50)
_Priority = Callable[[int], tuple[float, ...]]
# For each position, the hubs that null paths join it to, each with the weight of one path.
_Hubs = dict[int, list[tuple[int, float]]]


class _TooManyPathsError(Exception):
    pass


def without_null_arcs(lattice: Lattice, logs: bool, origin: str) -> tuple[list[Arc], list[float]]:
    """The arcs that have words, extended, and the weights of the paths that have none."""
    if all(arc.word is not None for arc in lattice.arcs):
        return lattice.arcs, [] if lattice.end else [0.0 if logs else 1.0]
    # The first keeps each word's own stop, but a run of n null arcs then gives n * n rows.
    for priority, (spare, each) in ((_earliest, _FEW_ROWS), (_halving(lattice), _MOST_ROWS)):
        try:
            return _Extension(lattice, logs, priority, spare + each * len(lattice.arcs)).arcs()
        except _TooManyPathsError:
            continue
    message = "this lattice has too many paths through arcs without words"
    raise DynaError(message, Place(origin, lattice.line), "prune or determinise it first")


def _earliest(position: int) -> tuple[float, ...]:
    return (-position,)


def _halving(lattice: Lattice) -> _Priority:
    """The middle of a run comes first, then the middles of its halves: n * log(n)**2 rows."""
    depth: dict[int, int] = defaultdict(int)
    for arc in sorted(_nulls(lattice), key=lambda arc: arc.start):
        depth[arc.stop] = max(depth[arc.stop], depth[arc.start] + 1)
    return lambda position: (depth[position] & -depth[position], -position)


def _nulls(lattice: Lattice) -> list[Arc]:
    return [arc for arc in lattice.arcs if arc.word is None]


class _Extension:
    def __init__(self, lattice: Lattice, logs: bool, priority: _Priority, most: int) -> None:
        self._lattice, self._room = lattice, most
        self._times, self._one = (operator.add, 0.0) if logs else (operator.mul, 1.0)
        ends = {0: (math.inf, 0), lattice.end: (math.inf, 1)}
        self._priority: _Priority = lambda position: ends.get(position) or priority(position)

    def arcs(self) -> tuple[list[Arc], list[float]]:
        end, nulls = self._lattice.end, _nulls(self._lattice)
        words = [arc for arc in self._lattice.arcs if arc.word is not None]
        forwards = sorted(((a.start, a.stop, a.weight) for a in nulls), key=lambda a: -a[0])
        backwards = sorted(((a.stop, a.start, a.weight) for a in nulls), key=lambda a: a[0])
        after, before = self._hubs(forwards), self._hubs(backwards)
        leaving: dict[int, list[tuple[Arc, float]]] = defaultdict(list)
        for arc in words:
            for hub, weight in self._of(before, arc.start):
                leaving[hub].append((arc, self._times(weight, arc.weight)))
        kept, reached = [], {0}
        for hub in sorted(leaving):
            for arc, first in leaving[hub] if hub in reached else ():
                for stop, weight in self._of(after, arc.stop):
                    if stop == end or stop in leaving:
                        kept.append(Arc(arc.word, hub, stop, self._times(first, weight), arc.line))
                        reached.add(stop)
        return kept, [weight for hub, weight in self._of(after, 0) if hub == end]

    def _hubs(self, steps: Sequence[tuple[int, int, float]]) -> _Hubs:
        """A step leads from a position to a neighbour, whose own steps have all come earlier."""
        hubs: _Hubs = defaultdict(list)
        for position, neighbour, step in steps:
            own = self._priority(position)
            hubs[position] += [
                (hub, self._times(step, weight))
                for hub, weight in self._of(hubs, neighbour)
                if self._priority(hub) > own
            ]
        return hubs

    def _of(self, hubs: _Hubs, position: int) -> Iterator[tuple[int, float]]:
        """A position is also its own hub. All the work passes through here, and is counted."""
        others = hubs.get(position, ())
        self._room -= len(others)
        if self._room < 0:
            raise _TooManyPathsError
        yield from others
        yield position, self._one
