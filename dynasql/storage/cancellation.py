"""Where the databases of some piece of work keep their files, and a way to stop them all."""

from __future__ import annotations

import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import duckdb

_CURRENT: ContextVar[CancellationScope | None] = ContextVar("scope", default=None)


class CancellationScope:
    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        self.is_stopped = False
        self._untimed: float | None = None
        self._excused = 0.0
        self.connections: list[weakref.ref[duckdb.DuckDBPyConnection]] = []

    @staticmethod
    def current() -> CancellationScope:
        return _CURRENT.get() or CancellationScope()

    @contextmanager
    def entered(self) -> Iterator[None]:
        """The databases that this thread makes meanwhile belong here."""
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)

    def add(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.connections = [*(each for each in self.connections if each()), weakref.ref(connection)]

    def clock(self) -> float:
        """In seconds. It stands still during `untimed` work."""
        return (self._untimed or time.monotonic()) - self._excused

    @contextmanager
    def untimed(self) -> Iterator[None]:
        """For compiling, which is no example's fault."""
        if self._untimed:
            yield
            return
        self._untimed = started = time.monotonic()
        try:
            yield
        finally:
            self._excused, self._untimed = self._excused + time.monotonic() - started, None

    def stop(self) -> None:
        """From any thread. Running and later statements raise KeyboardInterrupt."""
        self.is_stopped = True
        for each in self.connections:
            if connection := each():
                with suppress(duckdb.Error):
                    connection.interrupt()
