"""One run: the shared work, then the batches on every core, then what must be redone wide."""

from __future__ import annotations

import queue
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from dynasql.engine import batches
from dynasql.engine.compiled import Compiled, Zones
from dynasql.engine.database import Connection, NotANumberError, StatementError
from dynasql.engine.executor import Executor
from dynasql.engine.lane import Lane, OutOfRangeError, Run
from dynasql.engine.store import measure_zone
from dynasql.engine.sweep.refusals import BatchTooLargeError
from dynasql.plan.layout import Stored
from dynasql.sql import session, storage
from dynasql.sql.build import drop
from dynasql.syntax.tree import Relation

if TYPE_CHECKING:
    from dynasql.engine.sweep.joining import Joined

_UPLOADED = "chosen_examples"


def choose_batch(connection: Connection, examples: Sequence[int]) -> None:
    connection.upload(_UPLOADED, ["INTEGER"], [examples], temporary=True)
    connection.run(storage.choose_batch(_UPLOADED))


class Scheduler:
    def __init__(
        self,
        run: Run,
        compiled: Compiled,
        inputs: Mapping[Relation, Stored],
        results: Mapping[Relation, Stored],
    ) -> None:
        self._run = run
        self._compiled = compiled
        self._inputs = inputs
        self._results = results
        self._shared_tables: set[str] = set()
        self._working: set[Connection] = set()
        self._escaped: list[int] = []
        self._wide: set[int] = set()

    def run(self, examples: Sequence[int]) -> None:
        try:
            try:
                self._shared(False, self._results)
            except (OutOfRangeError, NotANumberError):
                self._shared(True, self._results)
                self._wide.update(examples or [0])
                self._all_batches(examples, wide=True)
                return
            self._all_batches(examples, wide=False)
            if self._escaped:
                self._wide.update(self._escaped)
                self._shared(True, {})
                self._all_batches(sorted(self._escaped), wide=True)
        finally:
            self._run.report.count("wide_examples", len(self._wide))
            with suppress(StatementError):
                for name in self._shared_tables:
                    self._run.store.connection.run(drop(name))

    def _shared(self, wide: bool, results: Mapping[Relation, Stored]) -> None:
        with closing(self._run.store.database.connect()) as connection:
            plan, reuse = self._compiled.plan(None, 1, wide), self._run.reuse
            lane = Lane(self._run, connection, plan, ())
            lane.work = 0 if self._compiled.batched else 1
            if reuse and plan.later_steps is not None:
                lane.joined = reuse.shared(plan.structures)
            executor = Executor(lane, self._inputs, results)
            try:
                self._execute(lane, executor)
            finally:
                self._shared_tables |= executor.fixpoint.tables

    def _execute(self, lane: Lane, executor: Executor) -> None:
        run, plan = self._run, lane.plan
        if lane.joined and plan.later_steps is not None:
            executor.run(plan.later_steps)
        else:
            executor.run(plan.steps)
            if run.reuse and plan.later_steps is not None:
                run.reuse.keep(lane.examples, lane.joined, run.store.database.memory)
        if lane.joined and (lane.examples or not self._compiled.sweeps_batches):
            run.report.count("swept_examples", len(lane.examples) or 1)
        self._wide.update(lane.examples[n] if lane.examples else 0 for n in lane.widened)

    def _all_batches(self, examples: Sequence[int], wide: bool) -> None:
        pace, settings = self._run.pace, self._run.settings
        if self._compiled.sweeps_batches and examples:
            self._in_turn(examples, wide)
            return
        if examples and not settings.batch_size and pace.rows_per_size is None:
            is_small = batches.is_small(len(examples), self._compiled.rows_each)
            first = [examples] if is_small else pace.probes(examples, settings.cores)
            done = self._in_lanes(first, wide)
            probed = [example for batch in first for example in batch]
            measured = [example for lane in done for example in lane.examples]
            pace.measure(measured or probed, sum(lane.rows for lane in done))
            examples = sorted(set(examples) - set(probed))
        self._in_lanes(self._cut(examples, wide), wide)

    def _in_turn(self, examples: Sequence[int], wide: bool) -> None:
        """A sweep keeps every core at work, and each batch has to join the labels. So batches are
        large, and each is sized by the rows that the last one made."""
        pace, reuse, size = self._run.pace, self._run.reuse, self._run.settings.batch_size
        plan, waiting = self._compiled.plan({}, len(examples), wide), set(examples)
        if reuse and plan.later_steps is not None:
            for batch, joined in reuse.batches(plan.structures, examples):
                self._batch(batch, wide, joined)
                waiting.difference_update(batch)
        if pace.rows_per_size is None:
            pace.measure(examples, len(examples) * self._compiled.rows_each)
        rest, most = sorted(waiting), len(examples)
        while rest:
            batch = rest[-min(most, size or pace.fitting(rest)) :]
            try:
                lane = self._batch(batch, wide)
            except BatchTooLargeError:
                most = (len(batch) + 2) // 3
                continue
            if lane:
                pace.measure(lane.examples, lane.rows)
            rest, most = rest[: -len(batch)], 2 * most

    def _cut(self, examples: Sequence[int], wide: bool) -> list[list[int]]:
        settings = self._run.settings
        if settings.batch_size:
            return batches.of_size(examples, settings.batch_size)
        return self._run.pace.cut(examples, settings.cores, wide)

    def _in_lanes(self, work: Sequence[Sequence[int]], wide: bool) -> list[Lane]:
        """A core gets more done alone on its own batch than helping with another's."""
        cores, main = self._run.settings.cores, self._run.store.connection
        lanes = min(cores, len(work))
        if lanes <= 1:
            return list(filter(None, (self._batch(examples, wide) for examples in work)))
        finished: list[Lane | None] = []
        waiting: queue.SimpleQueue[Sequence[int]] = queue.SimpleQueue()
        for examples in work:
            waiting.put(examples)

        def drain() -> None:
            with suppress(queue.Empty):
                while not self._run.cancelled.is_set():
                    finished.append(self._batch(waiting.get_nowait(), wide))

        main.run(session.set_threads(1 + cores - lanes))
        try:
            with ThreadPoolExecutor(lanes) as pool:
                try:
                    done, _ = wait(
                        [pool.submit(drain) for _ in range(lanes)], return_when=FIRST_EXCEPTION
                    )
                    for future in done:
                        future.result()
                except BaseException:
                    self._run.cancelled.set()
                    for connection in list(self._working):
                        connection.interrupt()
                    raise
        finally:
            main.run(session.set_threads(cores))
        return list(filter(None, finished))

    def _batch(
        self, examples: Sequence[int], wide: bool, joined: Mapping[Hashable, Joined] | None = None
    ) -> Lane | None:
        """Run a batch, leaving for later those examples that need the wide form."""
        while examples:
            connection = self._run.store.database.connect()
            self._working.add(connection)
            try:
                choose_batch(connection, examples)
                plan = self._compiled.plan(self._zones(connection, examples), len(examples), wide)
                lane = Lane(self._run, connection, plan, examples)
                lane.joined.update(joined or {})
                self._execute(lane, Executor(lane, self._inputs, self._results))
            except (OutOfRangeError, NotANumberError) as error:
                if wide:
                    raise
                escaped = getattr(error, "examples", None) or set(examples)
                self._escaped += escaped
                kept = [n for n, example in enumerate(examples) if example not in escaped]
                joined = joined and {key: each.of_examples(kept) for key, each in joined.items()}
                examples = [examples[n] for n in kept]
            else:
                self._run.report.count("batches")
                return lane
            finally:
                self._working.discard(connection)
                connection.close()
        return None

    def _zones(self, connection: Connection, examples: Sequence[int]) -> Zones:
        """The bounds on the batch's integers. A sweep has no use for them."""
        span = {"first": min(examples), "last": max(examples)}
        own = {
            r: s
            for r, s in self._inputs.items()
            if s.per_example and not self._compiled.sweeps_batches
        }
        return {
            relation: measure_zone(connection, stored, span) for relation, stored in own.items()
        }
