"""Numbering a component's possible items by arithmetic."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Mapping, Sequence

from dynasql.plan.ground.ground_steps import NodeBox, Slabs, nodes_in, shape_of
from dynasql.plan.steps import WorkingTable


def lay_out(
    tables: Sequence[WorkingTable], first: int, leads: Mapping[WorkingTable, int], sign: int
) -> tuple[tuple[NodeBox, ...], Slabs]:
    """From the node `first`. The nodes that share a value of their `leads` are consecutive, and
    come in ascending or descending order of that. Without leads there is one slab."""
    columns = [table.columns[n] for table, n in leads.items()]
    low = int(min((column.low for column in columns), default=0))
    high = int(max((column.high for column in columns), default=0))
    values = range(low, high + 1)[::sign]
    sizes = [nodes_in(t) // (shape_of(t)[leads[t]] if leads else 1) for t in tables]
    starts, boxes = list(itertools.accumulate(sizes, initial=0)), []
    for table, start in zip(tables, starts, strict=False):
        lead = leads.get(table)
        widths = [1 if n == lead else width for n, width in enumerate(shape_of(table))]
        strides = [math.prod(widths[n + 1 :]) for n in range(len(widths))]
        corner = [int(column.low) for column in table.columns]
        if lead is not None:
            strides[lead], corner[lead] = sign * starts[-1], values[0]
        origin = first + start - sum(map(operator.mul, strides, corner))
        boxes.append(NodeBox(table, origin, tuple(strides), lead))
    return tuple(boxes), Slabs(values, starts[-1])
