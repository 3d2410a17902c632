"""Queries that say how far a top-down relation must be computed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from dynasql.analysis.mismatches import type_errors
from dynasql.analysis.ruleset import Names, OnDemand, Ruleset
from dynasql.analysis.types import Types
from dynasql.errors import Problem, raise_all, warn
from dynasql.lowering.stages import bottom_up, modes_of
from dynasql.syntax.tree import Item, Relation, Rule, has, renamed, variables
from dynasql.transforms.flatten import flatten


def confined(ruleset: Ruleset, patterns: Sequence[Item]) -> tuple[Ruleset, list[Item]]:
    """Rules that compute all that the patterns match, and the patterns as they read them."""
    on_demand = ruleset.on_demand
    if on_demand is None or on_demand.is_final:
        return ruleset, list(patterns)
    asked = [pattern for pattern in patterns if _needs_demand(pattern, ruleset, on_demand)]
    if not asked:
        return ruleset, list(patterns)
    written = replace(on_demand.written, inputs=ruleset.inputs, examples=ruleset.examples)
    names = Names(written.rules, written.inputs)
    calls = [Rule(Item(names(p.relation, "query")), ":-", (has(p),), p.place) for p in asked]
    # A relation that was kept whole is now an input.
    kept = [rule for rule in written.rules if rule.head.relation not in ruleset.inputs]
    lowered, answering = bottom_up(written.with_rules(kept), flatten(calls, names))
    raise_all(type_errors(lowered, lowered.analysed(Types), {}))
    versions = dict(zip(asked, answering, strict=True))
    return (
        replace(ruleset, rules=lowered.rules, on_demand=lowered.on_demand),
        [renamed(p, versions[p].name) if p in versions else p for p in patterns],
    )


def _needs_demand(pattern: Item, ruleset: Ruleset, on_demand: OnDemand) -> bool:
    relation = pattern.relation
    if relation not in on_demand.relations or relation in ruleset.inputs:
        return False
    given = frozenset(n for n, arg in enumerate(pattern.args) if not variables(arg))
    versions = on_demand.partial.get(relation, 0)
    if not versions:
        return bool(given) or relation not in ruleset.rules_for
    if versions > 1 or modes_of(on_demand.written.rules).of_call(relation, given) is not None:
        return True
    message = (
        f"{relation.origin} is computed top-down, so the result has only the items that rules read"
    )
    warn(Problem(message, hint="to ask for others, give their arguments"), is_caveat=True)
    return False


def unavailable(ruleset: Ruleset, relations: Iterable[Relation]) -> Iterator[Problem]:
    """The relations that are not one table of items, and so cannot be looked into afterwards."""
    for relation in relations if ruleset.on_demand else ():
        if ruleset.on_demand and ruleset.on_demand.partial.get(relation, 0) > 1:
            message = f"{relation} is computed top-down, and separately for several callers"
            yield Problem(message, hint="query a relation that reads it instead")
        elif relation not in ruleset.rules_for and relation not in ruleset.inputs:
            yield Problem(f"{relation} is computed top-down, and the goal does not read it")
