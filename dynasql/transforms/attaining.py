"""The derivation that attains a best value, where bodies are not plain sums or products.

    wide(B) max= min(wide(A), edge(A,B)).

gives

    $regret1(A,B) min= abs(wide(B) - min(wide(A), edge(A,B))).
    wide$derived(B) cost= $regret1(A,B) * wide$derived(A) * edge$shown(A,B).

The cheapest derivation costs nothing, as each of its instances has the value of its head. Under
`max=`, each argument of a `max` makes a rule of its own, since only one of them is used.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

from dynasql.analysis.dependency_graphs import reachable
from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.variable_order import oriented
from dynasql.syntax.roles import DERIVED
from dynasql.syntax.tree import (
    Const,
    Item,
    Node,
    Op,
    Relation,
    Rule,
    companion,
    has,
    items,
    variables,
    walk,
)
from dynasql.transforms.derivation_copies import Scoring, derivation_rules, shown_conditions

_MOST_CHOICES = 64


def _alike(ruleset: Ruleset, goal: Relation) -> list[Relation]:
    """The relations that a derivation goes on through, from the goal."""
    own = ruleset.aggregator(goal)
    below = {
        relation: [item.relation for rule in rules for item in rule.valued_items]
        for relation, rules in ruleset.rules_for.items()
        if ruleset.aggregator(relation) == own
    }
    return [goal, *sorted((reachable(below, [goal]) & below.keys()) - {goal})]


def hides_antecedents(ruleset: Ruleset, goal: Relation, scoring: Scoring) -> bool:
    """Whether a derivation by this scoring would stop inside an expression, or not choose there."""
    algebra = ruleset.algebra(goal)
    if not (algebra.arithmetic and algebra.prefers):
        return False
    alike, copies = set(_alike(ruleset, goal)), derivation_rules(ruleset, goal, scoring)
    leaves = list(walk(*(factor for rule in copies for factor in rule.factors)))
    return any(
        (isinstance(node, Item) and node.relation in alike)
        or (isinstance(node, Op) and node.name in ("min", "max") and bool(items(node)))
        for node in leaves
    )


def attaining_rules(ruleset: Ruleset, goal: Relation, shown: str) -> tuple[list[Rule], list[Rule]]:
    """The copies, with the goal's first, and the rules of their regrets."""
    alike, names = _alike(ruleset, goal), Names(ruleset.rules, ruleset.inputs)
    selector = "max" if ruleset.algebra(goal).prefers > 0 else "min"
    copies, regrets = [], []
    for rule in ruleset.rules_of(alike):
        whole = Op("*", rule.factors) if len(rule.factors) > 1 else (*rule.factors, Const(1))[0]
        arguments = tuple(variables(rule.head, *rule.positive_items))
        for value in _choices(whole, selector):
            regret = Item(names(Relation("", 0), "regret"), arguments)
            gap = Op("abs", (Op("-", (replace(rule.head, occurrence=-1), value)),))
            passed = (has(item) for item in rule.valued_items if item not in items(value))
            regrets.append(oriented(rule.derive(regret, [gap, *passed, *rule.conditions], "min=")))
            used = [companion(item, DERIVED) for item in items(value) if item.relation in alike]
            others = [has(item) for item in items(value) if item.relation not in alike]
            leaves = shown_conditions(rule.derive(body=[*others, *rule.conditions]), shown, ruleset)
            copies.append(
                rule.derive(companion(rule.head, DERIVED), [regret, *used, *leaves], "cost=")
            )
    return copies, regrets


def _choices(node: Node, selector: str) -> list[Node]:
    if not isinstance(node, Op):
        return [node]
    options = [_choices(arg, selector) for arg in node.args]
    if node.name == selector:
        return list(itertools.chain(*options))
    if math.prod(map(len, options)) > _MOST_CHOICES:
        return [node]
    return list(map(node.with_args, itertools.product(*options)))
