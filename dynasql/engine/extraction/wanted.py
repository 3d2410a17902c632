"""What a run may be asked to take from each finished batch, besides its results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dynasql.engine.batch_context import BatchContext
from dynasql.plan.steps import Explore


@dataclass(frozen=True)
class KBest:
    count: int
    # Whether to keep every edge as good as its head's best, which gets past cycles.
    ties: bool = False


@dataclass(frozen=True)
class Samples:
    seed: int
    # The numbers of every example's samples, or of each one's by its index.
    numbers: range | Mapping[int, Sequence[int]]


class Inspection:
    """The batch is left open, for the caller to explore."""


class OpenBatch(NamedTuple):
    batch: BatchContext
    step: Explore


Extraction = KBest | Samples | Inspection
