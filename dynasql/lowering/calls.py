"""Give a user's function a copy for each expression that it is called with.

    relu(X) = X for X > 0.   relu(X) = 0 for X <= 0.
    out += relu(score(I)).
gains
    relu$call(I) = X for X is score(I), X > 0.   relu$call(I) = 0 for X is score(I), X <= 0.
    out += relu$call(I).

So the value of `score(I)` never becomes an argument, and keeps its range and its derivative.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from dynasql.analysis.dependency_graphs import strong_components
from dynasql.analysis.ruleset import Names, dependencies
from dynasql.syntax.terms import holds_infinity
from dynasql.syntax.tree import (
    Compound,
    Item,
    ListTerm,
    Node,
    Not,
    Relation,
    Rule,
    Test,
    Truth,
    Var,
    by_head,
    equals,
    general_item,
    items,
    rewrite,
    substitute,
    variables,
)

_Expressions = tuple[tuple[int, Node], ...]


def specialise(
    rules: Sequence[Rule], evaluated: Mapping[Relation, Collection[int]], names: Names
) -> list[Rule]:
    if not evaluated:
        return list(rules)
    copier = _Copier(rules, evaluated, names)
    return [*map(copier.calling_copies, rules), *copier.copies]


class _Copier:
    def __init__(
        self, rules: Sequence[Rule], evaluated: Mapping[Relation, Collection[int]], names: Names
    ) -> None:
        self._names = names
        self._rules = by_head(rules)
        self._made: dict[tuple[Relation, _Expressions], str] = {}
        self.copies: list[Rule] = []
        component_of = {r: c for c in strong_components(dependencies(rules)) for r in c}
        self._positions = {
            relation: [n for n in sorted(positions) if self._is_constant(relation, n, component_of)]
            for relation, positions in evaluated.items()
            if relation in self._rules
        }

    def _is_constant(
        self, relation: Relation, position: int, component_of: Mapping[Relation, Sequence[Relation]]
    ) -> bool:
        """Whether recursion passes an argument on unchanged, so that one copy serves throughout."""
        return all(
            item.relation == relation and item.args[position] == rule.head.args[position]
            for rule in self._rules[relation]
            for item in items(*rule.body)
            if item.relation in component_of[relation]
        )

    def calling_copies(self, rule: Rule) -> Rule:
        if not any(relation in self._positions for relation in rule.relations_read):
            return rule
        definitions = _definitions(rule)

        def called(node: Node) -> Node | None:
            if not (isinstance(node, Item) and self._positions.get(node.relation)):
                return None
            args = [rewrite(arg, called) for arg in node.args]
            chosen = {}
            for n in self._positions[node.relation]:
                value = rewrite(_expanded(node.args[n], definitions), called)
                if items(value) or holds_infinity(value):
                    chosen[n] = value
            return self._call(node.with_args(args), chosen) if chosen else node.with_args(args)

        body = [rewrite(part, called) for part in rule.body]
        return rule.derive(body=_without_unused(rule, body))

    def _call(self, item: Item, chosen: Mapping[int, Node]) -> Item:
        own = variables(*chosen.values())
        # No rule of a user can name these.
        keys: dict[Var, Node] = {v: Var(f"A#{n + 1}", place=v.place) for n, v in enumerate(own)}
        expressions = tuple((n, substitute(value, keys)) for n, value in chosen.items())
        if (item.relation, expressions) not in self._made:
            name = self._made[item.relation, expressions] = self._names(item.relation, "call")
            given = list(enumerate(general_item(item.relation).args))
            kept = [arg for n, arg in given if n not in chosen]
            call = item.with_args([dict(expressions).get(n, arg) for n, arg in given])
            name.call = (Item("", (*kept, *keys.values())), call)
            for rule in self._rules[item.relation]:
                copy = self.calling_copies(_copy(rule, name, dict(expressions), [*keys.values()]))
                self.copies.append(copy)
        others = [arg for n, arg in enumerate(item.args) if n not in chosen]
        return Item(self._made[item.relation, expressions], (*others, *own), place=item.place)


def _copy(rule: Rule, name: str, expressions: Mapping[int, Node], keys: Sequence[Node]) -> Rule:
    others = [arg for n, arg in enumerate(rule.head.args) if n not in expressions]
    given = [equals(rule.head.args[n], value) for n, value in expressions.items()]
    return rule.derive(Item(name, (*others, *keys), place=rule.head.place), [*rule.body, *given])


def _definitions(rule: Rule) -> dict[Var, Node]:
    """Each `V is ...` whose value depends on an item's, with the earlier ones put into it."""
    found: dict[Var, Node] = {}
    for part in rule.conditions:
        if isinstance(part, Test) and part.name == "==" and isinstance(part.args[0], Var):
            value = _expanded(part.args[1], found)
            if items(value) and part.args[0] not in variables(value):
                found.setdefault(part.args[0], value)
    return found


def _expanded(node: Node, definitions: Mapping[Var, Node]) -> Node:
    def leaf(part: Node) -> Node | None:
        if isinstance(part, Item | Compound | ListTerm):
            return part
        return definitions.get(part) if isinstance(part, Var) else None

    return rewrite(node, leaf)


def _without_unused(rule: Rule, body: list[Node]) -> list[Node]:
    """An equation goes if its variable served only the calls, which now read its items."""
    negated = variables(*(part for part in rule.body if isinstance(part, Not | Truth)))
    for part in reversed(list(body)):
        variable = part.args[0] if isinstance(part, Test) and part.name == "==" else None
        rest = [other for other in body if other is not part]
        was_used = sum(variable in variables(other) for other in rule.body) > 1
        if was_used and variable not in (*negated, *variables(rule.head, *rest)):
            body = rest
    return body
