"""The regular top of a grammar as an automaton, whose states are stacks of symbols to read."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from dynasql.analysis.dependency_graphs import reachable, strong_components
from dynasql.fragments.base import Base

Stack = tuple[int, ...]


class Piece(NamedTuple):
    children: Stack
    label: int
    log_weight: float


class Move(NamedTuple):
    """Some pieces are applied to the top of the stack, and then the symbol on top is read."""

    source: int
    symbol: int
    target: int
    labels: tuple[int, ...]
    log_weight: float


def embedded(sides: Mapping[int, Collection[Stack]]) -> set[int]:
    """The symbols that recur other than at their right edge or without end, and all below them."""
    below = {parent: {s for side in own for s in side if s >= 0} for parent, own in sides.items()}
    unary = {p: {side[0] for side in own if len(side) == 1} for p, own in sides.items()}
    component = {
        s: n for n, members in enumerate(strong_components(_closed(below))) for s in members
    }
    found = {
        parent
        for parent, own in sides.items()
        if any(component.get(s) == component[parent] for side in own for s in side[:-1])
    }
    for members in strong_components(_closed(unary)):
        if len(members) > 1 or members[0] in unary.get(members[0], ()):
            found.update(members)
    return reachable(below, found)


def _closed(graph: Mapping[int, set[int]]) -> dict[int, set[int]]:
    return {node: successors & graph.keys() for node, successors in graph.items()}


def branches_left(base: Base) -> bool:
    """Whether more of the grammar is regular in its mirror image."""

    def size(step: int) -> int:
        sides = {n: [base.sides[r][::step] for r in own] for n, own in enumerate(base.rules_of)}
        return len(embedded(sides))

    return size(-1) < size(1)


def moves(
    pieces: Mapping[int, Sequence[Piece]], read: Collection[int], starts: Sequence[int], most: int
) -> list[Move] | None:
    """State 0 is the empty stack, and the starts follow. None if it would take over `most` steps.

    A symbol on top of the stack may be read if it is among `read`, or be replaced by its `pieces`.
    """
    stacks: list[Stack] = [(), *((start,) for start in starts)]
    states = {stack: n for n, stack in enumerate(stacks)}
    found: list[Move] = []
    source = 0
    while (source := source + 1) < len(stacks):
        waiting: list[tuple[Stack, tuple[int, ...], float]] = [(stacks[source], (), 0.0)]
        while waiting:
            if (most := most - 1) < 0:
                return None
            stack, labels, weight = waiting.pop()
            top, rest = stack[0], stack[1:]
            if top in read:
                if rest not in states:
                    states[rest] = len(stacks)
                    stacks.append(rest)
                found.append(Move(source, top, states[rest], labels, weight))
            waiting += [
                (piece.children + rest, (*labels, piece.label), weight + piece.log_weight)
                for piece in pieces.get(top, ())
            ]
    return found
