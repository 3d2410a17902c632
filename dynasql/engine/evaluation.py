"""Running rulesets on a store's data. Each is compiled once."""

from __future__ import annotations

import math
import time
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from dynasql.analysis.statistics import Descriptions, is_within
from dynasql.display.progress import Progress
from dynasql.engine import batches
from dynasql.engine.batch_context import BatchContext, Run
from dynasql.engine.batches import BatchSizer
from dynasql.engine.compiled import CompiledProgram
from dynasql.engine.compiler import RESHAPING, Request, compile_program, made
from dynasql.engine.executor import BoundTables, Refusal
from dynasql.engine.extraction.wanted import Extraction, Inspection, OpenBatch
from dynasql.engine.fixpoint.convergence import EndlessError
from dynasql.engine.forecast import forecast
from dynasql.engine.report import Report, Timing
from dynasql.engine.residence import Residence
from dynasql.engine.reuse import Reuse
from dynasql.engine.scheduler import Scheduler
from dynasql.engine.settings import Settings
from dynasql.errors import warn
from dynasql.plan.components import Strategy
from dynasql.plan.table_layout import Stored
from dynasql.storage.store import Store
from dynasql.syntax.roles import CHAIN, NUMBER, PARTS
from dynasql.syntax.tree import Relation

if TYPE_CHECKING:
    from dynasql.engine.extraction.forest import Extracted

_MOST_KEPT = 32


@dataclass(frozen=True)
class Outcome:
    """As a context manager, it discards its results at the end."""

    results: dict[Relation, Stored]
    report: Report
    # The program that gave them, and its inputs with those that its passes added.
    compiled: CompiledProgram
    inputs: Mapping[Relation, Stored]
    # What each batch gave for the run's extraction.
    extracted: Sequence[Extracted | OpenBatch]
    _cleaning: ExitStack

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleaning.close()


@dataclass
class _Loaded:
    """A compiled program, with what has been learnt of it on one store."""

    compiled: CompiledProgram
    added: Mapping[Relation, Stored]
    sizer: BatchSizer | None = None
    is_forecast: bool = False


class Programs:
    """Compiled programs, for the engines of a store and of its branches."""

    def __init__(
        self,
        descriptions: Descriptions | None = None,
        runs: int = 1,
        residence: Residence | None = None,
    ) -> None:
        self.descriptions, self.runs, self.residence = descriptions, runs, residence
        self.compiled: dict[Hashable, CompiledProgram] = {}


