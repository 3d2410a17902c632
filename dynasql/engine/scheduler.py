"""One run: the shared work, then the batches on every core, then what must be redone wide."""

from __future__ import annotations

import queue
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import TYPE_CHECKING

from dynasql.engine import batches
from dynasql.engine.batch_context import BatchContext, Plan, Run
from dynasql.engine.compiled import CompiledProgram, Zones
from dynasql.engine.executor import (
    BoundTables,
    Ending,
    Escaped,
    Executor,
    Finished,
    Oversized,
    Refusal,
)
from dynasql.engine.extraction.wanted import Extraction, OpenBatch
from dynasql.engine.report import NANOSECONDS_PER_ROW
from dynasql.engine.residence import Residence
from dynasql.sql.build import drop
from dynasql.sql.storage import administration, relations
from dynasql.storage.database import Connection, StatementError
from dynasql.storage.measuring import measure_zone

if TYPE_CHECKING:
    from dynasql.engine.extraction.forest import Extracted
    from dynasql.engine.sweep.joining import Joined

_UPLOADED = "chosen_examples"


def choose_batch(connection: Connection, examples: Sequence[int]) -> None:
    connection.upload(_UPLOADED, ["INTEGER"], [examples], temporary=True)
    connection.run(relations.choose_batch(_UPLOADED))


