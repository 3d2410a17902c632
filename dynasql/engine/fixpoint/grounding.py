"""A loop's items as the nodes of a graph, numbered for the solvers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dynasql.engine.batch_context import BatchContext
from dynasql.plan.steps import Loop, Member, WorkingTable
from dynasql.semirings.semiring import TRUTH
from dynasql.sql.rules import equations

Array = Any


class Nodes:
    """The items whose values can change. `values` holds their mantissas and their exponents."""

    def __init__(self, batch: BatchContext, loop: Loop, with_values: bool) -> None:
        self.members = [member for member in loop.members if member.table.values is not TRUTH]
        self.keys: dict[WorkingTable, list[Array]] = {}
        self.spans: dict[WorkingTable, slice] = {}
        self._indexes: dict[WorkingTable, Any] = {}
        values, self.count = [], 0
        for table in (member.table for member in self.members):
            columns = batch.arrays(batch.sql(equations.items, table, with_values))
            self.keys[table] = columns[: len(table.columns)]
            self.spans[table] = slice(self.count, self.count + len(columns[0]))
            self.count += len(columns[0])
            values.append(columns[len(table.columns) :])
            if table.columns:
                self._indexes[table] = pd.MultiIndex.from_arrays(self.keys[table])
        self.values = (
            [np.concatenate(parts).astype(float) for parts in zip(*values, strict=True)]
            if with_values
            else []
        )

    def locate(self, table: WorkingTable, keys: Sequence[Array], rows: int) -> Array:
        """The node of each of these items, or -1 where there is none."""
        span = self.spans[table]
        if span.start == span.stop or not rows:
            return np.full(rows, -1)
        if not table.columns:
            return np.full(rows, span.start)
        found = self._indexes[table].get_indexer(pd.MultiIndex.from_arrays(keys))
        return np.where(found < 0, -1, found + span.start)

    def edges(
        self, head: WorkingTable, tail: WorkingTable, columns: Sequence[Array]
    ) -> list[Array]:
        """From a head's columns, a tail's and more: both nodes, if they exist, and the rest."""
        middle, rest, rows = (
            len(head.columns),
            len(head.columns) + len(tail.columns),
            len(columns[-1]),
        )
        heads = self.locate(head, columns[:middle], rows)
        tails = self.locate(tail, columns[middle:rest], rows)
        return [column[(heads >= 0) & (tails >= 0)] for column in (heads, tails, *columns[rest:])]

    def item(self, node: int) -> tuple[Member, list[Any]]:
        member = next(m for m in self.members if node < self.spans[m.table].stop)
        offset = node - self.spans[member.table].start
        return member, [column[offset].item() for column in self.keys[member.table]]
