"""Which prunes a sweep can make: those whose groups can be its cells."""

from __future__ import annotations

from collections.abc import Collection

from dynasql.analysis.bounds import corpus_bounds
from dynasql.analysis.ranks import Ranking, corpus_rankings
from dynasql.analysis.ruleset import Ruleset
from dynasql.syntax.declarations import Prune
from dynasql.syntax.tree import Relation, variables


def group_positions(prune: Prune) -> list[int]:
    return [n for n, arg in enumerate(prune.pattern.args) if arg in prune.group]


def can_sweep_prunes(component: Collection[Relation], ruleset: Ruleset) -> bool:
    """SQL prunes a rank when it is finished, and a sweep prunes a cell. That is the same if no
    other cell of the rank has read it by then."""
    prunes = [prune for prune in ruleset.prunes if prune.pattern.relation in component]
    relations = [prune.pattern.relation for prune in prunes]
    if not prunes:
        return True
    ranking = ruleset.analysed(corpus_rankings).get(relations[0])
    if not ranking or ruleset.differentiated or len(set(relations)) < len(relations):
        return False
    return all(_is_by_cell(prune, ranking, ruleset) for prune in prunes)


def _is_by_cell(prune: Prune, ranking: Ranking, ruleset: Ruleset) -> bool:
    pattern, cells = prune.pattern, group_positions(prune)
    algebra = ruleset.algebra(pattern.relation)
    kernel = algebra.kernel
    # With one label position, labels are in the order that breaks ties in SQL.
    is_plain = pattern.args == tuple(variables(pattern)) and len(pattern.args) - len(cells) <= 1
    # Under min= and max=, `within` multiplies where the kernel adds.
    scales = not (prune.method == "within" and algebra.prefers and algebra.arithmetic)
    if not (is_plain and scales and kernel and (kernel.multiplies or kernel.adds)):
        return False
    if prune.amount <= 0 and kernel.multiplies:
        return False
    stage = next(group for group, _ in ranking.stages if pattern.relation in group)
    for rule in ruleset.rules_for[pattern.relation]:
        zone = ruleset.analysed(corpus_bounds).variables(rule)
        for item in (each for each in rule.positive_items if each.relation in stage):
            is_level = zone is not None and ranking.gap(rule, item, zone)[0] == 0
            if is_level and (
                len(stage) > 1 or any(item.args[n] != rule.head.args[n] for n in cells)
            ):
                return False
    return True
