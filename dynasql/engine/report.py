"""What a run has to say besides its results: time per rule, counts, and caveats."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from dynasql.sql.build import Statement
from dynasql.syntax.tree import Rule

# For each row that SQL makes, with the joins behind it.
NANOSECONDS_PER_ROW = 500


@dataclass
class Timing:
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
    costs: dict[tuple[Rule, ...], Timing] = field(default_factory=dict)
    # The kernels' own time, by the same. Each call of one counts as a statement.
    sweeps: dict[tuple[Rule, ...], Timing] = field(default_factory=dict)
    # The time lost to each attempt that was redone in a plainer way, by how and why.
    fallbacks: dict[str, Timing] = field(default_factory=dict)
    # As in `Chart.statistics`.
    counts: Counter[str] = field(default_factory=Counter)
    # Each reason why the results are not exact, in the order met.
    approximations: dict[str, None] = field(default_factory=dict)
    # About how many nanoseconds the examples took, judged from counts alone.
    work: float = 0.0
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def record(self, statement: Statement, seconds: float, rows: int) -> None:
        with self._lock:
            self.costs.setdefault(statement.origins, Timing()).add(seconds, rows)

    def record_sweep(self, rules: Iterable[Rule], seconds: float, items: int) -> None:
        origins = tuple(dict.fromkeys(rule.origin for rule in rules))
        with self._lock:
            self.sweeps.setdefault(origins, Timing()).add(seconds, items)

    def record_fallback(self, reason: str, seconds: float) -> None:
        with self._lock:
            self.fallbacks.setdefault(reason, Timing()).add(seconds, 0)

    def count(self, name: str, amount: int = 1) -> None:
        with self._lock:
            self.counts[name] += amount

    def add_work(self, nanoseconds: float) -> None:
        with self._lock:
            self.work += nanoseconds

    def approximate(self, reason: str) -> None:
        self.approximations[reason] = None
