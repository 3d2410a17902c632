"""A ruleset as optimised, and its plans."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property

from dynasql.analysis.ruleset import Ruleset, as_written
from dynasql.analysis.zones import Zone
from dynasql.engine.database import Database
from dynasql.engine.lane import Plan
from dynasql.plan.groups import Strategy
from dynasql.plan.planner import Planner
from dynasql.plan.printer import show_plan
from dynasql.plan.steps import Collect, Create, Drop, Verify
from dynasql.plan.sweeps.steps import Goal, Reverse, Sweep
from dynasql.sql.joins import Context
from dynasql.sql.listing import show_sql
from dynasql.syntax.printer import show_rule
from dynasql.syntax.tree import Relation
from dynasql.transforms.trim import trim

Zones = Mapping[Relation, Zone | None]


class Compiled:
    def __init__(
        self, optimised: Ruleset, extended: Ruleset, strategy: Strategy, database: Database
    ) -> None:
        """`extended` has any rules that were added after optimising, as the outside pass's are."""
        self.optimised, self.extended = optimised, extended
        self.ruleset = optimised if extended is optimised else trim(extended)
        self.planner = Planner(self.ruleset, strategy)
        self._database = database
        self._plans: dict[Hashable, Plan] = {}
        self._planning = threading.Lock()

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
        return any(isinstance(s, Create) and s.table.relation not in changing for s in steps)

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
        aggregators = {"+=", "sum=", *(rule.aggregator for rule in ruleset.rules)}
        for form in {semiring.algebra(aggregator, wide).form for aggregator in aggregators}:
            self._database.prepare(form)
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
            ruleset.functions,
            semiring.constructors,
            semiring.algebra("sum=", wide).form,
            "pack" not in self.planner.strategy.disabled,
        )
        is_reusable = phase.sweeps and all(sweep.varying is not None for sweep in phase.sweeps)
        return Plan(
            phase.steps(), phase.steps(is_joined=True) if is_reusable else None, context, wide
        )

    def show(self, form: str, examples: int) -> Iterator[str]:
        """The `rules`, or their `plan` or `sql` for a batch of so many examples."""
        if form == "rules":
            yield from map(show_rule, self.ruleset.rules)
            return
        mark = "--" if form == "sql" else "%"
        unswept = {as_written(relation): why for relation, why in self.ruleset.unswept.items()}
        for relation, reason in unswept.items():
            yield f"{mark} {relation} is not swept by a kernel: {reason}"
        phases = {"once": self.plan(None, 1, False)}
        if self.batched:
            phases["for each batch of examples"] = self.plan({}, examples, False)
        for title, plan in phases.items():
            yield f"{mark} {title}:"
            yield from (
                show_sql(plan.steps, plan.context)
                if form == "sql"
                else show_plan(plan.steps, self.planner.costs)
            )
