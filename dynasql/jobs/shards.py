"""One shard's work, wherever it runs: an ordinary run of its examples, split up if it fails."""

from __future__ import annotations

import shutil
import tempfile
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Generic, TypeVar

from dynasql.chart.binding import Bound, bind
from dynasql.chart.checked import Checked
from dynasql.engine.corpus import Id, Packed
from dynasql.engine.database import DiskError, OutOfMemoryError
from dynasql.engine.settings import Settings
from dynasql.engine.workplace import Workplace
from dynasql.errors import DynaError, held_warnings
from dynasql.jobs.notes import Note, merged

T = TypeVar("T")
# What a full shard may take, beyond one example's timeout, before it is searched for a slow one.
_SECONDS_PER_SHARD = 20
_POLL_SECONDS = 0.05


class Task(ABC, Generic[T]):
    """What is computed from some examples."""

    def forgives(self, error: DynaError) -> bool:
        """Whether the job goes on without an example that fails so."""
        return True

    def bind(self, checked: Checked, tables: Mapping[str, object], settings: Settings) -> Bound:
        return bind(checked, None, tables, settings)

    @abstractmethod
    def __call__(self, bound: Bound, settings: Settings) -> T: ...


@dataclass(frozen=True)
class Common:
    """What every shard needs."""

    checked: Checked
    tables: Mapping[str, Packed]
    settings: Settings
    example_timeout: float | None


@dataclass(frozen=True)
class Shard:
    ids: Sequence[Id]
    tables: Mapping[str, Packed]
    # Its estimated work, as a share of a full shard's.
    fullness: float = 0
    # Whether the tables hold other examples too.
    is_part: bool = False

    def only(self, ids: Sequence[Id]) -> Shard:
        return Shard(ids, self.tables, self.fullness * len(ids) / max(1, len(self.ids)), True)

    def halves(self) -> list[Shard]:
        middle = len(self.ids) // 2
        return [self.only(self.ids[:middle]), self.only(self.ids[middle:])]


@dataclass(frozen=True)
class Site:
    """What a shard has of the machine that it runs on."""

    folder: Path
    memory: int
    threads: int = 1
    is_abandoned: Callable[[], bool] | None = None


@dataclass(frozen=True)
class Failure:
    example: Id
    reason: str


@dataclass
class Done(Generic[T]):
    """A value for each run that succeeded, in the order of the examples."""

    values: list[T] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    examples: int = 0
    seconds: float = 0

    def __add__(self, other: Done[T]) -> Done[T]:
        return Done(
            self.values + other.values,
            self.failures + other.failures,
            merged([*self.notes, *other.notes]),
            self.examples + other.examples,
            self.seconds + other.seconds,
        )


class TimedOutError(DynaError):
    """Some examples took longer than they may."""


class WorkerLostError(DynaError):
    """Each worker that was given some work died."""


class ClusterError(DynaError):
    """No fault of the program, its weights or its examples."""


def is_exhaustion(error: DynaError) -> bool:
    return isinstance(error, TimedOutError | WorkerLostError | OutOfMemoryError)


def perform(site: Site, common: Common, task: Task[T], shard: Shard) -> Done[T]:
    started = time.monotonic()
    done = _isolating(site, common, task, shard)
    return replace(done, seconds=time.monotonic() - started)


def _isolating(
    site: Site, common: Common, task: Task[T], shard: Shard, is_retry: bool = False
) -> Done[T]:
    try:
        return attempt(site, common, task, shard)
    except DiskError:
        raise
    except DynaError as error:
        # A second try, so that an accident is not held against an example.
        is_final = is_retry or isinstance(error, TimedOutError)
        if len(shard.ids) < 2 and is_final:
            return failed(task, shard, error)
    if len(shard.ids) < 2:
        return _isolating(site, common, task, shard, is_retry=True)
    first, second = (_isolating(site, common, task, half) for half in shard.halves())
    return first + second


def failed(task: Task[T], shard: Shard, error: DynaError) -> Done[T]:
    if not shard.ids or not task.forgives(error):
        raise error
    return Done(failures=[Failure(shard.ids[0], str(error))], examples=1)


def unpacked(common: Common, shard: Shard, folder: Path) -> dict[str, object]:
    tables = {}
    for n, (name, packed) in enumerate({**common.tables, **shard.tables}.items()):
        ids = shard.ids if shard.is_part and name in shard.tables else None
        tables[name] = packed.unpack(folder / f"input{n}", ids)
    return tables


def attempt(site: Site, common: Common, task: Task[T], shard: Shard) -> Done[T]:
    workplace = Workplace(Path(tempfile.mkdtemp(dir=site.folder)))
    assert workplace.folder
    settings = replace(
        common.settings, threads=site.threads, memory_limit=f"{site.memory}B", progress=False
    )
    try:
        with workplace.entered(), held_warnings() as held:
            bound = task.bind(common.checked, unpacked(common, shard, workplace.folder), settings)
            seconds = common.example_timeout
            if seconds and len(shard.ids) > 1:
                seconds += _SECONDS_PER_SHARD * shard.fullness
            with closing(bound.store.database), _watched(workplace, seconds, site.is_abandoned):
                value = task(bound, settings)
    finally:
        shutil.rmtree(workplace.folder, ignore_errors=True)
    return Done([value], [], merged(Note.of(*each) for each in held), len(shard.ids))


@contextmanager
def _watched(
    workplace: Workplace, seconds: float | None, is_abandoned: Callable[[], bool] | None
) -> Iterator[None]:
    if not seconds and not is_abandoned:
        yield
        return
    finished, deadline = threading.Event(), time.monotonic() + (seconds or float("inf"))

    def watch() -> None:
        while not finished.wait(_POLL_SECONDS):
            if time.monotonic() > deadline or (is_abandoned and is_abandoned()):
                workplace.stop()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    except KeyboardInterrupt:
        if not workplace.is_stopped:
            raise
        if time.monotonic() > deadline:
            raise TimedOutError(f"it took more than the timeout of {seconds:g} s") from None
        raise InterruptedError("the job has ended") from None
    finally:
        finished.set()
        watcher.join()
