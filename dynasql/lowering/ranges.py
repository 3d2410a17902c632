"""A variable that only comparisons confine ranges over the integers between them.

    u(I) :- I >= 1, I < N.
gains
    I is $range(1, ceil(N) - 1)
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass

from dynasql.analysis.variable_order import binding_order, oriented
from dynasql.syntax.names import RANGE
from dynasql.syntax.reading import is_whole
from dynasql.syntax.terms import is_number
from dynasql.syntax.tree import Const, Node, Op, Rule, Test, Var, equals, variables

_FLIPPED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


@dataclass(frozen=True)
class Range:
    variable: Var
    # Each has the variable on its left.
    lower: Test
    upper: Test
    # The conditions that it was read from.
    conditions: tuple[Node, ...]
    # Whether the rule says that the variable is whole, as `between` does.
    is_explicit: bool

    def generator(self) -> Test:
        low, high = self.lower.args[1], self.upper.args[1]
        first = _rounded("ceil", low) if self.lower.name == ">=" else _moved("floor", low, "+")
        last = _rounded("floor", high) if self.upper.name == "<=" else _moved("ceil", high, "-")
        return equals(self.variable, Op(RANGE, (first, last)))


def _rounded(direction: str, node: Node) -> Node:
    is_whole_number = isinstance(node, Const) and isinstance(node.value, int)
    return node if is_whole_number else Op(direction, (node,))


def _moved(direction: str, node: Node, sign: str) -> Node:
    return Op(sign, (_rounded(direction, node), Const(1)))


def range_ends(
    conditions: Sequence[Node], bound: Set[Var]
) -> dict[tuple[Var, bool], tuple[Test, Node]]:
    """For a variable and whether it is bounded from above, a comparison with it on the left and
    only bound variables on the right; and that comparison as it was written."""
    ends: dict[tuple[Var, bool], tuple[Test, Node]] = {}
    for test in conditions:
        if isinstance(test, Test) and test.name in _FLIPPED:
            for each in (test, Test(_FLIPPED[test.name], test.args[::-1])):
                variable, end = each.args
                is_text = isinstance(end, Const) and not is_number(end)
                if isinstance(variable, Var) and bound >= set(variables(end)) and not is_text:
                    ends.setdefault((variable, "<" in each.name), (each, test))
    return ends


def ranges(conditions: Sequence[Node], bound: Set[Var]) -> Iterator[Range]:
    """For each unbound variable that lies between two expressions of bound ones."""
    ends = range_ends(conditions, bound)
    for (variable, is_upper), (upper, written) in ends.items():
        if is_upper and variable not in bound and (variable, False) in ends:
            lower, other = ends[variable, False]
            whole = [part for part in conditions if part == is_whole(variable)]
            yield Range(variable, lower, upper, (other, written, *whole), bool(whole))


def enumerated(rule: Rule) -> Rule:
    """Takes a flat rule."""
    while found := list(ranges(rule.conditions, binding_order(rule)[1])):
        chosen = max(found, key=lambda each: each.is_explicit)
        body = [part for part in rule.body if part != is_whole(chosen.variable)]
        rule = rule.derive(body=[*body, chosen.generator()])
    return oriented(rule)
