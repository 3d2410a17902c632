"""The joins that find the rule instances behind a few given items."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial

from dynasql.analysis.ruleset import Ruleset
from dynasql.plan.join_planning import JoinPlanner
from dynasql.plan.loop_planning import planned
from dynasql.plan.steps import Expansion, Explore, Join, WorkingTable
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.tree import Relation


def explore(
    ruleset: Ruleset, joins: JoinPlanner, marked: tuple[WorkingTable, ...]
) -> Explore | None:
    """From the first output downwards. None if that can have no items."""
    root = ruleset.outputs[0]
    if root not in joins.tables:
        return None
    whole = joins
    joins = replace(joins, sizes=joins.sizes.along_derivations([t.relation for t in marked]))
    found: dict[Relation, list[Join]] = {root: []}
    for rule in ruleset.explored:
        table = joins.tables[rule.head.relation]
        join = joins.join(rule, wanted=_wanted(table))
        found.setdefault(rule.head.relation, []).extend([join] if join else [])

    def in_bulk(relation: Relation) -> tuple[Join, ...]:
        wanted, rules = _wanted(joins.tables[relation]), (join.rule for join in found[relation])
        return planned(joins.join(rule, wanted=wanted, is_bulk=True) for rule in rules)

    expansions = tuple(
        Expansion(joins.tables[r], _wanted(joins.tables[r]), tuple(own), cache(partial(in_bulk, r)))
        for r, own in found.items()
    )
    every = tuple(join for own in found.values() for join in own)
    tails = (scan.table for join in every for scan in join.scans if scan.slot in join.tails)
    tables = tuple(dict.fromkeys([*(each.table for each in expansions), *tails]))
    fan_in = sum(map(whole.estimate, ruleset.explored)) / sum(map(whole.items, found))
    kept = tuple(table for table in marked if table in tables)
    return Explore(tables, expansions, every, kept, max(1, fan_in))


def _wanted(of: WorkingTable) -> WorkingTable:
    return replace(of, name=f"{of.name}__wanted", algebra=TRUTH, temporary=True, rank=None)
