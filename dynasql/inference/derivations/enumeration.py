"""The best derivations of a forest, lazily. A derivation is its edges in prefix order."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Sequence

import numpy as np

from dynasql.engine.extraction.forest import BROKEN, Forest
from dynasql.errors import DynaError
from dynasql.sql.derivations.walking import TIE

_MOST_EDGES = 50_000_000


class KBestEnumerator:
    """A node is known by its first edge."""

    def __init__(self, forest: Forest, ties: bool) -> None:
        self._forest, edges = forest, forest.edges
        below = forest.below[:, ::-1]
        is_inner = (below >= 0) | (below == BROKEN)
        # The inner tails of each edge, from the last, begin at its element of `_starts`.
        self._tails: list[int] = below[is_inner].tolist()
        self._starts: list[int] = np.append(0, np.cumsum(is_inner.sum(axis=1))).tolist()
        self._nodes = np.maximum.accumulate(np.arange(len(below)) * forest.is_first)
        is_best = edges.loss <= TIE if ties else forest.is_first
        self._candidates = np.flatnonzero(is_best)
        # A node's best edge, where that is not its first. BROKEN if it has none that ends.
        self._best = self._grounded() if ties else {}
        self._is_grounded = ties
        # For each best edge that has rivals, those with their losses.
        self._others: dict[int, list[tuple[int, float]]] = {}
        rivals = np.flatnonzero(np.isin(self._nodes, self._nodes[~forest.is_first]))
        columns = (each.tolist() for each in (rivals, self._nodes[rivals], edges.loss[rivals]))
        for row, node, loss in zip(*columns, strict=True):
            if row != (best := self._best.get(node, node)):
                self._others.setdefault(best, []).append((row, loss))

    def best(self, root: int, count: int) -> list[list[int]] | None:
        """None if the best edges go round a cycle, or reach an item that has lost its antecedents.

        Each derivation is an earlier one with one more edge changed, later in prefix order than the
        last change. So each is found once, and only when the one that it comes from has been taken.
        """
        node = self._forest.first_edge(root)
        edges = None if node is None else self._below(self._best.get(node, node))
        found: list[list[int]] = []
        others, serial = self._others, itertools.count()
        heap: list[tuple[float, int, float, list[int], int, int]] = []
        loss, position = 0.0, -1
        while edges is not None:
            found.append(edges)
            if len(found) == count:
                return found
            are_open = map(others.__contains__, edges[position + 1 :])
            for later in itertools.compress(itertools.count(position + 1), are_open):
                total = loss + others[edges[later]][0][1]
                heapq.heappush(heap, (total, next(serial), loss, edges, later, 0))
            if not heap:
                return found
            loss, _, base, earlier, position, choice = heapq.heappop(heap)
            rivals = others[earlier[position]]
            if choice + 1 < len(rivals):
                total = base + rivals[choice + 1][1]
                heapq.heappush(heap, (total, next(serial), base, earlier, position, choice + 1))
            edges = self._below(rivals[choice][0])
            if edges is not None:
                edges = [*earlier[:position], *edges, *earlier[self._end(earlier, position) :]]
        return None

    def _below(self, edge: int) -> list[int] | None:
        tails, starts, best = self._tails, self._starts, self._best
        found: list[int] = []
        waiting = [edge]
        most = _MOST_EDGES if self._is_grounded else len(starts)
        while waiting and len(found) < most:
            row = waiting.pop()
            row = best.get(row, row) if found else row
            if row == BROKEN:
                return None
            found.append(row)
            waiting += tails[starts[row] : starts[row + 1]]
        if not waiting:
            return found
        if self._is_grounded:
            raise DynaError(f"a derivation has more than {_MOST_EDGES:,} items, too many to show")
        # It is longer than the forest, so either it goes round a cycle or it repeats subtrees.
        self._best, self._is_grounded = self._grounded(), True
        return self._below(edge)

    def _end(self, edges: Sequence[int], position: int) -> int:
        """Where the subtree that starts at this position ends."""
        missing, starts = 1, self._starts
        while missing:
            missing += starts[edges[position] + 1] - starts[edges[position]] - 1
            position += 1
        return position

    def _grounded(self) -> dict[int, int]:
        """A best edge for each node, such that following them ends. Shallower edges win ties."""
        nodes, places = self._nodes.tolist(), self._forest.edges.place.tolist()
        missing: dict[int, int] = {}
        readers: dict[int, list[int]] = {}
        for row in self._candidates.tolist():
            missing[row] = self._starts[row + 1] - self._starts[row]
            for tail in self._tails[self._starts[row] : self._starts[row + 1]]:
                readers.setdefault(tail, []).append(row)
        best = dict.fromkeys(nodes, BROKEN)
        ready = [row for row, count in missing.items() if not count]
        while ready:
            following = []
            for row in sorted(ready, key=places.__getitem__):
                if best[nodes[row]] == BROKEN:
                    best[nodes[row]] = row
                    for reader in readers.get(nodes[row], ()):
                        missing[reader] -= 1
                        following += [] if missing[reader] else [reader]
            ready = following
        return best
