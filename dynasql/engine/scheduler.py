"""One run: the shared work, then the batches on every core, then what must be redone wide."""

from __future__ import annotations

import math
import queue
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing, suppress

from dynasql.analysis.zones import Zone
from dynasql.engine import batches
from dynasql.engine.database import Connection, DiskError, NotANumberError, StatementError
from dynasql.engine.executor import Executor
from dynasql.engine.lane import Lane, OutOfRangeError, Plan, Run
from dynasql.engine.pivots import UnpivotError
from dynasql.engine.store import measure_zone
from dynasql.plan.layout import Stored
from dynasql.plan.pivots import Pivoting
from dynasql.sql import session, storage
from dynasql.sql.build import drop
from dynasql.syntax.tree import Relation

_UPLOADED = "chosen_examples"

Zones = Mapping[Relation, Zone | None]
# Gives the plan for a batch with these bounds and so many examples, or for the shared relations.
# It is told whether values are wide, and which recursions to pivot.
Planning = Callable[[Zones | None, int, bool, Pivoting | None], Plan]


def choose_batch(
    connection: Connection, examples: Sequence[int], inputs: Mapping[Relation, Stored]
) -> Zones:
    """Make these examples the connection's batch, and measure the integers of their inputs."""
    connection.upload(_UPLOADED, ["INTEGER"], [examples], temporary=True)
    connection.run(storage.choose_batch(_UPLOADED))
    span = {"first": min(examples), "last": max(examples)}
    return {r: measure_zone(connection, s, span) for r, s in inputs.items() if s.per_example}


class Scheduler:
    def __init__(
        self,
        run: Run,
        planning: Planning,
        inputs: Mapping[Relation, Stored],
        results: Mapping[Relation, Stored],
    ) -> None:
        self._run = run
        self._planning = planning
        self._inputs = inputs
        self._results = results
        self._shared_tables: set[str] = set()
        self._working: set[Connection] = set()
        self._escaped: list[int] = []
        self._done: list[Lane] = []

    def run(self, examples: Sequence[int], estimated_rows: float) -> None:
        try:
            try:
                self._shared(False, self._results)
            except (OutOfRangeError, NotANumberError):
                self._shared(True, self._results)
                self._run.report.count("wide_examples", max(1, len(examples)))
                self._all_batches(examples, estimated_rows, wide=True)
                return
            self._all_batches(examples, estimated_rows, wide=False)
            if self._escaped:
                self._run.report.count("wide_examples", len(self._escaped))
                self._shared(True, {})
                self._in_lanes(self._cut(self._escaped, wide=True), wide=True)
        finally:
            with suppress(StatementError):
                for name in self._shared_tables:
                    self._run.store.connection.run(drop(name))

    def _shared(self, wide: bool, results: Mapping[Relation, Stored]) -> None:
        with closing(self._run.store.database.connect()) as connection:
            plan = self._planning(None, 1, wide, None)
            executor = Executor(Lane(self._run, connection, plan, ()), self._inputs, results)
            try:
                executor.run(plan.steps)
            finally:
                self._shared_tables |= executor.tables

    def _all_batches(self, examples: Sequence[int], estimated_rows: float, wide: bool) -> None:
        pace, settings = self._run.pace, self._run.settings
        if examples and not settings.batch_size and pace.rows_per_size is None:
            is_small = batches.is_small(len(examples), estimated_rows)
            first = (
                [examples] if is_small else pace.probes(examples, estimated_rows, settings.cores)
            )
            self._in_lanes(first, wide)
            probed = [example for batch in first for example in batch]
            self._learn(probed)
            examples = sorted(set(examples) - set(probed))
        self._in_lanes(self._cut(examples, wide), wide)

    def _learn(self, probed: Sequence[int]) -> None:
        pace, lanes = self._run.pace, self._done
        pace.keep_plain(relation for lane in lanes for relation in lane.scattered)
        rows = sum(lane.rows * (batches.PIVOTED_ROW if lane.plan.width else 1) for lane in lanes)
        pace.measure([e for lane in lanes for e in lane.examples] or probed, rows)

    def _cut(self, examples: Sequence[int], wide: bool) -> list[list[int]]:
        settings = self._run.settings
        if settings.batch_size:
            return batches.of_size(examples, settings.batch_size)
        return self._run.pace.cut(examples, settings.cores, wide)

    def _in_lanes(self, work: Sequence[Sequence[int]], wide: bool) -> None:
        """A core gets more done alone on its own batch than helping with another's."""
        cores, main = self._run.settings.cores, self._run.store.connection
        lanes = min(cores, len(work))
        if lanes <= 1:
            for examples in work:
                self._batch(examples, wide)
            return
        waiting: queue.SimpleQueue[Sequence[int]] = queue.SimpleQueue()
        for examples in work:
            waiting.put(examples)

        def drain() -> None:
            with suppress(queue.Empty):
                while not self._run.cancelled.is_set():
                    self._batch(waiting.get_nowait(), wide)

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

    def _batch(self, examples: Sequence[int], wide: bool) -> None:
        """Run a batch, leaving for later those examples that need the wide form."""
        pace = self._run.pace
        while examples:
            connection = self._run.store.database.connect()
            self._working.add(connection)
            pivoting = None if wide or 2 * len(examples) < pace.width else pace.pivoting
            lane = None
            try:
                zones = choose_batch(connection, examples, self._inputs)
                plan = self._planning(zones, len(examples), wide, pivoting)
                lane = Lane(self._run, connection, plan, examples)
                Executor(lane, self._inputs, self._results).run(plan.steps)
            except (OutOfRangeError, UnpivotError, StatementError) as error:
                # A pivoted join also meets instances that no one example has, which may fail.
                may_retry = lane and not lane.has_results and not isinstance(error, DiskError)
                if pivoting and may_retry and not isinstance(error, OutOfRangeError):
                    pace.keep_plain(getattr(error, "relations", ()) or pace.pivotable)
                    step = math.ceil(len(examples) / (1 if pace.width else batches.PIVOTED_ROW))
                    for part in batches.of_size(examples, step):
                        self._batch(part, wide)
                    return
                if wide or not isinstance(error, OutOfRangeError | NotANumberError):
                    raise
                escaped = getattr(error, "examples", None) or set(examples)
                self._escaped += escaped
                examples = [example for example in examples if example not in escaped]
            else:
                self._run.report.count("batches")
                self._run.report.count("pivoted_examples", len(examples) if pivoting else 0)
                self._done.append(lane)
                lane.reach(1)
                examples = []
            finally:
                self._working.discard(connection)
                connection.close()
