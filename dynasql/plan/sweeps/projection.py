"""A region's rules as two boolean programs: one over its cells, and one over its labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from dynasql.analysis.kinds import Kind
from dynasql.analysis.regions import Region
from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.sizes import Sizes, overall_sizes
from dynasql.analysis.statistics import Input
from dynasql.analysis.zones import Key, Zone
from dynasql.plan.join_planning import JoinPlanner
from dynasql.plan.sweeps.candidates import Limits, candidates
from dynasql.plan.sweeps.splits import Operand, SplitRule
from dynasql.plan.sweeps.sweep_steps import Split
from dynasql.syntax.tree import (
    Item,
    Node,
    Presence,
    Relation,
    Rule,
    general_item,
    has,
    variables,
)


@dataclass(frozen=True)
class Projected:
    """A rule's cell side or label side. An item is None where its block has no such index."""

    head: Item | None
    left: Item | None
    right: Item | None
    conditions: tuple[Node, ...]


@dataclass
class ProjectedStage:
    rules: list[tuple[SplitRule, Projected, Projected]] = field(default_factory=list)
    # The relations that it computes to find its cells, and the copies of those that it reads.
    own: set[Relation] = field(default_factory=set)
    copies: dict[Relation, Relation] = field(default_factory=dict)


class Projection:
    def __init__(self, region: Region, ruleset: Ruleset, joins: JoinPlanner) -> None:
        self._region, self._ruleset, self._joins = region, ruleset, joins
        self._names = Names(ruleset.rules, ruleset.inputs)
        self._rules: list[Rule] = []
        self._inputs: dict[Relation, Input] = {}
        self._separate: set[Relation] = set()
        # The index of each split's cells, and of its labels.
        self.cells: dict[Split, Relation | None] = {}
        self.labels: dict[Split, Relation | None] = {}
        self.stages: list[ProjectedStage] = []
        self.of_labels: set[Relation] = set()

    def add_stage(self, rules: Sequence[SplitRule]) -> None:
        stage = ProjectedStage()
        heads = list(dict.fromkeys(rule.head.split for rule in rules))
        for split in heads:
            self._index(split)
        stage.own.update(filter(None, map(self.cells.get, heads)))
        stage.rules = [(r, self._cell_side(r, stage), self._label_side(r)) for r in rules]
        for side, indexes, found in ((1, self.cells, stage.own), (2, self.labels, self.of_labels)):
            are_cells = indexes is self.cells
            limits = {r: self._limits(s, are_cells) for s in heads if (r := indexes[s])}
            whole = [_as_rule(each[0].rule, each[side]) for each in stage.rules]  # type: ignore[arg-type]
            made = candidates(list(filter(None, whole)), limits, are_cells, self._names)
            found.update(rule.head.relation for rule in made)
            self._rules += made
        if heads[0].relation in self._ruleset.batched:
            self._separate |= stage.own
        self.stages.append(stage)

    def program(self) -> Ruleset:
        outputs = (*self._inputs, *(rule.head.relation for rule in self._rules))
        return Ruleset(
            tuple(self._rules),
            self._inputs,
            tuple(dict.fromkeys(outputs)),
            self._ruleset.semiring,
            self._ruleset.terms,
            examples=self._ruleset.examples,
            separate=frozenset(self._separate),
        )

    def _index(self, split: Split) -> None:
        if split in self.cells:
            return
        is_batched = split.relation in self._ruleset.batched
        sides = ((self.cells, split.cells, "cells"), (self.labels, split.labels, "labels"))
        for indexes, positions, role in sides:
            by_example = is_batched and indexes is self.cells
            indexes[split] = None
            if positions or by_example:
                indexes[split] = index = Relation(self._names(split.relation, role), len(positions))
                if split.relation not in self._region.labels:
                    self._inputs[index] = self._described(split.relation, positions, by_example)

    def _described(self, relation: Relation, positions: Sequence[int], by_example: bool) -> Input:
        """A finished table's distinct rows, with only these columns."""
        ruleset = self._ruleset
        sizes = ruleset.analysed(Sizes if by_example else overall_sizes)
        whole = general_item(relation)
        shape, kinds = sizes.shape(whole), self._joins.types.relations[relation]

        def distinct(kept: tuple[int, ...]) -> float:
            chosen = {positions[n] for n in kept}
            return shape.keeping([n in chosen for n in range(relation.arity)]).rows

        zone = self._joins.bounds.relations[relation]
        return Input(
            tuple(kinds[n] for n in positions),
            by_example,
            distinct(tuple(range(len(positions)))),
            distinct,
            None if zone is None else _projected(zone, positions),
            ":-",
        )

    def _limits(self, split: Split, are_cells: bool) -> Limits:
        positions = split.cells if are_cells else split.labels
        kinds = self._joins.types.relations[split.relation]
        zone = self._joins.bounds.relations[split.relation] or Zone()
        floor = self._region.floors.get(split.relation) if are_cells else None
        return Limits(
            _projected(zone, positions),
            tuple(n for n, position in enumerate(positions) if kinds[position] == Kind.INTEGER),
            floor and (tuple(floor[0][position] for position in positions), floor[1]),
        )

    def _cell_side(self, rule: SplitRule, stage: ProjectedStage) -> Projected:
        def cell(operand: Operand | None) -> Item | None:
            if operand is None:
                return None
            self._index(operand.split)
            index = self.cells[operand.split]
            if index and operand.split.relation in self._ruleset.batched and index not in stage.own:
                index = self._copy(index, stage)
            return index and _picked(index, operand.item, operand.split.cells)

        def condition(part: Node) -> Node:
            if not isinstance(part, Presence) or part.item.relation not in self._ruleset.batched:
                return self._as_it_is(part)
            split = Split(part.item.relation, tuple(range(len(part.item.args))), (), True)
            return part.with_args(filter(None, [cell(Operand(part.item, split))]))

        own = [part for part in rule.conditions if rule.labels.isdisjoint(variables(part))]
        head, left, right = map(cell, (rule.head, rule.left, rule.right))
        return Projected(head, left, right, tuple(map(condition, own)))

    def _label_side(self, rule: SplitRule) -> Projected:
        def label(operand: Operand | None) -> Item | None:
            index = operand and self.labels[operand.split]
            return _picked(index, operand.item, operand.split.labels) if operand and index else None

        own = [part for part in rule.conditions if not rule.labels.isdisjoint(variables(part))]
        head, left, right = map(label, (rule.head, rule.left, rule.right))
        return Projected(head, left, right, tuple(map(self._as_it_is, own)))

    def _as_it_is(self, part: Node) -> Node:
        """A shared table that is only a condition needs no index."""
        if isinstance(part, Presence) and (relation := part.item.relation) not in self._inputs:
            self._inputs[relation] = self._described(relation, range(relation.arity), False)
        return part

    def _copy(self, index: Relation, stage: ProjectedStage) -> Relation:
        if index not in stage.copies:
            whole = general_item(index)
            copy = replace(whole, name=self._names(index, "cells"))
            stage.copies[index] = copy.relation
            self._rules.append(Rule(copy, ":-", (has(whole),)))
        return stage.copies[index]


def _picked(index: Relation, item: Item, positions: Sequence[int]) -> Item:
    return Item(index.name, tuple(item.args[n] for n in positions))


def _as_rule(rule: Rule, side: Projected) -> Rule | None:
    operands = [has(item) for item in (side.left, side.right) if item]
    return rule.derive(side.head, [*operands, *side.conditions], ":-") if side.head else None


def _projected(zone: Zone, positions: Sequence[int]) -> Zone:
    places: dict[Key, Key] = {None: None, **{old: new for new, old in enumerate(positions)}}
    kept = ((p, q, bound) for (p, q), bound in zone.items() if p in places and q in places)
    return Zone({(places[p], places[q]): bound for p, q, bound in kept})
