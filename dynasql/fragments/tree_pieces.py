"""The tables of fragment_trees.rules."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from dynasql.fragments.base import Base
from dynasql.fragments.pieces import NO_CHOICE, ExampleRows, Form, Pieces
from dynasql.fragments.seating import Chances
from dynasql.fragments.structures import Fragment, parts_first
from dynasql.syntax.tree import Relation

# Each by the number of children.
_STEPS = Relation("step", 3), Relation("step", 4), Relation("step", 5)
_NODES = Relation("leaf", 2), Relation("one", 5), Relation("two", 7)
_ROOT = Relation("root", 2)


class TreePieces(Pieces):
    """Trees and fragments are binarised alike, to the right."""

    PROGRAM = "fragment_trees.rules"
    LABELLED = _STEPS

    @staticmethod
    def example_rows(base: Base, forms: Sequence[Form]) -> ExampleRows:
        rows: ExampleRows = {relation: [] for relation in (*_NODES, _ROOT)}
        for example, form in enumerate(forms):
            # The height and number of each finished subtree, with the leftmost on top.
            done: list[tuple[int, int]] = []
            numbers = itertools.count()
            for rule in reversed(form):
                children = [done.pop() for _ in range(base.arities[rule])]
                for first in reversed(range(max(1, len(children) - 1))):
                    below = children[first:]
                    node = (1 + max(below)[0] if below else 0, next(numbers))
                    own = (*node[not below :], _node_label(base, rule, first))
                    rows[_NODES[len(below)]].append((example, *own, *itertools.chain(*below)))
                    children[first:] = [node]
                done += children
            rows[_ROOT].append((example, *done[0]))
        return rows

    def __init__(self, chances: Chances) -> None:
        super().__init__(chances)
        base, served = self.base, self.restaurants.served
        self._states: dict[tuple[int, ...], int] = {}
        self._inner: dict[Fragment | None, int] = {None: 0}
        for rule, arity in enumerate(base.arities):
            for first in range(max(1, arity - 1)):
                slots = range(first, arity if first + 2 >= arity else first + 1)
                children = (0, 0)[:arity]
                self.tables[_STEPS[len(children)]] += [
                    (0, _node_label(base, rule, first), *children, *row)
                    for row in self.markings(rule, slots, first == 0)
                ]
        open_slots: dict[Fragment | None, int] = {None: 1}
        for part in parts_first((p for f in served for p in f.parts), self._inner):
            if part not in self._inner:
                self._inner[part] = self._state(self._top(part))
                open_slots[part] = sum(open_slots[child] for child in part.children)
        for fragment in served:
            step = self._top(fragment)
            label = self.label((), fragment, sum(open_slots[c] for c in fragment.children))
            self.tables[_STEPS[len(step) - 1]].append((0, *step, label, chances.reuse(fragment)))

    def _state(self, step: tuple[int, ...]) -> int:
        if step not in self._states:
            state = self._states[step] = len(self._states) + 1
            self.tables[_STEPS[len(step) - 1]].append((state, *step, NO_CHOICE, 0.0))
        return self._states[step]

    def _top(self, fragment: Fragment) -> tuple[int, ...]:
        """The label of its top node, and the states of that node's children."""
        states = [self._inner[child] for child in fragment.children]
        while len(states) > 2:
            label = _node_label(self.base, fragment.rule, len(states) - 2)
            states[-2:] = [self._state((label, *states[-2:]))]
        return fragment.rule, *states


def _node_label(base: Base, rule: int, first: int) -> int:
    """In a binarised tree, the label of the node over a rule's slots from the `first` on."""
    return len(base.shapes) + base.first_slots[rule] + first if first else rule
