"""A compiled program: a ruleset as optimised, and its plans."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from dynasql.analysis.bounds import corpus_bounds
from dynasql.analysis.kinds import Kind
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.statistics import Input
from dynasql.analysis.zones import Zone
from dynasql.engine.batch_context import Plan
from dynasql.engine.batches import Growth
from dynasql.plan.components import Strategy
from dynasql.plan.ground.ground_steps import Ground
from dynasql.plan.planner import Planner
from dynasql.plan.steps import Collect, Create, Drop, Verify
from dynasql.plan.sweeps.sweep_steps import Goal, Reverse, Sweep
from dynasql.semirings.algebra import Form
from dynasql.sql.rules.join_queries import Context
from dynasql.syntax.tree import Relation, Rule, general_item
from dynasql.transforms.number import States
from dynasql.transforms.reverse_rules import SUM
from dynasql.transforms.tabulate import Constants
from dynasql.transforms.trim import trim

Zones = Mapping[Relation, Zone | None]


@dataclass(frozen=True, eq=False)
class CompiledProgram:
    """It holds no data, and is right for any tables that its `ruleset.inputs` are true of."""

    optimised: Ruleset
    # With the rules of any outside pass.
    extended: Ruleset
    strategy: Strategy
    # How to make each input that a pass has added.
    recipes: Mapping[Relation, Constants | States]
    _plans: dict[Hashable, Plan] = field(default_factory=dict)
    _planning: threading.Lock = field(default_factory=threading.Lock)

    @cached_property
    def ruleset(self) -> Ruleset:
        return self.optimised if self.extended is self.optimised else trim(self.extended)

    @cached_property
    def planner(self) -> Planner:
        return Planner(self.ruleset, self.strategy)

    @cached_property
    def growth(self) -> Growth:
        return Growth(*self.planner.costs.growth())

    def forms(self, wide: bool) -> set[Form]:
        """Each way in which it holds values."""
        aggregators = {"+=", "sum=", *(rule.aggregator for rule in self.ruleset.rules)}
        algebra = self.ruleset.semiring.algebra
        return {algebra(each, wide).form for each in aggregators}

    @cached_property
    def outside_rules(self) -> list[Rule]:
        whole = trim(replace(self.extended, outputs=tuple(self.extended.rules_for)))
        return [rule for rule in whole.rules if rule.head.relation not in self.optimised.rules_for]

    def kinds(self, output: Relation) -> tuple[Kind, ...]:
        return self.planner.types.relations.get(output, (Kind.TEXT,) * output.arity)

    @cached_property
    def pooled_inputs(self) -> dict[Relation, Input]:
        """What to expect of the pooled results. Each batch may give a row for an item."""
        return {relation: self._expected(relation) for relation in self.extended.pooled}

    def _expected(self, relation: Relation) -> Input:
        shape = self.planner.sizes.shape(general_item(relation))

        def distinct(kept: tuple[int, ...]) -> float:
            return shape.keeping([n in kept for n in range(relation.arity)]).rows

        zone = self.ruleset.analysed(corpus_bounds).relations.get(relation)
        rows = 0 if zone is None else 2 * distinct(tuple(range(relation.arity))) + 1
        return Input(self.kinds(relation), False, rows, distinct, zone, SUM, False)

    @cached_property
    def batched(self) -> list[Relation]:
        return [relation for relation in self.ruleset.rules_for if relation in self.ruleset.batched]

    @cached_property
    def sweeps_batches(self) -> bool:
        return not self.ruleset.swept.keys().isdisjoint(self.batched)

    @cached_property
    def rows_each(self) -> float:
        """An estimate of the rows that SQL makes for an example."""
        ruleset, sweeps = self.ruleset, self.planner.sweeps
        regions = {ruleset.swept[r] for r in self.batched if r in ruleset.swept}
        held = (r for r in self.batched if not sweeps.unit_of(r) or r in sweeps.written)
        own = (relation for relation in held if relation not in ruleset.pooled)
        return sum(map(self.planner.sizes.rows, own)) + sum(each.joined_rows for each in regions)

    @cached_property
    def repeats_work(self) -> bool:
        """Whether each run computes per-example relations that no changing weight affects."""
        steps = self.plan({}, 1, False).later_steps if self.sweeps_batches else None
        if steps is None:
            return True
        changing = self.ruleset.depending_on(self.planner.strategy.varying or ())
        made = [s.table for s in steps if isinstance(s, Create)]
        made += [table for s in steps if isinstance(s, Ground) for table in s.tables]
        return any(table.relation not in changing for table in made)

    @cached_property
    def lone_sweep(self) -> Sweep | None:
        """The sweep that is all of a later run's work on a batch, if it differentiates a goal of
        its own, and only shared weights change."""
        steps = self.plan({}, 1, False).later_steps if self.sweeps_batches else None
        work = [s for s in steps or () if not isinstance(s, Create | Drop | Verify | Collect)]
        match work:
            case [Sweep(reverse=Reverse(goal=Goal(weight=None))) as sweep]:
                return None if any(b.table.per_example for b in sweep.varying or ()) else sweep
        return None

    def plan(self, zones: Zones | None, examples: int, wide: bool) -> Plan:
        """For the shared relations if there are no zones, or else for a batch with those bounds.

        Batches with the same bounds share a plan, and so does any smaller one of like size.
        """
        most = max(examples, self.ruleset.examples) if self.sweeps_batches else examples
        room = 1 << (most - 1).bit_length()
        bounds = frozenset((r, z is None or frozenset(z.items())) for r, z in (zones or {}).items())
        key = (zones is None, bounds, room, wide)
        with self._planning:
            if key not in self._plans:
                self._plans[key] = self._new_plan(zones, room, wide)
            return self._plans[key]

    def _new_plan(self, zones: Zones | None, examples: int, wide: bool) -> Plan:
        ruleset, semiring = self.ruleset, self.ruleset.semiring
        if zones is None:
            phase = self.planner.shared(wide)
        else:
            tightened = {
                relation: None
                if zone is None
                else Zone({**(ruleset.inputs[relation].zone or {}), **zone})
                for relation, zone in zones.items()
            }
            phase = self.planner.batch(tightened, examples, wide)
        context = Context(
            ruleset.terms,
            ruleset.functions if ruleset.has_calls else {},
            semiring.constructors,
            semiring.algebra("sum=", wide).form,
            "pack" not in self.planner.strategy.disabled,
        )
        is_reusable = phase.sweeps and all(sweep.varying is not None for sweep in phase.sweeps)
        later = phase.steps(is_joined=True) if is_reusable else None
        resident = self.planner.resident
        return Plan(
            phase.steps(),
            later,
            context,
            wide,
            phase.resident_steps() if resident else (),
            resident,
        )
