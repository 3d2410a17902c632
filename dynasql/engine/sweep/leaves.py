"""The facts that a sweep reads: where each goes in its block, and its weight."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dynasql.engine.lane import Lane
from dynasql.engine.parameters import Weights
from dynasql.engine.sweep.arrays import Ints, offsets, ranges
from dynasql.engine.sweep.indexes import Keys
from dynasql.plan.sweeps.steps import Block
from dynasql.sql import sweeps


@dataclass(frozen=True)
class Leaves:
    """One block's facts, in order of example and place. A shared block has one example."""

    starts: Ints
    places: Ints
    # None where every fact counts as one, or the weights are read anew for each run.
    weights: Weights | None

    def of_examples(self, examples: Ints) -> Leaves:
        counts = np.diff(self.starts)[examples]
        rows = ranges(self.starts[examples], counts)
        weights = self.weights and Weights(*(column[rows] for column in self.weights))
        return Leaves(offsets(counts), self.places[rows], weights)

    def with_weights(self, lane: Lane, block: Block) -> Leaves:
        weights = as_weights(lane.arrays(lane.sql(sweeps.read_weights, block)))
        assert len(weights.values) == len(self.places)
        return replace(self, weights=weights)


def as_weights(columns: list[Ints]) -> Weights:
    """From stored columns, which may have no log."""
    values = np.asarray(columns[0], dtype=float)
    return Weights(values, np.asarray(columns[1])) if len(columns) > 1 else Weights.of(values)


def locate_leaves(lane: Lane, block: Block, cells: Keys, labels: Keys) -> Leaves:
    counts = cells.counts if block.table.per_example else cells.counts[:1]
    if block.cells and block.labels:
        example, cell, label = lane.arrays(lane.sql(sweeps.locate_facts, block))
        places = np.asarray(cell, np.int64) * labels.counts[0] + label
        return Leaves(offsets(np.bincount(example, minlength=len(counts))), places, None)
    if block.cells or block.labels:
        # One index then lists the facts themselves.
        counts = counts * labels.counts[0]
    else:
        counts = np.array([min(1, lane.ask(lane.sql(sweeps.count_rows, block.table))[0][0])])
    return Leaves(offsets(counts), ranges(np.zeros_like(counts), counts), None)
