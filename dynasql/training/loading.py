"""Where training holds its data: in this process, or as a job."""

from __future__ import annotations

import shutil
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from dynasql import file_access
from dynasql.atomic import Lock
from dynasql.corpus import identity
from dynasql.corpus.datasets import Dataset, InMemory, Spooled
from dynasql.corpus.driver import Driver
from dynasql.corpus.job_inputs import Inputs
from dynasql.corpus.job_options import JobOptions
from dynasql.corpus.output.journal import Journal
from dynasql.corpus.output.summary import Summary, summary_of
from dynasql.corpus.runners import memory
from dynasql.corpus.sharded import Sharded
from dynasql.corpus.task import Corpus
from dynasql.engine.settings import Settings
from dynasql.errors import Problem
from dynasql.inference.checked import Checked
from dynasql.inference.input_tables import readable
from dynasql.storage.ingest.copies import Copy
from dynasql.syntax.tree import Relation
from dynasql.training.held_out import HELD_OUT

Copied = dict[Relation, Copy]


class InOneProcess:
    def __init__(
        self, checked: Checked, settings: Settings, others: Collection[Relation], stack: ExitStack
    ) -> None:
        """The tables of `others` are copied too, though the program does not read them."""
        self._checked, self._settings, self._stack = checked, settings, stack
        self._places = {**dict.fromkeys(others), **readable(checked)}
        # For writing the trained database.
        self.limits = settings

    def dataset(self, data: Inputs, is_complete: bool = True) -> Dataset:
        tables = data.tables
        for text in data.texts:
            tables = {**tables, **text.read([str(relation) for relation in self._places])}
        return InMemory(data.db, tables, self._settings, self._stack)

    def corpus(self, dataset: Dataset, checked: Checked, title: str) -> Corpus:
        return dataset.corpus(checked, self._settings, title, is_training=True)

    def copies(self, dataset: Dataset) -> Copied:
        return dataset.copied(self._checked, self._places)

    def identify(self, fingerprints: Mapping[str, str], resume: bool) -> None:
        """Called before the first pass."""

    def finish(self, notes: Sequence[Problem], approximations: Sequence[str]) -> Summary | None:
        return None


class AsJob(InOneProcess):
    def open(
        self, checked: Checked, job_options: JobOptions, output: Path | None, resumes: bool
    ) -> AsJob:
        """A folder beside `output` is locked meanwhile, and holds recent passes if it `resumes`."""
        self._started = time.monotonic()
        folder = output and output.with_name(f"{output.name}.passes")
        self._folder, self._fingerprints = folder if resumes else None, dict[str, str]()
        self._corpora: list[Sharded] = []
        if output and folder:
            folder.mkdir(exist_ok=True)
            file_access.claim(folder)
            lock = Lock(folder / "lock", output)
            self._stack.callback(lock.close)
            self._stack.callback(_tidy, folder, lock)
        self._driver = Driver(checked, self._settings, job_options, self._stack)
        self._stack.enter_context(self._driver.scope.entered())
        self.limits = Settings(threads=1, memory_limit=f"{memory.FOR_SORTING}B")
        return self

    def dataset(self, data: Inputs, is_complete: bool = True) -> Dataset:
        return Spooled(self._driver, self._driver.copy(data, self._places, is_complete))

    def corpus(self, dataset: Dataset, checked: Checked, title: str) -> Corpus:
        corpus = super().corpus(dataset, checked, title)
        assert isinstance(corpus, Sharded)
        self._corpora.append(corpus)
        self._open_journals()
        return corpus

    def identify(self, fingerprints: Mapping[str, str], resume: bool) -> None:
        self._fingerprints, self._reading = dict(fingerprints), time.monotonic() - self._started
        if not resume:
            self._forget()
        self._open_journals()

    def _open_journals(self) -> None:
        job = identity.digest(sorted(self._fingerprints.items()))
        for number, corpus in enumerate(self._corpora):
            if self._folder and self._fingerprints and not corpus.journal:
                corpus.journal = Journal(self._folder / str(number), job)

    def _forget(self) -> None:
        for path in self._folder.glob("[0-9]") if self._folder else ():
            shutil.rmtree(path)

    def finish(self, notes: Sequence[Problem], approximations: Sequence[str]) -> Summary | None:
        self._forget()
        main, held = self._corpora[0], [each for each in self._corpora if each.title == HELD_OUT]
        failures = [*main.failures.values()]
        for corpus in held:
            failures += [replace(f, reason=HELD_OUT + f.reason) for f in corpus.failures.values()]
        counts = {
            "examples": sum(each.examples for each in (main, *held)),
            "shards": sum(part.shards for part in main.parts or ()),
            "passes": main.passes,
            "workers": self._driver.workers,
        }
        seconds = {
            "reading": self._reading,
            "total": time.monotonic() - self._started,
            "shards": sum(each.seconds for each in self._corpora),
        }
        said = [*main.announcer.said.values(), *notes]
        return summary_of(self._fingerprints, counts, failures, said, approximations, seconds)


def _tidy(folder: Path, lock: Lock) -> None:
    with suppress(OSError):
        for path in folder.glob("[0-9]"):
            path.rmdir()
        if [each.name for each in folder.iterdir()] == ["lock"]:
            lock.remove(folder)
