"""Cutting a corpus into parts, and each part into shards.

A part is a stretch of consecutive examples, and is what a job saves. Its shards each hold examples
of like cost. The cuts follow from counts alone: not from timings, memory or the number of workers.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

# A shard has a few seconds of work, and few enough facts and examples to list.
_NANOSECONDS_PER_SHARD = 16e9
_FACTS_PER_SHARD = 200_000
EXAMPLES_PER_SHARD = 20_000
_SHARDS_PER_PART = 8
_FINER = 3


class Stretch(NamedTuple):
    """The places of a part's examples in the corpus, and its number of shards."""

    places: Sequence[int]
    shards: int


class ShardCost(NamedTuple):
    """An example of n facts takes `scale * n ** growth` nanoseconds."""

    scale: float = 0
    growth: int = 1

    @staticmethod
    def fitted(work: float, growth: int, sizes: Iterable[int]) -> ShardCost:
        """The planner gives the growth, and a few examples the scale."""
        scale = max(1, work) / max(1, sum(size**growth for size in sizes))
        # Rounded, so that the last digits of a sum cannot move the cuts.
        return ShardCost(2 ** (round(2 * math.log2(scale)) / 2), growth)

    def work(self, size: int) -> float:
        """As a share of a full shard."""
        work: float = self.scale * size**self.growth / _NANOSECONDS_PER_SHARD
        return max(work, size / _FACTS_PER_SHARD, 1 / EXAMPLES_PER_SHARD)


def by_cost(sizes: Iterable[int], cost: ShardCost, most_examples: int) -> list[Stretch]:
    parts, first, fullness, place = [], 0, 0.0, -1
    work = cache(cost.work)
    for place, size in enumerate(sizes):
        own = min(1, work(size))
        if fullness + own > _SHARDS_PER_PART + 1e-6 or place - first >= most_examples:
            parts.append(Stretch(range(first, place), math.ceil(fullness - 1e-6)))
            first, fullness = place, 0
        fullness += own
    if place >= first:
        # The last shards of a long job are smaller, so that its workers end together.
        shards = math.ceil((_FINER if parts else 1) * fullness - 1e-6)
        parts.append(
            Stretch(range(first, place + 1), min(shards, _SHARDS_PER_PART, place + 1 - first))
        )
    return parts


def by_count(examples: int, shard_size: int, most_examples: int) -> list[Stretch]:
    step = shard_size * max(1, min(_SHARDS_PER_PART, most_examples // shard_size))
    stretches = (range(first, min(examples, first + step)) for first in range(0, examples, step))
    return [Stretch(places, -(-len(places) // shard_size)) for places in stretches]


def shards_of(
    part: Stretch, sizes: Sequence[int], cost: ShardCost, shard_size: int | None
) -> Iterator[tuple[list[int], float]]:
    """The places in each, and its work. The costliest examples come first, so that workers end
    together."""
    work = cache(cost.work)
    ordered = sorted(zip(part.places, sizes, strict=True), key=lambda each: -each[1])
    amounts = [1.0 if shard_size else min(1.0, work(size)) for _, size in ordered]
    share, done = sum(amounts) / part.shards, 0.0
    shards: dict[int, list[tuple[int, int]]] = {}
    for example, amount in zip(ordered, amounts, strict=True):
        shards.setdefault(int((done + amount / 2) / share), []).append(example)
        done += amount
    for examples in shards.values():
        yield sorted(place for place, _ in examples), sum(work(size) for _, size in examples)
