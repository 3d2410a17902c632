"""A lattice, whatever the file format."""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from dynasql.formats.records import Lines

SENTENCE_MARKERS = ("<s>", "</s>")


class Arc(NamedTuple):
    word: str | None
    start: int
    stop: int
    weight: float
    line: int


class Lattice(NamedTuple):
    """Paths run from 0 to `end`, and every arc leads to a higher position."""

    example: int | str
    line: int
    arcs: list[Arc]
    end: int


def topological_order(arcs: Sequence[Arc], line: int, lines: Lines) -> list[int]:
    """The nodes of the lattice on this line, in their own order if that is topological."""
    waiting = Counter(arc.stop for arc in arcs)
    leaving = defaultdict(list)
    for arc in arcs:
        leaving[arc.start].append(arc.stop)
    ready, order = sorted(leaving.keys() - waiting.keys()), []
    while ready:
        order.append(heapq.heappop(ready))
        for node in leaving[order[-1]]:
            waiting[node] -= 1
            if not waiting[node]:
                heapq.heappush(ready, node)
    if waiting.total():
        lines.fault(line, "the arcs of this lattice form a cycle")
        lines.check()
    return order


def renumbered(arcs: Sequence[Arc], order: Sequence[int]) -> list[Arc]:
    """The arcs between these nodes, each of which becomes its position among them."""
    positions = {node: position for position, node in enumerate(order)}
    return [
        arc._replace(start=positions[arc.start], stop=positions[arc.stop])
        for arc in arcs
        if arc.start in positions and arc.stop in positions
    ]
