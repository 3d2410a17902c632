"""A ruleset to a plan, for the shared relations or for one batch of examples."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from dynasql.analysis.bounds import Bounds, corpus_bounds
from dynasql.analysis.costs import Costs
from dynasql.analysis.dependency_graphs import reachable, strong_components
from dynasql.analysis.kinds import Encoding
from dynasql.analysis.ranks import Ranking, rankings
from dynasql.analysis.regions import Reversal
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.sizes import Sizes
from dynasql.analysis.types import Types
from dynasql.analysis.zones import Zone
from dynasql.plan import table_layout
from dynasql.plan.components import GroupPlanner, Strategy
from dynasql.plan.exploring import explore
from dynasql.plan.ground.eligibility import Group, can_ground, followers
from dynasql.plan.ground.ground_planner import GroundPlanner
from dynasql.plan.join_planning import JoinPlanner
from dynasql.plan.search import search_group
from dynasql.plan.steps import Collect, Create, Drop, KeyColumn, Load, Verify, WorkingTable
from dynasql.plan.sweeps.sweep_planner import SweepPlanner, relations_read
from dynasql.plan.sweeps.sweep_steps import PlanStep, Sweep
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.roles import helper_name
from dynasql.syntax.tree import Call, Match, Relation, walk

BATCH_EXAMPLES = Relation(helper_name("", "examples"), 0)


# A component that SQL computes, or a sweep.
Unit = tuple[Relation, ...] | Sweep


_SERIAL = itertools.count()


class Planner:
    def __init__(self, ruleset: Ruleset, strategy: Strategy) -> None:
        self.ruleset = ruleset
        self.strategy = strategy
        self.types = ruleset.analysed(Types)
        self.sizes = ruleset.analysed(Sizes)
        self.sweeps = SweepPlanner(ruleset, strategy)
        self.groups = list(ruleset.components)
        # Resident tables of several programs lie side by side.
        self.prefix = f"p{next(_SERIAL)}_"
        if strategy.goal in ruleset.rules_for and strategy.goal:
            merged = search_group(ruleset, strategy.goal)
            self.groups = [group for group in self.groups if group[0] not in merged]
            self.groups.append(merged)

    @cached_property
    def resident(self) -> frozenset[Relation]:
        """The relations whose tables are computed once, and kept from run to run. New values would
        lose their codes, and a sweep or a search is one unit with relations that may differ."""
        ruleset, constant = self.ruleset, self.strategy.constant
        if not constant:
            return frozenset()
        changing = [*(ruleset.inputs.keys() - constant), *ruleset.swept, *ruleset.batched]
        changing += [*self.sweeps.reversals, *(self.groups[-1] if self.strategy.goal else ())]
        for rule in ruleset.rules:
            if any(
                isinstance(n, Call) or (isinstance(n, Match) and n.builds) for n in walk(*rule.body)
            ):
                changing.append(rule.head.relation)
        return frozenset({*constant, *ruleset.rules_for} - ruleset.depending_on(changing))

    def shared(self, wide: bool) -> Phase:
        return Phase(self, {}, self.ruleset.examples, wide, batched=False)

    def batch(self, zones: Mapping[Relation, Zone | None], examples: int, wide: bool) -> Phase:
        """`zones` are the bounds on this batch's inputs, often tighter than the whole corpus's."""
        return Phase(self, zones, examples, wide, batched=True)

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.ruleset, self.sizes, self.ruleset.analysed(corpus_bounds))


class Phase:
    def __init__(
        self,
        planner: Planner,
        zones: Mapping[Relation, Zone | None],
        examples: int,
        wide: bool,
        batched: bool,
    ) -> None:
        self._ruleset = ruleset = planner.ruleset
        self._strategy = planner.strategy
        self._batched = batched
        groups = [g for g in planner.groups if (g[0] in ruleset.batched) == batched]
        inputs = {**{relation: facts.zone for relation, facts in ruleset.inputs.items()}, **zones}
        bounds = (
            Bounds(ruleset, planner.types, inputs) if zones else ruleset.analysed(corpus_bounds)
        )
        self._rankings: Mapping[Relation, Ranking] = {}
        if "rank" not in self._strategy.disabled and not self._strategy.agenda:
            unswept = (group for group in groups if not planner.sweeps.unit_of(group[0]))
            self._rankings = rankings(unswept, ruleset, bounds)
        ranks = {relation: ranking.forms[relation] for relation, ranking in self._rankings.items()}
        tables = table_layout.tables(ruleset, planner.types, bounds, ranks, examples, wide)
        self._resident = planner.resident
        for relation in self._resident & tables.keys():
            tables[relation] = replace(
                tables[relation], name=planner.prefix + tables[relation].name
            )
        self._tables = planner.sweeps.adapted(tables)
        column = KeyColumn(table_layout.EXAMPLE_COLUMN, Encoding.INTEGER, 0, examples - 1)
        numbers = WorkingTable(BATCH_EXAMPLES, table_layout.BATCH, (column,), TRUTH, True, True)
        self._joins = JoinPlanner(self._tables, planner.types, bounds, planner.sizes, numbers)
        sweeps = planner.sweeps.sweeps(self._joins, batched)
        self.sweeps = tuple(sweeps.values())
        self._units: dict[Relation, Unit] = {}
        for group in groups:
            sweep = planner.sweeps.unit_of(group[0])
            self._units.update(dict.fromkeys(group, sweeps[sweep] if sweep else group))
        # A reverse sweep uses what the forward one has joined.
        self._forward: dict[Hashable, Sweep] = {
            sweep: sweeps[key.region] for key, sweep in sweeps.items() if isinstance(key, Reversal)
        }
        self._sql = GroupPlanner(ruleset, self._strategy, self._rankings, self._joins)
        self._wide = wide
        self._grounds: dict[Hashable, list[Group]] = {}
        if "ground" not in self._strategy.disabled:
            self._join_followers([group for group in groups if self._units[group[0]] is group])

    def _join_followers(self, groups: list[Group]) -> None:
        """Each recursion that may be grounded becomes one unit with what follows from it."""
        ruleset = self._ruleset
        for group in groups:
            if ruleset.is_recursive(group) and can_ground(group, group, ruleset):
                readers: dict[Unit, list[Unit]] = {}
                for reader, read in self._before(False).items():
                    for each in read:
                        readers.setdefault(each, []).append(reader)
                after = reachable(readers, [group])
                later = {relation for relation, each in self._units.items() if each in after}
                is_resident = group[0] in self._resident
                free = [each for each in groups if self._units[each[0]] is each]
                free = [each for each in free if (each[0] in self._resident) == is_resident]
                region = [group, *followers(group, free, later, ruleset)]
                unit = tuple(relation for each in region for relation in each)
                self._units.update(dict.fromkeys(unit, unit))
                self._grounds[unit] = region

    def resident_steps(self) -> list[PlanStep]:
        """They come before `steps`, and only in the first run."""
        units = [unit for unit in self._ordered(False) if self._is_resident(unit)]
        others = (unit for unit in self._ordered(False) if not self._is_resident(unit))
        read = {relation for unit in others for relation in self._reads(unit, False)}
        own = [table for table in self._own_tables if table.relation in self._resident]
        return self._computing(units, own, read, False)

    def _is_resident(self, unit: Unit) -> bool:
        return not isinstance(unit, Sweep) and unit[0] in self._resident

    @property
    def _own_tables(self) -> list[WorkingTable]:
        return [t for r, t in self._tables.items() if (r in self._ruleset.batched) == self._batched]

    def _computing(
        self,
        units: Sequence[Unit],
        own: Sequence[WorkingTable],
        read_later: set[Relation],
        is_joined: bool,
    ) -> list[PlanStep]:
        """Each table is dropped after its last use."""
        ruleset, reads = self._ruleset, [self._reads(unit, is_joined) for unit in units]
        kept = {*ruleset.outputs, *self._read_by_batches, *read_later}
        needed = kept.union(*reads)
        loaded = [t for t in own if t.relation in ruleset.inputs and t.relation in needed]
        last_use = {t: n for n, unit in enumerate(units) for t in self._filled(unit)}
        made = {table.relation: table for table in (*loaded, *last_use)}
        last_use |= {made[r]: n for n, read in enumerate(reads) for r in read if r in made}
        done: dict[int, list[WorkingTable]] = {}
        for table in (table for table in own if table in last_use and table.relation not in kept):
            done.setdefault(last_use[table], []).append(table)
        steps: list[PlanStep] = list(map(Load, loaded))
        for n, unit in enumerate(units):
            steps += [*self._filling(unit), *map(Drop, done.get(n, ()))]
        return steps

    def steps(self, is_joined: bool = False) -> list[PlanStep]:
        """With `is_joined`, those of a later run, in which every sweep has its instances."""
        ruleset, own = self._ruleset, self._own_tables
        units = [unit for unit in self._ordered(is_joined) if not self._is_resident(unit)]
        changing = [table for table in own if table.relation not in self._resident]
        steps = self._computing(units, changing, set(), is_joined)
        is_explored = ruleset.explored and (ruleset.outputs[0] in ruleset.batched) == self._batched
        marked = tuple(block.table for sweep in self.sweeps for block in sweep.marked)
        if is_explored and (step := explore(ruleset, self._joins, marked)):
            steps.append(step)
        # Last, so that work that has to be redone in the wide form leaves no results behind.
        return steps + [Collect(table) for table in own if table.relation in ruleset.outputs]

    @cached_property
    def _read_by_batches(self) -> set[Relation]:
        ruleset = self._ruleset
        readers = () if self._batched else ruleset.batched
        return {each for relation in readers for each in ruleset.dependencies.get(relation, ())}

    def _before(self, is_joined: bool) -> dict[Unit, list[Unit]]:
        return {
            unit: [
                *(self._units[r] for r in self._reads(unit, is_joined) if r in self._units),
                *filter(None, [self._forward.get(unit)]),
            ]
            for unit in dict.fromkeys(self._units.values())
        }

    def _ordered(self, is_joined: bool) -> list[Unit]:
        if not (self.sweeps or self._grounds):
            return list(dict.fromkeys(self._units.values()))
        before = self._before(is_joined)
        wanted = (*self._ruleset.outputs, *self._read_by_batches)
        needed = reachable(before, [self._units[r] for r in wanted if r in self._units])
        return [unit for (unit,) in strong_components(before) if unit in needed]

    def _reads(self, unit: Unit, is_joined: bool) -> Sequence[Relation]:
        if isinstance(unit, Sweep):
            return relations_read(unit, self._ruleset, is_joined)
        return [relation for member in unit for relation in self._ruleset.dependencies[member]]

    def _filled(self, unit: Unit) -> Sequence[WorkingTable]:
        return unit.tables if isinstance(unit, Sweep) else [self._tables[r] for r in unit]

    def _filling(self, unit: Unit) -> Iterator[PlanStep]:
        if isinstance(unit, Sweep):
            yield from map(Create, unit.tables)
            yield unit
            yield Verify(unit.tables)
        elif unit in self._grounds:
            wanted = {*self._ruleset.outputs, *self._read_by_batches}
            yield GroundPlanner(self._sql, self._grounds[unit], wanted, self._wide).step()
        else:
            yield from self._sql.steps(unit)
