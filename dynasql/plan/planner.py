"""A ruleset to a plan, for the shared relations or for one batch of examples."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

from dynasql.analysis.bounds import Bounds
from dynasql.analysis.costs import Costs
from dynasql.analysis.kinds import Encoding
from dynasql.analysis.ranks import Floors, Ranking, find_ranking
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.sizes import Sizes
from dynasql.analysis.types import Types
from dynasql.analysis.zones import Zone
from dynasql.plan import layout
from dynasql.plan.exploring import explore
from dynasql.plan.groups import GroupPlanner, Strategy, joins_of
from dynasql.plan.joins import JoinPlanner
from dynasql.plan.pivots import Pivoting, pivotable, with_neighbours
from dynasql.plan.search import search_group
from dynasql.plan.steps import (
    Collect,
    Column,
    Create,
    Drop,
    Load,
    Pivot,
    Step,
    Table,
)
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.tree import Relation

BATCH_EXAMPLES = Relation("$examples", 0)


class Planner:
    def __init__(self, ruleset: Ruleset, strategy: Strategy) -> None:
        self.ruleset = ruleset
        self.strategy = strategy
        self.types = Types(ruleset)
        self.sizes = Sizes(ruleset)
        self.groups = list(ruleset.components)
        if strategy.goal in ruleset.rules_for and strategy.goal:
            merged = search_group(ruleset, strategy.goal)
            self.groups = [group for group in self.groups if group[0] not in merged]
            self.groups.append(merged)

    def shared(self, wide: bool) -> list[Step]:
        return _Phase(self, {}, self.ruleset.examples, wide, batched=False).steps()

    def batch(
        self,
        zones: Mapping[Relation, Zone | None],
        examples: int,
        wide: bool,
        pivoting: Pivoting | None = None,
    ) -> list[Step]:
        """`zones` are the bounds on this batch's inputs, often tighter than the whole corpus's."""
        return _Phase(self, zones, examples, wide, batched=True, pivoting=pivoting).steps()

    @cached_property
    def _corpus(self) -> _Phase:
        return _Phase(self, {}, self.ruleset.examples, wide=False, batched=True)

    @property
    def pivotable(self) -> frozenset[Relation]:
        if "pivot" in self.strategy.disabled:
            return frozenset()
        return pivotable(self.ruleset, self._corpus.rankings)

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.ruleset, self.sizes, self._corpus.bounds)


class _Phase:
    def __init__(
        self,
        planner: Planner,
        zones: Mapping[Relation, Zone | None],
        examples: int,
        wide: bool,
        batched: bool,
        pivoting: Pivoting | None = None,
    ) -> None:
        self._ruleset = ruleset = planner.ruleset
        self._strategy = planner.strategy
        self._batched = batched
        self._groups = [g for g in planner.groups if (g[0] in ruleset.batched) == batched]
        inputs = {**{relation: facts.zone for relation, facts in ruleset.inputs.items()}, **zones}
        self.bounds = bounds = Bounds(ruleset, planner.types, inputs)
        self.rankings: dict[Relation, Ranking] = {}
        if "rank" not in self._strategy.disabled and not self._strategy.agenda:
            floors: Floors = {}
            for group in filter(ruleset.is_recursive, self._groups):
                rules = ruleset.rules_of(group)
                if ranking := find_ranking(group, rules, planner.types, bounds, floors):
                    floors = ranking.floors
                    self.rankings.update(dict.fromkeys(group, ranking))
        ranks = {relation: ranking.forms[relation] for relation, ranking in self.rankings.items()}
        self._tables = layout.tables(ruleset, planner.types, bounds, ranks, examples, wide)
        column = Column(layout.EXAMPLE_COLUMN, Encoding.INTEGER, 0, examples - 1)
        numbers = Table(BATCH_EXAMPLES, layout.BATCH, (column,), TRUTH, True, True)
        self._plain = JoinPlanner(self._tables, planner.types, bounds, planner.sizes, numbers)
        self._pivoted: set[Relation] = set()
        self._pivoting = self._plain
        if pivoting:
            width, recursions = (
                pivoting.width,
                pivoting.recursions & pivotable(ruleset, self.rankings),
            )
            self._pivoted = with_neighbours(recursions, ruleset, planner.sizes)
            twins = {r: layout.pivoted(table, width) for r, table in self._tables.items()}
            examples_twin = layout.pivoted(numbers, width)
            self._pivoting = replace(self._plain, tables=twins, examples=examples_twin)
        self._made = {numbers}

    def steps(self) -> list[Step]:
        ruleset = self._ruleset
        own = [t for r, t in self._tables.items() if (r in ruleset.batched) == self._batched]
        loaded = [table for table in own if table.relation in ruleset.inputs]
        steps: list[Step] = list(map(Load, loaded))
        self._made.update(loaded)
        last_use = {r: n for n, group in enumerate(self._groups) for r in group}
        for n, group in enumerate(self._groups):
            last_use.update({r: n for member in group for r in ruleset.dependencies[member]})
        if not self._batched:
            for relation in ruleset.batched:
                for antecedent in ruleset.dependencies.get(relation, ()):
                    last_use.pop(antecedent, None)
        done: dict[int, list[Relation]] = {}
        for table in own:
            if table.relation in last_use and table.relation not in ruleset.outputs:
                done.setdefault(last_use[table.relation], []).append(table.relation)
        for n, group in enumerate(self._groups):
            joins = self._pivoting if group[0] in self._pivoted else self._plain
            planner = GroupPlanner(ruleset, self._strategy, self.rankings, joins)
            own_steps = list(planner.steps(group))
            read = [r for member in group for r in ruleset.dependencies[member] if r not in group]
            steps += self._converted(read, joins)
            if any(joins.examples is s.table for j in joins_of(own_steps) for s in j.scans):
                steps += self._pivot(self._plain.examples, joins.examples)
            steps += own_steps
            self._made.update(joins.tables[relation] for relation in group)
            steps += [Drop(t) for r in done.get(n, ()) for t in self._twins(r) if t in self._made]
        steps += self._converted(ruleset.outputs, self._plain)
        if ruleset.explored and (ruleset.outputs[0] in ruleset.batched) == self._batched:
            steps += filter(None, [explore(ruleset, self._plain)])
        # Last, so that work that has to be redone in the wide form leaves no results behind.
        return steps + [Collect(table) for table in own if table.relation in ruleset.outputs]

    def _twins(self, relation: Relation) -> list[Table]:
        return list(dict.fromkeys(j.tables[relation] for j in (self._plain, self._pivoting)))

    def _converted(self, relations: Iterable[Relation], reader: JoinPlanner) -> Iterator[Step]:
        """Whatever this planner reads that is as yet held only the other way."""
        for relation in relations:
            for source in self._twins(relation) if relation in self._tables else ():
                if source in self._made:
                    yield from self._pivot(source, reader.tables[relation])

    def _pivot(self, source: Table, target: Table) -> Iterator[Step]:
        if target not in self._made:
            self._made.add(target)
            yield from (Create(target), Pivot(source, target))
