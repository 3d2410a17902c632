"""The arguments of a block's cells or labels, as arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from dynasql.analysis.kinds import Encoding
from dynasql.engine.batch_context import BatchContext
from dynasql.engine.sweep.arrays import Ints, offsets, ranges
from dynasql.plan.steps import WorkingTable
from dynasql.plan.sweeps.sweep_steps import Block
from dynasql.sql.rules import sweep_statements
from dynasql.storage.database import Connection


@dataclass(frozen=True)
class Keys:
    """Row `starts[e] + n` holds the arguments of cell or label `n` of example `e`."""

    columns: tuple[Ints, ...]
    encodings: tuple[Encoding, ...]
    starts: Ints
    counts: Ints

    def of_examples(self, examples: Ints) -> Keys:
        return replace(self, starts=self.starts[examples], counts=self.counts[examples])

    def shapes(self) -> Ints:
        """A number for each example, which is the same for those that have the same rows."""
        wide = [c.astype(np.float64 if c.dtype.kind == "f" else np.int64) for c in self.columns]
        rows = (
            np.column_stack([column.view(np.int64) for column in wide]).tobytes() if wide else b""
        )
        size = 8 * len(wide)
        numbers: dict[tuple[int, bytes], int] = {}
        spans = zip((self.starts * size).tolist(), self.counts.tolist(), strict=True)
        return np.array(
            [numbers.setdefault((n, rows[at : at + n * size]), len(numbers)) for at, n in spans]
        )


def read_keys(batch: BatchContext, index: WorkingTable | None, examples: int) -> Keys:
    """Without an index there is one row, of no arguments."""
    if index is None:
        return Keys((), (), np.zeros(examples, np.int64), np.ones(examples, np.int64))
    *columns, rows = map(np.asarray, batch.arrays(batch.sql(sweep_statements.read_index, index)))
    encodings = tuple(column.encoding for column in index.columns[index.per_example :])
    starts, counts = np.zeros(examples, np.int64), np.full(examples, len(rows))
    if index.per_example:
        owners = columns.pop(0)
        counts = np.bincount(owners, minlength=examples)
        starts = offsets(counts)[:-1]
        rows = starts[owners] + rows
    order = np.empty(len(rows), np.int64)
    order[rows] = np.arange(len(rows))
    return Keys(tuple(column[order] for column in columns), encodings, starts, counts)


@contextmanager
def viewing_indexes(
    connection: Connection, block: Block, cells: Keys, labels: Keys
) -> Iterator[None]:
    """Let statements read a block's indexes, after their tables have gone."""
    sides = (
        (sweep_statements.CELLS, block.cells, cells),
        (sweep_statements.LABELS, block.labels, labels),
    )
    with ExitStack() as views:
        for name, index, keys in sides:
            if index:
                views.enter_context(connection.viewing(name, _index_rows(index, keys)))
        yield


def _index_rows(index: WorkingTable, keys: Keys) -> dict[str, Ints]:
    counts = keys.counts if index.per_example else keys.counts[:1]
    rows = ranges(keys.starts[: len(counts)], counts)
    columns = [np.repeat(np.arange(len(counts)), counts)] if index.per_example else []
    columns += [column[rows] for column in keys.columns]
    named = {each.name: column for each, column in zip(index.columns, columns, strict=True)}
    return {**named, "w": ranges(np.zeros_like(counts), counts)}


def representatives(shapes: Iterable[Ints], examples: int) -> Ints:
    """For each example, the first one that has all the same shapes."""
    first = np.zeros(examples, np.int64)
    for each in shapes:
        _, found, inverse = np.unique(first * examples + each, True, True)
        first = found[inverse]
    return first
