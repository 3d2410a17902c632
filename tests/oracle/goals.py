"""A statement as a list of goals, with a variable in the place of each item that it reads.

An argument that names a relation is read as that item, so families write one only where the
manual says that it is an expression.
"""

import itertools
from typing import NamedTuple

from oracle.operations import ARITHMETIC, ON_VALUES
from oracle.reader import COMPARISONS, as_tuple
from oracle.rules import Op, Var, make_list, variables_in

TRUTH_AGGREGATORS = (":=", "&=", "set=", "bag=")


class Goal(NamedTuple):
    """`read`, `has` and `$key` are of the item `args`; `not` and `truth` are of the goals there."""

    kind: str
    args: tuple
    result: Var | None = None


class Flat(NamedTuple):
    head: tuple
    goals: list
    value: object
    key_goals: list
    key: object


def signature(item):
    return (item[0], len(item) - 1)


class Flattener:
    def __init__(self, aggregators, semiring):
        self.aggregators, self.semiring = aggregators, semiring
        self.slots = (Var(f"${i}") for i in itertools.count())

    def flatten(self, statement):
        """A clause for each part of a top-level sum."""
        head, aggregator, body, guards, key = statement
        aggregator = aggregator or self.aggregators[signature(head)]
        for part in _summands(body[0]) if aggregator == "+=" and body else [None]:
            goals, key_goals = [], []
            for guard in guards:
                goals += self.condition(guard, goals)
            value = self.body(aggregator, body if part is None else [part], goals)
            if aggregator in ("argmax=", "argmin="):
                named = variables_in(("", *body))
                chosen = [Var(name) for name in named if name not in variables_in(head)]
                key = chosen[0] if len(chosen) == 1 else make_list(chosen)
            pattern = tuple(self.expression(part, goals, is_data=True) for part in head[1:])
            key_value = self.expression(key, key_goals)
            yield Flat((head[0], *pattern), goals, value, key_goals, key_value)

    def body(self, aggregator, parts, goals):
        if aggregator == ":-":
            for part in parts:
                goals += self.condition(part, goals)
            return "true"
        if not parts:
            return 0 if self.semiring == "tropical" else 1
        if aggregator == "&=" or (aggregator in TRUTH_AGGREGATORS and self.is_test(parts[0])):
            tests = [goal for part in parts for goal in self.condition(part, goals)]
            for part in filter(self.is_truth_valued, parts):
                self.expression(part, goals)
            goals.append(Goal("truth", tuple(tests), next(self.slots)))
            return goals[-1].result
        value = self.expression(parts[0], goals)
        if aggregator == "+=":
            return _as_costs(value) if self.semiring == "tropical" else Op("*", (1, value))
        return Op("*", (1, value)) if aggregator in ("max=", "min=", "mean=") else value

    def is_item(self, node):
        return type(node) in (str, tuple) and signature(as_tuple(node)) in self.aggregators

    def is_truth_valued(self, node):
        return self.is_item(node) and self.aggregators[signature(as_tuple(node))] in (":=", "&=")

    def is_test(self, node):
        if self.is_item(node):
            return self.aggregators[signature(as_tuple(node))] == ":-"
        return isinstance(node, Op) and node.op in (*COMPARISONS, "not", "?", "in")

    def item(self, node, goals):
        name, *args = as_tuple(node)
        return (name, *(self.expression(arg, goals) for arg in args))

    def condition(self, node, goals):
        """The goals that test it. The items that it compares are added to `goals`."""
        match node:
            case Op("()" | "?", (inner,)):
                return self.condition(inner, goals)
            case Op("not", (inner,)):
                return [Goal("not", tuple(self.condition(inner, goals)))]
            case _ if self.is_item(node):
                return [Goal("has", self.item(node, goals))]
            case "true" | "false":
                return [Goal("==", (node, "true"))]
            case Op(kind, args) | (kind, *args):
                operands = tuple(self.expression(arg, goals) for arg in args)
                return [Goal("in" if kind == "member" else kind, operands)]
        raise ValueError(f"{node} is no condition")

    def expression(self, node, goals, is_data=False):
        match node:
            case Op("()", (inner,)):
                return self.expression(inner, goals, is_data)
            case Op("&", (term,)):
                return term
            case ("$key", item):
                goals.append(Goal("$key", self.item(item, goals), next(self.slots)))
                return goals[-1].result
            case _ if not is_data and self.is_item(node):
                goals.append(Goal("read", self.item(node, goals), next(self.slots)))
                return goals[-1].result
            case Op(name, args) | (name, *args):
                operands = tuple(self.expression(arg, goals, is_data) for arg in args)
                is_call = name in ARITHMETIC or name in ON_VALUES
                return Op(name, operands) if is_call else (name, *operands)
        return node


def _summands(node):
    if isinstance(node, Op) and node.op == "+":
        return [part for arg in node.args for part in _summands(arg)]
    return [node]


def _as_costs(node):
    if isinstance(node, Op) and node.op == "*":
        return Op("+", tuple(map(_as_costs, node.args)))
    return node
