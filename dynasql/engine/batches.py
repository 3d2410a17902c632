"""Cutting the examples into batches.

A statement costs the same however few rows it has, and a join slows once its tables outgrow the
cache. So a batch should make a few million rows, which a first small batch is run to measure.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

# No more rows than this are run as one batch, with nothing measured first.
SMALL_JOB = 1_000_000
_ROWS_PER_BATCH = 4_000_000
# Less work than this is not worth sharing out.
_ROWS_PER_CORE = 200_000
_MOST_EXAMPLES = 20_000
_BYTES_PER_ROW = 64
_MOST_PROBED = 4


class Growth(NamedTuple):
    """The powers of an example's number of facts by which its rows and its work grow."""

    rows: int = 2
    work: int = 2


@dataclass
class BatchSizer:
    """What is known of a program's batches. It lasts from run to run."""

    sizes: Sequence[int]
    # The bytes that one batch may take.
    memory: float = math.inf
    growth: Growth = field(default_factory=Growth)
    rows_per_size: float | None = None

    @property
    def _most_rows(self) -> float:
        return min(_ROWS_PER_BATCH, self.memory / _BYTES_PER_ROW)

    def work(self, examples: Sequence[int]) -> int:
        return sum(self.sizes[example] ** self.growth.work for example in examples)

    def _bulk(self, examples: Sequence[int]) -> int:
        return sum(self.sizes[example] ** self.growth.rows for example in examples)

    def measure(self, examples: Sequence[int], rows: float) -> None:
        self.rows_per_size = max(1, rows) / max(1, self._bulk(examples))

    def probes(self, examples: Sequence[int], cores: int) -> list[list[int]]:
        """The first batches: a few examples of middling size."""
        count = max(1, min(_MOST_PROBED, len(examples) // 8))
        probed = min(len(examples), count * min(cores, max(1, len(examples) // count)))
        start = (len(examples) - probed) // 2 // count * count
        return of_size(examples[start : start + probed], count)

    def fitting(self, examples: Sequence[int]) -> int:
        """How many of the last examples make a batch."""
        rows = 0.0
        for count, example in enumerate(reversed(examples[-_MOST_EXAMPLES:])):
            rows += (self.rows_per_size or 1) * self.sizes[example] ** self.growth.rows
            if count and rows > self._most_rows:
                return count
        return min(len(examples), _MOST_EXAMPLES)

    def cut(self, examples: Sequence[int], cores: int, is_wide: bool = False) -> list[list[int]]:
        """Neighbours are of like size. The largest come first, so that the cores end together."""
        scale = (self.rows_per_size or 1) * (1 + is_wide)
        total = scale * self._bulk(examples)
        count = max(math.ceil(total / self._most_rows), min(cores, int(total / _ROWS_PER_CORE)), 1)
        count += -count % cores if count > cores else 0
        share = self.work(examples) / count
        batches: list[list[int]] = []
        rows = done = 0.0
        for example in sorted(examples, reverse=True):
            own, work = scale * self._bulk([example]), self.work([example])
            is_full = bool(batches) and (
                rows + own > 1.25 * self._most_rows or len(batches[-1]) >= _MOST_EXAMPLES
            )
            if not batches or is_full or done + work / 2 > share * len(batches):
                batches.append([])
                rows = 0
            batches[-1].append(example)
            rows, done = rows + own, done + work
        return [batch[::-1] for batch in batches]


def is_small(examples: int, rows_each: float) -> bool:
    return examples * rows_each <= SMALL_JOB and examples <= _MOST_EXAMPLES


def of_size(examples: Sequence[int], size: int) -> list[list[int]]:
    ordered = sorted(examples)
    return [ordered[start : start + size] for start in range(0, len(ordered), size)][::-1]
