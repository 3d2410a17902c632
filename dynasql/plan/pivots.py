"""Which relations are held pivoted, with several examples to a row.

Examples of like size have much the same items. A join then finds and groups each instance once for
all of them, and only the arithmetic is done for each.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dynasql.analysis.ranks import Ranking
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.sizes import Sizes, join
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.tree import Call, Has, Item, Match, Node, Relation, Rule, items, walk

# A relation that sums more instances than this to an item is pivoted only once it is finished.
_MOST_SUMMED = 4


def pivotable(
    ruleset: Ruleset, rankings: Mapping[Relation, Ranking], sizes: Sizes
) -> set[Relation]:
    """Recursions that go by rank with no loop, and the plain products before and after them."""

    def fits(group: Sequence[Relation]) -> bool:
        ranking = rankings.get(group[0])
        if ruleset.is_recursive(group) and (not ranking or any(c for _, c in ranking.stages)):
            return False
        pruned = {prune.pattern.relation for prune in ruleset.prunes}
        return not pruned & set(group) and all(_fits(r, ruleset) for r in ruleset.rules_of(group))

    def instances(relation: Relation) -> float:
        shapes = ([*map(sizes.shape, r.positive_items)] for r in ruleset.rules_for[relation])
        return sum(join(each).rows for each in shapes)

    def is_scattered(relation: Relation) -> bool:
        """Whether it is keyed by what differs between examples, such as their words. Its joins
        then serve one example a row, and are the dearer for all the empty columns."""
        rules = ruleset.rules_for[relation]
        read = {each for rule in rules for each in rule.relations_read}
        own_facts = read & ruleset.inputs.keys() & ruleset.per_example
        is_cheap = sum(map(sizes.rows, read & chosen)) <= 2 * instances(relation)
        return relation in ruleset.pooled and bool(own_facts) and is_cheap

    groups = [g for g in ruleset.components if g[0] in ruleset.batched and fits(g)]
    chosen = {relation for group in groups if group[0] in rankings for relation in group}
    feeders = ruleset.needed_for(chosen)
    for first, *_ in (group for group in groups if group[0] not in rankings):
        if chosen.intersection(ruleset.dependencies[first]):
            chosen.update([] if is_scattered(first) else [first])
        elif first in feeders and instances(first) <= _MOST_SUMMED * sizes.rows(first):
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
