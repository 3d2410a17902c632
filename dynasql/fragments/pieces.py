"""The approximating PCFG as the tables of the rule programs, and derivations back as marked trees.

A base rule is cut into pieces with at most two children, and has a row for each way of marking
them. Its rows sum over the marks; a stored fragment has made those choices already.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

from dynasql.fragments.base import Base
from dynasql.fragments.seating import Chances
from dynasql.fragments.structures import Fragment, Fragments, Marked
from dynasql.syntax.tree import Relation

NO_CHOICE = -1
# The words of a string, or the rules of a tree in prefix order.
Form = tuple[int, ...]
# For each table, rows of an example and then its arguments.
ExampleRows = dict[Relation, list[tuple[int, ...]]]


class Choice(NamedTuple):
    # The piece's own nonterminals, counted from the left, at which it stops.
    stops: tuple[int, ...]
    # The base rule or the stored fragment that it begins, if any, and the open slots of that.
    begins: int | Fragment | None
    slots: int


class Pieces(ABC):
    """Each row of the `tables` ends with the log of its weight."""

    PROGRAM: ClassVar[str]
    # The tables whose last argument is the label of a choice, and the others.
    LABELLED: ClassVar[Sequence[Relation]]
    UNLABELLED: ClassVar[Sequence[Relation]] = ()

    @staticmethod
    @abstractmethod
    def example_rows(base: Base, forms: Sequence[Form]) -> ExampleRows: ...

    def __init__(self, chances: Chances) -> None:
        relations = (*self.LABELLED, *self.UNLABELLED)
        self.chances = chances
        self.restaurants = chances.restaurants
        self.base = chances.restaurants.base
        self.tables: dict[Relation, list[tuple[float, ...]]] = {each: [] for each in relations}
        # The engine's optimisations that would not pay.
        self.disable: Sequence[str] = ()
        # Or -1, if all that has a left and a right is mirrored.
        self.direction = 1
        # By label.
        self._choices: list[tuple[Choice, ...]] = []

    def label(self, stops: tuple[int, ...], begins: int | Fragment | None, slots: int) -> int:
        self._choices.append((Choice(stops, begins, slots),))
        return len(self._choices) - 1

    def joined(self, labels: Sequence[int]) -> int:
        """A new label, for these in turn."""
        self._choices.append(tuple(c for n in labels if n != NO_CHOICE for c in self._choices[n]))
        return len(self._choices) - 1

    def markings(self, rule: int, slots: range, is_top: bool) -> Iterator[tuple[int, float]]:
        """The label and log weight of each row for the piece of a rule that has these slots."""
        restaurants, power = self.restaurants, self.chances.power
        begins, arity = rule if is_top else None, self.base.arities[rule]
        own = restaurants.log_rule(rule) if is_top else 0.0
        if not (slots and restaurants.priors.marks):
            yield self.label((), begins, arity) if is_top else NO_CHOICE, power * own
            return
        first = self.base.first_slots[rule]
        for marks in itertools.product((True, False), repeat=len(slots)):
            pairs = zip(slots, marks, strict=True)
            weight = own + sum(restaurants.log_mark(rule, first + n, mark) for n, mark in pairs)
            stops = tuple(n for n, expands in enumerate(marks) if not expands)
            yield self.label(stops, begins, arity), power * weight

    def decode(self, labels: Sequence[int], fragments: Fragments) -> Marked:
        """From the end, each subtree waits for its parent as its top fragment, or as None once the
        parent has stopped there; and as the other outermost fragments within it."""
        tops: list[Fragment | None] = []
        others: list[tuple[Fragment, ...]] = []
        for stops, begins, slots in reversed([c for n in labels for c in self._choices[n]]):
            for n in stops:
                others[~n], tops[~n] = _marked(tops[~n], others[~n]), None
            if begins is None:
                continue
            first = len(tops) - slots
            children, below = tops[first:][:: -self.direction], others[first:][:: -self.direction]
            if isinstance(begins, int):
                tops[first:] = [fragments.make(begins, tuple(children))]
            else:
                tops[first:], below = [begins], list(map(_marked, children, below))
            others[first:] = [sum(below, ())]
        return list(_marked(tops[0], others[0]))


def _marked(top: Fragment | None, others: tuple[Fragment, ...]) -> tuple[Fragment, ...]:
    assert top
    return top, *others
