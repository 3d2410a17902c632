"""A ruleset to a plan, for the shared relations or for one batch of examples."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from dynasql.analysis.bounds import Bounds
from dynasql.analysis.costs import Costs
from dynasql.analysis.kinds import Encoding
from dynasql.analysis.linear import difference
from dynasql.analysis.ranks import Floors, Ranking, find_ranking, rank_range
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.sizes import Sizes
from dynasql.analysis.types import Types
from dynasql.analysis.zones import Zone
from dynasql.plan import layout
from dynasql.plan.dense import with_lists
from dynasql.plan.exploring import explore
from dynasql.plan.joins import JoinPlanner
from dynasql.plan.loops import LoopPlanner, cuts, planned
from dynasql.plan.pivots import pivotable
from dynasql.plan.recursive import as_one_statement
from dynasql.plan.search import search_group
from dynasql.plan.steps import (
    RANK,
    ByRank,
    Collect,
    Column,
    Create,
    Cut,
    Derive,
    Drop,
    Join,
    Load,
    Loop,
    Pivot,
    Step,
    Table,
    Verify,
)
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.tree import Relation, Rule, Var

BATCH_EXAMPLES = Relation("$examples", 0)


@dataclass(frozen=True)
class Strategy:
    disabled: Collection[str] = ()
    agenda: str | None = None
    # Stop as soon as this output, which has no arguments, is final.
    goal: Relation | None = None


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
        self, zones: Mapping[Relation, Zone | None], examples: int, wide: bool, width: int = 0
    ) -> list[Step]:
        """`zones` are the bounds on this batch's inputs, often tighter than the whole corpus's.
        With a `width`, what can be is pivoted."""
        return _Phase(self, zones, examples, wide, batched=True, width=width).steps()

    @cached_property
    def _corpus(self) -> _Phase:
        return _Phase(self, {}, self.ruleset.examples, wide=False, batched=True, width=1)

    @property
    def can_pivot(self) -> bool:
        return "pivot" not in self.strategy.disabled and bool(self._corpus.pivoted)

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
        width: int = 0,
    ) -> None:
        self._ruleset = ruleset = planner.ruleset
        self._strategy = planner.strategy
        self._batched = batched
        self._groups = [g for g in planner.groups if (g[0] in ruleset.batched) == batched]
        inputs = {**{relation: facts.zone for relation, facts in ruleset.inputs.items()}, **zones}
        self.bounds = bounds = Bounds(ruleset, planner.types, inputs)
        self._rankings: dict[Relation, Ranking] = {}
        if "rank" not in self._strategy.disabled and not self._strategy.agenda:
            floors: Floors = {}
            for group in filter(ruleset.is_recursive, self._groups):
                rules = ruleset.rules_of(group)
                if ranking := find_ranking(group, rules, planner.types, bounds, floors):
                    floors = ranking.floors
                    self._rankings.update(dict.fromkeys(group, ranking))
        ranks = {relation: ranking.forms[relation] for relation, ranking in self._rankings.items()}
        self._tables = layout.tables(ruleset, planner.types, bounds, ranks, examples, wide)
        column = Column(layout.EXAMPLE_COLUMN, Encoding.INTEGER, 0, examples - 1)
        numbers = Table(BATCH_EXAMPLES, layout.BATCH, (column,), TRUTH, True, True)
        self._plain = JoinPlanner(self._tables, planner.types, bounds, planner.sizes, numbers)
        self.pivoted = pivotable(ruleset, self._rankings, planner.sizes) if width else set()
        self._abreast = self._plain
        if self.pivoted:
            twins = {r: layout.pivoted(table, width) for r, table in self._tables.items()}
            examples_twin = layout.pivoted(numbers, width)
            self._abreast = replace(self._plain, tables=twins, examples=examples_twin)
        # The planner of the group at hand, and the tables that have been made.
        self._joins = self._plain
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
            self._joins = self._abreast if group[0] in self.pivoted else self._plain
            own_steps = list(self._group(group))
            read = [r for member in group for r in ruleset.dependencies[member] if r not in group]
            steps += self._converted(read, self._joins)
            if any(self._joins.examples is s.table for j in _joins(own_steps) for s in j.scans):
                steps += self._pivot(self._plain.examples, self._joins.examples)
            steps += own_steps
            self._made.update(self._joins.tables[relation] for relation in group)
            steps += [Drop(t) for r in done.get(n, ()) for t in self._twins(r) if t in self._made]
        steps += self._converted(ruleset.outputs, self._plain)
        if ruleset.explored and (ruleset.outputs[0] in ruleset.batched) == self._batched:
            steps += filter(None, [explore(ruleset, self._plain)])
        # Last, so that work that has to be redone in the wide form leaves no results behind.
        return steps + [Collect(table) for table in own if table.relation in ruleset.outputs]

    def _twins(self, relation: Relation) -> list[Table]:
        return list(dict.fromkeys(j.tables[relation] for j in (self._plain, self._abreast)))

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

    def _group(self, group: Sequence[Relation]) -> Iterator[Step]:
        tables = tuple(self._joins.tables[relation] for relation in group)
        steps = list(self._filling(group, tables))
        single = tuple(self._whole(table) for table in tables if table.values.single_valued)
        yield from steps
        yield Verify(tables, single, tuple(join for join in _joins(steps) if join.width))

    def _filling(self, group: Sequence[Relation], tables: tuple[Table, ...]) -> Iterator[Step]:
        yield from map(Create, tables)
        goal = self._strategy.goal
        if group[0] in self._rankings:
            yield from self._by_rank(self._rankings[group[0]], tables)
        elif self._ruleset.is_recursive(group):
            loops = LoopPlanner(self._ruleset, self._joins, group, self._rules(group), None, {})
            searched = self._tables[goal] if goal and goal in group else None
            yield self._loop(loops, searched)
            yield from (cut for table in tables for cut in cuts(self._ruleset, table))
        else:
            yield self._with_lists(self._whole(tables[0]))
            yield from cuts(self._ruleset, tables[0])

    def _loop(self, loops: LoopPlanner, searched: Table | None) -> Loop:
        disabled, agenda = self._strategy.disabled, self._strategy.agenda
        loop = loops.loop("delta" in disabled, agenda, searched)
        if agenda or "recurse" in disabled:
            return loop
        return replace(loop, recursive=as_one_statement(loop, loops))

    def _with_lists(self, step: Derive) -> Derive:
        return step if "dense" in self._strategy.disabled else with_lists(step, self._joins.sizes)

    def _rules(self, group: Sequence[Relation]) -> dict[Relation, list[Rule]]:
        return {relation: self._ruleset.rules_for[relation] for relation in group}

    def _whole(self, table: Table) -> Derive:
        rules = self._ruleset.rules_for[table.relation]
        return Derive(table, planned(map(self._joins.join, rules)))

    def _by_rank(self, ranking: Ranking, tables: tuple[Table, ...]) -> Iterator[Step]:
        recursive: dict[Relation, list[Rule]] = {table.relation: [] for table in tables}
        seeds: dict[Relation, Table] = {}
        for table in tables:
            basic: list[Rule] = []
            for rule in self._ruleset.rules_for[table.relation]:
                is_recursive = any(read in ranking.forms for read in rule.relations_read)
                (recursive[table.relation] if is_recursive else basic).append(rule)
            if joins := planned(map(self._joins.join, basic)):
                seed = replace(table, name=f"{table.name}__seeds", temporary=True)
                seeds[table.relation] = seed
                yield from (Create(seed), Derive(seed, joins))
        body: list[Derive | Loop | Cut] = []
        for group, cyclic in ranking.stages:
            if cyclic:
                rules = {relation: recursive[relation] for relation in group}
                loops = LoopPlanner(self._ruleset, self._joins, group, rules, ranking, seeds)
                body.append(self._loop(loops, None))
            else:
                joins = planned(self._joins.join(rule, ranking) for rule in recursive[group[0]])
                ranks = rank_range(group[0], ranking.forms[group[0]], self.bounds)
                step = Derive(self._joins.tables[group[0]], joins, seeds.get(group[0]), ranks)
                body.append(self._with_lists(step))
            body += [cut for r in group for cut in cuts(self._ruleset, self._tables[r])]
        yield ByRank(
            ranking, tables, tuple(seeds.values()), tuple(body), tuple(_slices(body).items())
        )
        yield from map(Drop, seeds.values())


def _joins(steps: Iterable[Step]) -> Iterator[Join]:
    for step in steps:
        if isinstance(step, Derive):
            yield from step.joins
        elif isinstance(step, ByRank):
            yield from _joins(step.body)


def _slices(body: Iterable[Step]) -> dict[Table, tuple[int, ...]]:
    found = {}
    for scan in (scan for join in _joins(body) for scan in join.scans):
        for test in scan.tests if scan.table.temporary and scan.table.rank is None else ():
            if (form := difference(*test.args)) and RANK.name in form.terms:
                names = (arg.name if isinstance(arg, Var) else "" for arg in scan.args)
                found[scan.table] = tuple(form.terms.get(name, 0) for name in names)
    return found
