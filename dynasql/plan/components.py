"""One component to the steps that fill its tables: at once, by rank, or in a loop."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from dynasql.analysis.linear_forms import difference
from dynasql.analysis.ranks import Ranking
from dynasql.analysis.ruleset import Ruleset
from dynasql.plan.all_ranks import all_ranks
from dynasql.plan.join_planning import JoinPlanner
from dynasql.plan.loop_planning import LoopPlanner, cuts, planned
from dynasql.plan.recursive import as_one_statement
from dynasql.plan.steps import (
    RANK,
    ByRank,
    Create,
    Cut,
    Derive,
    Drop,
    Join,
    Loop,
    Step,
    Verify,
    WorkingTable,
)
from dynasql.syntax.tree import Relation, Rule, Var


@dataclass(frozen=True)
class Strategy:
    disabled: frozenset[str] = frozenset()
    agenda: str | None = None
    # Stop as soon as this output, which has no arguments, is final.
    goal: Relation | None = None
    # If sweeps may keep their instances from run to run, the inputs whose weights will change.
    varying: frozenset[Relation] | None = None
    # The inputs that every run shares, so that what follows from them alone can be kept.
    constant: frozenset[Relation] = frozenset()


@dataclass(frozen=True)
class GroupPlanner:
    ruleset: Ruleset
    strategy: Strategy
    rankings: Mapping[Relation, Ranking]
    joins: JoinPlanner

    def steps(self, group: Sequence[Relation]) -> Iterator[Step]:
        tables = tuple(self.joins.tables[relation] for relation in group)
        yield from self._filling(group, tables)
        if group[0] not in self.ruleset.unverified:
            single = (self._whole(table) for table in tables if table.values.single_valued)
            yield Verify(tables, tuple(single))

    def _filling(
        self, group: Sequence[Relation], tables: tuple[WorkingTable, ...]
    ) -> Iterator[Step]:
        yield from map(Create, tables)
        goal = self.strategy.goal
        if group[0] in self.rankings:
            yield from self._by_rank(self.rankings[group[0]], tables)
        elif self.ruleset.is_recursive(group):
            loops = LoopPlanner(self.ruleset, self.joins, group, self._rules(group), None, {})
            searched = self.joins.tables[goal] if goal and goal in group else None
            yield self._loop(loops, searched)
            yield from (cut for table in tables for cut in cuts(self.ruleset, table))
        else:
            yield self._whole(tables[0])
            yield from cuts(self.ruleset, tables[0])

    def _loop(self, loops: LoopPlanner, searched: WorkingTable | None) -> Loop:
        disabled, agenda = self.strategy.disabled, self.strategy.agenda
        loop = loops.loop("delta" in disabled, agenda, searched)
        if agenda or "recurse" in disabled:
            return loop
        return replace(loop, recursive=as_one_statement(loop, loops))

    def _rules(self, group: Sequence[Relation]) -> dict[Relation, list[Rule]]:
        return {relation: self.ruleset.rules_for[relation] for relation in group}

    def _whole(self, table: WorkingTable) -> Derive:
        rules = self.ruleset.rules_for[table.relation]
        return Derive(table, planned(map(self.joins.join, rules)))

    def _by_rank(self, ranking: Ranking, tables: tuple[WorkingTable, ...]) -> Iterator[Step]:
        recursive: dict[Relation, list[Rule]] = {table.relation: [] for table in tables}
        seeds: dict[Relation, WorkingTable] = {}
        for table in tables:
            basic: list[Rule] = []
            for rule in self.ruleset.rules_for[table.relation]:
                is_recursive = any(read in ranking.forms for read in rule.relations_read)
                (recursive[table.relation] if is_recursive else basic).append(rule)
            if joins := planned(map(self.joins.join, basic)):
                seed = replace(table, name=f"{table.name}__seeds", temporary=True)
                seeds[table.relation] = seed
                yield from (Create(seed), Derive(seed, joins))
        body: list[Derive | Loop | Cut] = []
        for group, cyclic in ranking.stages:
            if cyclic:
                rules = {relation: recursive[relation] for relation in group}
                loops = LoopPlanner(self.ruleset, self.joins, group, rules, ranking, seeds)
                body.append(self._loop(loops, None))
            else:
                joins = planned(self.joins.join(rule, ranking) for rule in recursive[group[0]])
                body.append(Derive(self.joins.tables[group[0]], joins, seeds.get(group[0])))
            body += [cut for r in group for cut in cuts(self.ruleset, self.joins.tables[r])]
        at_once = None
        if "recurse" not in self.strategy.disabled:
            at_once = all_ranks(ranking, recursive, seeds, self.ruleset, self.joins)
        slices = tuple(_slices(body).items())
        yield ByRank(ranking, tables, tuple(seeds.values()), tuple(body), slices, at_once)
        yield from map(Drop, seeds.values())


def joins_of(steps: Iterable[Step]) -> Iterator[Join]:
    for step in steps:
        if isinstance(step, Derive):
            yield from step.joins
        elif isinstance(step, ByRank):
            yield from joins_of(step.body)


def _slices(body: Iterable[Step]) -> dict[WorkingTable, tuple[int, ...]]:
    found = {}
    for scan in (scan for join in joins_of(body) for scan in join.scans):
        for test in scan.tests if scan.table.temporary and scan.table.rank is None else ():
            if (form := difference(*test.args)) and RANK.name in form.terms:
                names = (arg.name if isinstance(arg, Var) else "" for arg in scan.args)
                found[scan.table] = tuple(form.terms.get(name, 0) for name in names)
    return found
