"""Copy the rules that derivations are made of, under another aggregator.

    path(B) += path(A) * count(A,B) / total(A).
gives, for the best derivation,
    path$derived(B) max= path$derived(A) * count(A,B) * (1 / total(A)).

A derivation goes on through the plain factors that have the goal's aggregator. Every other item is
a leaf and keeps its usual value: `total` is still a sum.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from dynasql.analysis.derivatives import is_zero
from dynasql.analysis.ruleset import Ruleset
from dynasql.syntax.roles import BOOKKEEPING, DERIVED, helper_name
from dynasql.syntax.tree import (
    Const,
    Has,
    Item,
    Node,
    Not,
    Op,
    Presence,
    Relation,
    Rule,
    Test,
    Var,
    companion,
    general_item,
    has,
    items,
    rewrite,
)

_LOGS, _SHOWN = "logs", "shown"


@dataclass(frozen=True)
class Scoring:
    """How bodies are read: as a product or a sum of the antecedents, and with which sign."""

    aggregator: str
    additive: bool = False
    negated: bool = False


def is_derived(relation: Relation) -> bool:
    return relation.roles[-1:] == (DERIVED,)


def adds_antecedents(ruleset: Ruleset, goal: Relation) -> bool:
    """Whether the `max=` rules behind the goal sum their antecedents, rather than multiply them."""
    alike = {
        r
        for r in ruleset.needed_for([goal]) & ruleset.rules_for.keys()
        if ruleset.aggregator(r) == "max="
    }
    return any(
        isinstance(part, Item) and part.relation in alike and len(parts) > 1
        for rule in ruleset.rules_of(alike)
        for parts in [_summands(rule.factors)]
        for part in parts
    )


def derivation_rules(
    ruleset: Ruleset, goal: Relation, scoring: Scoring, shown: str | None = None
) -> list[Rule]:
    """The goal's copy comes first. Each body is a plain product. Conditions on relations with the
    name `shown` become leaves too, which need `shown_rules`."""
    own = ruleset.aggregator(goal)

    def goes_on(part: Node) -> bool:
        item = part.item if isinstance(part, Has) and scoring.aggregator == ":-" else part
        if not isinstance(item, Item) or not BOOKKEEPING.isdisjoint(item.relation.roles[-1:]):
            return False
        return item.relation in ruleset.rules_for and ruleset.aggregator(item.relation) == own

    found: list[tuple[Rule, list[Node]]] = []
    copied, waiting = {goal}, [goal]
    while waiting:
        for rule in ruleset.rules_for[waiting.pop()]:
            for factors in _products(rule, scoring, ruleset, goes_on):
                found.append((rule, factors))
                for item in items(*filter(goes_on, (*factors, *rule.conditions))):
                    waiting += [item.relation] * (item.relation not in copied)
                    copied.add(item.relation)

    def renamed(node: Node) -> Node | None:
        is_copied = isinstance(node, Item) and node.relation in copied
        return (
            replace(node, name=helper_name(node.name, DERIVED))
            if is_copied and isinstance(node, Item)
            else None
        )

    def factor(part: Node) -> Node:
        if goes_on(part):
            return rewrite(part, renamed)
        return _leaf(part, scoring, ruleset.algebra(goal).arithmetic)

    return [
        rule.derive(
            companion(rule.head, DERIVED),
            [
                *map(factor, factors),
                *(() if scoring.aggregator == ":-" else shown_conditions(rule, shown, ruleset)),
                *(rewrite(c, renamed) if isinstance(c, Presence) else c for c in rule.conditions),
            ],
            scoring.aggregator,
        )
        for rule, factors in found
    ]


def shown_conditions(rule: Rule, name: str | None, ruleset: Ruleset) -> list[Item]:
    """A truth value as a factor is one, and is a part of the derivation.

    Beside a rule that takes `item(I,Weight)`, one that asks only for `item(I,_)` passes it over.
    """

    def asked(each: Rule) -> list[Item]:
        positive = items(*(part for part in each.conditions if not isinstance(part, Not)))
        return [i for i in dict.fromkeys(positive) if i.name == name and i not in each.valued_items]

    def blanks(item: Item) -> set[int]:
        return {n for n, arg in enumerate(item.args) if isinstance(arg, Var) and arg.anonymous}

    rivals = [item for each in ruleset.rules_for[rule.head.relation] for item in asked(each)]
    return [
        companion(item, _SHOWN)
        for item in asked(rule)
        if not any(r.relation == item.relation and blanks(r) < blanks(item) for r in rivals)
    ]


def shown_rules(copies: Sequence[Rule]) -> list[Rule]:
    read = {r: rule for rule in copies for r in rule.relations_read if r.roles[-1:] == (_SHOWN,)}
    return [
        rule.derive(general_item(relation), [has(general_item(relation.origin))], ":-")
        for relation, rule in read.items()
    ]


def _leaf(part: Node, scoring: Scoring, is_arithmetic: bool) -> Node:
    if isinstance(part, Presence) or (isinstance(part, Item) and not scoring.negated):
        return part
    if scoring.aggregator in ("best=", "mass="):
        return part if isinstance(part, Const) and part.value >= 0 else Op("nonnegative", (part,))
    if scoring.negated:
        return Op("neg", (part,))
    # The copy's semiring would read a bare + or * as its own.
    return Op("-", (part, Const(0))) if isinstance(part, Op) and is_arithmetic else part


def leaf_checks(ruleset: Ruleset, copies: Sequence[Rule]) -> list[Rule]:
    """Rules that fail if a computed relation that is read as a leaf has a negative item."""
    leaves = {
        factor.relation: rule
        for rule in copies
        for factor in rule.factors
        if isinstance(factor, Item)
        and factor.relation in ruleset.rules_for
        and rule.aggregator in ("best=", "mass=")
    }
    wholes = {general_item(relation): rule for relation, rule in leaves.items()}
    return [
        rule.derive(companion(whole, "check"), [whole], "mass=") for whole, rule in wholes.items()
    ]


def _products(
    rule: Rule, scoring: Scoring, ruleset: Ruleset, goes_on: Callable[[Node], bool]
) -> Iterator[list[Node]]:
    """The ways through a body. One that passes over an item still needs it to have a value."""
    if scoring.additive:
        yield _summands(rule.factors)
        return
    is_arithmetic = ruleset.algebra(rule.head.relation).arithmetic

    def splits(total: Node) -> bool:
        return rule.aggregator == "+=" and (not is_arithmetic or any(map(goes_on, items(total))))

    for factors in _expanded(Op("*", rule.factors), splits):
        passed = [item for item in rule.valued_items if item not in items(*factors)]
        inputs = ruleset.inputs
        repeated = [
            i
            for i in passed
            if is_arithmetic and i.relation in inputs and not inputs[i.relation].unique
        ]
        yield [*factors, *(Op("**", (i, Const(0))) if i in repeated else has(i) for i in passed)]


def _summands(factors: Sequence[Node]) -> list[Node]:
    node = Op("*", tuple(factors)) if len(factors) > 1 else (*factors, Const(1))[0]
    if isinstance(node, Op) and node.name == "+":
        return [part for arg in node.args for part in _summands([arg])]
    if isinstance(node, Op) and node.name == "-":
        return [*_summands(node.args[:1]), Op("neg", node.args[1:])]
    return [node]


def _expanded(node: Node, splits: Callable[[Node], bool]) -> list[list[Node]]:
    """An expression as a sum of products. The parts of a sum are separate derivations."""
    if not isinstance(node, Op):
        return [[node]]
    if node.name == "*":
        choices = itertools.product(*(_expanded(arg, splits) for arg in node.args))
        return [[factor for part in choice for factor in part] for choice in choices]
    if node.name == "/" and items(node.args[0]):
        return [
            [*above, Op("/", (Const(1), node.args[1]))] for above in _expanded(node.args[0], splits)
        ]
    if node.name == "+" and splits(node):
        return [product for arg in node.args for product in _expanded(arg, splits)]
    return [[node]]


def log_rules(copies: Sequence[Rule]) -> Iterator[Rule]:
    """The sum over an item's derivations of weight times log weight."""

    def weighted_log(value: Node) -> tuple[Node, Node]:
        return value, Op("log", (Op("+", (value, is_zero(value))),))

    leaves: dict[Relation, Rule] = {}
    for rule in copies:
        for n, factor in enumerate(rule.factors):
            logs: tuple[Node, ...] = weighted_log(factor)
            if isinstance(factor, Item):
                logs = (companion(factor, _LOGS),)
                whole = general_item(factor.relation)
                if not is_derived(factor.relation):
                    leaves[factor.relation] = rule.derive(
                        companion(whole, _LOGS), weighted_log(whole), "sum="
                    )
            body = (*rule.factors[:n], *logs, *rule.factors[n + 1 :], *rule.conditions)
            yield rule.derive(companion(rule.head, _LOGS), body, "sum=")
    yield from leaves.values()


def entropy_rules(total: Item, head: Item) -> list[Rule]:
    """ln Z - (sum of w ln w) / Z, where Z is above zero."""
    is_possible = Test(">", (total, Const(0)))
    mean_log = Op("/", (companion(total, _LOGS), total))
    return [
        Rule(head, "sum=", (part, is_possible))
        for part in (Op("log", (total,)), Op("neg", (mean_log,)))
    ]
