"""Fragments, and the tables that serve them. Nothing here recurses, as trees can be deep."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any
from weakref import WeakValueDictionary

from dynasql.fragments.base import Base

_PENN = str.maketrans({"(": "-LRB-", ")": "-RRB-"})
OPEN_MARK = "..."


class Fragment:
    """A rule and, for each of its slots, the fragment that expands it, or None where it stops."""

    __slots__ = ("__weakref__", "category", "children", "parts", "rule")

    def __init__(self, category: int, rule: int, children: tuple[Fragment | None, ...]) -> None:
        self.category = category
        self.rule = rule
        self.children = children
        self.parts = tuple(filter(None, children))


class RestaurantTable:
    """A fragment, and the tables at which its `parts` sat when this one was opened."""

    __slots__ = ("children", "fragment")

    def __init__(self, fragment: Fragment) -> None:
        self.fragment = fragment
        self.children: list[RestaurantTable] = []


# An analysis: the tables of an observation's outermost fragments, in prefix order. Those fragments
# alone are a marked tree.
Seating = Sequence[RestaurantTable]
Marked = Sequence[Fragment]


class Fragments:
    """Makes each fragment once, so that equal ones are identical."""

    def __init__(self, base: Base) -> None:
        self._parents = base.parents
        self._made: WeakValueDictionary[object, Fragment] = WeakValueDictionary()

    def make(self, rule: int, children: tuple[Fragment | None, ...]) -> Fragment:
        key = (rule, children)
        found = self._made.get(key)
        if found is None:
            found = self._made[key] = Fragment(self._parents[rule], rule, children)
        return found


def parts_first(fragments: Iterable[Fragment], known: Mapping[Any, object]) -> list[Fragment]:
    """These and all within them, each after its parts, short of the known ones. Some may repeat."""
    found = [fragment for fragment in fragments if fragment not in known]
    for fragment in found:
        for part in fragment.parts:
            if part not in known:
                found.append(part)
    found.reverse()
    return found


def events(base: Base, marked: Marked, is_whole: bool) -> Iterator[Fragment | int | None]:
    """Each node as it is entered, each leaf as its symbol, and None as a node is left.

    In a whole tree the later fragments fill the open slots; otherwise those are leaves.
    """
    remaining = iter(marked)
    waiting: list[Fragment | int | None] = [next(remaining)]
    while waiting:
        event = waiting.pop()
        if is_whole and isinstance(event, int) and event >= 0:
            event = next(remaining)
        yield event
        if isinstance(event, Fragment):
            children = reversed(event.children)
            waiting.append(None)
            waiting += [
                symbol if symbol < 0 else next(children) or symbol
                for symbol in reversed(base.sides[event.rule])
            ]


def leaves(base: Base, fragment: Fragment) -> tuple[int, ...]:
    return tuple(event for event in events(base, [fragment], False) if isinstance(event, int))


def printed(name: str) -> str:
    """As treebank readers accept it."""
    return re.sub(r"\s", "_", name.translate(_PENN))


def brackets(base: Base, marked: Marked, is_whole: bool) -> str:
    pieces = []
    for event in events(base, marked, is_whole):
        if event is None:
            pieces.append(")")
        elif isinstance(event, Fragment):
            pieces.append(f" ({printed(base.categories[event.category])}")
        elif event < 0:
            pieces.append(f" {printed(base.words[~event])}")
        else:
            pieces.append(f" ({printed(base.categories[event])} {OPEN_MARK})")
    return "".join(pieces)[1:]
