"""Spread a position that always holds the same functor over that functor's arguments.

    edge(A/B, I) += ...
becomes
    edge$parts(A, B, I) += ...

so that no term needs to be built or taken apart.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.variable_order import oriented
from dynasql.syntax.roles import PARTS
from dynasql.syntax.tree import (
    Const,
    FreshVariables,
    Item,
    Match,
    Node,
    Not,
    Relation,
    Rule,
    rewrite,
    walk,
)
from dynasql.syntax.values import CONS, Term


def unpack(ruleset: Ruleset) -> Ruleset:
    names = Names(ruleset.rules, ruleset.inputs)
    fixed = {*ruleset.outputs, *(prune.pattern.relation for prune in ruleset.prunes)}
    fixed |= {p.item.relation for rule in ruleset.rules for p in rule.body if isinstance(p, Not)}
    for relation in [relation for relation in ruleset.rules_for if relation not in fixed]:
        # From the right, so that the positions still to be tried stay where they are.
        for position in reversed(range(relation.arity)):
            functor = _common_functor(ruleset, relation, position)
            if functor:
                spread = Relation(names(relation, PARTS), relation.arity + functor.arity - 1)
                ruleset = ruleset.with_rules(
                    _unpacked(rule, relation, position, functor, spread.name)
                    for rule in ruleset.rules
                )
                relation = spread
    return ruleset


def _common_functor(ruleset: Ruleset, relation: Relation, position: int) -> Relation | None:
    found = {_functor(rule, rule.head.args[position]) for rule in ruleset.rules_for[relation]}
    functor = found.pop() if len(found) == 1 else None
    if functor is None or functor.name == CONS:
        return None
    uses = [
        (rule, item.args[position])
        for rule in ruleset.rules
        for item in rule.positive_items
        if item.relation == relation
    ]
    is_other = any(isinstance(arg, Const) and _functor(rule, arg) != functor for rule, arg in uses)
    return None if is_other else functor


def _functor(rule: Rule, arg: Node) -> Relation | None:
    value: Any = arg.value if isinstance(arg, Const) else None
    if isinstance(value, Term):
        return Relation(value.functor, len(value.args))
    return next((p.functor for p in rule.body if isinstance(p, Match) and p.args[0] == arg), None)


def _unpacked(rule: Rule, relation: Relation, position: int, functor: Relation, name: str) -> Rule:
    if relation not in (rule.head.relation, *rule.relations_read):
        return rule
    fresh = FreshVariables(rule)
    matches = {p.args[0]: p for p in rule.body if isinstance(p, Match) and p.functor == functor}
    used: dict[Node, Match] = {}

    def spread(node: Node) -> Item | None:
        if not (isinstance(node, Item) and node.relation == relation):
            return None
        term = node.args[position]
        if isinstance(term, Const):
            parts: tuple[Node, ...] = tuple(Const(value) for value in term.value.args)
        else:
            if term not in matches:
                matches[term] = Match(
                    functor.name, (term, *(fresh() for _ in range(functor.arity)))
                )
            used[term] = matches[term]
            parts = matches[term].args[1:]
        args = (*node.args[:position], *parts, *node.args[position + 1 :])
        return replace(node, name=name, args=args)

    head = spread(rule.head) or rule.head
    body = [rewrite(part, spread) for part in rule.body]
    body = [part for part in body if part not in used.values()]
    # A match stays if its term is used elsewhere, even if only as part of another.
    for term, match in used.items():
        others = [other for other in used.values() if other is not match]
        if term in walk(head, *body, *others):
            body.append(match)
    return oriented(rule.derive(head, body))
