"""The process that holds a job's inputs on disk, cuts them into shards and hands those out."""

from __future__ import annotations

import itertools
import math
import queue
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from dynasql.chart.binding import readable
from dynasql.chart.checked import Checked
from dynasql.engine.copies import Copies
from dynasql.engine.corpus import Corpus, Id, limit_memory, memory_in_bytes
from dynasql.engine.database import DiskError
from dynasql.engine.settings import Settings
from dynasql.engine.workplace import Workplace
from dynasql.errors import DynaError, counted, warn
from dynasql.jobs import memory
from dynasql.jobs.inputs import Inputs
from dynasql.jobs.pools import POLL_SECONDS, InProcess, Pool, Processes
from dynasql.jobs.scratch import scratch_folder
from dynasql.jobs.shards import (
    Common,
    Done,
    Shard,
    Site,
    Task,
    WorkerLostError,
    attempt,
    failed,
    perform,
)
from dynasql.jobs.terms import Terms
from dynasql.syntax.tree import Relation

T = TypeVar("T")
# A few seconds' work, as rows made, or as facts to read; and few enough examples to list.
_ROWS_PER_SHARD = 24_000_000
_FACTS_PER_SHARD = 200_000
_EXAMPLES_PER_SHARD = 20_000
_PROBED = 6
_SHARDS_PER_SUM = 8


class Driver:
    def __init__(
        self, checked: Checked, settings: Settings, terms: Terms, stack: ExitStack
    ) -> None:
        self.checked, self.settings, self.terms, self._stack = checked, settings, terms, stack
        self.folder = stack.enter_context(scratch_folder())
        self.workplace = Workplace(self.folder)
        self._pools: dict[bool, Pool] = {}
        with self.workplace.entered():
            self._memory = memory_in_bytes(settings.memory_limit)
        self.site = Site(self.folder, memory.share_out(self._memory, 1)[1])
        if terms.scheduler is not None:
            from dynasql.jobs.cluster import Cluster

            cluster = Cluster(terms.scheduler, self._memory if settings.memory_limit else None)
            stack.callback(cluster.close)
            self._pools = {False: cluster, True: cluster}

    def copy(
        self, inputs: Inputs, others: Collection[Relation] = (), is_complete: bool = True
    ) -> Copies:
        """The tables that the program reads, and any for `others`."""
        checked = self.checked
        places = {**dict.fromkeys(others), **checked.mentioned, **readable(checked)}
        limits = Settings(threads=1, memory_limit=f"{memory.FOR_SORTING}B")
        with self.workplace.entered(), scratch_folder(str(self.folder)) as folder:
            tables = inputs.spooled(folder, [str(relation) for relation in places])
            required = checked.required if is_complete else ()
            copies = Copies(inputs.db, tables, places, limits, required)
        self._stack.callback(copies.close)
        limit_memory(copies, memory.FOR_SLICING)
        for note in copies.notes if is_complete else ():
            warn(note)
        return copies

    def pool(self, shards: int) -> Pool:
        """A lone shard gets every core."""
        is_alone = shards < 2
        if is_alone not in self._pools:
            workers, each = memory.share_out(self._memory, 1 if is_alone else self.settings.cores)
            site = Site(self.folder, each, self.settings.cores if is_alone else 1)
            self._pools[is_alone] = Processes(site, workers) if workers > 1 else InProcess(site)
            self._stack.callback(self._pools[is_alone].close)
        return self._pools[is_alone]

    @property
    def workers(self) -> int:
        return max((pool.workers for pool in self._pools.values()), default=1)


@dataclass(frozen=True)
class Cut:
    """The places of a shard's examples, and its estimated work as a share of a full shard's."""

    places: Sequence[int]
    fullness: float


