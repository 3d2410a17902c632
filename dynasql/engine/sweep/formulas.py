"""Shared rules between the parameters and a sweep, such as `move(S,T) = exp(pair(S,T))`.

SQL joins their instances once. Each pass then only does their arithmetic, on arrays of doubles.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from dynasql.analysis.derivatives import partials
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.variable_order import binding_order
from dynasql.engine.sweep.arrays import Ints
from dynasql.storage.weights import Vector
from dynasql.syntax.tree import (
    Const,
    Item,
    Node,
    Op,
    Relation,
    Rule,
    has,
    variables,
)

_FOLDS: Mapping[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
}
_FUNCTIONS: Mapping[str, Any] = {
    "neg": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sign": np.sign,
    "tanh": np.tanh,
    # Past 40, exp(-x) is lost in the sum, and must not be reported as an underflow.
    "sigmoid": lambda x: 1 / (1 + np.exp(-np.minimum(x, 40))),
    "softplus": lambda x: np.maximum(x, np.log1p(np.exp(np.minimum(x, 40)))),
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
}


def is_formula(node: Node) -> bool:
    if isinstance(node, Op):
        return node.name in {*_FOLDS, *_FUNCTIONS} and all(map(is_formula, node.args))
    return isinstance(node, Item) or (isinstance(node, Const) and type(node.value) in (int, float))


def rules_behind(
    wanted: Collection[Relation], changing: Collection[Relation], ruleset: Ruleset
) -> list[Rule] | None:
    """Those that carry changing weights to these relations, in order. None unless all are formulas
    with no recursion."""
    needed = ruleset.needed_for(wanted)
    components = [c for c in ruleset.components if c[0] in needed and c[0] in changing]
    rules = [rule for component in components for rule in ruleset.rules_of(component)]
    are_formulas = all(is_formula(factor) for rule in rules for factor in rule.factors)
    is_swept = any(rule.head.relation in ruleset.swept for rule in rules)
    if is_swept or not are_formulas or any(map(ruleset.is_recursive, components)):
        return None
    return rules


def operands(rule: Rule) -> list[Item]:
    return list(dict.fromkeys(rule.valued_items))


def instance_rule(rule: Rule, name: str) -> Rule:
    """A true item for each instance. It has the arguments of the head, then those of each operand,
    and then the other variables."""
    args = [arg for item in (rule.head, *operands(rule)) for arg in item.args]
    bound = binding_order(rule)[1]
    args += [v for v in variables(*rule.body) if v in bound and v not in args]
    return rule.derive(Item(name, tuple(args)), [*map(has, operands(rule)), *rule.conditions], ":-")


@dataclass(frozen=True)
class Formula:
    """A rule, and for each of its instances the row of its head and of each operand."""

    rule: Rule
    heads: Ints
    rows: Mapping[Item, Ints]

    def product(self, factors: Sequence[Node], values: Mapping[Relation, Vector]) -> Vector:
        def value(node: Node) -> Any:
            if isinstance(node, Item):
                return values[node.relation][self.rows[node]]
            if isinstance(node, Const):
                return np.float64(node.value)
            assert isinstance(node, Op)
            if node.name in _FUNCTIONS:
                return _FUNCTIONS[node.name](value(node.args[0]))
            return reduce(_FOLDS[node.name], map(value, node.args))

        found: Vector = reduce(np.multiply, map(value, factors), np.ones(len(self.heads)))
        return found


@dataclass(frozen=True)
class Formulas:
    """Each method raises `FloatingPointError` where doubles will not do."""

    formulas: Sequence[Formula]
    # The rows of each relation that they compute, and the values of those that never change.
    sizes: Mapping[Relation, int]
    constants: Mapping[Relation, Vector]

    @np.errstate(all="raise")
    def values(self, parameters: Mapping[Relation, Vector]) -> dict[Relation, Vector]:
        values = {**self.constants, **parameters}
        values |= {relation: np.zeros(size) for relation, size in self.sizes.items()}
        for each in self.formulas:
            total = values[each.rule.head.relation]
            total += np.bincount(each.heads, each.product(each.rule.factors, values), len(total))
        return values

    @np.errstate(all="raise")
    def adjoints(
        self, values: Mapping[Relation, Vector], given: Mapping[Relation, Vector]
    ) -> dict[Relation, Vector]:
        """Of every relation, from those that the sweep gives."""
        adjoints = {r: np.zeros(len(own)) + given.get(r, 0) for r, own in values.items()}
        for each in reversed(self.formulas):
            above = adjoints[each.rule.head.relation][each.heads]
            for item, slope in partials(each.rule.factors, self._changes):
                total = adjoints[item.relation]
                shares = above * each.product(slope, values)
                total += np.bincount(each.rows[item], shares, len(total))
        return adjoints

    def _changes(self, item: Item) -> bool:
        return item.relation not in self.constants
