"""One shard's work, wherever it runs: an ordinary run of its examples, split up if it fails."""

from __future__ import annotations

import itertools
import math
import tempfile
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar
from weakref import WeakKeyDictionary

from dynasql.corpus.notes import Note, merged
from dynasql.corpus.spool import Packed
from dynasql.corpus.task import Done, ExampleId, Failure, LoadedShard, Task, combined
from dynasql.engine.reuse import KEPT_SHARE
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, held_warnings, warn
from dynasql.inference.binding import Bound
from dynasql.inference.checked import Checked
from dynasql.inference.prepared import Expected, Prepared
from dynasql.storage.cancellation import CancellationScope
from dynasql.storage.database import DiskError, OutOfMemoryError

T = TypeVar("T")
_POLL_SECONDS = 0.05
# Until it is measured: what a full shard takes, and what any run does.
_SECONDS_PER_SHARD, _SECONDS_PER_RUN = 3.0, 0.3


@dataclass(frozen=True)
class Shard:
    ids: Sequence[ExampleId]
    tables: Mapping[str, Packed]
    # Its estimated work, as a share of a full shard's.
    fullness: float = 0
    # Whether the tables hold other examples too.
    is_part: bool = False
    # Its name, if it will come again.
    key: str | None = None

    def only(self, ids: Sequence[ExampleId]) -> Shard:
        return Shard(ids, self.tables, self.fullness * len(ids) / max(1, len(self.ids)), True)

    def halves(self) -> list[Shard]:
        middle = len(self.ids) // 2
        return [self.only(self.ids[:middle]), self.only(self.ids[middle:])]


@dataclass(frozen=True, eq=False)
class Common:
    """What every shard of a corpus needs."""

    checked: Checked
    tables: Mapping[str, Packed]
    # Every worker takes its estimates from this, and so plans alike.
    sample: Shard | None
    examples: int
    settings: Settings
    example_timeout: float | None
    is_training: bool


@dataclass(frozen=True)
class Site:
    """What a shard has of the machine that it runs on."""

    folder: Path
    memory: int
    threads: int = 1
    name: Hashable = None
    is_abandoned: Callable[[], bool] | None = None


class TimedOutError(DynaError):
    """Some examples took longer than they may."""


class WorkerLostError(DynaError):
    """Each worker that was given some work died."""


class ClusterError(DynaError):
    """No fault of the program, its weights or its examples."""


def is_exhaustion(error: DynaError) -> bool:
    return isinstance(error, TimedOutError | WorkerLostError | OutOfMemoryError)


# This process's workers that are not at work. They go when their job's `Common` does.
_IDLE: WeakKeyDictionary[Common, list[Worker]] = WeakKeyDictionary()
_IDLE_LOCK = threading.Lock()


@contextmanager
def worker_for(site: Site, common: Common, shard: Shard) -> Iterator[Worker]:
    with _IDLE_LOCK:
        idle = _IDLE.setdefault(common, [])
        found = max(idle, key=lambda each: shard.key in each.kept, default=None)
        if found:
            idle.remove(found)
    worker = found or Worker(site, common)
    try:
        yield worker
    finally:
        idle.append(worker)


def dismiss_workers(common: Common) -> None:
    for worker in _IDLE.pop(common, ()):
        worker.close()


def perform(site: Site, common: Common, task: Task[T], shard: Shard) -> Done[T]:
    started = time.monotonic()
    with worker_for(site, common, shard) as worker:
        done = _isolating(worker, site, task, shard)
    return replace(done, seconds=time.monotonic() - started)


def _isolating(
    worker: Worker, site: Site, task: Task[T], shard: Shard, is_retry: bool = False
) -> Done[T]:
    try:
        return worker.attempt(site, task, shard)
    except DiskError:
        raise
    except DynaError as error:
        # A second try, so that an accident is not held against an example.
        if len(shard.ids) < 2 and (is_retry or isinstance(error, TimedOutError)):
            return failed(task, shard, error)
    if len(shard.ids) < 2:
        return _isolating(worker, site, task, shard, is_retry=True)
    halves = [_isolating(worker, site, task, half) for half in shard.halves()]
    with worker.scope.entered():
        return combined(task, *halves)


def failed(task: Task[T], shard: Shard, error: DynaError) -> Done[T]:
    if not shard.ids or not task.forgives(error):
        raise error
    return Done(failures=[Failure(shard.ids[0], str(error))], examples=1)