class Sharded:
    """A program, and its examples."""

    def __init__(self, driver: Driver, checked: Checked, copies: Copies) -> None:
        self.driver = driver
        limit_memory(copies, memory.FOR_SORTING)
        self.corpus = Corpus(copies, readable(checked))
        limit_memory(copies, memory.FOR_SLICING)
        timeout = driver.terms.example_timeout
        self.common = Common(checked, self.corpus.shared(), driver.settings, timeout)
        self._shared: dict[Pool, object] = {}
        # Examples that are not to be run again.
        self.left_out: set[Id] = set()

    def shard(self, cut: Cut) -> Shard:
        ids, tables = self.corpus.own(cut.places)
        shard = Shard(ids, tables, cut.fullness)
        kept = [id_ for id_ in ids if id_ not in self.left_out]
        return shard if len(kept) == len(ids) else shard.only(kept)

    def probe(self, task: Task[T], rows_of: Callable[[T], int]) -> tuple[Done[T], float]:
        """Run a few examples here. Gives their outcome, and the rows made for each unit of cost.

        What fails for every one of them is the program's fault, unless they are all there is.
        """
        places, common = self.corpus.typical(_PROBED), self.common
        threads = 1 if places else self.driver.settings.cores
        site, shard = replace(self.driver.site, threads=threads), self.shard(Cut(places, 0))
        done = perform(site, common, task, shard)
        is_cut = self.driver.terms.shard_size or len(places) == self.corpus.examples
        if not places or (done.values and is_cut):
            return done, 0
        try:
            (shared_work,) = attempt(site, common, task, shard.only([])).values
        except DynaError as error:
            if isinstance(error, DiskError) or not done.values:
                raise
            shared_work = None
        if not done.values and len(places) < self.corpus.examples:
            first, tried = done.failures[0], counted(len(places), "example")
            message = f"all of the {tried} tried first failed, such as example {first.example}"
            raise DynaError(f"{message}: {first.reason}")
        base = 0 if shared_work is None else rows_of(shared_work)
        lost = {failure.example for failure in done.failures}
        cost = sum(size**2 for id_, size in self.corpus.describe(places) if id_ not in lost)
        rows = sum(max(0, rows_of(value) - base) for value in done.values)
        if not done.values and shared_work is not None:
            done = replace(done, values=[shared_work])
        # Rounded, so that the last digits of a sum cannot move the cuts.
        return done, 2 ** (round(2 * math.log2(max(1, rows) / max(1, cost))) / 2)

    def cuts(self, rows_per_cost: float, least: int = 1) -> list[Cut]:
        """They follow from counts alone: not from timings, memory or the number of workers."""
        most = self.driver.terms.shard_size
        count = most or min(_EXAMPLES_PER_SHARD, -(-self.corpus.examples // least))
        cuts, first, fullness = [], 0, 0.0
        for place, size in enumerate(self.corpus.sizes()):
            own = max(rows_per_cost * size**2 / _ROWS_PER_SHARD, size / _FACTS_PER_SHARD)
            if place > first and (place - first >= count or (not most and fullness + own > 1)):
                cuts.append(Cut(range(first, place), fullness))
                first, fullness = place, 0
            fullness += min(1, own)
        return cuts + [Cut(range(first, self.corpus.examples), fullness)] * bool(
            self.corpus.examples
        )

    def _start(self, task: Task[T], shards: int) -> tuple[Pool, Callable[[Shard], Future[Done[T]]]]:
        pool = self.driver.pool(shards)
        if pool not in self._shared:
            self._shared[pool] = pool.share(self.common)
        return pool, partial(pool.submit, perform, [self._shared[pool], pool.share(task)])

    def each(self, task: Task[T], cuts: Mapping[int, Cut]) -> Iterator[tuple[int, Done[T]]]:
        """Each shard's outcome, as it finishes."""
        if not cuts:
            return
        pool, submit = self._start(task, len(cuts))
        waiting, finished = deque(cuts), queue.SimpleQueue[int]()
        running: dict[int, tuple[Shard, Future[Done[T]]]] = {}
        while waiting or running:
            while waiting and len(running) < pool.window:
                index = waiting.popleft()
                running[index] = (shard := self.shard(cuts[index]), future := submit(shard))
                future.add_done_callback(partial(lambda n, _: finished.put(n), index))
            index = _next_finished(finished, pool)
            yield index, _settled(pool, submit, task, *running.pop(index))

    def totals(
        self, task: Task[T], cuts: Sequence[Cut], add: Callable[[Sequence[T]], T], skipped: int = 0
    ) -> Iterator[tuple[int, Done[T]]]:
        """Sums over a few shards each, made where the shards ran, with the number of shards so far.

        The order of the additions is fixed, and with it their rounding.
        """
        pool, submit = self._start(task, len(cuts))
        shards = ((shard, submit(shard)) for shard in map(self.shard, cuts[skipped:]))
        running: deque[tuple[list[tuple[Shard, Future[Done[T]]]], Future[Done[T]]]] = deque()
        while skipped < len(cuts):
            while (len(running) - 1) * _SHARDS_PER_SUM < pool.window - 1:
                if not (group := list(itertools.islice(shards, _SHARDS_PER_SUM))):
                    break
                running.append((group, pool.combine(partial(summed, add), [f for _, f in group])))
            group, future = running.popleft()
            try:
                done = pool.result(future)
            except WorkerLostError:
                done = summed(add, *(_settled(pool, submit, task, *each) for each in group))
            skipped += len(group)
            yield skipped, done


def _next_finished(finished: queue.SimpleQueue[int], pool: Pool) -> int:
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=POLL_SECONDS)
        pool.check()


def summed(add: Callable[[Sequence[T]], T], *parts: Done[T]) -> Done[T]:
    whole = sum(parts, Done[T]())
    return replace(whole, values=[add(whole.values)] if whole.values else [])


def _settled(
    pool: Pool,
    submit: Callable[[Shard], Future[Done[T]]],
    task: Task[T],
    shard: Shard,
    future: Future[Done[T]],
) -> Done[T]:
    """An example that kills its worker is found as any other that fails is, but from here."""
    with suppress(WorkerLostError):
        return pool.result(future)
    if len(shard.ids) < 2:
        # A second try, alone, so that it is not blamed for an accident or for a neighbour.
        pool.drain()
        try:
            return pool.result(submit(shard))
        except WorkerLostError as error:
            return failed(task, shard, error)
    halves: Iterable[Done[T]] = (
        _settled(pool, submit, task, half, submit(half)) for half in shard.halves()
    )
    return sum(halves, Done[T]())
