"""Recursion through `not`, where no item depends on itself.

    win(X) :- move(X,Y), not win(Y).

First `win$possible` ignores the `not`. Among its items, `win$depth` is the length of the longest
chain below each, which is finite only if there is no cycle. Then which of them hold is arithmetic:

    win$indicator(X) max= 1 - win$indicator(Y) for move(X,Y), win$depth(X).
    win$indicator(Y) max= 0 for move(X,Y).

The rule itself can now read `not` from a relation that is complete.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.variable_order import binding_order
from dynasql.errors import DynaError
from dynasql.lowering.modes import Component
from dynasql.lowering.schedule import plain
from dynasql.syntax.reading import opposite
from dynasql.syntax.roles import DEPTH
from dynasql.syntax.tree import (
    Const,
    Item,
    Node,
    Not,
    Op,
    Relation,
    Rule,
    Test,
    by_head,
    companion,
    general_item,
    has,
    items,
    variables,
)


def well_founded(ruleset: Ruleset) -> Ruleset:
    """Takes and gives flat rules."""
    names = Names(ruleset.rules, ruleset.inputs)
    replaced: dict[Relation, list[Rule]] = {}
    for component in ruleset.components:
        rules = ruleset.rules_of(component)
        if any(_is_own_not(part, component) for rule in rules for part in rule.body):
            _refuse_value_tests(rules, component)
            rules = [each for rule in rules for each in _without_wildcards(rule, component, names)]
            replaced |= {relation: [] for relation in component}
            replaced[component[0]] = list(_stratified(rules))
    kept = [rule for rule in ruleset.rules if rule.head.relation not in replaced]
    return ruleset.with_rules([*kept, *(rule for rules in replaced.values() for rule in rules)])


def _is_own_not(part: Node, component: Collection[Relation]) -> bool:
    return isinstance(part, Not) and part.item.relation in component


def _refuse_value_tests(rules: Sequence[Rule], component: Component) -> None:
    for test in (part for rule in rules for part in rule.body if isinstance(part, Test)):
        for item in (item for item in items(test) if item.relation in component):
            message = (
                f"{item.relation.origin} depends on itself through `not`, and on its own values"
            )
            hint = (
                "a recursion through `not` may test whether its items exist,"
                " but cannot use their values"
            )
            raise DynaError(message, item.place or test.place, hint)


def _without_wildcards(rule: Rule, component: Component, names: Names) -> Iterator[Rule]:
    """`not p(X,_)` asks a helper that holds each such `X`."""
    bound = binding_order(rule)[1]
    body = []
    for part in rule.body:
        if _is_own_not(part, component) and not bound.issuperset(variables(part)):
            (item,) = items(part)
            some = Item(
                names(item.relation, "some"), tuple(v for v in variables(item) if v in bound)
            )
            yield rule.derive(some, [has(item)], ":-")
            body.append(opposite(has(some)))
        else:
            body.append(part)
    yield rule.derive(body=body)


def _stratified(rules: Sequence[Rule]) -> Iterator[Rule]:
    members = by_head(rules)
    for rule in rules:
        own = list(dict.fromkeys(plain(i) for i in rule.positive_items if i.relation in members))
        negated = [items(part)[0] for part in rule.body if _is_own_not(part, members)]
        possible: list[Node] = [has(companion(item, "possible")) for item in own]
        possible += [has(item) for item in rule.valued_items if item.relation not in members]
        possible += [p for p in rule.conditions if not any(i.relation in members for i in items(p))]
        depth, ranked = companion(rule.head, DEPTH), has(companion(rule.head, DEPTH))
        yield rule.derive(companion(rule.head, "possible"), possible, ":-")
        for item in (*own, *negated):
            yield rule.derive(
                depth, [Op("+", (companion(item, DEPTH), Const(1))), *possible], "max="
            )
        for item in negated:
            yield rule.derive(companion(item, "indicator"), [Const(0), *possible], "max=")
        factors: list[Node] = [companion(item, "indicator") for item in own]
        factors += [Op("-", (Const(1), companion(item, "indicator"))) for item in negated]
        yield rule.derive(companion(rule.head, "indicator"), [*factors, *possible, ranked], "max=")
        yield rule.derive(body=[_complete(part, members) for part in rule.body])
    for relation, (first, *_) in members.items():
        item = replace(general_item(relation), place=first.head.place)
        yield first.derive(
            companion(item, DEPTH), [Const(0), has(companion(item, "possible"))], "max="
        )
        yield first.derive(
            companion(item, "true"), [Test(">", (companion(item, "indicator"), Const(0)))], ":-"
        )


def _complete(part: Node, members: Collection[Relation]) -> Node:
    if isinstance(part, Not) and part.item.relation in members:
        return part.with_args([companion(part.item, "true")])
    return part
