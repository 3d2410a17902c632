"""Walks over dependency graphs. None recurses, as a program may have thousands of relations."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

T = TypeVar("T", bound=Hashable)


def reachable(successors: Mapping[T, Iterable[T]], starts: Iterable[T]) -> set[T]:
    seen = set(starts)
    stack = list(seen)
    while stack:
        for node in successors.get(stack.pop(), ()):
            if node not in seen:
                seen.add(node)
                stack.append(node)
    return seen


def strong_components(successors: Mapping[T, Iterable[T]]) -> list[tuple[T, ...]]:
    """Tarjan's algorithm. A component comes after all those that it points to."""
    components: list[tuple[T, ...]] = []
    lowest: dict[T, float] = {}
    open_nodes: list[T] = []
    for root in successors:
        if root in lowest:
            continue
        lowest[root] = 0
        open_nodes.append(root)
        path = [(root, 0, iter(successors[root]))]
        while path:
            node, depth, children = path[-1]
            for child in children:
                if child not in lowest:
                    lowest[child] = len(open_nodes)
                    path.append((child, len(open_nodes), iter(successors.get(child, ()))))
                    open_nodes.append(child)
                    break
                lowest[node] = min(lowest[node], lowest[child])
            else:
                path.pop()
                if lowest[node] == depth:
                    components.append(tuple(open_nodes[depth:]))
                    del open_nodes[depth:]
                    lowest.update(dict.fromkeys(components[-1], float("inf")))
                else:
                    lowest[path[-1][0]] = min(lowest[path[-1][0]], lowest[node])
    return components


class Partition(dict[Hashable, Hashable]):
    """Disjoint sets."""

    def find(self, member: Hashable) -> Hashable:
        while (parent := self.setdefault(member, member)) != member:
            self[member] = self[parent]
            member = parent
        return member

    def unite(self, one: Hashable, other: Hashable) -> None:
        self[self.find(one)] = self.find(other)
