"""The step that sweeps a batch."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from dynasql.engine.batch_context import BatchContext
from dynasql.engine.sweep.arrays import Ints, offsets
from dynasql.engine.sweep.boundary import Placed, RowWriter
from dynasql.engine.sweep.joining import Joined, join
from dynasql.engine.sweep.kernel_calls import Given
from dynasql.engine.sweep.refusals import UnsweepableError
from dynasql.engine.sweep.threads import KernelCall, KernelThreads, Swept, announce
from dynasql.kernels.compiling import on_compiling
from dynasql.kernels.sweep import accumulate
from dynasql.kernels.tape import ADJOINTS, MARKED_VALUES, REQUEST, VALUES
from dynasql.plan.steps import WorkingTable
from dynasql.plan.sweeps.sweep_steps import Block, Sweep
from dynasql.storage.weights import Weights

# The time of a forward and a reverse sweep, over that of the first.
_BOTH_WAYS = 3
# Nanoseconds for each cell instance, some of which examples of one shape share.
_JOINING = 30


class SweepOutput(NamedTuple):
    """Some of a block's values or adjoints, and the table that they are for."""

    block: Block
    table: WorkingTable
    rows: Placed


def run_sweep(batch: BatchContext, sweep: Sweep) -> None:
    key = sweep.structure.key
    if batch.run.is_out_of_time():
        return
    if key not in batch.joined:
        with on_compiling(announce):
            batch.joined[key] = join(batch, sweep)
    joined = batch.joined[key]
    sweeping = joined.costs.sum() * (_BOTH_WAYS if sweep.reverse else 1)
    batch.run.report.add_work(sweeping + _JOINING * joined.instances.sum())
    writers: dict[tuple[Block, WorkingTable], RowWriter] = {}
    for block, table, rows in outputs(batch, sweep, joined, {}):
        if (block, table) not in writers:
            writers[block, table] = RowWriter(batch, joined, block, table)
        is_adjoint = block in sweep.structure.facts
        writers[block, table].add(rows.without_zeros() if is_adjoint else rows)
    for writer in writers.values():
        writer.flush()


def outputs(
    batch: BatchContext, sweep: Sweep, joined: Joined, weights: Mapping[Block, Weights]
) -> Iterator[SweepOutput]:
    """`weights` are those of any facts that are not to be read from their tables, in the order of
    their leaves. Each output of a shared fact's adjoints is in that order too, zeros included."""
    given = Given(batch, sweep, joined, weights)
    sweeper, is_wide = _Sweeper(batch, sweep, joined, given), given.is_wide.copy()
    yield from sweeper.outputs(np.flatnonzero(~is_wide), wide=False)
    is_wide[sweeper.escaped] = True
    yield from sweeper.outputs(np.flatnonzero(is_wide), wide=True)
    if sweeper.escaped:
        raise UnsweepableError("a value is beyond the range of the wide form")
    batch.widened.update(np.flatnonzero(is_wide).tolist())


class _Sweeper:
    def __init__(self, batch: BatchContext, sweep: Sweep, joined: Joined, given: Given) -> None:
        self._batch, self._sweep, self._joined, self._given = batch, sweep, joined, given
        # The examples that left the range of the last format used.
        self.escaped: list[int] = []
        self._requests = [
            (block, block.table, MARKED_VALUES if block in sweep.marked else VALUES)
            for block in sweep.kept
        ]
        # The kernel adds up the adjoints of shared facts over the examples of a slice.
        self._shared: list[tuple[Block, WorkingTable]] = []
        for block, table in sweep.reverse.results.items() if sweep.reverse else ():
            if joined.is_shared(block.split):
                self._shared.append((block, table))
            else:
                self._requests.append((block, table, ADJOINTS))
        self._goal = sweep.reverse.goal if sweep.reverse else None
        if self._goal:
            self._requests.append((self._goal.block, self._goal.share, VALUES))

    def outputs(self, examples: Ints, wide: bool) -> Iterator[SweepOutput]:
        self.escaped = []
        if not len(examples):
            return
        joined, totals = self._joined, None
        starts = joined.tape.blocks[0]
        places = [
            starts[joined.numbers[block.split]] + joined.leaves[block.split].places
            for block, _ in self._shared
        ]
        requests = [(joined.numbers[block.split], part) for block, _, part in self._requests]
        watched = np.concatenate([examples[:0], *places])
        call = self._given.call(wide, np.array(requests, REQUEST), watched)
        is_pooled = not any(table.per_example for _, table in self._shared)
        for swept in KernelThreads(self._batch, joined, call).sweep(
            examples, one_by_one=not is_pooled
        ):
            self.escaped += swept.escaped.tolist()
            yield from self._requested(swept, call)
            if not is_pooled:
                yield from self._of_shared(swept.shared_adjoints, call, swept.examples[0])
            elif totals is None:
                totals = swept.shared_adjoints
            elif call.adjoints and len(watched):
                accumulate(call.adjoints.operations, totals, swept.shared_adjoints)
        if totals is not None:
            yield from self._of_shared(totals, call, 0)

    def _requested(self, swept: Swept, call: KernelCall) -> Iterator[SweepOutput]:
        found, report, sweep = swept.found, self._batch.run.report, self._sweep
        rules = (each.rule for each in sweep.structure.rules)
        report.record_sweep(rules, swept.seconds, swept.items)
        report.count("items", swept.items if sweep.kept else 0)
        for relation in sweep.structure.region.prunes:
            if swept.pruned[self._joined.numbers[sweep.structure.derived[relation].split]]:
                report.approximate(f"{relation.origin} was pruned")
        for number, (block, table, part) in enumerate(self._requests):
            rows = np.flatnonzero(found.request[: found.count[0]] == number)
            held = call.adjoints if part == ADJOINTS and call.adjoints else call.values
            placed = Placed(found.example[rows], found.place[rows], held.decode(found.value[rows]))
            if self._goal and table is self._goal.share:
                examples, places, _ = placed.without_zeros()
                placed = Placed(examples, places, self._given.shares.taken(examples))
            yield SweepOutput(block, table, placed)

    def _of_shared(self, adjoints: Any, call: KernelCall, example: int) -> Iterator[SweepOutput]:
        leaves = [self._joined.leaves[block.split].places for block, _ in self._shared]
        starts = offsets(np.array([len(places) for places in leaves]))
        for (block, table), places, start in zip(self._shared, leaves, starts, strict=False):
            assert call.adjoints
            own = call.adjoints.decode(adjoints[start : start + len(places)])
            yield SweepOutput(block, table, Placed(np.full(len(places), example), places, own))
