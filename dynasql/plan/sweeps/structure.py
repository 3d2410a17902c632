"""The joins that find a region's cells, labels and instances."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

from dynasql.analysis.bounds import corpus_bounds
from dynasql.analysis.ranks import rankings
from dynasql.analysis.regions import Region
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.sizes import Sizes
from dynasql.analysis.types import Types
from dynasql.plan import table_layout
from dynasql.plan.components import GroupPlanner, Strategy
from dynasql.plan.join_planning import JoinPlanner
from dynasql.plan.loop_planning import planned
from dynasql.plan.steps import Derive, Step
from dynasql.plan.sweeps.projection import Projected, ProjectedStage, Projection
from dynasql.plan.sweeps.splits import Operand, SplitRule, Splitter
from dynasql.plan.sweeps.sweep_steps import (
    Aggregate,
    Block,
    Index,
    InstanceJoins,
    Stage,
    Structure,
    SweptRule,
)
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.tree import Item, Relation, Rule


def structure_of(
    region: Region, ruleset: Ruleset, joins: JoinPlanner, strategy: Strategy
) -> Structure:
    return _StructurePlanner(region, ruleset, joins, strategy).structure()


class _StructurePlanner:
    def __init__(
        self, region: Region, ruleset: Ruleset, outer: JoinPlanner, strategy: Strategy
    ) -> None:
        self._region, self._ruleset, self._strategy = region, ruleset, strategy
        self._components = [each for each in ruleset.components if each[0] in region.labels]
        self._rules = [rule for each in self._components for rule in ruleset.rules_of(each)]
        splitter = Splitter(region, self._rules, ruleset)
        self._projection = projection = Projection(region, ruleset, outer)
        for component in self._components:
            projection.add_stage([splitter.of_rule(rule) for rule in ruleset.rules_of(component)])
        self._program = program = projection.program()
        types, bounds = program.analysed(Types), program.analysed(corpus_bounds)
        # A linear recursion is quicker as one recursive statement than by rank.
        nonlinear = [each for each in program.components if not _is_linear(each, program)]
        self._rankings = rankings(nonlinear, program, bounds)
        ranks = {relation: each.forms[relation] for relation, each in self._rankings.items()}
        examples = int(outer.examples.columns[0].high) + 1
        self._prefix = f"s{ruleset.regions.index(region)}_"
        self._tables = {
            relation: outer.tables.get(relation)
            or replace(table, name=self._prefix + table.name, temporary=True, unique=True)
            for relation, table in table_layout.tables(
                program, types, bounds, ranks, examples
            ).items()
        }
        self._joins = JoinPlanner(
            self._tables, types, bounds, program.analysed(Sizes), outer.examples
        )
        self._blocks = {
            split: Block(
                split,
                outer.tables[split.relation],
                cells and self._tables[cells],
                labels and self._tables[labels],
            )
            for split, cells in projection.cells.items()
            for labels in [projection.labels[split]]
        }

    def structure(self) -> Structure:
        projection, region = self._projection, self._region
        stages = tuple(map(self._stage, range(len(projection.stages)), projection.stages))
        operands = {block for s in stages for rule in s.rules for block in (rule.left, rule.right)}
        given = [b for b in self._blocks.values() if b.split.relation not in region.labels]
        return Structure(
            region,
            tuple((rule, region.label_variables[rule]) for rule in self._rules),
            tuple(sorted((b for b in given if b in operands), key=lambda b: b.table.per_example)),
            tuple(block for block in given if block not in operands),
            tuple(self._steps(projection.of_labels, self._joins)),
            stages,
        )

    def _stage(self, number: int, stage: ProjectedStage) -> Stage:
        component, shapes, joins = self._components[number], None, self._joins
        if component[0] in self._ruleset.batched:
            shapes = replace(joins.examples, name=f"{self._prefix}shapes{number}")
            joins = replace(joins, examples=shapes)
        heads = dict.fromkeys(self._blocks[rule.head.split] for rule, _, _ in stage.rules)
        return Stage(
            {block: self._aggregate(block.split.relation) for block in heads},
            shapes,
            {self._tables[source]: self._tables[copy] for source, copy in stage.copies.items()},
            tuple(self._steps(stage.own, joins)),
            tuple(self._swept(*each, joins) for each in stage.rules),
            self._ruleset.is_recursive(component),
        )

    def _aggregate(self, relation: Relation) -> Aggregate:
        algebra = self._ruleset.algebra(relation)
        if relation in self._region.reciprocals:
            return Aggregate.RECIPROCAL
        if algebra is TRUTH:
            return Aggregate.ANY
        return Aggregate.PRODUCT if algebra.is_product else Aggregate.SUM

    def _steps(self, relations: Collection[Relation], joins: JoinPlanner) -> Iterator[Step | Index]:
        program = self._program
        for group in (each for each in program.components if each[0] in relations):
            if program.is_recursive(group):
                yield from GroupPlanner(program, self._strategy, self._rankings, joins).steps(group)
            else:
                rules = program.rules_for[group[0]]
                yield Index(Derive(self._tables[group[0]], planned(map(joins.join, rules))))

    def _swept(
        self, rule: SplitRule, cells: Projected, labels: Projected, joins: JoinPlanner
    ) -> SweptRule:
        def block(operand: Operand | None) -> Block | None:
            return self._blocks[operand.split] if operand else None

        has_labels = labels != Projected(None, None, None, ())
        return SweptRule(
            rule.rule,
            self._blocks[rule.head.split],
            block(rule.left),
            block(rule.right),
            _instances(rule.rule, cells, joins),
            _instances(rule.rule, labels, joins) if has_labels else None,
            has_labels,
        )


def _instances(rule: Rule, side: Projected, joins: JoinPlanner) -> InstanceJoins | None:
    """The indexes are read as factors, which gives each a slot."""
    ends = (side.head, side.left, side.right)
    read = {n: replace(item, occurrence=n + 1) for n, item in enumerate(ends) if item}
    head = side.head or Item(rule.head.name)
    join = joins.join(rule.derive(head, [*read.values(), *side.conditions], ":-"), head=())
    slots = tuple(list(read).index(n) if n in read else None for n in range(len(ends)))
    return InstanceJoins(join, slots) if join else None


def _is_linear(component: tuple[Relation, ...], program: Ruleset) -> bool:
    counts = (
        sum(item.relation in component for item in rule.positive_items)
        for rule in program.rules_of(component)
    )
    return max(counts) <= 1
