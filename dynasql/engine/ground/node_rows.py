"""The values of a ground graph's nodes, as the rows of their relations' tables."""

from __future__ import annotations

import decimal
import math
import operator
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dynasql.engine.batch_context import BatchContext
from dynasql.engine.fixpoint.stepping import Fixpoint
from dynasql.engine.sweep.arrays import Ints
from dynasql.engine.sweep.number_formats import is_beyond_doubles
from dynasql.plan.ground.ground_steps import NodeBox
from dynasql.plan.steps import Create, KeyColumn, Verify, WorkingTable
from dynasql.sql.rules import sweep_statements
from dynasql.storage.weights import Weights
from dynasql.syntax.tree import Relation

_LN2 = math.log(2)
_NODES_PER_INSERT = 2_000_000


class NodeRange(NamedTuple):
    """Some of a relation's nodes: those from `first`, at these strides."""

    first: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    def of(self, array: Any) -> Any:
        """Its part of an array with an element for each node."""
        steps = [stride * array.itemsize for stride in self.strides]
        return np.lib.stride_tricks.as_strided(array[self.first :], self.shape, steps)


def range_of_box(box: NodeBox) -> NodeRange:
    corner = (int(column.low) for column in box.table.columns)
    first = box.origin + sum(map(operator.mul, box.strides, corner))
    return NodeRange(first, box.shape or (1,), box.strides or (1,))


@dataclass(frozen=True)
class NodeRows:
    """The items of one relation."""

    columns: Sequence[KeyColumn]
    # These three have the shape of its box, or of its index.
    is_wanted: Any
    mantissas: Any
    exponents: Any | None
    # The columns of its index, if it has one.
    arguments: Sequence[Ints] | None

    def pieces(self) -> Iterator[dict[str, Any]]:
        step = max(1, _NODES_PER_INSERT // max(1, math.prod(self.is_wanted.shape[1:])))

        for start in range(0, len(self.is_wanted), step):
            part = slice(start, start + step)
            chosen = self.is_wanted[part]
            places = list(np.nonzero(chosen))
            places[0] += start
            if self.arguments is None:
                held = [place + int(c.low) for place, c in zip(places, self.columns, strict=False)]
            else:
                held = [each[places[0]] for each in self.arguments]
            exponents = None if self.exponents is None else self.exponents[part][chosen]
            values, logs = _weights(self.mantissas[part][chosen], exponents)
            if len(values):
                names = (column.name for column in self.columns)
                yield {**dict(zip(names, held, strict=True)), "w": values, "lw": logs}

    @property
    def is_beyond_doubles(self) -> bool:
        if self.exponents is None:
            return False
        values, logs = _weights(self.mantissas[self.is_wanted], self.exponents[self.is_wanted])
        return bool(is_beyond_doubles(Weights(values, logs)).any())


def _weights(mantissas: Any, exponents: Any | None) -> tuple[Any, Any]:
    if mantissas.dtype == object:
        # Python refuses to spell a very long int, but not a Decimal.
        digits = np.array([str(decimal.Decimal(count)) for count in mantissas], object)
        return digits, np.zeros(len(digits))
    if exponents is None:
        return Weights.of(mantissas + 0.0)
    with np.errstate(over="ignore", under="ignore"):
        near = Weights.of(np.ldexp(mantissas + 0.0, np.clip(exponents, -5e3, 5e3).astype(np.int32)))
    logs = Weights.of(mantissas).logs + exponents * _LN2
    return near.values, np.where(np.abs(logs) < 600, near.logs, logs)


@dataclass(frozen=True)
class Solution:
    # How many components it finishes.
    stages: int
    # None for a relation that nothing else reads.
    rows: Mapping[Relation, NodeRows | None]
    marked: Collection[Relation]

    def write(
        self, batch: BatchContext, fixpoint: Fixpoint, tables: Iterable[WorkingTable]
    ) -> None:
        filled = tuple(table for table in tables if table.relation in self.rows)
        for table in filled:
            fixpoint.run(Create(table))
            rows = self.rows[table.relation]
            for piece in rows.pieces() if rows else ():
                encodings = tuple(column.encoding for column in table.columns)
                with batch.connection.viewing(sweep_statements.ROWS, piece):
                    batch.rows += batch.do(batch.sql(sweep_statements.write_rows, table, encodings))
            if table.relation in self.marked:
                batch.marked.append(table)
        fixpoint.run(Verify(tuple(table for table in filled if self.rows[table.relation])))
