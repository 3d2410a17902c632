"""Cutting the examples into batches.

A statement costs the same however few rows it has, and a join slows once its tables outgrow the
cache. So a batch should make a few million rows, which a first small batch is run to measure.
"""

from __future__ import annotations

from collections.abc import Sequence

_ROWS_PER_BATCH = 4_000_000
# Less work than this is not worth sharing out.
_ROWS_PER_LANE = 200_000
_MOST_EXAMPLES = 20_000
_BYTES_PER_ROW = 64
_MOST_PROBED = 4


def cost(sizes: Sequence[int], examples: Sequence[int]) -> int:
    """The size of a chart is taken to grow as the square of its input's."""
    return sum(sizes[example] ** 2 for example in examples)


def probe(examples: Sequence[int], estimated_rows: float) -> list[int]:
    """The first batch: every example if that is surely little work, else a few of middling size."""
    if len(examples) * estimated_rows <= _ROWS_PER_LANE * 5 and len(examples) <= _MOST_EXAMPLES:
        return list(examples)
    middle, count = len(examples) // 2, max(1, min(_MOST_PROBED, len(examples) // 8))
    return list(examples[middle : middle + count])


def cut(
    sizes: Sequence[int], examples: Sequence[int], rows_per_cost: float, lanes: int, memory: int
) -> list[list[int]]:
    """Neighbours are of like size. The largest come first, so that the lanes end together."""
    total = rows_per_cost * cost(sizes, examples)
    budget = min(_ROWS_PER_BATCH, max(_ROWS_PER_LANE, 1.02 * total / lanes))
    budget = min(budget, memory / lanes / _BYTES_PER_ROW)
    batches: list[list[int]] = []
    rows = budget
    for example in sorted(examples, reverse=True):
        own = rows_per_cost * sizes[example] ** 2
        if not batches or rows + own > budget or len(batches[-1]) >= _MOST_EXAMPLES:
            batches.append([])
            rows = 0
        batches[-1].append(example)
        rows += own
    return [batch[::-1] for batch in batches]


def of_size(examples: Sequence[int], size: int) -> list[list[int]]:
    ordered = sorted(examples)
    return [ordered[start : start + size] for start in range(0, len(ordered), size)][::-1]
