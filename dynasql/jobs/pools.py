"""Where shards run: in this process, or in worker processes on this machine."""

from __future__ import annotations

import io
import os
import pickle
import queue
import subprocess
import sys
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import cloudpickle  # type: ignore[import-untyped]

from dynasql.errors import DynaError
from dynasql.jobs.shards import ClusterError, Site, WorkerLostError
from dynasql.semirings.semiring import Semiring
from dynasql.semirings.standard import SEMIRINGS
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


@dataclass(frozen=True)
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
        return _Unpickler(io.BytesIO(self.data)).load()


class Pool(ABC):
    """`submit` calls a function with a `Site`, some shared values, and one argument more."""

    @property
    @abstractmethod
    def workers(self) -> int: ...

    @abstractmethod
    def share(self, value: object) -> object: ...

    @abstractmethod
    def submit(
        self, call: Callable[..., T], shared: Sequence[object], own: object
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
        return 2 * self.workers

    def close(self) -> None:  # noqa: B027 (not every pool holds anything)
        pass


class InProcess(Pool):
    workers = window = 1

    def __init__(self, site: Site) -> None:
        self._site = site

    def share(self, value: object) -> object:
        return value

    def submit(self, call: Callable[..., T], shared: Sequence[object], own: object) -> Future[T]:
        return _finished(call(self._site, *shared, own))

    def combine(self, call: Callable[..., T], futures: Sequence[Future[Any]]) -> Future[T]:
        return _finished(call(*(future.result() for future in futures)))


def _finished(value: T) -> Future[T]:
    future: Future[T] = Future()
    future.set_result(value)
    return future


class _Worker:
    """Unlike one of `multiprocessing`, it does not import the user's script, and it ends with its
    parent however that ends."""

    def __init__(self) -> None:
        paths = os.pathsep.join(os.path.abspath(each) for each in sys.path)  # noqa: PTH100
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "dynasql.jobs.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            # Ctrl-C is for the driver to act on.
            start_new_session=True,
        )
        self._has: set[str] = set()

    def call(self, call: object, site: Site, parcels: Sequence[Any], own: object) -> Any:
        assert self.process.stdin and self.process.stdout
        sent = [parcel.key if parcel.key in self._has else parcel for parcel in parcels]
        self._has = {parcel.key for parcel in parcels}
        pickle.dump((call, site, sent, own), self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def close(self) -> int:
        self.process.kill()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                assert pipe
                pipe.close()
        return self.process.wait()


class Processes(Pool):
    def __init__(self, site: Site, count: int) -> None:
        self._site, self._count = site, count
        self._callers, self._adder = ThreadPoolExecutor(count), ThreadPoolExecutor(1)
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        self._all: list[_Worker] = []
        self._is_closed = False

    @property
    def workers(self) -> int:
        return self._count

    def share(self, value: object) -> Parcel:
        return Parcel.of(value)

    def submit(self, call: Callable[..., T], shared: Sequence[object], own: object) -> Future[T]:
        return self._callers.submit(self._call, call, shared, own)

    def combine(self, call: Callable[..., T], futures: Sequence[Future[Any]]) -> Future[T]:
        return self._adder.submit(lambda: call(*(future.result() for future in futures)))

    def _call(self, call: Callable[..., T], shared: Sequence[object], own: object) -> T:
        try:
            worker = self._idle.get_nowait()
        except queue.Empty:
            self._all.append(worker := _Worker())
        try:
            if self._is_closed:
                raise EOFError
            value, error = worker.call(call, self._site, shared, own)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise WorkerLostError(f"its worker died, with the status {worker.close()}") from None
        self._idle.put(worker)
        if error:
            raise error
        found: T = value
        return found

    def close(self) -> None:
        self._is_closed = True
        self._callers.shutdown(wait=False, cancel_futures=True)
        for worker in self._all:
            worker.process.kill()
        self._callers.shutdown()
        self._adder.shutdown(cancel_futures=True)
        for worker in self._all:
            worker.close()
