"""The best derivations of a forest, lazily. A derivation is its edges in prefix order."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator, Sequence

from dynasql.engine.extraction.forest import Edge, Forest
from dynasql.errors import DynaError
from dynasql.sql.derivations.walking import TIE

_MOST_EDGES = 5_000_000


class KBestEnumerator:
    def __init__(self, forest: Forest, ties: bool) -> None:
        self._forest = forest
        self._best = _grounded(forest, ties)

    @property
    def is_complete(self) -> bool:
        """False if the best edges go round a cycle."""
        return len(self._best) == len(self._forest.edges) and not self._forest.broken

    def _others(self, node: int) -> list[Edge]:
        best = self._best.get(node)
        return [e for e in self._forest.edges[node] if e is not best and self._is_whole(e)]

    def _is_whole(self, edge: Edge) -> bool:
        forest = self._forest
        return all(
            t in self._best or not (t in forest.edges or t in forest.broken) for t in edge.tails
        )

    def derivations(self, root: int) -> Iterator[list[Edge]]:
        """Each is an earlier one with one more edge changed, later in prefix order than the last
        change. So each is found once, and only when the one that it comes from has been taken."""
        if root not in self._best:
            return
        serial = itertools.count()
        heap: list[tuple[float, int, float, list[Edge], int, int]] = []

        def offer(loss: float, edges: list[Edge], position: int, choice: int) -> None:
            others = self._others(edges[position].head)
            if choice < len(others):
                heapq.heappush(
                    heap, (loss + others[choice].loss, next(serial), loss, edges, position, choice)
                )

        edges, loss, position = self._below(self._best[root]), 0.0, -1
        while True:
            yield edges
            for later in range(position + 1, len(edges)):
                offer(loss, edges, later, 0)
            if not heap:
                return
            loss, _, base, edges, position, choice = heapq.heappop(heap)
            offer(base, edges, position, choice + 1)
            replaced = self._below(self._others(edges[position].head)[choice])
            edges = [*edges[:position], *replaced, *edges[self._end(edges, position) :]]

    def _below(self, edge: Edge) -> list[Edge]:
        found, waiting = [], [edge]
        while waiting:
            found.append(waiting.pop())
            waiting += [
                self._best[tail] for tail in reversed(found[-1].tails) if tail in self._best
            ]
            if len(found) > _MOST_EDGES:
                raise DynaError(
                    f"a derivation has more than {_MOST_EDGES:,} items, too many to show"
                )
        return found

    def _end(self, edges: Sequence[Edge], position: int) -> int:
        """Where the subtree that starts at this position ends."""
        missing = 1
        while missing:
            missing += sum(tail in self._best for tail in edges[position].tails) - 1
            position += 1
        return position


def _grounded(forest: Forest, ties: bool) -> dict[int, Edge]:
    """For each node a best edge, such that following them always ends. Shallower edges win ties."""
    candidates = [
        e
        for edges in forest.edges.values()
        for e in edges
        if (e.loss <= TIE if ties else e.place == 1)
    ]
    candidates.sort(key=lambda edge: edge.place)
    missing: list[int] = []
    readers: dict[int, list[int]] = {}
    for index, edge in enumerate(candidates):
        inner = [tail for tail in edge.tails if tail in forest.edges or tail in forest.broken]
        missing.append(len(inner))
        for tail in inner:
            readers.setdefault(tail, []).append(index)
    best: dict[int, Edge] = {}
    ready = [index for index, count in enumerate(missing) if not count]
    while ready:
        following = []
        for edge in (candidates[index] for index in sorted(ready)):
            if best.setdefault(edge.head, edge) is edge:
                for index in readers.get(edge.head, ()):
                    missing[index] -= 1
                    following += [index] * (not missing[index])
        ready = following
    return best
