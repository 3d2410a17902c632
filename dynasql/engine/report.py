"""What a run has to say besides its results: time per rule, counts, and caveats."""

from __future__ import annotations

import sys
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from dynasql.engine.notebook_bar import NotebookBar, in_notebook
from dynasql.sql.build import Statement
from dynasql.syntax.tree import Rule

_QUIET_SECONDS = 1.0


@dataclass
class Cost:
    seconds: float = 0.0
    rows: int = 0
    statements: int = 0

    def add(self, seconds: float, rows: int, statements: int = 1) -> None:
        self.seconds += seconds
        self.rows += rows
        self.statements += statements


@dataclass
class Report:
    # By the user's rules that a statement computes. Bookkeeping is under no rules.
    costs: dict[tuple[Rule, ...], Cost] = field(default_factory=dict)
    # The kernels' own time, by the same. Each call of one counts as a statement.
    sweeps: dict[tuple[Rule, ...], Cost] = field(default_factory=dict)
    # The time lost to each sweep that handed its work back to SQL, by the reason.
    fallbacks: dict[str, Cost] = field(default_factory=dict)
    # As in `Chart.statistics`.
    counts: Counter[str] = field(default_factory=Counter)
    # Each reason why the results are not exact, in the order met.
    approximations: dict[str, None] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def record(self, statement: Statement, seconds: float, rows: int) -> None:
        with self._lock:
            self.costs.setdefault(statement.origins, Cost()).add(seconds, rows)

    def record_sweep(self, rules: Iterable[Rule], seconds: float, items: int) -> None:
        origins = tuple(dict.fromkeys(rule.origin for rule in rules))
        with self._lock:
            self.sweeps.setdefault(origins, Cost()).add(seconds, items)

    def count(self, name: str, amount: int = 1) -> None:
        with self._lock:
            self.counts[name] += amount

    def approximate(self, reason: str) -> None:
        self.approximations[reason] = None


class Progress:
    """A bar on standard error or in a notebook, once the work has proved to be long."""

    def __init__(self, shown: bool, total: int | None, unit: str) -> None:
        self._due = time.monotonic() + _QUIET_SECONDS if shown else float("inf")
        self.total = total
        self._unit = unit
        self._done = 0.0
        self._bar: Any = None
        self._lock = threading.Lock()

    def advance(self, amount: float) -> None:
        with self._lock:
            self._done += amount
            is_due = self._bar is None and time.monotonic() > self._due
            if is_due and in_notebook():
                start = self._due - _QUIET_SECONDS
                self._bar = NotebookBar(self.total, self._done, self._unit, start)
            elif is_due:
                from tqdm import tqdm

                timing = "{percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]"
                layout = (
                    f"{self._unit} {timing}"
                    if self.total
                    else f"{{n:,.0f}} {self._unit} [{{elapsed}}]"
                )
                self._bar = tqdm(
                    total=self.total,
                    initial=self._done,
                    bar_format=layout,
                    leave=False,
                    file=sys.stderr,
                    smoothing=0,
                    miniters=0,
                )
                self._bar.start_t -= _QUIET_SECONDS
                self._bar.initial = 0
            elif self._bar is not None:
                self._bar.update(amount)

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Keep the bar's clock going through statements that report nothing until they end."""
        is_done = threading.Event()

        def tick() -> None:
            while not is_done.wait(_QUIET_SECONDS / 2):
                self.advance(0)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield
        finally:
            is_done.set()
            clock.join()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