class Scheduler:
    """`close` drops the shared tables, and any batch that was left open."""

    def __init__(
        self,
        run: Run,
        compiled: CompiledProgram,
        tables: BoundTables,
        extraction: Extraction | None,
        residence: Residence | None,
    ) -> None:
        self._run, self._compiled, self._residence = run, compiled, residence
        self._tables, self._extraction = tables, extraction
        self.extracted: list[Extracted | OpenBatch] = []
        self._shared_tables: set[str] = set()
        self._working: set[Connection] = set()
        self._escaped: list[int] = []
        self._wide: set[int] = set()

    def run(self, examples: Sequence[int]) -> Refusal | None:
        ending = self._shared(False, self._tables)
        if isinstance(ending, Finished):
            refusal = self._all_batches(examples, wide=False)
            if self._escaped and not refusal:
                self._wide.update(self._escaped)
                refusal = self._wide_run(sorted(self._escaped), self._tables._replace(results={}))
        elif isinstance(ending, Refusal):
            refusal = ending
        else:
            self._wide.update(examples or [0])
            refusal = self._wide_run(examples, self._tables)
        self._run.report.count("wide_examples", len(self._wide))
        return refusal

    def close(self) -> None:
        while self._working:
            self._working.pop().close()
        with suppress(StatementError):
            while self._shared_tables:
                self._run.store.connection.run(drop(self._shared_tables.pop()))

    def _wide_run(self, examples: Sequence[int], shared: BoundTables) -> Refusal | None:
        ending = self._shared(True, shared)
        return ending if isinstance(ending, Refusal) else self._all_batches(examples, wide=True)

    def _shared(self, wide: bool, tables: BoundTables) -> Ending:
        for form in self._compiled.forms(wide):
            self._run.store.database.prepare(form)
        plan, reuse = self._plan(None, 1, wide), self._run.reuse
        if self._residence and plan.resident_steps:
            ending = self._residence.provide(self._run, plan, tables)
            if not isinstance(ending, Finished):
                return ending
        batch = BatchContext(self._run, self._connect(), plan, ())
        batch.work = 0 if self._compiled.batched else 1
        if reuse and plan.later_steps is not None:
            batch.joined = reuse.shared(plan.structures)
        executor = Executor(batch, tables, self._extraction)
        try:
            return self._execute(batch, executor)
        finally:
            self._shared_tables |= executor.fixpoint.tables

    def _plan(self, zones: Zones | None, examples: int, wide: bool) -> Plan:
        with self._run.store.database.scope.untimed():
            return self._compiled.plan(zones, examples, wide)

    def _connect(self) -> Connection:
        connection = self._run.store.connect()
        self._working.add(connection)
        return connection

    def _execute(self, batch: BatchContext, executor: Executor) -> Ending:
        run, plan, is_joined = self._run, batch.plan, bool(batch.joined)
        later = plan.later_steps if is_joined else None
        ending = executor.run(plan.steps if later is None else later)
        extracted = ending.extracted if isinstance(ending, Finished) else None
        if not isinstance(extracted, OpenBatch):
            self._working.discard(batch.connection)
            batch.connection.close()
        if not isinstance(ending, Finished):
            return ending
        if extracted:
            self.extracted.append(extracted)
        if run.reuse and plan.later_steps is not None and not is_joined:
            run.reuse.keep(batch.examples, batch.joined, run.store.database.memory)
        if batch.joined and (batch.examples or not self._compiled.sweeps_batches):
            run.report.count("swept_examples", len(batch.examples) or 1)
        elif batch.examples:
            run.report.add_work(NANOSECONDS_PER_ROW * batch.rows)
        self._wide.update(batch.examples[n] if batch.examples else 0 for n in batch.widened)
        return ending

    def _all_batches(self, examples: Sequence[int], wide: bool) -> Refusal | None:
        sizer, settings = self._run.sizer, self._run.settings
        if self._compiled.sweeps_batches and examples:
            return self._in_turn(examples, wide)
        if examples and not settings.batch_size and sizer.rows_per_size is None:
            is_small = batches.is_small(len(examples), self._compiled.rows_each)
            first = [examples] if is_small else sizer.probes(examples, settings.cores)
            done = self._in_parallel(first, wide)
            probed = [example for chosen in first for example in chosen]
            measured = [example for batch in done for example in batch.examples]
            sizer.measure(measured or probed, sum(batch.rows for batch in done))
            examples = sorted(set(examples) - set(probed))
        if settings.batch_size:
            self._in_parallel(batches.of_size(examples, settings.batch_size), wide)
        else:
            self._in_parallel(sizer.cut(examples, settings.cores, wide), wide)
        return None

    def _in_turn(self, examples: Sequence[int], wide: bool) -> Refusal | None:
        """A sweep keeps every core at work, and each batch has to join the labels. So batches are
        large, and each is sized by the rows that the last one made."""
        sizer, reuse, size = self._run.sizer, self._run.reuse, self._run.settings.batch_size
        plan, waiting = self._plan({}, len(examples), wide), set(examples)
        if reuse and plan.later_steps is not None:
            for chosen, joined in reuse.batches(plan.structures, examples):
                if isinstance(found := self._run_batch(chosen, wide, joined), Refusal):
                    return found
                waiting.difference_update(chosen)
        if sizer.rows_per_size is None:
            sizer.measure(examples, len(examples) * self._compiled.rows_each)
        rest, most = sorted(waiting), len(examples)
        while rest:
            chosen = rest[-min(most, size or sizer.fitting(rest)) :]
            match self._run_batch(chosen, wide):
                case Refusal() as refusal:
                    return refusal
                case Oversized():
                    most = (len(chosen) + 2) // 3
                    continue
                case BatchContext() as batch:
                    sizer.measure(batch.examples, batch.rows)
            rest, most = rest[: -len(chosen)], 2 * most
        return None

    def _in_parallel(self, work: Sequence[Sequence[int]], wide: bool) -> list[BatchContext]:
        """A core gets more done alone on its own batch than helping with another's."""
        cores, main = self._run.settings.cores, self._run.store.connection
        threads = min(cores, len(work))
        if threads <= 1:
            found = [self._run_batch(examples, wide) for examples in work]
            return [each for each in found if isinstance(each, BatchContext)]
        finished: list[object] = []
        waiting: queue.SimpleQueue[Sequence[int]] = queue.SimpleQueue()
        for examples in work:
            waiting.put(examples)

        def drain() -> None:
            with suppress(queue.Empty):
                while not self._run.cancelled.is_set():
                    finished.append(self._run_batch(waiting.get_nowait(), wide))

        main.run(administration.set_threads(1 + cores - threads))
        try:
            with ThreadPoolExecutor(threads) as pool:
                try:
                    done, _ = wait(
                        [pool.submit(drain) for _ in range(threads)], return_when=FIRST_EXCEPTION
                    )
                    for future in done:
                        future.result()
                except BaseException:
                    self._run.cancelled.set()
                    for connection in list(self._working):
                        connection.interrupt()
                    raise
        finally:
            main.run(administration.set_threads(cores))
        return [each for each in finished if isinstance(each, BatchContext)]

    def _run_batch(
        self, examples: Sequence[int], wide: bool, joined: Mapping[Hashable, Joined] | None = None
    ) -> BatchContext | Oversized | Refusal | None:
        """Run a batch, leaving for later those examples that need the wide form."""
        while examples:
            connection = self._connect()
            choose_batch(connection, examples)
            plan = self._plan(self._zones(connection, examples), len(examples), wide)
            batch = BatchContext(self._run, connection, plan, examples)
            batch.joined.update(joined or {})
            ending = self._execute(batch, Executor(batch, self._tables, self._extraction))
            if isinstance(ending, Finished):
                self._run.report.count("batches")
                return batch
            if not isinstance(ending, Escaped):
                return ending
            escaped = ending.examples or set(examples)
            self._escaped += escaped
            kept = [n for n, example in enumerate(examples) if example not in escaped]
            joined = joined and {key: each.of_examples(kept) for key, each in joined.items()}
            examples = [examples[n] for n in kept]
        return None

    def _zones(self, connection: Connection, examples: Sequence[int]) -> Zones:
        """The bounds on the batch's integers. A sweep has no use for them."""
        span = {"first": min(examples), "last": max(examples)}
        own = {
            r: s
            for r, s in self._tables.inputs.items()
            if s.per_example and not self._compiled.sweeps_batches
        }
        return {
            relation: measure_zone(connection, stored, span) for relation, stored in own.items()
        }
