"""A sweep's seeds from SQL, and its results back into tables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dynasql.analysis.kinds import Encoding
from dynasql.engine.batch_context import BatchContext
from dynasql.engine.report import NANOSECONDS_PER_ROW
from dynasql.engine.sweep.arrays import Ints
from dynasql.engine.sweep.indexes import viewing_indexes
from dynasql.engine.sweep.joining import Joined
from dynasql.engine.sweep.leaves import as_weights
from dynasql.plan.steps import WorkingTable
from dynasql.plan.sweeps.sweep_steps import Block
from dynasql.plan.table_layout import EXAMPLE_COLUMN
from dynasql.sql.rules import sweep_statements
from dynasql.storage.weights import Weights

# A statement for fewer rows than this would cost more than the rows do.
_ROWS_PER_INSERT = 500_000


class Placed(NamedTuple):
    """Weights for some items of a block: the example of each, and its place in the block."""

    examples: Ints
    places: Ints
    weights: Weights

    def without_zeros(self) -> Placed:
        rows = np.flatnonzero(self.weights.logs > -np.inf)
        return Placed(self.examples[rows], self.places[rows], self.weights.taken(rows))


def read_seeds(batch: BatchContext, joined: Joined, block: Block, seeds: WorkingTable) -> Placed:
    cells, labels = joined.cells[block.split], joined.labels[block.split]
    with viewing_indexes(batch.connection, block, cells, labels):
        statement = batch.sql(
            sweep_statements.read_seeds, block, seeds, cells.encodings, labels.encodings
        )
        example, cell, label, *weights = batch.arrays(statement)
    places = np.asarray(cell, np.int64) * labels.counts[0] + label
    return Placed(example, places, as_weights(weights))


def read_example_weights(batch: BatchContext, table: WorkingTable | None, examples: int) -> Weights:
    """An example with none counts once, and one with several by their sum."""
    if table is None:
        return Weights.of(np.ones(examples))
    example, values, logs = batch.arrays(batch.sql(sweep_statements.read_example_weights, table))
    size = examples if table.per_example else 1
    rows = np.bincount(example, minlength=size)
    sums = Weights.of(np.where(rows, np.bincount(example, values, size), 1.0))
    alone = rows[example] == 1
    sums.logs[example[alone]] = logs[alone]
    return Weights(*(np.broadcast_to(column, examples).copy() for column in sums))


class RowWriter:
    """Adds a block's items to a table."""

    def __init__(
        self, batch: BatchContext, joined: Joined, block: Block, table: WorkingTable
    ) -> None:
        self._batch, self._split, self._table = batch, block.split, table
        self._cells, self._labels = joined.cells[block.split], joined.labels[block.split]
        self._waiting: list[Placed] = []

    def add(self, rows: Placed) -> None:
        self._waiting.append(rows)
        if sum(len(each.places) for each in self._waiting) >= _ROWS_PER_INSERT:
            self.flush()

    def flush(self) -> None:
        batch, table, split = self._batch, self._table, self._split
        waiting, self._waiting = [each for each in self._waiting if len(each.places)], []
        if not waiting:
            return
        examples, places, values, logs = map(
            np.concatenate, zip(*((e, p, *weights) for e, p, weights in waiting), strict=True)
        )
        cell, label = np.divmod(places, self._labels.counts[0])
        rows = {"w": values, "lw": logs, EXAMPLE_COLUMN: examples}
        encodings = [Encoding.INTEGER] * len(table.columns)
        sides = (
            (split.cells, self._cells, self._cells.starts[examples] + cell),
            (split.labels, self._labels, label),
        )
        for positions, keys, chosen in sides:
            for position, column, encoding in zip(
                positions, keys.columns, keys.encodings, strict=True
            ):
                rows[table.columns[table.per_example + position].name] = column[chosen]
                encodings[table.per_example + position] = encoding
        with batch.connection.viewing(sweep_statements.ROWS, rows):
            written = batch.do(batch.sql(sweep_statements.write_rows, table, tuple(encodings)))
        batch.rows += written
        batch.run.report.add_work(NANOSECONDS_PER_ROW * written * table.per_example)
