"""A corpus that is kept on disk, and handed to workers a shard at a time."""

from __future__ import annotations

import math
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

from dynasql.corpus import cutting
from dynasql.corpus.cutting import ShardCost, Stretch
from dynasql.corpus.driver import Driver
from dynasql.corpus.notes import Announcer
from dynasql.corpus.output.journal import Journal
from dynasql.corpus.runners import memory
from dynasql.corpus.runners.pools import POLL_SECONDS, Pool
from dynasql.corpus.runners.worker import (
    Common,
    Shard,
    WorkerLostError,
    dismiss_workers,
    failed,
    perform,
    worker_for,
)
from dynasql.corpus.spool import Spool, limit_memory
from dynasql.corpus.task import Corpus, Done, ExampleId, Failure, Task, combined
from dynasql.display.progress import Progress
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, counted, held_warnings, warn
from dynasql.inference.binding import Bound
from dynasql.inference.checked import Checked
from dynasql.inference.input_tables import readable
from dynasql.inference.text_columns import settle_text
from dynasql.storage.ingest.copies import Copies

T = TypeVar("T")
_PROBED = 6
# Fewer shards than this, of the usual size, do not repay starting worker processes.
_WORTH_WORKERS = 3


class _Sent(NamedTuple):
    """A part that is under way."""

    shards: list[tuple[Shard, Future[Done[Any]]]]
    whole: Future[Done[Any]]
    # Its examples that had failed before.
    failures: list[Failure]


