"""A ruleset compiled for a store's data, ready to be run, or shown, any number of times."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dynasql.analysis.kinds import Kind
from dynasql.analysis.ruleset import Input, Ruleset, has_role
from dynasql.analysis.zones import Zone
from dynasql.engine import batches
from dynasql.engine.lane import Lane, Plan, Run
from dynasql.engine.numbering import number_states
from dynasql.engine.report import Progress, Report
from dynasql.engine.scheduler import Scheduler, Zones
from dynasql.engine.settings import Settings
from dynasql.engine.store import Store
from dynasql.engine.watch import EndlessError
from dynasql.plan.groups import Strategy
from dynasql.plan.layout import Stored
from dynasql.plan.pivots import Pivoting
from dynasql.plan.planner import Planner
from dynasql.plan.printer import show_plan
from dynasql.plan.steps import Explore
from dynasql.sql.joins import Context
from dynasql.sql.listing import show_sql
from dynasql.syntax.printer import show_rule
from dynasql.syntax.tree import Const, Match, Relation, walk
from dynasql.transforms.number import States
from dynasql.transforms.pipeline import optimise
from dynasql.transforms.trim import trim

# These passes replace the user's items by others.
RESHAPING = ("unpack", "number", "close")


@dataclass(frozen=True)
class Outcome:
    results: dict[Relation, Stored]
    report: Report


def intern_constants(store: Store, ruleset: Ruleset) -> None:
    """Analysis bounds the codes of values, so all that the rules name must have one first."""
    nodes = [
        n for rule in (*ruleset.rules, *ruleset.priorities) for n in walk(rule.head, *rule.body)
    ]
    nodes += [arg for prune in ruleset.prunes for arg in prune.pattern.args]
    for node in nodes:
        if isinstance(node, Const) and not isinstance(node.value, int | float):
            store.dictionary.code(node.value)
    store.dictionary.flush(store.connection, {n.functor for n in nodes if isinstance(n, Match)})


class Evaluation:
    def __init__(
        self,
        store: Store,
        ruleset: Ruleset,
        inputs: Mapping[Relation, Stored],
        settings: Settings,
        extend: Callable[[Ruleset], Ruleset] | None = None,
        visit: Callable[[Lane, Explore], None] | None = None,
    ) -> None:
        """`extend` adds to the optimised rules, as the outside pass does. `visit` is shown each
        batch of a ruleset with explored rules, of which only the first output is kept."""
        self._visit = visit
        self._store = store
        self._given = ruleset
        self._settings = settings
        self._extend = extend
        self.inputs = dict(inputs)
        intern_constants(store, ruleset)
        # An agenda orders the user's own items, so those must stay as they are.
        self._compile({*settings.disable, *((*RESHAPING, "demand") if settings.agenda else ())})

    def _compile(self, disabled: set[str]) -> None:
        self._disabled = disabled
        self._plans: dict[Hashable, Plan] = {}
        self._planning = threading.Lock()
        self._pace: batches.Pace | None = None
        self.ruleset = self.optimised = optimise(
            self._given, disabled, self._number, self._tabulate
        )
        self._extended = self.optimised
        if self._extend:
            self._extended = self._extend(self.optimised)
            intern_constants(self._store, self._extended)
            self.ruleset = trim(self._extended)
        goal = self._given.outputs[0] if self._settings.search else None
        self._planner = Planner(self.ruleset, Strategy(disabled, self._settings.agenda, goal))

    def _number(self, relation: Relation, states: States) -> Input | None:
        if not all(source in self.inputs for source, _ in states.columns):
            return None
        stored = number_states(self._store, relation, states, self.inputs)
        if stored is None:
            return None
        self.inputs[relation] = stored
        return self._store.measure(stored)

    def _tabulate(
        self,
        relation: Relation,
        rows: Sequence[Sequence[Any]],
        weights: Sequence[float | None],
        aggregator: str,
    ) -> Input:
        self.inputs[relation] = self._store.tabulate(relation, rows, weights, aggregator)
        return self._store.measure(self.inputs[relation])

    def _plan(
        self, zones: Zones | None, examples: int, wide: bool, pivoting: Pivoting | None = None
    ) -> Plan:
        """Batches with the same bounds share a plan, and so does any smaller one of like size."""
        room = 1 << (examples - 1).bit_length()
        bounds = frozenset((r, z is None or frozenset(z.items())) for r, z in (zones or {}).items())
        key = (zones is None, bounds, room, wide, pivoting)
        with self._planning:
            if key not in self._plans:
                self._plans[key] = self._new_plan(zones, room, wide, pivoting)
            return self._plans[key]

    def _new_plan(
        self, zones: Zones | None, examples: int, wide: bool, pivoting: Pivoting | None
    ) -> Plan:
        ruleset, semiring = self.ruleset, self.ruleset.semiring
        numbers = semiring.algebra("sum=", wide).form
        aggregators = {"+=", "sum=", *(rule.aggregator for rule in ruleset.rules)}
        for form in {semiring.algebra(aggregator, wide).form for aggregator in aggregators}:
            self._store.database.prepare(form)
        if zones is None:
            steps = self._planner.shared(wide)
        else:
            tightened = {
                relation: None
                if zone is None
                else Zone({**(ruleset.inputs[relation].zone or {}), **zone})
                for relation, zone in zones.items()
            }
            steps = self._planner.batch(tightened, examples, wide, pivoting)
        context = Context(
            ruleset.terms,
            ruleset.functions,
            semiring.constructors,
            numbers,
            "pack" not in self._disabled,
        )
        return Plan(steps, context, wide, pivoting.width if pivoting else 0)

    def run(self, examples: Sequence[int] | None = None) -> Outcome:
        """For the examples with these indexes, or for all."""
        chosen = self._store.live_examples if examples is None else sorted(examples)
        try:
            return self._run(chosen)
        except EndlessError:
            relations = (*self.ruleset.rules_for, *self.ruleset.inputs)
            if not any(
                has_role(r, role) for r in relations for role in ("parts", "number", "chain")
            ):
                raise
        # A chain may diverge where no example reaches it, and an error must name the user's items.
        self._compile({*self._disabled, *RESHAPING})
        return self._run(chosen)

    def _run(self, examples: Sequence[int]) -> Outcome:
        store, ruleset, settings = self._store, self.ruleset, self._settings
        kept = ruleset.outputs[:1] if self._visit else ruleset.outputs
        results = {relation: self._result_table(relation) for relation in kept}
        batched, pace = self._batched, self._paced(len(examples))
        total = pace.work(examples) if batched and len(examples) > 1 else None
        progress = Progress(
            settings.progress, total, f"{len(examples):,} examples" if total else "rounds"
        )
        places = {relation: rules[0].place for relation, rules in ruleset.rules_for.items()}
        deadline = time.monotonic() + (settings.time_limit or math.inf)
        run = Run(
            store,
            settings,
            self._planner.types,
            places,
            Report(),
            progress,
            deadline,
            pace,
            self._visit,
        )
        needed = ruleset.needed_for(ruleset.outputs)
        inputs = {
            relation: stored for relation, stored in self.inputs.items() if relation in needed
        }
        try:
            Scheduler(run, self._plan, inputs, results).run(
                examples if batched else (), self._rows_each
            )
        except BaseException:
            for stored in results.values():
                store.discard(stored)
            raise
        finally:
            progress.close()
        return Outcome(results, run.report)

    @property
    def _batched(self) -> list[Relation]:
        return [relation for relation in self.ruleset.rules_for if relation in self.ruleset.batched]

    @property
    def _rows_each(self) -> float:
        return sum(map(self._planner.sizes.rows, self._batched))

    def _paced(self, examples: int) -> batches.Pace:
        """A small job is not worth analysing."""
        sizes = self._store.example_sizes
        if batches.is_small(examples, self._rows_each) and not self._pace:
            return batches.Pace(sizes)
        if not self._pace:
            most = min(examples, self._settings.batch_size or examples)
            pivotable = self._planner.pivotable if most >= batches.WIDTH else frozenset()
            memory = self._store.database.memory / self._settings.cores
            self._pace = batches.Pace(sizes, memory, self._planner.costs.growth(), pivotable)
        self._pace.sizes = sizes
        return self._pace

    def _result_table(self, relation: Relation) -> Stored:
        kinds = self._planner.types.relations.get(relation, (Kind.TEXT,) * relation.arity)
        known = self._extended if relation in self._extended.rules_for else self._given
        aggregator = known.aggregator(relation)
        return self._store.create(relation, kinds, relation in self.ruleset.per_example, aggregator)

    def show(self, form: str) -> Iterator[str]:
        """The `rules` as optimised, or their `plan` or `sql` for a batch of any examples."""
        if form == "rules":
            yield from map(show_rule, self.ruleset.rules)
            return
        mark = "--" if form == "sql" else "%"
        phases = {"once": self._plan(None, 1, False)}
        if self._batched:
            count = self._settings.batch_size or min(max(1, self.ruleset.examples), 32)
            pivoting = self._paced(self.ruleset.examples).pivoting
            phases["for each batch of examples"] = self._plan({}, count, False, pivoting)
        for title, plan in phases.items():
            yield f"{mark} {title}:"
            yield from (
                show_sql(plan.steps, plan.context)
                if form == "sql"
                else show_plan(plan.steps, self._planner.costs)
            )
