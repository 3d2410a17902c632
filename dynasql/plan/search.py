"""Best-first search: which relations share the agenda with the goal."""

from __future__ import annotations

from dynasql.analysis.recursion import Recursion
from dynasql.analysis.ruleset import Ruleset
from dynasql.errors import DynaError
from dynasql.syntax.tree import Const, Item, Not, Relation, items


def search_group(ruleset: Ruleset, goal: Relation) -> tuple[Relation, ...]:
    """All that lies between the recursion and the goal, to be run as one loop.

    What a priority or a negation reads must be complete first, and so stays outside.
    """
    needed_whole = [
        item.relation
        for rule in ruleset.priorities
        for item in items(*rule.body)
        if item.relation not in ruleset.component_of[rule.head.relation]
    ]
    needed_whole += [p.item.relation for r in ruleset.rules for p in r.body if isinstance(p, Not)]
    needed_whole += [
        relation
        for relation in ruleset.rules_for
        if ruleset.aggregator(relation) != "+="
        and not any(ruleset.aggregator(r) == "+=" for r in ruleset.component_of[relation])
    ]
    complete = ruleset.needed_for(needed_whole)
    group: list[Relation] = []
    for component in ruleset.components:
        if component[0] in complete or (component[0] in ruleset.batched) != (
            goal in ruleset.batched
        ):
            continue
        follows = any(r in group for member in component for r in ruleset.dependencies[member])
        if follows or ruleset.is_recursive(component):
            group += component
    if goal not in group:
        return (goal,)
    if not Recursion(ruleset, group).propagates_changes():
        raise DynaError("search needs recursion through += alone, with no test on its values")
    _check_factors(ruleset, group)
    return tuple(group)


def _check_factors(ruleset: Ruleset, group: list[Relation]) -> None:
    """No factor may be better than one. The tables are checked when the search starts."""
    is_cost = ruleset.semiring.algebra().zero > 0
    for rule in ruleset.rules_of(group):
        antecedents = [item for item in rule.valued_items if item.relation in group]
        for factor in rule.factors if antecedents else ():
            if isinstance(factor, Item):
                continue
            if not isinstance(factor, Const) or (factor.value < 0 if is_cost else factor.value > 1):
                raise DynaError(
                    "search could stop too early, as this factor may improve a derivation",
                    factor.place,
                    "with search, factors must be items, constant weights of at most 1,"
                    " or constant costs of at least 0",
                )
