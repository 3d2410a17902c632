"""The two ways to hold training data: bound whole in this process, or as the shards of a job."""

from __future__ import annotations

import time
from collections.abc import Collection, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from dynasql.chart.binding import bind, readable
from dynasql.chart.checked import Checked
from dynasql.chart.initial import initial_tables
from dynasql.engine.copies import Copies, Copy
from dynasql.engine.settings import Settings
from dynasql.jobs import disk, memory
from dynasql.jobs.driver import Driver, Sharded
from dynasql.jobs.initial import add_initial_tables
from dynasql.jobs.inputs import Inputs
from dynasql.jobs.summary import Summary, summary_of
from dynasql.jobs.terms import Terms
from dynasql.syntax.tree import Relation
from dynasql.training.inputs import HELD_OUT
from dynasql.training.model import Model
from dynasql.training.sharded import Shards

Tables = dict[Relation, Copy]


class Whole:
    def __init__(
        self,
        checked: Checked,
        goal: str | None,
        settings: Settings,
        others: Collection[Relation],
        stack: ExitStack,
    ) -> None:
        """The tables of `others` are copied too, though the program does not read them."""
        self._checked, self._goal, self._settings, self._stack = checked, goal, settings, stack
        self._places = {**dict.fromkeys(others), **readable(checked)}
        # For writing the trained database.
        self.limits = settings

    def start(self, data: Inputs) -> tuple[Model, Tables]:
        """Initial tables are made once, so that the output and the held-out examples have them."""
        if self._checked.source.declarations.initial and isinstance(data.tables, Mapping):
            made = initial_tables(self._checked, data.db, data.tables, self._settings)
            data = replace(data, tables={**data.tables, **made})
        return self.model(self._checked, data, ""), self.copy(data)

    def model(self, checked: Checked, data: Inputs, title: str) -> Model:
        bound = bind(checked, data.db, data.tables, self._settings, is_training=True)
        self._stack.callback(bound.store.database.close)
        return Model(bound, self._goal, self._settings)

    def copy(self, data: Inputs) -> Tables:
        tables = dict(data.tables)
        for text in data.texts:
            tables |= text.read([str(relation) for relation in self._places])
        copies = Copies(data.db, tables, self._places, self._settings)
        self._stack.callback(copies.close)
        return copies.tables

    def identify(self, fingerprints: Mapping[str, str], resume: bool) -> None:
        """Called before the first pass."""

    def finish(self) -> Summary | None:
        return None


class InShards(Whole):
    def open(self, terms: Terms, output: Path | None, is_resumable: bool) -> InShards:
        """A folder beside `output` is locked meanwhile, and may hold the sums of recent passes."""
        self._started = time.monotonic()
        self._folder = output and output.with_name(f"{output.name}.passes")
        self._is_resumable, self._fingerprints = is_resumable, dict[str, str]()
        self._all: list[Shards] = []
        if output and self._folder:
            self._folder.mkdir(exist_ok=True)
            lock = disk.Lock(self._folder / "lock", output)
            self._stack.callback(lock.close)
            self._stack.callback(self._tidy, self._folder, lock)
        self._driver = Driver(self._checked, self._settings, terms, self._stack)
        self._stack.enter_context(self._driver.workplace.entered())
        self.limits = Settings(threads=1, memory_limit=f"{memory.FOR_SORTING}B")
        return self

    def start(self, data: Inputs) -> tuple[Model, Tables]:
        copies = self._driver.copy(data, self._places)
        add_initial_tables(self._driver, copies)
        return self._model(self._checked, copies, ""), self._own(copies)

    def model(self, checked: Checked, data: Inputs, title: str) -> Model:
        return self._model(checked, self._driver.copy(data), title)

    def _model(self, checked: Checked, copies: Copies, title: str) -> Model:
        folder = self._folder if self._is_resumable else None
        shards = Shards(
            Sharded(self._driver, checked, copies), title, folder and folder / str(len(self._all))
        )
        shards.identify(self._fingerprints)
        self._all.append(shards)
        bound = shards.bind()
        self._stack.callback(bound.store.database.close)
        return Model(bound, self._goal, self._settings, shards.objective)

    def copy(self, data: Inputs) -> Tables:
        return self._own(self._driver.copy(data, self._places, is_complete=False))

    def _own(self, copies: Copies) -> Tables:
        return {r: copy for r, copy in copies.tables.items() if r in self._places}

    def identify(self, fingerprints: Mapping[str, str], resume: bool) -> None:
        self._fingerprints = dict(fingerprints)
        self._reading = time.monotonic() - self._started
        for shards in self._all:
            shards.identify(fingerprints)
        if not resume:
            self._forget()

    def _forget(self) -> None:
        for path in self._folder.glob("*/*.npz") if self._folder else ():
            path.unlink()

    @staticmethod
    def _tidy(folder: Path, lock: disk.Lock) -> None:
        for path in folder.glob("[0-9]"):
            with suppress(OSError):
                path.rmdir()
        with suppress(OSError):
            if [each.name for each in folder.iterdir()] == ["lock"]:
                lock.remove(folder)

    def finish(self) -> Summary | None:
        self._forget()
        main, held = self._all[0], [each for each in self._all if each.title == HELD_OUT]
        failures = [*main.failures.values()]
        for shards in held:
            failures += [replace(f, reason=HELD_OUT + f.reason) for f in shards.failures.values()]
        counts = {
            "examples": sum(each.sharded.corpus.examples for each in (main, *held)),
            "shards": len(main.cuts),
            "passes": main.passes,
            "workers": self._driver.workers,
        }
        seconds = {
            "reading": self._reading,
            "total": time.monotonic() - self._started,
            "shards": sum(each.seconds for each in self._all),
        }
        return summary_of(
            self._fingerprints, counts, failures, main.said, main.approximations, seconds
        )
