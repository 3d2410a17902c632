"""The step that sweeps a batch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynasql.engine.lane import Lane
from dynasql.engine.parameters import Weights
from dynasql.engine.sweep.arrays import Ints, offsets
from dynasql.engine.sweep.boundary import Placed, Writer
from dynasql.engine.sweep.calls import Given
from dynasql.engine.sweep.joining import Joined, join
from dynasql.engine.sweep.refusals import UnsweepableError
from dynasql.engine.sweep.workers import Call, Swept, Workers, announce
from dynasql.kernels.compiling import on_compiling
from dynasql.kernels.sweep import accumulate
from dynasql.kernels.tape import ADJOINTS, MARKED_VALUES, REQUEST, VALUES
from dynasql.plan.sweeps.steps import Sweep


@dataclass(frozen=True)
class _Request:
    relation: int
    part: int
    writer: Writer
    # From the rows that the kernel gives to those that are written.
    adapt: Callable[[Placed], Placed] = lambda rows: rows


def run_sweep(lane: Lane, sweep: Sweep) -> None:
    key = sweep.structure.key
    if lane.run.is_out_of_time():
        return
    if key not in lane.joined:
        with on_compiling(announce), lane.run.progress.ticking():
            lane.joined[key] = join(lane, sweep)
    _Sweeping(lane, sweep, lane.joined[key]).run()


class _Sweeping:
    def __init__(self, lane: Lane, sweep: Sweep, joined: Joined) -> None:
        self._lane, self._sweep, self._joined = lane, sweep, joined
        self._given = Given(lane, sweep, joined)
        self._requests: list[_Request] = []
        # The shared facts, whose adjoints are summed over the examples.
        self._pooled: list[tuple[int, Ints, Writer]] = []
        for block in sweep.kept:
            part = MARKED_VALUES if block in sweep.marked else VALUES
            writer = Writer(lane, joined, block, block.table)
            self._requests.append(_Request(joined.numbers[block.split], part, writer))
        for block, table in sweep.reverse.results.items() if sweep.reverse else ():
            number, writer = joined.numbers[block.split], Writer(lane, joined, block, table)
            if joined.is_shared(block.split):
                assert not table.per_example
                self._pooled.append((number, joined.leaves[block.split].places, writer))
            else:
                self._requests.append(_Request(number, ADJOINTS, writer))
        if sweep.reverse and (goal := sweep.reverse.goal):
            number, writer = (
                joined.numbers[goal.block.split],
                Writer(lane, joined, goal.block, goal.share),
            )
            self._requests.append(_Request(number, VALUES, writer, self._shares))

    def _shares(self, goals: Placed) -> Placed:
        counts = goals.weights.logs > -np.inf
        examples = goals.examples[counts]
        shares = Weights(*(column[examples] for column in self._given.shares))
        return Placed(examples, goals.places[counts], shares)

    def run(self) -> None:
        is_wide = self._given.is_wide.copy()
        is_wide[self._pass(np.flatnonzero(~is_wide), wide=False)] = True
        if len(self._pass(np.flatnonzero(is_wide), wide=True)):
            raise UnsweepableError("a value is beyond the range of the wide form")
        for writer in (*(each.writer for each in self._requests), *(w for _, _, w in self._pooled)):
            writer.flush()
        self._lane.widened.update(np.flatnonzero(is_wide).tolist())

    def _pass(self, examples: Ints, wide: bool) -> Ints:
        """Sweep these examples in one format, and give those that left its range."""
        if not len(examples):
            return examples
        starts = self._joined.tape.blocks[0]
        watched = np.concatenate(
            [examples[:0], *(starts[n] + places for n, places, _ in self._pooled)]
        )
        requests = np.array([(each.relation, each.part) for each in self._requests], REQUEST)
        call = self._given.call(wide, requests, watched)
        totals, escaped = None, []
        for swept in Workers(self._lane, self._joined, call).sweep(examples):
            self._take(swept, call)
            escaped.append(swept.escaped)
            if totals is None:
                totals = swept.shared_adjoints
            elif call.adjoints and len(watched):
                accumulate(call.adjoints.operations, totals, swept.shared_adjoints)
        self._pool(totals, call)
        return np.concatenate(escaped)

    def _take(self, swept: Swept, call: Call) -> None:
        found, report, sweep = swept.found, self._lane.run.report, self._sweep
        rules = (each.rule for each in sweep.structure.rules)
        report.record_sweep(rules, swept.seconds, swept.items)
        report.count("items", swept.items if sweep.kept else 0)
        for number, request in enumerate(self._requests):
            rows = np.flatnonzero(found.request[: found.count[0]] == number)
            held = call.adjoints if request.part == ADJOINTS and call.adjoints else call.values
            placed = Placed(found.example[rows], found.place[rows], held.decode(found.value[rows]))
            request.writer.add(request.adapt(placed))

    def _pool(self, totals: Any, call: Call) -> None:
        starts = offsets(np.array([len(places) for _, places, _ in self._pooled]))
        for (_, places, writer), start in zip(self._pooled, starts, strict=False):
            assert call.adjoints
            own = totals[start : start + len(places)]
            rows = np.flatnonzero(own.real)
            writer.add(Placed(np.zeros_like(rows), places[rows], call.adjoints.decode(own[rows])))
