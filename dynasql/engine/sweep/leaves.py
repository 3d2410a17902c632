"""The facts that a sweep reads: where each goes in its block, and its weight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from dynasql.engine.batch_context import BatchContext
from dynasql.engine.sweep.arrays import Ints, offsets, ranges
from dynasql.engine.sweep.indexes import Keys, viewing_indexes
from dynasql.plan.sweeps.sweep_steps import Block
from dynasql.plan.table_layout import Stored
from dynasql.sql.rules import sweep_statements
from dynasql.storage.store import Store
from dynasql.storage.weights import Weights

if TYPE_CHECKING:
    from dynasql.engine.sweep.joining import Joined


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
        weights = self.weights and self.weights.taken(rows)
        return Leaves(offsets(counts), self.places[rows], weights)

    def with_weights(self, batch: BatchContext, block: Block) -> Leaves:
        weights = as_weights(batch.arrays(batch.sql(sweep_statements.read_weights, block)))
        assert len(weights.values) == len(self.places)
        return replace(self, weights=weights)


def as_weights(columns: list[Ints]) -> Weights:
    """From stored columns, which may have no log."""
    values = np.asarray(columns[0], dtype=float)
    return Weights(values, np.asarray(columns[1])) if len(columns) > 1 else Weights.of(values)


def locate_leaves(batch: BatchContext, block: Block, cells: Keys, labels: Keys) -> Leaves:
    counts = cells.counts if block.table.per_example else cells.counts[:1]
    if block.cells and block.labels:
        example, cell, label = batch.arrays(batch.sql(sweep_statements.locate_facts, block))
        places = np.asarray(cell, np.int64) * labels.counts[0] + label
        return Leaves(offsets(np.bincount(example, minlength=len(counts))), places, None)
    if block.cells or block.labels:
        # One index then lists the facts themselves.
        counts = counts * labels.counts[0]
    else:
        counts = np.array(
            [min(1, batch.ask(batch.sql(sweep_statements.count_rows, block.table))[0][0])]
        )
    return Leaves(offsets(counts), ranges(np.zeros_like(counts), counts), None)


def rows_of_leaves(store: Store, joined: Joined, block: Block, stored: Stored) -> Ints:
    """For each leaf of a shared block, its row in a stored copy of that relation."""
    cells, labels = joined.cells[block.split], joined.labels[block.split]
    with viewing_indexes(store.connection, block, cells, labels):
        statement = sweep_statements.rows_of_leaves(
            block, stored, cells.encodings, labels.encodings
        )
        (rows,) = store.connection.arrays(statement)
    assert len(rows) == len(joined.leaves[block.split].places)
    return np.asarray(rows)


def rows_of_instances(store: Store, instances: Stored, read: Sequence[Stored]) -> list[Ints]:
    return list(
        map(
            np.asarray, store.connection.arrays(sweep_statements.rows_of_instances(instances, read))
        )
    )
