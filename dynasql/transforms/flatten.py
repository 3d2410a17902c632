"""Make every argument a variable or a constant.

    next(f(X), I+1) += at(X, I).
becomes
    next(T1, V2) += at(X, I) for T1 = f(X), V2 is I + 1.

All later passes take and give flat rules.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from dynasql.analysis.ruleset import Names
from dynasql.analysis.variable_order import oriented
from dynasql.syntax.terms import holds_infinity
from dynasql.syntax.tree import (
    CONDITIONS,
    Call,
    Compound,
    Const,
    FreshVariables,
    Item,
    ListTerm,
    Match,
    Node,
    Not,
    Op,
    Rule,
    Test,
    Var,
    equals,
    has,
    items,
    rewrite,
    variables,
    walk,
)
from dynasql.syntax.values import CONS, ground

_GONE = Node()


def flatten(rules: Iterable[Rule], names: Names) -> list[Rule]:
    return [flat for rule in rules for flat in _Flattener(rule, names).rules()]


class _Flattener:
    def __init__(self, rule: Rule, names: Names) -> None:
        self._rule = rule
        self._names = names
        self._fresh = FreshVariables(rule)
        self._stand_ins: dict[Node, Var] = {}
        self._conditions: list[Node] = []
        self._helpers: list[Rule] = []

    def rules(self) -> list[Rule]:
        inlined = _with_values_inlined(self._rule.head, _with_occurrences(self._rule))
        inlined = _with_truths_inlined(inlined)
        body = [self._part(part) for part in inlined]
        head = self._item(self._rule.head)
        return [*self._helpers, oriented(self._rule.derive(head, [*body, *self._conditions]))]

    def _part(self, part: Node) -> Node:
        if isinstance(part, Not) and any(isinstance(n, Compound | ListTerm) for n in walk(part)):
            return part.with_args([self._negated_pattern(part.item)])
        return rewrite(part, self._leaf)

    def _leaf(self, node: Node) -> Node | None:
        if isinstance(node, Item):
            return self._item(node)
        return self._argument(node) if isinstance(node, Compound | ListTerm) else None

    def _item(self, item: Item) -> Item:
        return item.with_args([self._argument(arg) for arg in item.args])

    def _argument(self, node: Node) -> Node:
        node = ground(node)
        if isinstance(node, ListTerm):
            tail = self._argument(node.args[-1])
            for element in reversed(node.args[:-1]):
                tail = self._argument(Compound(CONS, (element, tail), place=node.place))
            return tail
        if not isinstance(node, Compound | Op | Call):
            return node
        if isinstance(node, Compound):
            node = node.with_args([self._argument(arg) for arg in node.args])
        if node not in self._stand_ins:
            is_term = isinstance(node, Compound)
            variable = self._stand_ins[node] = self._fresh("T" if is_term else "V", node.place)
            self._conditions.append(
                Match(node.name, (variable, *node.args), place=node.place)
                if is_term
                else equals(variable, node)
            )
        return self._stand_ins[node]

    def _negated_pattern(self, item: Item) -> Item:
        """`not p(f(X,_))` asks a helper that holds each such `X`."""

        def without_arithmetic(node: Node) -> Node | None:
            return self._argument(node) if isinstance(node, Op) else None

        item = item.with_args([rewrite(arg, without_arithmetic) for arg in item.args])
        named = tuple(variable for variable in variables(item) if not variable.anonymous)
        helper = Item(self._names(item.relation, "pattern"), named, place=item.place)
        self._helpers += flatten([self._rule.derive(helper, [has(item)], ":-")], self._names)
        return helper


def _with_occurrences(rule: Rule) -> list[Node]:
    seen: Counter[Item] = Counter()

    def numbered(node: Node) -> Item | None:
        if not isinstance(node, Item):
            return None
        seen[node] += 1
        return replace(node, occurrence=seen[node] - 1)

    return [p if isinstance(p, CONDITIONS) else rewrite(p, numbered) for p in rule.body]


def _with_values_inlined(head: Item, body: list[Node]) -> list[Node]:
    """Where `X is` an item's value, put that in place of `X` in other values, so that it keeps
    its range and its derivative. The equation stays only if `X` is still used."""
    for position in range(len(body)):
        part = body[position]
        if not (isinstance(part, Test) and part.name == "=="):
            continue
        if not (items(part.args[1]) or holds_infinity(part.args[1])):
            continue
        variable, value = part.args
        if not isinstance(variable, Var) or variable in variables(*items(*body)):
            continue
        others = [_inlined(other, variable, value) for other in body if other is not part]
        is_used = variable in variables(head, *others)
        keeps = is_used or not set(items(value)) <= set(items(*others))
        body = [*others[:position], part if keeps else _GONE, *others[position:]]
    return [part for part in body if part is not _GONE]


def _with_truths_inlined(body: list[Node]) -> list[Node]:
    """Where `B is` a call, `B == true` asks the call itself, as `B` holds a truth as a number."""
    equations = (part.args for part in body if isinstance(part, Test) and part.name == "==")
    calls: dict[Node, Node] = {
        left: right
        for left, right in equations
        if isinstance(left, Var) and isinstance(right, Call)
    }
    truths = {Const("true"), Const("false")}
    return [
        part.with_args(calls.get(side, side) for side in part.args)
        if isinstance(part, Test) and truths.intersection(part.args)
        else part
        for part in body
    ]


def _inlined(part: Node, variable: Var, value: Node) -> Node:
    def leaf(node: Node) -> Node | None:
        if isinstance(node, Item | Compound | ListTerm):
            return node
        return value if node == variable else None

    return rewrite(part, leaf)
