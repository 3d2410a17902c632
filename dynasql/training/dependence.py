"""How parameters enter a goal, which decides the methods that are sound for it."""

from __future__ import annotations

from collections.abc import Collection
from enum import Enum

from dynasql.analysis.ruleset import Ruleset
from dynasql.syntax.tree import Branch, Const, Item, Node, Op, Relation, Rule, walk
from dynasql.transforms.reverse_rules import between


class Dependence(Enum):
    CONSTANT = "does not depend on the parameters"
    SCORE = "a sum of parameters, each times a feature that is not negative"
    MASS = "a sum over derivations, of products"
    OTHER = "anything else"


def misfit(
    ruleset: Ruleset, parameters: Collection[Relation], shape: Dependence, goal: Relation
) -> Rule | None:
    """A rule that keeps the goal from being a mass, where the parameters have this shape."""
    live = between(ruleset, parameters, goal)
    shapes = dict.fromkeys(parameters, shape)
    rules = [rule for rule in ruleset.rules if rule.head.relation in live]
    is_growing = True
    while is_growing:
        is_growing = False
        for rule in rules:
            found = _shape(Op("*", rule.factors), shapes, ruleset)
            if found is Dependence.CONSTANT:
                continue
            head = rule.head.relation
            is_growing |= head not in shapes
            allowed = ("+=", "=", "*=") if found is Dependence.MASS else ("+=", "=")
            fits = rule.aggregator in allowed or (
                shape is Dependence.MASS and rule.aggregator == "max="
            )
            if found is Dependence.OTHER or not fits or shapes.setdefault(head, found) is not found:
                return rule
    return ruleset.rules_for[goal][0] if shapes.get(goal) is Dependence.SCORE and rules else None


def _shape(node: Node, shapes: dict[Relation, Dependence], ruleset: Ruleset) -> Dependence:
    if isinstance(node, Item):
        return shapes.get(node.relation, Dependence.CONSTANT)
    args = node.args if isinstance(node, Branch) else ()
    parts = [_shape(arg, shapes, ruleset) for arg in args]
    varying = [part for part in parts if part is not Dependence.CONSTANT]
    if not varying:
        return Dependence.CONSTANT
    first, name = varying[0], node.name if isinstance(node, Op) else ""
    if len(set(varying)) > 1 or first is Dependence.OTHER:
        return Dependence.OTHER
    is_scaled = name == "*" or (name == "/" and parts[1] is Dependence.CONSTANT)
    if name == "+":
        return first
    if first is Dependence.MASS:
        is_power = name == "**" and parts[1] is Dependence.CONSTANT
        return first if is_scaled or is_power or name in ("max", "sqrt") else Dependence.OTHER
    if name == "exp":
        return Dependence.MASS
    features = [arg for arg, part in zip(args, parts, strict=True) if part is Dependence.CONSTANT]
    is_score = is_scaled and len(varying) == 1 and not _may_be_negative(features, ruleset)
    return Dependence.SCORE if is_score else Dependence.OTHER


def _may_be_negative(nodes: list[Node], ruleset: Ruleset) -> bool:
    seen: set[Relation] = set()
    pending = list(walk(*nodes))
    while pending:
        node = pending.pop()
        if isinstance(node, Item) and node.relation not in seen:
            seen.add(node.relation)
            if node.relation in ruleset.inputs and not ruleset.inputs[node.relation].nonnegative:
                return True
            for rule in ruleset.rules_for.get(node.relation, ()):
                pending += walk(*rule.factors)
        is_negative = (
            isinstance(node, Const) and isinstance(node.value, int | float) and node.value < 0
        )
        if is_negative or (isinstance(node, Op) and node.name in ("-", "neg", "log", "sin", "cos")):
            return True
    return False
