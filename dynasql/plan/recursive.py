"""Loops that DuckDB can run as one recursive statement."""

from __future__ import annotations

from collections.abc import Iterator

from dynasql.analysis.dependency_graphs import strong_components
from dynasql.analysis.ruleset import is_helper
from dynasql.analysis.sizes import join as join_shapes
from dynasql.plan.loop_planning import LoopPlanner, planned
from dynasql.plan.steps import Derive, Join, Loop, Member, Recursive, Slot, Version, WorkingTable
from dynasql.semirings.algebra import Cycles
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.tree import Call, Const, Node, Op, walk

Bound = tuple[WorkingTable, float | None]
# With more instances than this to an item, it pays to pick each round's best before updating.
_CROWD = 6
# Each row of a statement has columns for every relation that it holds.
MOST_HELD = 8


def as_one_statement(loop: Loop, planner: LoopPlanner) -> Recursive | None:
    """Sums are left out, as such a statement would count some derivations twice."""
    if loop.naive or loop.cycles not in (Cycles.SELECT, Cycles.ABSORB):
        return None
    starting = [member for member in loop.members if member.start.joins or member.start.seeds]
    if not starting or not all(_fits(member, starting[0], planner) for member in loop.members):
        return None
    helpers = _helpers(starting[0], loop, planner) if len(starting) == 1 else []
    held = [member for member in loop.members if member not in helpers]
    if len(held) > MOST_HELD or not (len(held) > 1 or held[0].table.columns):
        return None
    steps = {m: Derive(m.table, planned(_joins(m, planner))) for m in loop.members}
    joins = [join for step in steps.values() for join in step.joins]
    bounded = [b for j in joins for b in _bounds(j, held[0]) if loop.cycles is Cycles.SELECT]
    changing = planner.ranking.forms if planner.ranking else {}
    if not all(step.joins for step in steps.values()) or None in bounded:
        return None
    if any(bound and bound[0].relation in changing for bound in bounded):
        return None
    ruleset = planner.ruleset
    outer = [r for r in ruleset.rules if r.head.relation not in planner.group]
    read = {*ruleset.outputs, *(r for rule in outer for r in rule.relations_read)}
    is_read = any(member.table.relation in read for member in helpers)
    return Recursive(
        tuple(member.start for member in held),
        tuple(map(steps.__getitem__, held)),
        tuple(map(steps.__getitem__, helpers)),
        tuple(dict.fromkeys(filter(None, bounded))),
        tuple(member.whole() for member in helpers if is_read),
        any(_is_crowded(steps[member], planner) for member in held),
    )


def _is_crowded(step: Derive, planner: LoopPlanner) -> bool:
    sizes = planner.joins.sizes
    bodies = ([*map(sizes.shape, each.rule.positive_items)] for each in step.joins)
    instances = sum(join_shapes(body).rows for body in bodies)
    return instances > _CROWD * sizes.rows(step.table.relation)


def _helpers(main: Member, loop: Loop, planner: LoopPlanner) -> list[Member]:
    """The other members, each after those that it reads, if the statement need not hold them."""
    helpers = {m.table.relation: m for m in loop.members if m is not main}
    reads = {
        r: [each for each in planner.ruleset.dependencies[r] if each in helpers] for r in helpers
    }
    groups = strong_components(reads)
    if helpers and (planner.ranking or not all(map(is_helper, helpers))):
        return []
    if any(len(group) > 1 or group[0] in reads[group[0]] for group in groups):
        return []
    return [helpers[group[0]] for group in groups]


def _fits(member: Member, main: Member, planner: LoopPlanner) -> bool:
    table, rules = member.table, planner.rules[member.table.relation]
    algebra = table.values
    is_plain = algebra.form.type == "DOUBLE" and bool(algebra.prefers)
    makes_values = any(join.builds for join in (*member.start.joins, *member.changes)) or any(
        isinstance(node, Call) for rule in rules for node in walk(*rule.body)
    )
    return (
        algebra is main.table.values
        and (algebra is TRUTH or is_plain)
        and member.finite is None
        and not (member.cuts or makes_values)
        and all(len(list(planner.ties(rule))) <= 1 for rule in rules)
    )


def _joins(member: Member, planner: LoopPlanner) -> Iterator[Join | None]:
    for rule in planner.rules[member.table.relation]:
        for item, _, _ in planner.ties(rule):
            yield planner.joins.join(rule, planner.ranking, {item: Version.FRONTIER})


def _bounds(join: Join, main: Member) -> Iterator[Bound | None]:
    """What must hold for this step never to improve on its antecedent. None if that is unknown."""
    algebra = main.table.values
    parts: tuple[Node, ...] = join.factors
    neutral = None
    if algebra.arithmetic and len(parts) == 1 and isinstance(parts[0], Op) and parts[0].name == "+":
        parts, neutral = parts[0].args, 0.0
    scans = {scan.slot: scan for scan in join.scans}
    moving = [
        p for p in parts if isinstance(p, Slot) and scans[p.index].version is Version.FRONTIER
    ]
    if len(moving) > 1:
        yield None
    for part in (part for part in parts if part not in moving):
        if isinstance(part, Slot) and scans[part.index].table.values.form is algebra.form:
            yield scans[part.index].table, neutral
        elif isinstance(part, Slot) and scans[part.index].table.values is TRUTH and neutral is None:
            continue
        elif isinstance(part, Const):
            gain = part.value - (algebra.form.storage.unit_weight if neutral is None else neutral)
            if gain * algebra.prefers > 0:
                yield None
        else:
            yield None