class Sharded(Corpus):
    def __init__(
        self,
        driver: Driver,
        checked: Checked,
        copies: Copies,
        settings: Settings,
        title: str = "",
        is_training: bool = False,
    ) -> None:
        self._driver, self.title, self.shard_size = driver, title, driver.job_options.shard_size
        limit_memory(copies, memory.FOR_SORTING)
        # A shard alone cannot tell how to read its text: that depends on every table.
        staged = {relation: [copy.staged] for relation, copy in copies.tables.items()}
        settle_text(checked, copies.database.main, copies.sources, staged, {})
        self._spool = spool = Spool(copies, readable(checked))
        limit_memory(copies, memory.FOR_SLICING)
        self.examples = spool.examples
        self._typical = spool.typical(_PROBED)
        self._common = Common(
            checked,
            spool.shared(),
            Shard(*spool.own(self._typical)) if self._typical else None,
            max(1, min(spool.examples, cutting.EXAMPLES_PER_SHARD)),
            settings,
            driver.job_options.example_timeout,
            is_training,
        )
        driver.stack.callback(dismiss_workers, self._common)
        self._shared: dict[Pool, object] = {}
        self._homes: dict[str, Hashable] = {}
        self._cost = ShardCost()
        # The examples that are not to be run again.
        self.failures: dict[ExampleId, Failure] = {}
        # For `total`.
        self.parts: list[Stretch] | None = None
        self.journal: Journal | None = None
        self.announcer = Announcer()
        self.passes, self.seconds = 0, 0.0

    @cached_property
    def bound(self) -> Bound:  # type: ignore[override]
        sample = Shard(*self._spool.own(self._spool.typical(1)))
        with worker_for(self._driver.site, self._common, sample) as worker, held_warnings() as held:
            bound = worker.bind(sample)
        # Otherwise the shards repeat them.
        for problem, is_caveat in () if self.examples else held:
            warn(problem, is_caveat)
        return bound

    def probe(self, task: Task[T]) -> Done[T]:
        """Run a few examples, and learn from them what the others will cost.

        What fails for every one of them is the program's fault, unless they are all there is.
        """
        site, common, places = self._driver.site, self._common, self._typical
        shard = Shard(*self._spool.own(places))
        if self.examples > _PROBED and (pool := self._driver.early_pool):
            # Every worker has to load and compile, so they all do that meanwhile.
            submit = self._submitter(pool, task)
            futures = [submit(shard) for _ in range(pool.workers or 1)]
            done = _settled(pool, submit, task, shard, futures[0])
        else:
            done = perform(site, common, task, shard)
        self.failures |= {failure.example: failure for failure in done.failures}
        if done.value is None:
            value = perform(site, common, task, shard.only([])).value
            if len(places) < self.examples:
                first, tried = done.failures[0], counted(len(places), "example")
                message = f"the first {tried} tried all failed, such as example {first.example}"
                raise DynaError(f"{message}: {first.reason}")
            return replace(done, value=value)
        sizes = (size for id_, size in self._spool.describe(places) if id_ not in self.failures)
        self._cost = ShardCost.fitted(done.work, done.growth, sizes)
        return done

    def cut(self, is_sum: bool, least: int = 1) -> list[Stretch]:
        """Into at least so many parts. A size that the user gives is that of each part too, unless
        the result `is_sum`."""
        size, most = self.shard_size, -(-self.examples // least)
        if size:
            return cutting.by_count(self.examples, size, most + size - 1 if is_sum else size)
        return cutting.by_cost(self._spool.sizes(), self._cost, most)

    def total(self, task: Task[T], ranks: Sequence[int] | None = None) -> T | None:
        """The parts are added in their order, so that their sum is always rounded alike."""
        if not self.examples:
            return self.probe(task).value
        if self.parts is None:
            self.probe(task)
            self.parts = self.cut(is_sum=True)
        parts, journal = self.parts, self.journal
        if ranks is None:
            self.passes += 1
        else:
            shards = sum(part.shards for part in parts) * len(ranks) / self.examples
            parts, journal = [Stretch(self._spool.ranked(ranks), math.ceil(shards))], None
        saved = journal and journal.open(task, parts)
        known = saved.known() if saved else {}
        missing = {index: part for index, part in enumerate(parts) if index not in known}
        title = f"{self.title}pass {self.passes}" if self._common.is_training else self.title
        done = sum(len(parts[index].places) for index in known)
        is_shown = self._driver.job_options.progress and ranks is None
        with closing(Progress(is_shown, self.examples, title, "examples", done)) as progress:
            work, whole = self.each(task, missing, progress, recurs=ranks is None), Done[T]()
            for index in range(len(parts)):
                while index not in known:
                    finished, part = next(work)
                    known[finished], self.seconds = part, self.seconds + part.seconds
                    if saved:
                        saved.add(finished, part)
                whole = combined(task, whole, known.pop(index))
        self.failures |= {failure.example: failure for failure in whole.failures}
        if self._common.is_training:
            self.announcer.say(whole.notes, self.examples, len(parts) > 1 or parts[0].shards > 1)
        return whole.value

    def each(
        self, task: Task[T], parts: Mapping[int, Stretch], progress: Progress, recurs: bool = False
    ) -> Iterator[tuple[int, Done[T]]]:
        """Each part's outcome, as it finishes. Its shards are combined where they ran."""
        if not parts:
            return
        count = sum(part.shards for part in self.parts or parts.values())
        is_alone = count < (2 if self.shard_size else _WORTH_WORKERS)
        pool = self._driver.pool(is_alone)
        submit, changed = self._submitter(pool, task), threading.Event()

        def send(part: Stretch) -> _Sent:
            shards, failures = [], []
            for shard in self._shards(part, recurs):
                failures += [self.failures[id_] for id_ in shard.ids if id_ in self.failures]
                kept = [id_ for id_ in shard.ids if id_ not in self.failures]
                own = replace(shard.only(kept), key=shard.key) if kept != shard.ids else shard
                if kept:
                    shards.append((own, future := submit(own)))
                    future.add_done_callback(partial(finish, len(shard.ids)))
            whole = pool.combine(partial(combined, task), [future for _, future in shards])
            whole.add_done_callback(partial(finish, 0))
            return _Sent(shards, whole, failures)

        def finish(examples: int, _: object) -> None:
            progress.advance(examples)
            changed.set()

        waiting, running = deque(parts), dict[int, _Sent]()
        while waiting or running:
            changed.clear()
            busy = sum(not future.done() for sent in running.values() for _, future in sent.shards)
            if (index := next((n for n, s in running.items() if s.whole.done()), None)) is not None:
                yield index, self._received(pool, submit, task, running.pop(index))
            elif waiting and busy < pool.window:
                running[waiting[0]] = send(parts[waiting[0]])
                waiting.popleft()
            elif not changed.wait(POLL_SECONDS):
                pool.check()

    def _submitter(self, pool: Pool, task: Task[T]) -> Callable[[Shard], Future[Done[T]]]:
        if pool not in self._shared:
            self._shared[pool] = pool.share(self._common)
        shared = [self._shared[pool], pool.share(task)]
        return lambda shard: pool.submit(perform, shared, shard, self._homes.get(shard.key or ""))

    def _shards(self, part: Stretch, recurs: bool) -> Iterator[Shard]:
        sizes = [size for _, size in self._spool.describe(part.places)]
        for places, work in cutting.shards_of(part, sizes, self._cost, self.shard_size):
            key = f"{places[0]}+{len(places)}" if recurs else None
            yield Shard(*self._spool.own(places), work, key=key)

    def _received(
        self, pool: Pool, submit: Callable[[Shard], Future[Done[T]]], task: Task[T], sent: _Sent
    ) -> Done[T]:
        with self._driver.scope.entered():
            try:
                found = [pool.result(sent.whole)]
            except WorkerLostError:
                found = [_settled(pool, submit, task, *each) for each in sent.shards]
            done = combined(task, *found, Done(None, sent.failures, (), len(sent.failures)))
        self._homes.update(done.homes)
        return done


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
    return combined(task, *(_settled(pool, submit, task, h, submit(h)) for h in shard.halves()))