class Worker:
    """It loads the shared tables and compiles the program once, for all the shards that it gets."""

    def __init__(self, site: Site, common: Common) -> None:
        self._folder, self._timeout = site.folder, common.example_timeout
        self._settings = replace(
            common.settings, threads=site.threads, memory_limit=f"{site.memory}B", progress=False
        )
        self._seconds_per_shard = _SECONDS_PER_SHARD
        self._levels = common.examples.bit_length()
        self.scope = CancellationScope(site.folder)
        self.kept: dict[str | None, LoadedShard] = {}
        with self._unpacked(common.tables, None) as tables, held_warnings() as self._held:
            self._prepared = Prepared(
                common.checked,
                None,
                tables,
                self._settings,
                Expected(common.examples, 1),
                common.is_training,
            )
        if common.sample:
            # An example that cannot be loaded is reported when its turn comes.
            with held_warnings(), suppress(DynaError):
                self.bind(common.sample).store.close()

    @contextmanager
    def _unpacked(
        self, tables: Mapping[str, Packed], ids: Sequence[ExampleId] | None
    ) -> Iterator[dict[str, object]]:
        with self.scope.entered(), tempfile.TemporaryDirectory(dir=self._folder) as folder:
            paths = (Path(folder, f"input{n}") for n in itertools.count())
            yield {name: packed.unpack(next(paths), ids) for name, packed in tables.items()}

    def bind(self, shard: Shard) -> Bound:
        for problem, is_caveat in self._held:
            warn(problem, is_caveat)
        with self._unpacked(shard.tables, shard.ids if shard.is_part else None) as tables:
            return self._prepared.bind(tables)

    def attempt(self, site: Site, task: Task[T], shard: Shard) -> Done[T]:
        with held_warnings() as held, ExitStack() as stack:
            loaded = self.kept.pop(shard.key, None)
            loaded = loaded or LoadedShard(self.bind(shard), self._settings)
            stack.callback(loaded.bound.store.close)
            engine, started = loaded.bound.engine, self.scope.clock()
            try:
                with _watched(self.scope, self._allowance(shard), site.is_abandoned):
                    value = loaded.total(task)
            except TimedOutError:
                # An interrupted statement may have left the dictionary to be tidied.
                while self.kept:
                    self.kept.popitem()[1].bound.store.close()
                raise
            seconds = self.scope.clock() - started - _SECONDS_PER_RUN
            if shard.fullness:
                self._seconds_per_shard = max(self._seconds_per_shard, seconds / shard.fullness)
            sizes = sum(each.size for each in (loaded, *self.kept.values()))
            if shard.key and task.kind is not None and sizes <= KEPT_SHARE * site.memory:
                self.kept[shard.key] = loaded
                stack.pop_all()
        notes = merged(Note.of(*each) for each in held)
        homes = {shard.key: site.name} if shard.key and shard.key in self.kept else {}
        return Done(value, (), notes, len(shard.ids), 0, engine.work, engine.growth, homes)

    def _allowance(self, shard: Shard) -> float | None:
        """Only a lone example gets the whole timeout. Several get a little more than they should
        need, so that all the halvings together cost a fraction of one timeout."""
        if self._timeout is None or len(shard.ids) < 2:
            return self._timeout
        expected = _SECONDS_PER_RUN + 2 * self._seconds_per_shard * shard.fullness
        return expected + self._timeout / (4 * self._levels)

    def close(self) -> None:
        self._prepared.store.close()


@contextmanager
def _watched(
    scope: CancellationScope, seconds: float | None, is_abandoned: Callable[[], bool] | None
) -> Iterator[None]:
    if not seconds and not is_abandoned:
        yield
        return
    finished, deadline = threading.Event(), scope.clock() + (seconds or math.inf)

    def watch() -> None:
        while not finished.wait(_POLL_SECONDS):
            if scope.clock() > deadline or (is_abandoned and is_abandoned()):
                scope.stop()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    except KeyboardInterrupt:
        if not scope.is_stopped:
            raise
        if scope.clock() > deadline:
            raise TimedOutError(f"it took more than the timeout of {seconds:g} s") from None
        raise InterruptedError("the job has ended") from None
    finally:
        finished.set()
        watcher.join()
        scope.is_stopped = False
