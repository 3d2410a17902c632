"""Which relations are held pivoted, with several examples to a row.

Examples of like size have much the same items. A join then finds and groups each instance once for
all of them, and only the arithmetic is done for each.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from dynasql.analysis.positions import position_classes
from dynasql.analysis.ranks import Ranking
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.sizes import Sizes, join
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.tree import (
    Call,
    Has,
    Item,
    Match,
    Node,
    Relation,
    Rule,
    general_item,
    items,
    walk,
)

# An argument is scattered if the corpus has so many times as many values of it as one example.
_SCATTER = 40


@dataclass(frozen=True)
class Pivoting:
    width: int
    recursions: frozenset[Relation]


def pivotable(ruleset: Ruleset, rankings: Mapping[Relation, Ranking]) -> frozenset[Relation]:
    """The recursions over examples that go by rank with no loop, and are plain products."""
    return frozenset(
        relation
        for group in ruleset.components
        if (ranking := rankings.get(group[0])) and not any(cyclic for _, cyclic in ranking.stages)
        if _all_fit(group, ruleset)
        for relation in group
    )


def _all_fit(group: Sequence[Relation], ruleset: Ruleset) -> bool:
    is_pruned = any(prune.pattern.relation in group for prune in ruleset.prunes)
    rules = ruleset.rules_of(group)
    return group[0] in ruleset.batched and not is_pruned and all(_fits(r, ruleset) for r in rules)


def scattered(ruleset: Ruleset, sizes: Sizes) -> set[Relation]:
    """The relations with an argument, such as a word, that examples seldom agree on."""

    def domain(relation: Relation, position: int) -> float:
        return sizes.shape(general_item(relation)).domains[position]

    def range_of(relation: Relation, position: int) -> float:
        facts = ruleset.inputs.get(relation)
        if not (facts and facts.per_example and facts.zone):
            return 0
        low, high = facts.zone.interval(position)
        return high - low if math.isfinite(high - low) else 0

    return {
        relation
        for members in position_classes(ruleset)
        for widest in [max(range_of(*each) for each in members)]
        for relation, position in members
        if relation in ruleset.per_example and widest > _SCATTER * domain(relation, position)
    }


def with_neighbours(
    recursions: Collection[Relation], ruleset: Ruleset, sizes: Sizes
) -> set[Relation]:
    """These, and the plain products that lead to them or follow from them."""
    groups, apart = ruleset.components, scattered(ruleset, sizes)
    chosen = {r for group in groups if set(group) <= set(recursions) for r in group}
    feeders = ruleset.needed_for(chosen)
    for first, *_ in (g for g in groups if not ruleset.is_recursive(g) and _all_fit(g, ruleset)):
        read = set(ruleset.dependencies[first])
        if not apart & {first, *read}:
            chosen.update([first] if first in feeders or read & chosen else [])
            continue
        # Its joins would serve one example a row. That pays only to spare unpivoting a large table.
        shapes = ([*map(sizes.shape, r.positive_items)] for r in ruleset.rules_for[first])
        if sum(map(sizes.rows, read & chosen)) > 2 * sum(join(each).rows for each in shapes):
            chosen.add(first)
    return chosen


def _fits(rule: Rule, ruleset: Ruleset) -> bool:
    """Whether an example's own items are only multiplied, or required to be there."""
    algebra = ruleset.algebra(rule.head.relation)

    def part_fits(part: Node) -> bool:
        if any(isinstance(n, Call) or (isinstance(n, Match) and n.builds) for n in walk(part)):
            return False
        if isinstance(part, Item) and part.relation in ruleset.per_example:
            own, facts = ruleset.algebra(part.relation), ruleset.inputs.get(part.relation)
            if own is TRUTH:
                return True
            # Pivoting combines repeated facts before this rule sees them.
            is_exact = not facts or facts.unique or (own is algebra and algebra.distributes)
            return own.form is algebra.form and is_exact
        own_items = [item for item in items(part) if item.relation in ruleset.per_example]
        if isinstance(part, Has):
            return all(ruleset.algebra(item.relation).form.times for item in own_items)
        return not own_items

    if rule.head.relation in ruleset.pooled and not (
        algebra.name == "sum" and ruleset.per_example.intersection(rule.relations_read)
    ):
        return False
    return bool(algebra.form.times and algebra.plus) and all(map(part_fits, rule.body))
