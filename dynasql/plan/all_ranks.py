"""A linear recursion that has a rank, as one recursive statement.

Each step finishes the items of the lowest rank that has any contribution, and passes on what they
contribute to later ranks. An item is used only when it is final, so sums count nothing twice.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dynasql.analysis.linear_forms import combination
from dynasql.analysis.ranks import Ranking
from dynasql.analysis.ruleset import Ruleset
from dynasql.plan.join_planning import JoinPlanner
from dynasql.plan.recursive import MOST_HELD
from dynasql.plan.steps import AllRanks, Onward, Version, WorkingTable
from dynasql.syntax.tree import Relation, Rule

# With fewer ranks, a statement for each is as quick.
FEWEST_RANKS = 64
# A contribution is copied at every step until its rank comes.
_LONGEST_REACH = 32


def all_ranks(
    ranking: Ranking,
    recursive: Mapping[Relation, Sequence[Rule]],
    seeds: Mapping[Relation, WorkingTable],
    ruleset: Ruleset,
    joins: JoinPlanner,
) -> AllRanks | None:
    """`recursive` has those of each relation's rules that read the recursion."""
    is_long = ranking.high - ranking.low >= FEWEST_RANKS and ranking.reach <= _LONGEST_REACH
    is_pruned = any(prune.pattern.relation in recursive for prune in ruleset.prunes)
    if not (is_long and seeds) or is_pruned or len(recursive) > MOST_HELD:
        return None
    relations, gaps = [], set()
    for (relation, *_), is_cyclic in ranking.stages:
        level, rising = [], []
        for rule in recursive[relation]:
            read = {item for item in rule.positive_items if item.relation in recursive}
            if is_cyclic or len(read) > 1:
                return None
            join = joins.join(rule, None, dict.fromkeys(read, Version.FRONTIER))
            zone = joins.bounds.variables(rule)
            if join is None or zone is None:
                continue
            if join.builds:
                return None
            least, most = ranking.gap(rule, read.pop(), zone)
            gaps.add((least, most))
            level += [join] if least == 0 else []
            rising += [join] if most > 0 else []
        table = joins.tables[relation]
        relations.append(Onward(table, seeds.get(relation), tuple(level), tuple(rising)))
    firsts = set()
    for relation, own in recursive.items():
        for rule in (rule for rule in ruleset.rules_for[relation] if rule not in own):
            if (zone := joins.bounds.variables(rule)) is not None:
                rank = combination(ranking.forms[relation], rule.head.args)
                firsts |= {zone.lowest(rank), zone.highest(rank)}
    return AllRanks(tuple(relations), len(firsts) == 1 and gaps <= {(0, 0), (1, 1)})
