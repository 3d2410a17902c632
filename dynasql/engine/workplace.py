"""Where the databases of some piece of work keep their files, and a way to stop them all."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import duckdb

_CURRENT: ContextVar[Workplace | None] = ContextVar("workplace", default=None)


class Workplace:
    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        self.is_stopped = False
        self.connections: list[weakref.ref[duckdb.DuckDBPyConnection]] = []

    @staticmethod
    def current() -> Workplace:
        return _CURRENT.get() or Workplace()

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

    def stop(self) -> None:
        """From any thread. Running and later statements raise KeyboardInterrupt."""
        self.is_stopped = True
        for each in self.connections:
            if connection := each():
                with suppress(duckdb.Error):
                    connection.interrupt()
