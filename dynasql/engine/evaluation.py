"""A ruleset compiled for a store's data, ready to be run, or shown, any number of times."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dynasql.analysis.kinds import Kind
from dynasql.analysis.ruleset import Input, Ruleset, has_role
from dynasql.engine import batches
from dynasql.engine.compiled import Compiled
from dynasql.engine.lane import Lane, Run
from dynasql.engine.numbering import number_states
from dynasql.engine.report import Cost, Progress, Report
from dynasql.engine.scheduler import Scheduler
from dynasql.engine.settings import Settings
from dynasql.engine.store import Store
from dynasql.engine.sweep.refusals import UnsweepableError
from dynasql.engine.sweep.reuse import Reuse
from dynasql.engine.watch import EndlessError
from dynasql.plan.groups import Strategy
from dynasql.plan.layout import Stored
from dynasql.plan.steps import Explore
from dynasql.syntax.tree import Const, Match, Relation, walk
from dynasql.transforms.factorise import Usage
from dynasql.transforms.number import States
from dynasql.transforms.pipeline import optimise

# These passes replace the user's items by others.
RESHAPING = ("unpack", "number", "close")


@dataclass(frozen=True)
class Outcome:
    results: dict[Relation, Stored]
    report: Report
    # The program that gave them.
    compiled: Compiled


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
        reuse: Reuse | None = None,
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
        self._reuse = reuse
        self._disabled = frozenset(settings.disable)
        if settings.agenda:
            # An agenda orders the user's own items, so those must stay as they are.
            self._disabled |= {*RESHAPING, "demand"}
        if settings.agenda or settings.search or "rank" in self._disabled:
            self._disabled |= {"kernels"}
        self._variants: dict[frozenset[str], Compiled] = {}
        self._paces: dict[Compiled, batches.Pace] = {}
        self.compiled = self._compile(self._disabled)

    def _compile(self, disabled: frozenset[str]) -> Compiled:
        if disabled not in self._variants:
            settings, reuse = self._settings, self._reuse
            usage = Usage(reuse.runs if reuse else 1, settings.stops_loops)
            optimised = optimise(self._given, disabled, usage, self._number, self._tabulate)
            extended = self._extend(optimised) if self._extend else optimised
            if self._extend:
                intern_constants(self._store, extended)
            goal = self._given.outputs[0] if settings.search else None
            # Which items a loop has reached when it is stopped depends on the weights.
            is_exact = not (settings.stops_loops or settings.time_limit)
            varying = reuse.varying if reuse and is_exact and "reuse" not in disabled else None
            strategy = Strategy(disabled, settings.agenda, goal, varying)
            self._variants[disabled] = Compiled(optimised, extended, strategy, self._store.database)
        return self._variants[disabled]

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

    def run(self, examples: Sequence[int] | None = None, in_sql: bool = False) -> Outcome:
        """For the examples with these indexes, or for all. `in_sql` leaves the kernels out."""
        chosen = self._store.live_examples if examples is None else sorted(examples)
        disabled = self._disabled | {"kernels"} if in_sql else self._disabled
        compiled, started = self._compile(disabled), time.monotonic()
        try:
            return self._run(compiled, chosen)
        except UnsweepableError as error:
            if "kernels" in disabled:
                raise
            reason, lost = error.reason, time.monotonic() - started
            if error.is_lasting:
                self._disable("kernels")
        except EndlessError:
            relations = (*compiled.ruleset.rules_for, *compiled.ruleset.inputs)
            roles = ("parts", "number", "chain")
            is_reshaped = any(has_role(r, role) for r in relations for role in roles)
            if self._disabled.issuperset(RESHAPING) or not is_reshaped:
                raise
            # A chain may diverge where no example reaches it, and an error must name the user's
            # items.
            self._disable(*RESHAPING)
            return self.run(chosen, in_sql)
        outcome = self.run(chosen, in_sql=True)
        outcome.report.fallbacks.setdefault(reason, Cost()).add(lost, 0)
        return outcome

    def _disable(self, *names: str) -> None:
        self._disabled |= set(names)
        self.compiled = self._compile(self._disabled)

    def _run(self, compiled: Compiled, examples: Sequence[int]) -> Outcome:
        store, ruleset, settings = self._store, compiled.ruleset, self._settings
        kept = ruleset.outputs[:1] if self._visit else ruleset.outputs
        results = {relation: self._result_table(compiled, relation) for relation in kept}
        examples = examples if compiled.batched else ()
        pace = self._paced(compiled, len(examples))
        if len(examples) > 1:
            progress = Progress(
                settings.progress, pace.work(examples), f"{len(examples):,} examples"
            )
        elif ruleset.swept:
            progress = Progress(settings.progress, pace.work(examples) or 1, "sweeping")
        else:
            progress = Progress(settings.progress, None, "rounds")
        run = self._new_run(compiled, pace, progress)
        needed = ruleset.needed_for(ruleset.outputs)
        inputs = {
            relation: stored for relation, stored in self.inputs.items() if relation in needed
        }
        try:
            Scheduler(run, compiled, inputs, results).run(examples)
        except BaseException:
            for stored in results.values():
                store.discard(stored)
            raise
        finally:
            progress.close()
        return Outcome(results, run.report, compiled)

    def _new_run(self, compiled: Compiled, pace: batches.Pace, progress: Progress) -> Run:
        places = {r: rules[0].place for r, rules in compiled.ruleset.rules_for.items()}
        deadline = time.monotonic() + (self._settings.time_limit or math.inf)
        return Run(
            self._store,
            self._settings,
            compiled.planner.types,
            places,
            Report(),
            progress,
            deadline,
            pace,
            self._visit,
            self._reuse,
        )

    def lane_for(self, examples: Sequence[int]) -> Lane:
        """For sweeping a batch whose instances are kept."""
        run = self._new_run(self.compiled, batches.Pace(()), Progress(False, None, ""))
        return Lane(run, self._store.connection, self.compiled.plan({}, 1, False), examples)

    def _paced(self, compiled: Compiled, examples: int) -> batches.Pace:
        """A small job is not worth analysing."""
        sizes = self._store.example_sizes
        if compiled not in self._paces:
            if batches.is_small(examples, compiled.rows_each) and not compiled.sweeps_batches:
                return batches.Pace(sizes)
            lanes = 1 if compiled.sweeps_batches else self._settings.cores
            memory = self._store.database.memory / lanes
            self._paces[compiled] = batches.Pace(sizes, memory, compiled.planner.costs.growth())
        self._paces[compiled].sizes = sizes
        return self._paces[compiled]

    def _result_table(self, compiled: Compiled, relation: Relation) -> Stored:
        kinds = compiled.planner.types.relations.get(relation, (Kind.TEXT,) * relation.arity)
        known = compiled.extended if relation in compiled.extended.rules_for else self._given
        per_example = relation in compiled.ruleset.per_example
        return self._store.create(relation, kinds, per_example, known.aggregator(relation))

    def show(self, form: str) -> Iterator[str]:
        """The `rules` as optimised, or their `plan` or `sql` for a batch of any examples."""
        count = self._settings.batch_size or min(max(1, self._given.examples), 32)
        return self.compiled.show(form, count)
