"""Calling the kernel on every core, a slice of the examples at a time."""

from __future__ import annotations

import logging
import queue
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from dynasql.engine.batch_context import BatchContext
from dynasql.engine.sweep.arrays import Ints
from dynasql.engine.sweep.joining import Joined
from dynasql.engine.sweep.number_formats import Format
from dynasql.engine.sweep.refusals import UnsweepableError
from dynasql.kernels.compiling import on_compiling
from dynasql.kernels.sweep import sweep
from dynasql.kernels.tape import (
    ADJOINT_OUT_OF_RANGE,
    DONE,
    INSTANCES_DONE,
    ITEMS_MADE,
    MARK,
    OUT_OF_RANGE,
    UNDEFINED,
    UNSETTLED,
    Entries,
    Findings,
    Seeds,
    Workspace,
)

_POLL_SECONDS = 0.05
_PADDING = 128
# A slice takes at least about so many nanoseconds, and gives at most about so many rows.
_LEAST_COST, _MOST_ROWS = 2e6, 2_000_000


@dataclass(frozen=True)
class KernelCall:
    """What the kernel is given for every slice."""

    values: Format
    # None for a forward sweep alone.
    adjoints: Format | None
    mode: int | None
    # The places of the shared facts and their values, and the examples' own.
    shared: tuple[Ints, Any]
    own: Entries
    least_fact: float
    seeds: Seeds
    requests: Any
    # The places of the shared facts whose adjoints are wanted.
    watched: Ints
    # As in `Workspace`.
    has_adjoints: Any
    margins: Any
    detours: int


@dataclass(frozen=True)
class Swept:
    """What a slice gave."""

    examples: Ints
    found: Findings
    shared_adjoints: Any
    # The examples that left the range of the numbers, and gave nothing.
    escaped: Ints
    items: int
    # By relation, how many items were pruned.
    pruned: Ints

    seconds: float


@cache
def announce() -> None:
    logging.getLogger("dynasql").warning(
        "Compiling kernels for this machine. That can take a minute; they are kept for next time."
    )