class Engine:
    def __init__(self, store: Store, programs: Programs | None = None) -> None:
        self.store = store
        self._programs = programs or Programs()
        self._loaded: dict[Hashable, _Loaded] = {}
        # The optimisations that a request has proved to be better without, on these data.
        self._unsuited: dict[Hashable, tuple[str, ...]] = {}

        # The `Report.work` of all its runs, and the power of an example's size that it grows by.
        self.work, self.growth = 0.0, 1

    def compile(self, request: Request, inputs: Mapping[Relation, Stored]) -> CompiledProgram:
        return self._load(self._suited(request), inputs).compiled

    def keep_only(self, needed: Iterable[Stored]) -> None:
        self._loaded.clear()
        self.store.keep_only(needed)

    def _suited(self, request: Request) -> Request:
        return request.without(*self._unsuited.get(request.key, ()))

    def _load(self, request: Request, inputs: Mapping[Relation, Stored]) -> _Loaded:
        key, known = request.key, self._programs.compiled
        loaded = self._loaded.get(key)
        if loaded is None:
            compiled = known.get(key)
            added = self._added(compiled, inputs) if compiled else None
            if compiled is None or added is None:
                with self.store.database.scope.untimed():
                    descriptions = self._programs.descriptions
                    usage = replace(
                        request.usage, runs=max(request.usage.runs, self._programs.runs)
                    )
                    request = replace(
                        request, usage=usage, strategy=self._strategy(request, inputs)
                    )
                    compiled, added = compile_program(request, self.store, inputs, descriptions)
            known[key], self._loaded[key] = compiled, _Loaded(compiled, added)
            for cache in (known, self._loaded):
                if len(cache) > _MOST_KEPT:
                    del cache[next(each for each in cache if each != key)]
        return self._loaded[key]

    def _strategy(self, request: Request, inputs: Mapping[Relation, Stored]) -> Strategy:
        residence = self._programs.residence
        if residence is None or "reuse" in request.strategy.disabled:
            return request.strategy
        constant = (relation for relation, stored in inputs.items() if stored in residence.inputs)
        return replace(request.strategy, constant=frozenset(constant))

    def _added(
        self, compiled: CompiledProgram, inputs: Mapping[Relation, Stored]
    ) -> dict[Relation, Stored] | None:
        """The inputs that its passes need. None unless they are as the program expects."""
        added: dict[Relation, Stored] = {}
        for relation, recipe in compiled.recipes.items():
            stored = made(self.store, relation, recipe, {**inputs, **added})
            if stored is None:
                return None
            found, expected = self.store.measure(stored), compiled.optimised.inputs[relation]
            if found.signature != expected.signature or not is_within(found.zone, expected.zone):
                return None
            added[relation] = stored
        return added

    def run(
        self,
        request: Request,
        inputs: Mapping[Relation, Stored],
        settings: Settings,
        examples: Sequence[int] | None = None,
        extraction: Extraction | None = None,
        reuse: Reuse | None = None,
    ) -> Outcome:
        """For the examples with these indexes, or for all."""
        current, fallbacks = self._suited(request), dict[str, Timing]()
        names: tuple[str, ...]
        while True:
            started = time.monotonic()
            try:
                found = self.attempt(current, inputs, settings, examples, extraction, reuse)
            except EndlessError:
                if not _is_reshaped(self._load(current, inputs).compiled):
                    raise
                # A chain may diverge where no example reaches it, and an error must name the
                # user's items.
                names, reason, is_lasting = RESHAPING, "as written: a loop did not end", True
            else:
                if isinstance(found, Outcome):
                    found.report.fallbacks.update(fallbacks)
                    return found
                names, reason, is_lasting = (
                    ("sweep",),
                    f"in SQL: {found.reason}",
                    found.is_lasting,
                )
            assert not current.strategy.disabled.issuperset(names)
            fallbacks[reason] = Timing(time.monotonic() - started, 0, 1)
            current = current.without(*names)
            if is_lasting:
                self._unsuited[request.key] = (*self._unsuited.get(request.key, ()), *names)

    def attempt(
        self,
        request: Request,
        inputs: Mapping[Relation, Stored],
        settings: Settings,
        examples: Sequence[int] | None = None,
        extraction: Extraction | None = None,
        reuse: Reuse | None = None,
    ) -> Outcome | Refusal:
        """With no fallback."""
        store, loaded = self.store, self._load(request, inputs)
        compiled, ruleset = loaded.compiled, loaded.compiled.ruleset
        chosen = store.live_examples if examples is None else sorted(examples)
        chosen = chosen if compiled.batched else []
        if not loaded.is_forecast and (problem := forecast(compiled, store, chosen)):
            warn(problem, is_caveat=True)
        loaded.is_forecast = True
        sizer = self._sizer(loaded, len(chosen), settings)
        if len(chosen) > 1:
            progress = Progress(settings.progress, sizer.work(chosen), f"{len(chosen):,} examples")
        elif ruleset.swept:
            progress = Progress(settings.progress, sizer.work(chosen) or 1, "sweeping")
        else:
            progress = Progress(settings.progress, None, unit="rounds")
        run = self._run(compiled, settings, progress, sizer, reuse)
        needed = ruleset.needed_for(ruleset.outputs)
        inputs = {**inputs, **loaded.added}
        read = {relation: stored for relation, stored in inputs.items() if relation in needed}
        with ExitStack() as cleaning, closing(progress), progress.ticking():
            results = {}
            for relation in ruleset.outputs[:1] if ruleset.explored else ruleset.outputs:
                known = compiled.extended
                known = known if relation in known.rules_for else request.ruleset
                layout = compiled.kinds(relation), relation in ruleset.per_example
                results[relation] = store.create(relation, *layout, known.aggregator(relation))
                cleaning.callback(store.discard, results[relation])
            scheduler = Scheduler(
                run, compiled, BoundTables(read, results), extraction, self._programs.residence
            )
            cleaning.callback(scheduler.close)
            if refusal := scheduler.run(chosen):
                return refusal
            self.work, self.growth = (
                self.work + run.report.work,
                max(self.growth, sizer.growth.work),
            )
            if not isinstance(extraction, Inspection):
                scheduler.close()
            return Outcome(
                results, run.report, compiled, inputs, scheduler.extracted, cleaning.pop_all()
            )

    def batch(
        self, compiled: CompiledProgram, settings: Settings, examples: Sequence[int]
    ) -> BatchContext:
        """For sweeping a batch whose instances are kept."""
        run = self._run(compiled, settings, Progress(False, None), BatchSizer(()), None)
        return BatchContext(run, self.store.connection, compiled.plan({}, 1, False), examples)

    def _run(
        self,
        compiled: CompiledProgram,
        settings: Settings,
        progress: Progress,
        sizer: BatchSizer,
        reuse: Reuse | None,
    ) -> Run:
        places = {r: rules[0].place for r, rules in compiled.ruleset.rules_for.items()}
        deadline = time.monotonic() + (settings.time_limit or math.inf)
        types, report = compiled.planner.types, Report()
        return Run(self.store, settings, types, places, report, progress, deadline, sizer, reuse)

    def _sizer(self, loaded: _Loaded, examples: int, settings: Settings) -> BatchSizer:
        """A small job is not worth analysing, unless it stands for a larger one."""
        compiled, sizes = loaded.compiled, self.store.example_sizes
        if loaded.sizer is None:
            is_small = batches.is_small(examples, compiled.rows_each)
            if is_small and not (compiled.sweeps_batches or self._programs.descriptions):
                return BatchSizer(sizes)
            threads = 1 if compiled.sweeps_batches else settings.cores
            loaded.sizer = BatchSizer(sizes, self.store.database.memory / threads, compiled.growth)
        loaded.sizer.sizes = sizes
        return loaded.sizer


def _is_reshaped(compiled: CompiledProgram) -> bool:
    relations = (*compiled.ruleset.rules_for, *compiled.ruleset.inputs)
    is_off = compiled.strategy.disabled.issuperset(RESHAPING)
    return not is_off and any({PARTS, NUMBER, CHAIN} & set(r.roles) for r in relations)
