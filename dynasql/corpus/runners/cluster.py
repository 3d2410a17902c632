"""Shards on a Dask cluster. Only this module knows of Dask."""

from __future__ import annotations

import math
import threading
import time
import uuid
import warnings
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from dynasql.corpus.runners.memory import for_duckdb
from dynasql.corpus.runners.pools import POLL_SECONDS, Parcel, Pool
from dynasql.corpus.runners.worker import ClusterError, Site, WorkerLostError
from dynasql.corpus.spool import memory_in_bytes
from dynasql.errors import DynaError, Problem, warn

T = TypeVar("T")
_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 5
# Dask starts to spill, and then to pause, a worker that uses more of its memory than this.
_SHARE_OF_WORKER = 0.6
# A cluster with no workers is reported once a dead one would have been restarted.
_RESTART_SECONDS, _SECONDS_BETWEEN_WARNINGS = 10, 600
_RUNNING, _DIED = "dynasql-running", "its worker died"


def shared_tables(parcel: Parcel) -> Parcel:
    """Unlike scattered data, a task's result survives the loss of every worker that held it."""
    return parcel


def shard(job: str, memory: int | None, call: Callable[..., T], own: object, *parcels: Parcel) -> T:
    import distributed

    worker: Any = distributed.get_worker()
    key, limit = worker.get_current_task(), worker.memory_manager.memory_limit

    def is_abandoned() -> bool:
        return getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled"

    memory = memory or int((limit or memory_in_bytes(None)) * _SHARE_OF_WORKER)
    each = for_duckdb(memory // worker.state.nthreads)
    site = Site(Path(worker.local_directory), each, 1, worker.address, is_abandoned)
    with _only_attempt([_RUNNING, job, str(key)]):
        return call(site, *(parcel.open() for parcel in parcels), own)


@contextmanager
def _only_attempt(mark: list[str]) -> Iterator[None]:
    """Dask would let a task kill four workers, and would then blame all that were queued there too.
    A mark that is left on the scheduler shows which task was running when its worker died."""
    import distributed

    client: Any = distributed.get_client()
    if client.get_metadata(mark, False):
        raise WorkerLostError(_DIED)
    client.set_metadata(mark, True)
    try:
        yield
    finally:
        client.set_metadata(mark, False)


class Cluster(Pool):
    """`memory` is each worker's, if that is not to follow from its own limit."""

    def __init__(self, scheduler: object, memory: int | None) -> None:
        try:
            import distributed
        except ImportError:
            raise DynaError("a cluster needs Dask", hint="pip install distributed") from None
        self._dask: Any = distributed
        self._memory = memory
        self._is_own = isinstance(scheduler, str)
        self._futures: weakref.WeakSet[Any] = weakref.WeakSet()
        self._threads, self._counted = 0, -math.inf
        self._warning_due = time.monotonic() + _RESTART_SECONDS
        self._job = uuid.uuid4().hex
        if not isinstance(scheduler, str | distributed.Client):
            kind = type(scheduler).__name__
            raise DynaError(f"scheduler must be an address or a Dask Client, not a {kind}")
        self._client: Any = self._connect(scheduler) if isinstance(scheduler, str) else scheduler
        if not self.workers:
            self._warning_due += _SECONDS_BETWEEN_WARNINGS
            warn(
                Problem("the cluster has no workers yet, so the job waits for one"), is_caveat=True
            )

    def check(self) -> None:
        if self.workers:
            self._warning_due = time.monotonic() + _RESTART_SECONDS
        elif time.monotonic() > self._warning_due:
            self._warning_due = time.monotonic() + _SECONDS_BETWEEN_WARNINGS
            hint = "start one; or interrupt the job, and resume it later"
            message = "the cluster has no workers left, so the job waits for one"
            warn(Problem(message, hint=hint), is_caveat=True)

    def drain(self) -> None:
        for future in list(self._futures):
            self._wait(future)

    def _wait(self, future: Any) -> None:
        is_done = threading.Event()
        future.add_done_callback(lambda _: is_done.set())
        while not (future.done() or is_done.wait(POLL_SECONDS)):
            self.check()

    def _connect(self, address: str) -> Any:
        try:
            return self._dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            hint = "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
            raise DynaError(f"cannot reach the scheduler: {error}", hint=hint) from None

    @property
    def workers(self) -> int:
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            self._threads = sum(self._asking(self._client.nthreads).values())
            self._counted = time.monotonic()
        return self._threads

    def share(self, value: object) -> object:
        return self._submit(shared_tables, Parcel.of(value))

    def submit(
        self, call: Callable[..., T], shared: Sequence[object], own: object, home: Hashable
    ) -> Any:
        where = {"workers": [home], "allow_other_workers": True} if home else {}
        return self._submit(shard, self._job, self._memory, call, own, *shared, **where)

    def combine(self, call: Callable[..., T], futures: Sequence[Any]) -> Any:
        return self._submit(call, *futures)

    def _submit(self, call: Callable[..., Any], *arguments: object, **where: object) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._asking(
                lambda: self._client.submit(call, *arguments, pure=False, **where)
            )
        self._futures.add(future)
        return future

    def result(self, future: Any) -> Any:
        self._wait(future)
        try:
            return self._asking(future.result)
        except self._dask.KilledWorker:
            raise WorkerLostError(_DIED) from None

    def _asking(self, ask: Callable[[], T]) -> T:
        try:
            return ask()
        except ImportError as error:
            hint = "install dynasql, and any module that the program's functions use, on every node"
            raise ClusterError(f"the cluster cannot run the job: {error}", hint=hint) from None
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise ClusterError(f"the cluster has gone, or ended the job: {error}") from None
            raise

    def close(self) -> None:
        with suppress(OSError, RuntimeError, CancelledError):
            if self._client.status == "running":
                self._client.cancel(list(self._futures))
                self._client.set_metadata([_RUNNING, self._job], {})
            if self._is_own:
                self._client.close()
