"""Which arguments of a user's own functions are expressions, and not data.

In `sigmoid(X) = 1 / (1 + exp(-X)).` the argument can only be a number, and only a caller can
give it. So in `sigmoid(score(I))` it is the value of `score(I)`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dynasql.syntax.names import BUILT_IN, BUILT_IN_CONDITIONS, VALUE_AGGREGATORS
from dynasql.syntax.parser import Clause
from dynasql.syntax.reading import Reader
from dynasql.syntax.terms import functor_of, is_number, ungrouped
from dynasql.syntax.tree import Branch, Compound, Node, Op, Relation, Test, Var, variables

_Position = tuple[Relation, int]


def evaluated_arguments(clauses: Sequence[Clause], reader: Reader) -> dict[Relation, set[int]]:
    uses: dict[_Position, list[_Uses]] = {}
    for clause in clauses:
        for n in range(len(clause.head.args)):
            uses.setdefault((clause.head.relation, n), []).append(_Uses(clause, n, reader))
    possible = {p for p, found in uses.items() if not any(each.is_data for each in found)}
    while lost := {p for p in possible if any(each.passed - possible for each in uses[p])}:
        possible -= lost
    numeric: set[_Position] = set()
    while found := {
        position
        for position in possible - numeric
        for each in uses[position]
        if (each.is_number or each.passed & numeric) and not each.is_assigned
    }:
        numeric |= found
    evaluated: dict[Relation, set[int]] = {}
    for relation, n in numeric & _left_to_callers(uses):
        evaluated.setdefault(relation, set()).add(n)
    return evaluated


def _left_to_callers(uses: Mapping[_Position, Sequence[_Uses]]) -> set[_Position]:
    """The positions at which some clause has a variable that no item gives values."""
    left: set[_Position] = set()
    while found := {
        position
        for position in uses.keys() - left
        if any(each.is_variable and each.sources <= left for each in uses[position])
    }:
        left |= found
    return left


class _Uses:
    """What one clause does with one argument of its head."""

    def __init__(self, clause: Clause, position: int, reader: Reader) -> None:
        self._variable = argument = clause.head.args[position]
        self._reader = reader
        self.is_data = not (isinstance(argument, Var) or is_number(argument))
        self.is_number = self.is_assigned = False
        # The arguments of items that it is passed to.
        self.passed: set[_Position] = set()
        self.is_variable = isinstance(argument, Var)
        # Those of them that are the variable itself, in items that must have values.
        self.sources: set[_Position] = set()
        self._is_negated = False
        if self.is_variable:
            is_value = clause.aggregator in VALUE_AGGREGATORS and len(clause.body) == 1
            for node in clause.body:
                self._visit(node, is_operand=not is_value)
            for node in clause.guards:
                self._visit(node, is_operand=False)

    def _visit(self, node: Node, is_operand: bool) -> None:
        node = ungrouped(node)
        if node == self._variable:
            self.is_number |= is_operand
        elif not isinstance(node, Branch) or self._variable not in variables(node):
            return
        elif isinstance(node, Test) and node.name in ("is", "=", "==", "in"):
            sides = node.args[:1] if node.name == "is" else node.args
            self.is_assigned |= any(self._variable in variables(side) for side in sides)
            self._visit_all(node, is_operand=False)
        elif isinstance(node, Test | Op):
            outer, self._is_negated = self._is_negated, self._is_negated or node.name == "not"
            self._visit_all(node, is_operand=node.name not in ("?", "not", "!=", "&"))
            self._is_negated = outer
        elif isinstance(node, Compound) and self._reader.is_call(node):
            self.is_assigned |= node.name in BUILT_IN_CONDITIONS and self._variable in node.args[2:]
            self.is_data |= node.name == "member"
            self._visit_all(node, is_operand=node.name in BUILT_IN or node.name == "between")
        elif isinstance(node, Compound):
            self._pass(node)
        else:
            self.is_data = True

    def _visit_all(self, node: Branch, is_operand: bool) -> None:
        for arg in node.args:
            self._visit(arg, is_operand)

    def _pass(self, item: Compound) -> None:
        for n, arg in enumerate(item.args):
            if self._variable in variables(arg):
                self.passed.add((functor_of(item), n))
                if ungrouped(arg) == self._variable and not self._is_negated:
                    self.sources.add((functor_of(item), n))
                self._visit(arg, is_operand=False)
