"""Which relations a ground graph can hold, and which can do without a search for their items."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

from dynasql.analysis.kinds import Encoding, Kind
from dynasql.analysis.products import may_fail, value_tests
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.types import ORDERINGS, Types
from dynasql.plan.ground.instructions import OPERATORS
from dynasql.plan.steps import WorkingTable
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.names import RANGE
from dynasql.syntax.tree import (
    Call,
    Match,
    Node,
    Not,
    Op,
    Relation,
    Rule,
    Test,
    items,
    variables,
    walk,
)

Group = tuple[Relation, ...]
_ROUNDING = ("//", "mod", "floor", "ceil", "round")


def can_ground(group: Sequence[Relation], members: Collection[Relation], ruleset: Ruleset) -> bool:
    """Whether a kernel knows the group's arithmetic, and no member's value decides what exists."""
    algebras = [ruleset.algebra(relation) for relation in group]
    pruned = {prune.pattern.relation for prune in ruleset.prunes}
    return (
        all(algebra.form.times and algebra.total_operator for algebra in algebras)
        and (pruned | ruleset.pooled).isdisjoint(group)
        and all(is_plain(rule, members, ruleset) for rule in ruleset.rules_of(group))
    )


def is_plain(rule: Rule, members: Collection[Relation], ruleset: Ruleset) -> bool:
    def reads(*nodes: Node) -> list[Relation]:
        return [item.relation for item in items(*nodes) if item.relation in members]

    if reads(*value_tests(rule), *(part for part in rule.body if isinstance(part, Not))):
        return False
    if ruleset.algebra(rule.head.relation) is TRUTH:
        sums = (node for node in walk(*rule.factors) if isinstance(node, Op | Call))
        return not reads(*sums) and all(ruleset.algebra(r) is TRUTH for r in reads(*rule.factors))
    operations = (n for n in walk(*rule.factors) if isinstance(n, Op | Call) and reads(n))
    return all(isinstance(node, Op) and node.name in OPERATORS for node in operations)


def followers(
    group: Group, candidates: Sequence[Group], later: set[Relation], ruleset: Ruleset
) -> list[Group]:
    """The relations without recursion that read the group, or each other, and nothing else that
    must come `later`. With them in the graph, the group's own items may never have to be rows."""
    members, found = set(group), []
    for other in (each for each in candidates if each[0] in later and each[0] not in members):
        is_next = later.intersection(ruleset.dependencies[other[0]]) <= members
        is_alike = ruleset.algebra(other[0]).counts == any(ruleset.algebra(r).counts for r in group)
        counts = (
            sum(item.relation in members for item in rule.positive_items)
            for rule in ruleset.rules_of(other)
        )
        is_small = other[0].arity <= max(relation.arity for relation in group) and max(counts) <= 2
        is_simple = is_small and is_alike and not ruleset.is_recursive(other)
        if is_next and is_simple and can_ground(other, members, ruleset):
            members.update(other)
            found.append(other)
    return found


def has_box(table: WorkingTable) -> bool:
    return all(
        column.encoding is not Encoding.MIXED and 0 <= column.high - column.low < math.inf
        for column in table.columns
    ) and all(abs(column.low) < 2**31 for column in table.columns)


def can_relax(rule: Rule, types: Types) -> bool:
    """Whether SQL can also meet instances whose antecedents do not exist, and raise no error."""
    kinds = types.variables(rule) or {}
    tests = [part for part in rule.body if isinstance(part, Test)]
    ordered = variables(*(a for t in tests if t.name in ORDERINGS and not items(t) for a in t.args))
    if not all(kinds.get(variable, Kind.NUMBER).within(Kind.NUMBER) for variable in ordered):
        return False
    operations = [node for node in walk(*rule.body) if isinstance(node, Op)]
    tested = (node for node in walk(*tests) if isinstance(node, Op))
    return not (
        any(isinstance(n, Call) or (isinstance(n, Match) and n.builds) for n in walk(*rule.body))
        or any(may_fail(node) and not (node.name == "*" and items(node)) for node in tested)
        or any(node.name in ("nonnegative", RANGE) for node in operations)
        or any(node.name in _ROUNDING and may_fail(node) and not items(node) for node in operations)
    )
