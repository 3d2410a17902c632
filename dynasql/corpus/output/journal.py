"""The recent passes of a training job, each saved a part at a time as any job is."""

from __future__ import annotations

import itertools
import shutil
import zipfile
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Generic, TypeVar

from dynasql.corpus.answering import ResultLayout, ResultPart
from dynasql.corpus.cutting import Stretch
from dynasql.corpus.output.ledger import Ledger, Manifest, Record
from dynasql.corpus.task import Done, Task

T = TypeVar("T")
# Besides the first pass, a resumed run asks again for that of its checkpoint, and for the next.
_MOST_KEPT = 4
_LAYOUT = ResultLayout("", "", (), "sum")


class SavedTask(Task[T]):
    """One whose values can be saved."""

    @abstractmethod
    def names(self, job: str, examples: int) -> Sequence[str]:
        """Digests of all that its value depends on: its own, and any whose value would serve."""

    @abstractmethod
    def encode(self, value: T) -> bytes: ...

    @abstractmethod
    def decode(self, data: bytes) -> Done[T]:
        """Only a sum that the first release saved has more than its value."""


class SavedPass(Generic[T]):
    def __init__(self, folder: Path, task: SavedTask[T], parts: Sequence[Stretch]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._task, self.ledger = task, Ledger(folder)
        cuts = [[len(part.places), part.shards] for part in parts]
        if self.ledger.exists and self.ledger.manifest.cuts == cuts:
            self.ledger.load()
        else:
            self.ledger.clear()
            self.ledger.save(Manifest(folder.name, {}, cuts, [_LAYOUT]))
            self._migrate(folder.with_suffix(".npz"), [examples for examples, _ in cuts])

    def _migrate(self, path: Path, sizes: Sequence[int]) -> None:
        """Format 1 has one file for a pass, with the sum over its first examples."""
        done = self._decoded(path.read_bytes()) if path.exists() else None
        ends = list(itertools.accumulate(sizes))
        if done and done.examples in ends:
            for index in range(ends.index(done.examples), -1, -1):
                self.add(index, replace(Done[T]() if index else done, examples=sizes[index]))

    def _decoded(self, data: bytes) -> Done[T] | None:
        """What is damaged is simply done again."""
        with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return self._task.decode(data) if data else Done()
        return None

    def known(self) -> dict[int, Done[T]]:
        found = {}
        for index, record in self.ledger.records.items():
            if done := self._decoded(self.ledger.read(index, 0).data):
                found[index] = Done(done.value, record.failures, record.notes, record.examples)
        return found

    def add(self, index: int, done: Done[T]) -> None:
        record = Record(done.examples, done.seconds, done.failures, done.notes, ())
        data = b"" if done.value is None else self._task.encode(done.value)
        self.ledger.commit(index, record, [ResultPart(data)])


class Journal:
    """A pass's folder is named for all that its sum depends on, so none is taken for another."""

    def __init__(self, folder: Path, job: str) -> None:
        self._folder, self._job = folder, job
        self._first: Path | None = None

    def open(self, task: Task[T], parts: Sequence[Stretch]) -> SavedPass[T] | None:
        examples = sum(len(part.places) for part in parts)
        if not isinstance(task, SavedTask) or not (names := task.names(self._job, examples)):
            return None
        own, *others = (self._folder / name for name in names)
        for folder in filter(Path.exists, others):
            if not (whole := SavedPass(folder, task, parts)).ledger.missing:
                return whole
        self._first = self._first or own
        older = [path for path in self._folder.glob("*/") if path not in (own, self._first)]
        for path in sorted(older, key=lambda path: path.stat().st_mtime_ns)[: 1 - _MOST_KEPT]:
            shutil.rmtree(path)
        return SavedPass(own, task, parts)
