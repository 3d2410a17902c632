"""Add to optimised rules their outside pass, with the rules that seed it.

    goal$answer += span(s,0,N) * end(N).

gains, besides the reversed rules,

    goal$scale sum= goal$answer for goal$answer != 0.
    goal$answer$outside sum= goal$share / goal$scale.

To differentiate the goal itself, rather than its log, the scale is one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from dynasql.analysis.regions import OwnGoal
from dynasql.analysis.ruleset import EXAMPLE_WEIGHT, Ruleset
from dynasql.syntax.roles import ANSWER, OUTSIDE, helper_name
from dynasql.syntax.tree import Const, Item, Node, Not, Op, Relation, Rule, Test, general_item, has
from dynasql.transforms.reverse_rules import (
    BEST_OUTSIDE,
    SUM,
    between,
    completions,
    outside,
    passed_to,
)

# What each example's outside weights are divided by: the goal whose log is taken, or else one.
SCALE = Item(helper_name("goal", "scale"))
# How much each example counts: nothing if it has no derivation, or the log of zero is taken.
SHARE = Item(helper_name("goal", "share"))


@dataclass(frozen=True)
class Differentiation:
    """With `pooling`, `p$outside` is the gradient of the weighted sum of all examples' ln|goal|,
    for shared relations. Without, it is each example's derivative of its goal, over `SCALE`."""

    goal: Relation
    wanted: frozenset[Relation]
    pooling: bool
    # Further rules. Those of their heads that answer something become outputs.
    answers: tuple[Rule, ...] = ()
    # If not, the sum is of the goals themselves.
    takes_log: bool = True


def answered(rules: Iterable[Rule]) -> tuple[Relation, ...]:
    return tuple(dict.fromkeys(r.head.relation for r in rules if ANSWER in r.head.relation.roles))


def differentiate(inside: Ruleset, asked: Differentiation) -> Ruleset:
    goal, region = asked.goal, inside.swept.get(asked.goal)
    live = between(inside, asked.wanted, goal)
    own = None
    if asked.takes_log and live and region and region.kernel.multiplies:
        own = OwnGoal(goal, EXAMPLE_WEIGHT, SHARE.relation, asked.pooling)
    parts = [outside(inside, live, asked.pooling, goal, own)]
    read = (item.relation for rule in asked.answers for item in rule.valued_items)
    if any(BEST_OUTSIDE in relation.roles for relation in read):
        parts.append(completions(inside, live, goal))
    added = (rule for part in parts for rule in part.rules)
    pooled = parts[0].pooled
    outputs = (goal, SHARE.relation, *sorted(pooled), *answered(asked.answers))
    return replace(
        inside,
        rules=(*inside.rules, *_seeds(inside, asked), *added, *asked.answers),
        outputs=outputs,
        pooled=pooled,
        separate=inside.separate | frozenset(outputs if goal in inside.batched else ()),
        reversals=tuple(reversal for part in parts for reversal in part.reversals),
    )


def _seeds(inside: Ruleset, asked: Differentiation) -> Iterator[Rule]:
    goal, weight = general_item(asked.goal), general_item(EXAMPLE_WEIGHT)
    counts = Test("!=", (goal, Const(0))) if asked.takes_log else has(goal)
    yield Rule(SHARE, SUM, (weight, counts))
    yield Rule(SHARE, SUM, (Const(1), counts, Not("not", (weight,))))
    if asked.takes_log:
        yield Rule(SCALE, SUM, (goal, counts))
        yield Rule(SCALE, SUM, (Const(1), Test("==", (goal, Const(0)))))
    else:
        yield Rule(SCALE, SUM, (Const(1), counts))
    above: Node = SHARE if asked.pooling else Const(1)
    yield Rule(passed_to(goal, OUTSIDE, inside), SUM, (Op("/", (above, SCALE)),))
