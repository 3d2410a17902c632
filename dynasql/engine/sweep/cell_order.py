"""One stage's cells as steps, each after those that it reads, with its instances."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dynasql.engine.sweep.arrays import Ints, components_of, grouped, offsets
from dynasql.kernels.tape import INSTANCE, STEP


class CellInstances(NamedTuple):
    rule: Ints
    head: Ints
    left: Ints
    right: Ints
    example: Ints

    def taken(self, rows: Ints) -> CellInstances:
        return CellInstances(*(column[rows] for column in self))


@dataclass(frozen=True)
class Ordered:
    # As in `Tape`, with relations and rules numbered within the stage.
    steps: Any
    instances: Any
    # The offsets of each example's steps.
    starts: Ints


def order_cells(found: CellInstances, cells: Ints, blocks: Ints, is_recursive: bool) -> Ordered:
    """`cells` counts them by example and block. `blocks` has a row for each rule: the block of its
    head and of each operand, or -1 for one outside the stage."""
    if (np.diff(found.rule) < 0).any():
        found = found.taken(grouped(found.rule, len(blocks))[0])
    # Nodes are numbered by example, then by block, then by cell.
    bases = offsets(cells.ravel()).astype(np.int32)
    count, width = int(bases[-1]), cells.shape[1]

    def nodes(side: int, cell: Ints) -> Ints:
        block = blocks[:, side][found.rule]
        return np.where(block < 0, np.int32(-1), bases[found.example * width + block] + cell)

    heads = nodes(0, found.head)
    sequence, cycles = np.arange(count, dtype=np.int32), np.zeros(count, np.int32)
    keys = 2 * heads
    if is_recursive:
        tails = np.column_stack([nodes(1, found.left), nodes(2, found.right)])
        sequence, components = _components(heads, tails, count)
        # The extra element is that of no node.
        within = np.append(components, np.int32(-1))
        own = within[heads]
        is_looping = (within[tails[:, 0]] == own) | (within[tails[:, 1]] == own)
        is_cycle = np.zeros(count, bool)
        is_cycle[own[is_looping]] = True
        cycles[:] = (np.bincount(components, minlength=count) * is_cycle)[components[sequence]]
        positions = np.empty(count, np.int32)
        positions[sequence] = np.arange(count)
        keys = 2 * positions[heads] + is_looping
    order, starts = grouped(keys, 2 * count)
    instances = np.empty(len(order), INSTANCE)
    for name in ("rule", "left", "right"):
        instances[name] = getattr(found, name)[order]
    owners = np.repeat(np.arange(cells.size, dtype=np.int32), cells.ravel())[sequence]
    steps = np.empty(count, STEP)
    steps["relation"], steps["cell"], steps["cycle"] = (
        owners % width,
        sequence - bases[owners],
        cycles,
    )
    steps["first"], steps["looping"], steps["last"] = starts[:-1:2], starts[1::2], starts[2::2]
    return Ordered(steps, instances, bases[::width])


def _components(heads: Ints, tails: Ints, count: int) -> tuple[Ints, Ints]:
    order, starts = grouped(heads, count)
    return components_of(2 * starts, tails.take(order, axis=0).ravel(), 0)
