"""Where shards run: in this process, or in worker processes on this machine."""

from __future__ import annotations

import io
import os
import pickle
import subprocess
import sys
import threading
import uuid
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import cloudpickle  # type: ignore[import-untyped]

from dynasql.corpus.runners.worker import ClusterError, Site, WorkerLostError
from dynasql.errors import DynaError
from dynasql.semirings.semiring import Semiring
from dynasql.semirings.standard import SEMIRINGS
from dynasql.storage.cancellation import CancellationScope
from dynasql.version import __version__

T = TypeVar("T")

# The driver checks on its pool this often while it waits.
POLL_SECONDS = 1.0


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def persistent_id(self, value: object) -> str | None:
        """The compiler knows the standard semirings by identity."""
        is_standard = isinstance(value, Semiring) and SEMIRINGS.get(value.name) is value
        return value.name if is_standard and isinstance(value, Semiring) else None


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, name: str) -> Semiring:
        return SEMIRINGS[name]


@dataclass(frozen=True, eq=False)
class Parcel:
    """A value that many shards need, which a worker is sent once."""

    key: str
    data: bytes
    version: str

    @staticmethod
    def of(value: object) -> Parcel:
        file = io.BytesIO()
        try:
            _Pickler(file).dump(value)
        except (pickle.PicklingError, TypeError) as error:
            message = f"the program's Python functions cannot be sent to workers: {error}"
            raise DynaError(message, hint="with threads=1 it runs in this process") from None
        return Parcel(uuid.uuid4().hex, file.getvalue(), __version__)

    def open(self) -> Any:
        if self.version != __version__:
            raise ClusterError(
                f"a worker has dynasql {__version__}, but the job has {self.version}"
            )
        with _OPENING:
            if self not in _OPENED:
                _OPENED[self] = _Unpickler(io.BytesIO(self.data)).load()
            return _OPENED[self]


_OPENED: weakref.WeakKeyDictionary[Parcel, Any] = weakref.WeakKeyDictionary()
_OPENING = threading.Lock()


class Pool(ABC):
    """`submit` calls a function with a `Site`, some shared values, and one argument more.
    `home` is the name of a site that should get the call.
    """

    @property
    @abstractmethod
    def workers(self) -> int: ...

    @abstractmethod
    def share(self, value: object) -> object: ...

    @abstractmethod
    def submit(
        self, call: Callable[..., T], shared: Sequence[object], own: object, home: Hashable
    ) -> Future[T]: ...

    @abstractmethod
    def combine(self, call: Callable[..., T], futures: Sequence[Future[Any]]) -> Future[T]:
        """Call a function with the results of others, where they are."""

    def result(self, future: Future[T]) -> T:
        return future.result()

    def check(self) -> None:  # noqa: B027 (only a cluster can be left with no workers)
        """Called now and then while the driver waits."""

    def drain(self) -> None:  # noqa: B027 (only a cluster's workers run several shards at once)
        """Wait until no shard could share the fate of the next one."""

    @property
    def window(self) -> int:
        """How many shards are worth having under way."""
        return 2 * self.workers + 4

    def close(self) -> None:  # noqa: B027 (not every pool holds anything)
        pass


class InProcess(Pool):
    workers = window = 1

    def __init__(self, site: Site) -> None:
        self._site = site

    def share(self, value: object) -> object:
        return value

    def submit(
        self, call: Callable[..., T], shared: Sequence[object], own: object, home: Hashable
    ) -> Future[T]:
        return _finished(call(self._site, *shared, own))

    def combine(self, call: Callable[..., T], futures: Sequence[Future[Any]]) -> Future[T]:
        return _finished(_combining(self._site, call, futures))


def _combining(site: Site, call: Callable[..., T], futures: Sequence[Future[Any]]) -> T:
    with CancellationScope(site.folder).entered():
        return call(*(future.result() for future in futures))


def _finished(value: T) -> Future[T]:
    future: Future[T] = Future()
    future.set_result(value)
    return future


class _WorkerProcess:
    """Unlike one of `multiprocessing`, it does not import the user's script, and it ends with its
    parent however that ends."""

    def __init__(self) -> None:
        paths = os.pathsep.join(os.path.abspath(each) for each in sys.path)  # noqa: PTH100
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "dynasql.corpus.runners.process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            # Ctrl-C is for the driver to act on.
            start_new_session=True,
        )
        self._has: set[str] = set()
        self._lasting: set[str] = set()

    def call(self, call: object, site: Site, parcels: Sequence[Any], own: object) -> Any:
        assert self.process.stdin and self.process.stdout
        sent = [parcel.key if parcel.key in self._has else parcel for parcel in parcels]
        # It keeps what all tasks share, but only the latest task.
        self._has = {*self._lasting, *(parcel.key for parcel in parcels)}
        self._lasting.add(parcels[0].key)
        pickle.dump((call, site, sent, self._has, own), self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def close(self) -> int:
        self.process.kill()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                assert pipe
                pipe.close()
        return self.process.wait()


class _Call(NamedTuple):
    home: Hashable
    future: Future[Any]
    function: Callable[..., Any]
    shared: Sequence[object]
    own: object


class Processes(Pool):
    """Each worker has a thread here, which takes the first call that is not meant for another."""

    def __init__(self, site: Site, count: int) -> None:
        self._site, self._count = site, count
        self._calls: list[_Call] = []
        self._changed = threading.Condition()
        self._is_closed = False
        self._workers = [_WorkerProcess() for _ in range(count)]
        self._callers, self._adder = ThreadPoolExecutor(count), ThreadPoolExecutor(1)
        for number in range(count):
            self._callers.submit(self._serve, number)

    @property
    def workers(self) -> int:
        return self._count

    def share(self, value: object) -> Parcel:
        return Parcel.of(value)

    def submit(
        self, call: Callable[..., T], shared: Sequence[object], own: object, home: Hashable
    ) -> Future[T]:
        future: Future[T] = Future()
        with self._changed:
            self._calls.append(_Call(home, future, call, shared, own))
            self._changed.notify_all()
        return future

    def combine(self, call: Callable[..., T], futures: Sequence[Future[Any]]) -> Future[T]:
        return self._adder.submit(_combining, self._site, call, futures)

    def _next(self, number: int) -> _Call | None:
        with self._changed:
            while not self._is_closed:
                for place, call in enumerate(self._calls):
                    if call.home in (None, number):
                        return self._calls.pop(place)
                self._changed.wait()
        return None

    def _serve(self, number: int) -> None:
        site = replace(self._site, name=number)
        while call := self._next(number):
            try:
                call.future.set_result(self._call(number, site, call))
            except Exception as error:  # The future raises it in the driver's thread.
                call.future.set_exception(error)

    def _call(self, number: int, site: Site, call: _Call) -> Any:
        with self._changed:
            if self._workers[number].process.returncode is not None and not self._is_closed:
                self._workers[number] = _WorkerProcess()
        worker = self._workers[number]
        try:
            value, error = worker.call(call.function, site, call.shared, call.own)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise WorkerLostError(f"its worker died, with the status {worker.close()}") from None
        if error:
            raise error
        return value

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        for call in self._calls:
            call.future.cancel()
        for worker in self._workers:
            worker.process.kill()
        self._callers.shutdown()
        self._adder.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.close()
