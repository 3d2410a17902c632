"""A lattice, whatever the file format, and the removal of its arcs that have no word."""

from __future__ import annotations

import operator
from collections import defaultdict
from typing import NamedTuple

from dynasql.errors import DynaError, Place

_MOST_PATHS = 2_000_000


class Arc(NamedTuple):
    word: str | None
    start: int
    stop: int
    weight: float
    line: int


class Lattice(NamedTuple):
    """Paths run from 0 to `end`, and every arc leads to a higher position."""

    example: int
    line: int
    arcs: list[Arc]
    end: int


def without_null_arcs(lattice: Lattice, logs: bool, origin: str) -> tuple[list[Arc], list[float]]:
    """The arcs, each extended over the null arcs beside it, and the weights of wordless paths.

    No two paths are merged, so sums, maxima and counts are all kept.
    """
    times, one = (operator.add, 0.0) if logs else (operator.mul, 1.0)
    if all(arc.word is not None for arc in lattice.arcs):
        return lattice.arcs, [] if lattice.end else [one]
    leaving: dict[int, list[Arc]] = defaultdict(list)
    for arc in lattice.arcs:
        leaving[arc.start].append(arc)
    # From each position: the weights of the null paths to the end, and the next words.
    to_end: dict[int, list[float]] = defaultdict(list, {lattice.end: [one]})
    onward: dict[int, list[Arc]] = defaultdict(list)
    size = 0
    for position in sorted(leaving, reverse=True):
        for arc in leaving[position]:
            finished = [times(arc.weight, weight) for weight in to_end[arc.stop]]
            if arc.word is None:
                to_end[position] += finished
                found = [
                    later._replace(start=position, weight=times(arc.weight, later.weight))
                    for later in onward[arc.stop]
                ]
            else:
                found = [arc._replace(stop=lattice.end, weight=weight) for weight in finished]
                found += [arc] if onward[arc.stop] else []
            onward[position] += found
            size += len(found) + len(finished)
            if size > _MOST_PATHS + 2 * len(lattice.arcs):
                message = "this lattice has too many paths through arcs without words"
                raise DynaError(message, Place(origin, lattice.line), "prune it first")
    arcs, reached = [], {0}
    for position in sorted(leaving):
        if position in reached:
            arcs += onward[position]
            reached.update(arc.stop for arc in onward[position])
    return arcs, to_end[0]
