"""Magic sets: compute only the items that the outputs ask for.

    answer(B) += path(a, B).
    path(A,C) += path(A,B) * edge(B,C).
gains
    path$wanted(a) :- true.
    path(A,C) += ?path$wanted(A) * path(A,B) * edge(B,C).

Demand only filters, so the weights of the items that remain are unchanged. It passes through
inputs alone, which keeps it in strata of its own.
"""

from __future__ import annotations

from collections.abc import Mapping

from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.syntax.tree import Const, Item, Node, Relation, Rule, has, items, variables

Positions = Mapping[Relation, frozenset[int]]


def demand(ruleset: Ruleset) -> Ruleset:
    positions = _bound_positions(ruleset)
    if not any(ruleset.is_recursive(ruleset.component_of[relation]) for relation in positions):
        return ruleset
    names = Names(ruleset.rules, ruleset.inputs)
    helpers = {relation: names(relation, "wanted") for relation in positions}

    def wanted(item: Item) -> Item:
        return Item(
            helpers[item.relation], tuple(item.args[n] for n in sorted(positions[item.relation]))
        )

    rules: list[Rule] = []
    demands: list[Rule] = []
    for rule in ruleset.rules:
        guard = [has(wanted(rule.head))] if rule.head.relation in positions else []
        rules.append(rule.derive(body=[*guard, *rule.body]))
        passed, _ = _sideways(rule, positions, ruleset)
        for item in items(*rule.body):
            if item.relation in positions and [has(wanted(item))] != guard:
                demands.append(rule.derive(wanted(item), [*guard, *map(has, passed)], ":-"))
    return ruleset.with_rules([*dict.fromkeys(demands), *rules])


def _bound_positions(ruleset: Ruleset) -> Positions:
    """For each relation, the positions that are bound wherever it is read."""
    pruned = ruleset.needed_for(prune.pattern.relation for prune in ruleset.prunes)
    positions = {
        relation: frozenset(range(relation.arity))
        for relation in ruleset.rules_for
        # Ranks already confine the work within an example better than demand would.
        if relation.arity and relation not in {*ruleset.outputs, *pruned, *ruleset.batched}
    }
    changed = bool(positions)
    while changed:
        changed = False
        for component in reversed(ruleset.components):
            for rule in ruleset.rules_of(component):
                _, bound = _sideways(rule, positions, ruleset)
                for item in items(*rule.body):
                    before = positions.get(item.relation, frozenset())
                    after = frozenset(
                        n
                        for n in before
                        if isinstance(item.args[n], Const) or item.args[n] in bound
                    )
                    if after != before:
                        positions[item.relation], changed = after, True
    return {relation: found for relation, found in positions.items() if found}


def _sideways(rule: Rule, positions: Positions, ruleset: Ruleset) -> tuple[list[Item], set[Node]]:
    """The shared inputs that the head's demand and the constants reach, and what they bind."""
    bound: set[Node] = {rule.head.args[n] for n in positions.get(rule.head.relation, ())}
    waiting = [
        item
        for item in rule.positive_items
        if item.relation in ruleset.inputs and item.relation not in ruleset.batched
    ]
    passed: list[Item] = []
    while reached := [
        item for item in waiting if any(isinstance(a, Const) or a in bound for a in item.args)
    ]:
        passed += reached
        waiting = [item for item in waiting if item not in reached]
        bound.update(variables(*reached))
    return passed, bound
