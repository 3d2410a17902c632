"""A recursion and its followers to ground graphs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

from dynasql.analysis.kinds import Kind
from dynasql.analysis.ranks import Ranking, monotone_positions
from dynasql.analysis.recursion import Recursion
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.zones import Zone, difference_tests
from dynasql.plan.components import GroupPlanner
from dynasql.plan.ground.boxes import lay_out
from dynasql.plan.ground.eligibility import Group, can_relax, has_box, is_plain
from dynasql.plan.ground.ground_steps import (
    Ground,
    GroundGraph,
    GroundRule,
    GroundStage,
    NodeBox,
    NodeIndex,
    NodeSpace,
    shape_of,
)
from dynasql.plan.ground.instructions import Assembler
from dynasql.plan.join_planning import JoinPlanner
from dynasql.plan.steps import ByRank, Loop, Recursive, Step, WorkingTable
from dynasql.semirings.algebra import Algebra, Cycles
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.roles import CHAIN
from dynasql.syntax.tree import Has, Item, Node, Relation, Rule, has, items, variables

# In seconds. For SQL: a rank within one statement, an instance, and a row that is only scanned.
_RANK, _IN_SQL, _SCAN = 2e-4, 80e-9, 20e-9
# For a box: an instance and a node.
_INSTANCE, _NODE = 30e-9, 10e-9
# A loop with no rank is taken to go over its tables so often.
_PASSES = 6
_MOST_NODES = 2**30
_BANDS_PER_SIDE = 20


@dataclass(frozen=True)
class GroundPlanner:
    in_sql: GroupPlanner
    # The recursion comes first.
    groups: Sequence[Group]
    # The relations that sweeps or batches read, or that are outputs.
    wanted: Collection[Relation]
    is_wide: bool

    def step(self) -> Ground:
        steps = tuple(tuple(self.in_sql.steps(group)) for group in self.groups)
        loop = next((step for step in steps[0] if isinstance(step, Loop)), None)
        tables = tuple(self._joins.tables[r] for group in self.groups for r in group)
        return Ground(
            tables,
            steps,
            loop,
            cache(self._boxed),
            cache(self._indexed),
            self._expected(steps[0]),
            _SCAN * self._rows_read(),
        )

    @property
    def _ruleset(self) -> Ruleset:
        return self.in_sql.ruleset

    @property
    def _joins(self) -> JoinPlanner:
        return self.in_sql.joins

    @property
    def _ranking(self) -> Ranking | None:
        return self.in_sql.rankings.get(self.groups[0][0])

    @cached_property
    def _recursion(self) -> Recursion:
        return Recursion(self._ruleset, self.groups[0])

    def _expected(self, steps: Sequence[Step]) -> float:
        """A recursion may reach few of the items that it could, unless it is linear and ranked."""
        group = self.groups[0]
        match next(step for step in steps if isinstance(step, Loop | ByRank)):
            case ByRank(ranking, at_once=at_once):
                if not at_once:
                    # Most ranks may be empty, and SQL can be left once it proves slow.
                    return 0
                ranks = (ranking.high - ranking.low + 1) * len(ranking.stages)
                instances = sum(map(self._joins.estimate, self._ruleset.rules_of(group)))
                return _RANK * ranks + _IN_SQL * instances
            case Loop(cycles=Cycles.ABSORB, recursive=Recursive()):
                return 0
        return _PASSES * _IN_SQL * self._rows_read()

    def _rows_read(self) -> float:
        """In the finished tables that the recursion reads."""
        group = self.groups[0]
        read = {r for member in group for r in self._ruleset.dependencies[member]} - set(group)
        return sum(self._joins.items(r) for r in read if r in self._joins.tables)

    def _boxed(self) -> GroundGraph | None:
        ruleset, joins = self._ruleset, self._joins
        spaces: dict[Relation, NodeSpace] = {}
        stages: list[GroundStage] = []
        nodes = 0
        for group in self.groups:
            tables, rules = [joins.tables[r] for r in group], self._rules(group)
            reading = (r for r in rules if not {*spaces, *group}.isdisjoint(r.relations_read))
            if not (all(map(has_box, tables)) and all(can_relax(r, joins.types) for r in reading)):
                break
            # Nothing would make the terms that a base case looks up.
            if any(join and join.builds for join in map(joins.join, rules)):
                break
            if any(_is_banded(relation, joins) for relation in group):
                break
            boxes, slabs = lay_out(tables, nodes, *self._leads(group, tables))
            own = replace(joins, boxed=frozenset({*spaces, *group}))
            instances = sum(map(own.estimate, ruleset.rules_of(group)))
            size = len(slabs.values) * slabs.nodes_each
            if nodes + size > _MOST_NODES or (
                stages and instances + size > 2 * (stages[0].instances + nodes)
            ):
                break
            spaces.update(zip(group, boxes, strict=True))
            ground = self._ground_rules(ruleset.rules_of(group), spaces, own)
            stages.append(GroundStage(boxes, ground, slabs, instances, None))
            nodes += size
        if not stages:
            return None
        seconds = _NODE * nodes + _INSTANCE * sum(stage.instances for stage in stages)
        return self._graph(stages, spaces, replace(joins, boxed=frozenset(spaces)), seconds)

    def _rules(self, group: Group) -> list[Rule]:
        priorities = (rule for rule in self._ruleset.priorities if rule.head.relation in group)
        return [*self._ruleset.rules_of(group), *priorities]

    def _leads(
        self, group: Group, tables: Sequence[WorkingTable]
    ) -> tuple[dict[WorkingTable, int], int]:
        if group is not self.groups[0]:
            # With no recursion, any order will do.
            wide = [n for n, width in enumerate(shape_of(tables[0])) if width > 1]
            return dict.fromkeys(tables if wide else (), min(wide, default=0)), 1
        if self._is_best_first:
            return {}, 1
        if tables[0].per_example and shape_of(tables[0])[0] > 1:
            return dict.fromkeys(tables, 0), 1
        rules, joins = self._ruleset.rules_of(group), self._joins
        choices = (
            ({table: table.per_example + found[table.relation] for table in tables}, sign)
            for found, sign in monotone_positions(group, rules, joins.types, joins.bounds)
        )

        def width(choice: tuple[Mapping[WorkingTable, int], int]) -> int:
            return min(shape_of(table)[n] for table, n in choice[0].items())

        return max(choices, key=width, default=({}, 1))

    def _indexed(self) -> GroundGraph | None:
        ruleset, members = self._ruleset, [r for group in self.groups for r in group]
        spaces: dict[Relation, NodeIndex] = {}
        for table in (self._joins.tables[relation] for relation in members):
            found = replace(
                table, name=f"{table.name}__found", algebra=TRUTH, temporary=True, rank=None
            )
            spaces[table.relation] = NodeIndex(
                table, found, replace(found, name=f"{table.name}__nodes")
            )

        def reading(tables: Iterator[WorkingTable]) -> JoinPlanner:
            own = {table.relation: table for table in tables}
            return replace(self._joins, tables={**self._joins.tables, **own})

        truths = (_as_truth(r, ruleset) if r.head.relation in spaces else r for r in ruleset.rules)
        finder = GroupPlanner(
            replace(ruleset, rules=tuple(truths), outputs=tuple(members), priorities=()),
            replace(self.in_sql.strategy, agenda=None, goal=None),
            {},
            reading(space.found for space in spaces.values()),
        )
        joins, stages = reading(space.index for space in spaces.values()), []
        for group in self.groups:
            finding: tuple[Step, ...] = tuple(finder.steps(group))
            # Otherwise finding the items takes as many rounds as computing them.
            is_quick = all(step.recursive for step in finding if isinstance(step, Loop))
            ground = self._ground_rules(ruleset.rules_of(group), spaces, joins)
            own = tuple(spaces[relation] for relation in group)
            stages.append(GroundStage(own, ground, None, 0, finding if is_quick else None))
        return self._graph(stages, spaces, joins, 0)

    @cached_property
    def _is_best_first(self) -> bool:
        algebras = {self._ruleset.algebra(relation) for relation in self.groups[0]} - {TRUTH}
        selects = len(algebras) == 1 and self._recursion.propagates_changes()
        return selects and not self._ranking and all(a.idempotent for a in algebras)

    def _graph(
        self,
        stages: Sequence[GroundStage],
        spaces: Mapping[Relation, NodeSpace],
        joins: JoinPlanner,
        seconds: float,
    ) -> GroundGraph | None:
        ruleset = self._ruleset
        priorities = [r for r in ruleset.priorities if r.head.relation in self.groups[0]]
        if not all(is_plain(rule, spaces, ruleset) for rule in priorities):
            return None
        forms = {space.table.values.form for space in spaces.values()} - {TRUTH.form}
        if len(forms) > 1 and any(form.is_exact for form in forms):
            return None
        others = (rule for rule in ruleset.rules if rule.head.relation not in spaces)
        read = {relation for rule in others for relation in rule.relations_read}
        kept = [s.table for r, s in spaces.items() if r in read or r in self.wanted]
        top = spaces.get(ruleset.outputs[0]) if ruleset.explored_best == 1 else None
        # A closed chain passes over items that a derivation shows.
        is_closed = any(CHAIN in r.roles for own in spaces for r in ruleset.dependencies[own])
        root = top.table if top and top.table.values.prefers and not is_closed else None
        read |= {item.relation for rule in ruleset.explored for item in items(*rule.conditions)}
        numeric = ruleset.semiring.algebra("max=", self.is_wide)
        return GroundGraph(
            tuple(stages),
            self._ground_rules(priorities if self._is_best_first else (), spaces, joins, numeric),
            self._recursion.cycles(),
            self._is_best_first,
            tuple(kept),
            root,
            tuple(table for table in kept if root and table.relation not in read),
            seconds,
        )

    def _ground_rules(
        self,
        rules: Sequence[Rule],
        spaces: Mapping[Relation, NodeSpace],
        joins: JoinPlanner,
        algebra: Algebra | None = None,
    ) -> tuple[GroundRule, ...]:
        found = (_ground_rule(rule, spaces, joins, algebra) for rule in rules)
        return tuple(filter(None, found))


def _as_truth(rule: Rule, ruleset: Ruleset) -> Rule:
    """Its head has a node wherever the rule has an instance."""
    if ruleset.algebra(rule.head.relation) is TRUTH:
        return rule
    return rule.derive(body=[*map(has, rule.valued_items), *rule.conditions], aggregator=":-")


def _integers(relation: Relation, joins: JoinPlanner) -> list[int]:
    return [n for n, kind in enumerate(joins.types.relations[relation]) if kind == Kind.INTEGER]


def _differences(item: Item, joins: JoinPlanner) -> Iterator[Node]:
    """They leave out items that cannot exist, such as spans that end before they begin."""
    zone = joins.bounds.relations[item.relation] or Zone()
    tests = difference_tests(zone, item, _integers(item.relation, joins))
    return (test for test in tests if variables(test))


def _is_banded(relation: Relation, joins: JoinPlanner) -> bool:
    """Whether its items lie so near a diagonal that nearly all of a box would be empty."""
    zone = joins.bounds.relations[relation] or Zone()
    for p, q in itertools.combinations(_integers(relation, joins), 2):
        band = 1 - zone.get((p, q), -math.inf) - zone.get((q, p), -math.inf)
        narrowest = min(high - low + 1 for low, high in map(zone.interval, (p, q)))
        if band * _BANDS_PER_SIDE < narrowest:
            return True
    return False


def _ground_rule(
    rule: Rule, spaces: Mapping[Relation, NodeSpace], joins: JoinPlanner, algebra: Algebra | None
) -> GroundRule | None:
    head = spaces[rule.head.relation]
    algebra = algebra or head.table.values
    tails = [item for item in dict.fromkeys(rule.positive_items) if item.relation in spaces]
    assembler = Assembler(algebra, {item: spaces[item.relation].table.values for item in tails})
    instructions = assembler.product(rule.factors)
    conditions = [p for p in rule.conditions if not (isinstance(p, Has) and p.item in tails)]
    arguments = joins.arguments(rule.head)
    if isinstance(head, NodeBox):
        within = (test for item in tails for test in _differences(item, joins))
        body = [*assembler.constants, *map(has, tails), *conditions, *dict.fromkeys(within)]
        arguments += tuple(itertools.chain(*map(joins.arguments, tails)))
    else:
        body = [*assembler.constants, *tails, *conditions]
    join = joins.join(rule.derive(body=body), head=arguments)
    if join is None:
        return None
    own = tuple(spaces[item.relation] for item in tails)
    return GroundRule(join, head, own, len(assembler.constants), algebra, tuple(instructions))
