"""Demand that fills a box is taken to be that box, and needs no recursion.

    d$wanted(N,M) :- ends(N,M).
    d$wanted(I-1,J) :- d$wanted(I,J), I > 0.
    d$wanted(I,J-1) :- d$wanted(I,J), J > 0.
becomes
    d$wanted$corner(N,M) :- ends(N,M).
    d$wanted(I,J) :- d$wanted$corner(N,M), between(0,N,I), between(0,M,J).

The box holds all that its own items need, so an item that nothing asked for still gets its true
value. It must only be unable to fail, or to show in a result.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from dynasql.analysis.bounds import Bounds, corpus_bounds
from dynasql.analysis.kinds import Kind
from dynasql.analysis.linear_forms import difference
from dynasql.analysis.products import may_fail
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.sizes import Sizes
from dynasql.analysis.types import Types
from dynasql.analysis.zones import difference_tests
from dynasql.syntax.names import RANGE
from dynasql.syntax.roles import ANSWER, WANTED
from dynasql.syntax.terms import is_operator
from dynasql.syntax.tree import (
    Call,
    Const,
    Match,
    Node,
    Op,
    Relation,
    Rule,
    Test,
    Var,
    companion,
    equals,
    general_item,
    has,
    items,
    renamed,
    variables,
    walk,
)

# Guards may keep the true demand far smaller than its box.
_LARGEST_BOX = 30_000_000
_MOST_CORNERS = 2


def enclose(ruleset: Ruleset) -> Ruleset:
    for component in ruleset.components:
        wanted = component[0]
        is_demand = len(component) == 1 and wanted.roles[-1:] == (WANTED,)
        if is_demand and ruleset.is_recursive(component) and _is_harmless(wanted, ruleset):
            ruleset = _enclosed(wanted, ruleset)
    return ruleset


def _is_harmless(wanted: Relation, ruleset: Ruleset) -> bool:
    """Whether the rules that this demand confines may have more instances."""
    rules = [rule for rule in ruleset.rules if wanted in rule.relations_read]
    confined = {rule.head.relation for rule in rules}
    while demands := [r for r in confined if WANTED in r.roles and r != wanted]:
        more = [rule for rule in ruleset.rules if set(demands) & set(rule.relations_read)]
        if set(more) <= set(rules):
            break
        rules += more
        confined |= {rule.head.relation for rule in more}
    listed = (
        item.relation
        for rule in ruleset.rules_of(r for r in ruleset.outputs if r in ruleset.rules_for)
        for item in rule.positive_items
        if ANSWER in rule.head.relation.roles and variables(item)
    )
    nodes = walk(*(part for rule in rules for part in rule.body))
    return confined.isdisjoint({*listed, *ruleset.outputs, *ruleset.differentiated}) and not any(
        isinstance(node, Call | Match) or _may_fail(node) for node in nodes
    )


def _may_fail(node: Node) -> bool:
    """A product that overflows is redone in the wide form."""
    return may_fail(node) and not (is_operator(node, "*") and items(node))


def _enclosed(wanted: Relation, ruleset: Ruleset) -> Ruleset:
    bounds, rules = ruleset.analysed(corpus_bounds), ruleset.rules_for[wanted]
    zone, kinds = bounds.relations.get(wanted), ruleset.analysed(Types).relations.get(wanted)
    if not zone or set(kinds or ()) != {Kind.INTEGER}:
        return ruleset
    intervals = [zone.interval(n) for n in range(wanted.arity)]
    seeds = [rule for rule in rules if wanted not in rule.relations_read]
    signs = _directions([_step(rule, bounds) for rule in rules if rule not in seeds], wanted.arity)
    if not signs or math.prod(high - low + 1 for low, high in intervals) > _LARGEST_BOX:
        return ruleset
    item = general_item(wanted)
    corner = companion(item.with_args(Var(f"C{n}") for n in range(wanted.arity)), "corner")
    body = [has(corner), *difference_tests(zone, item, range(wanted.arity))]
    for arg, end, sign, (low, high) in zip(item.args, corner.args, signs, intervals, strict=True):
        first, last = (Const(int(low)), end) if sign < 0 else (end, Const(int(high)))
        body += [Test(">=", (arg, first)), Test("<=", (arg, last))]
        body.append(equals(arg, Op(RANGE, (first, last))))
    corners = [rule.derive(renamed(rule.head, corner.name)) for rule in seeds]
    others = [rule for rule in ruleset.rules if rule.head.relation != wanted]
    found = ruleset.with_rules([*corners, rules[-1].derive(item, body), *others])
    return found if found.analysed(Sizes).rows(corner.relation) <= _MOST_CORNERS else ruleset


def _step(rule: Rule, bounds: Bounds) -> tuple[float, ...] | None:
    """How far each argument moves, if that is always the same."""
    zone = bounds.variables(rule)
    own = [item for item in rule.positive_items if item.relation == rule.head.relation]
    gaps = list(map(difference, rule.head.args, own[0].args))
    if zone is None:
        return (0,) * len(gaps)
    moves = tuple(zone.lowest(gap) for gap in gaps if gap and zone.lowest(gap) == zone.highest(gap))
    return moves if len(moves) == len(gaps) else None


def _directions(steps: Sequence[tuple[float, ...] | None], arity: int) -> list[float]:
    """The sign of each argument's moves. Empty unless each can move alone, by one, and one way."""
    known = [step for step in steps if step is not None]
    signs = [
        sign
        for n in range(arity)
        for sign in (-1, 1)
        if tuple(sign * (m == n) for m in range(arity)) in known
        and all(step[n] * sign >= 0 for step in known)
    ]
    return list(signs) if len(known) == len(steps) and len(signs) == arity else []
