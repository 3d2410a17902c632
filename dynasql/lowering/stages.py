"""The steps from rules as written to rules that the optimiser and the engine take.

`written_out` needs no data. `bottom_up` needs the kinds and bounds of the inputs, and is done again
for a query that confines a relation.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import lru_cache

from dynasql.analysis.ruleset import Names, OnDemand, Ruleset
from dynasql.lowering.aggregators import plain_aggregators
from dynasql.lowering.calls import specialise
from dynasql.lowering.hoisting import hoisted
from dynasql.lowering.keys import with_keys
from dynasql.lowering.membership import list_relations
from dynasql.lowering.modes import Modes
from dynasql.lowering.negation import well_founded
from dynasql.lowering.top_down import top_down
from dynasql.lowering.truths import truth_values
from dynasql.lowering.value_columns import values_as_arguments
from dynasql.syntax.roles import VALUE
from dynasql.syntax.source import Source
from dynasql.syntax.tree import Relation, Rule


def written_out(rules: Sequence[Rule], source: Source, names: Names) -> list[Rule]:
    """Rules with no calls of copies to make, keys, truth values or derived aggregators."""
    facts = (fact for fact in source.facts if not fact.is_truth)
    valued = {fact.item.relation for fact in facts if fact.value or fact.weight is not None}
    found = truth_values(specialise(rules, source.reader.evaluated, names), valued, names)
    for step in (with_keys, plain_aggregators, list_relations):
        found = step(found, names)
    return list(map(hoisted, found))


def bottom_up(written: Ruleset, queries: Sequence[Rule] = ()) -> tuple[Ruleset, list[Relation]]:
    """Takes flat rules. Also gives the relation that answers each query, as `top_down` does."""
    modes = modes_of(written.rules)
    ruleset, answering = written, [rule.positive_items[0].relation for rule in queries]
    partial: dict[Relation, int] = {}
    if not modes.is_bottom_up:
        demanded = top_down(written, modes, queries)
        ruleset, answering = written.with_rules(demanded.rules), demanded.answering
        partial = demanded.partial
    ruleset = well_founded(values_as_arguments(ruleset))
    if modes.open:
        ruleset = replace(ruleset, on_demand=OnDemand(written, frozenset(modes.open), partial))
    return ruleset, answering


def is_lowered(ruleset: Ruleset) -> bool:
    """Whether `bottom_up` changed rules in a way that depends on the data."""
    return bool(ruleset.on_demand) or any(VALUE in r.roles for r in ruleset.rules_for)


@lru_cache(maxsize=16)
def _cached_modes(rules: tuple[Rule, ...], _places: Hashable) -> Modes:
    return Modes(rules)


def modes_of(rules: tuple[Rule, ...]) -> Modes:
    """A prepared program is joined to new data many times. Equal rules may differ in place."""
    return _cached_modes(rules, tuple(rule.place for rule in rules))