class KernelThreads:
    def __init__(self, batch: BatchContext, joined: Joined, call: KernelCall) -> None:
        self._batch, self._joined, self._call = batch, joined, call
        self._stop = _apart(1, np.uint8)
        self._statuses = np.zeros(len(joined.costs), np.int8)
        blocks, wanted = joined.tape.blocks, call.requests["relation"]
        self._rows = (blocks[:, wanted + 1] - blocks[:, wanted]).sum(axis=1)
        self._idle: queue.SimpleQueue[Workspace] = queue.SimpleQueue()

    def sweep(self, examples: Ints, one_by_one: bool) -> Iterator[Swept]:
        """In a fixed order. A time limit leaves some examples neither done nor escaped."""
        slices = deque(examples[:, None]) if one_by_one else self._slices(examples)
        size = int(self._joined.tape.blocks[examples, -1].max())
        workspaces = [self._workspace(size) for _ in range(self._threads(size, len(slices)))]
        # Here, so that Ctrl-C can end a compilation.
        with on_compiling(announce), self._batch.run.store.database.scope.untimed():
            self._attempt(examples[:0], workspaces[0])
        for each in workspaces:
            self._idle.put(each)
        total = max(1, self._joined.instances.sum() * (2 if self._call.adjoints else 1))
        running: deque[Future[Swept]] = deque()
        with ThreadPoolExecutor(len(workspaces)) as pool:
            try:
                while running or slices:
                    while slices and len(running) < 4 * len(workspaces):
                        running.append(pool.submit(self._run, slices.popleft()))
                    if wait([running[0]], _POLL_SECONDS).done:
                        yield running.popleft().result()
                    if running or slices:
                        self._watch(sum(w.counts[INSTANCES_DONE] for w in workspaces) / total)
            finally:
                self._stop[0] = 1

    def _watch(self, share: float) -> None:
        batch = self._batch
        batch.raise_if_cancelled()
        batch.reach(min(1.0, share))
        if batch.run.is_out_of_time():
            self._stop[0] = 1

    def _slices(self, examples: Ints) -> deque[Ints]:
        """The costliest examples come first and the slices shrink, so the cores end together."""
        examples = examples[np.argsort(-self._joined.costs[examples], kind="stable")]
        costs, rows = np.cumsum(self._joined.costs[examples]), np.cumsum(self._rows[examples])
        least, parts = (
            _LEAST_COST + 20 * len(self._call.watched),
            4 * self._batch.run.settings.cores,
        )
        slices: deque[Ints] = deque()
        start = 0
        while start < len(examples):
            spent, given = (costs[start - 1], rows[start - 1]) if start else (0, 0)
            by_cost = np.searchsorted(
                costs, spent + max(least, (costs[-1] - spent) / parts), "right"
            )
            end = max(start + 1, int(min(by_cost, np.searchsorted(rows, given + _MOST_ROWS))))
            slices.append(examples[start:end])
            start = end
        return slices

    def _threads(self, size: int, slices: int) -> int:
        call, run = self._call, self._batch.run
        each = size * np.dtype(call.values.dtype).itemsize * (2 if call.adjoints else 1)
        if each > run.store.database.memory:
            raise UnsweepableError("the chart of one example does not fit in memory", True)
        return min(slices, run.settings.cores, run.store.database.memory // each)

    def _workspace(self, size: int) -> Workspace:
        call, tape = self._call, self._joined.tape
        shared, dtype = tape.blocks[0, tape.first_own], call.values.dtype
        values, adjoints = np.empty(size, dtype), np.empty(size if call.adjoints else 0, dtype)
        values[:shared] = call.values.operations.absent
        values[call.shared[0]] = call.shared[1]
        if call.adjoints:
            adjoints[:shared] = call.adjoints.operations.absent
        scratch, spare = (_apart(room, dtype) for room in self._joined.room)
        marks, counts = np.zeros(size if call.mode == MARK else 0, np.uint8), _apart(2, np.int64)
        through, detours = np.empty(size if call.detours else 0, dtype), _apart(call.detours, dtype)
        return Workspace(
            values,
            adjoints,
            call.has_adjoints,
            marks,
            through,
            detours,
            scratch,
            spare,
            call.margins,
            _apart(len(tape.relations), np.int64),
            _apart(len(scratch) + 1, np.float64),
            counts,
            self._stop,
        )

    def _run(self, examples: Ints) -> Swept:
        work, started = self._idle.get(), time.perf_counter()
        try:
            left, statuses = examples, self._statuses
            while True:
                work.counts[ITEMS_MADE] = work.pruned[:] = 0
                found, shared = self._attempt(left, work)
                _refuse(statuses[left])
                if not (np.isfinite(shared.real).all() and self._are_finite(found)):
                    statuses[left] = ADJOINT_OUT_OF_RANGE
                # An example that fails on the way back has added to the shared adjoints.
                if not (len(shared) and (statuses[left] == ADJOINT_OUT_OF_RANGE).any()):
                    break
                left = left[statuses[left] == DONE]
            done = statuses[examples] == DONE
            escaped = examples[np.isin(statuses[examples], (OUT_OF_RANGE, ADJOINT_OUT_OF_RANGE))]
            found.count[0] *= done.any()
            items, seconds = int(work.counts[ITEMS_MADE]), time.perf_counter() - started
            return Swept(examples, found, shared, escaped, items, work.pruned.copy(), seconds)
        finally:
            self._idle.put(work)

    def _are_finite(self, found: Findings) -> bool:
        """The kernel checks the adjoints of cells, but not those of facts."""
        rows = found.count[0]
        is_fact = found.requests["relation"] < self._joined.tape.first_derived
        return bool(np.isfinite(found.value[:rows][is_fact[found.request[:rows]]].real).all())

    def _attempt(self, examples: Ints, work: Workspace) -> tuple[Findings, Any]:
        call, rows = self._call, int(self._rows[examples].sum())
        kinds = (np.int32, np.int32, np.int64, call.values.dtype)
        found = Findings(call.requests, np.zeros(1, np.int64), *(np.empty(rows, k) for k in kinds))
        sweep(
            call.values.operations,
            call.adjoints.operations if call.adjoints else None,
            call.mode,
            self._joined.tape,
            call.own,
            call.least_fact,
            call.seeds,
            np.ascontiguousarray(examples, np.int64),
            work,
            found,
            self._statuses,
        )
        shared = work.adjoints[call.watched]
        if call.adjoints:
            work.adjoints[call.watched] = call.adjoints.operations.absent
        return found, shared


def _apart(size: int, dtype: Any) -> Any:
    """Zeros in cache lines of their own. Threads that write to one line keep each other waiting."""
    return np.zeros(size + 2 * _PADDING, dtype)[_PADDING:-_PADDING]


def _refuse(statuses: Ints) -> None:
    if (statuses == UNDEFINED).any():
        raise UnsweepableError("a divisor, or a factor of a differentiated *=, is zero")
    if (statuses == UNSETTLED).any():
        raise UnsweepableError("a cycle converges slowly, or not at all")
