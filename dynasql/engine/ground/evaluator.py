"""Calling the kernels of a ground graph, in a thread that can be stopped."""

from __future__ import annotations

import math
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from dynasql.engine.batch_context import BatchContext, OutOfRangeError
from dynasql.engine.ground import hyperedges
from dynasql.engine.ground.exact_counts import count_exactly
from dynasql.engine.ground.hyperedges import Listed
from dynasql.engine.ground.node_rows import NodeRange
from dynasql.engine.sweep.arrays import Ints, components_of, grouped
from dynasql.engine.sweep.refusals import UnsweepableError
from dynasql.engine.sweep.threads import announce
from dynasql.kernels.compiling import on_compiling
from dynasql.kernels.ground import graph_arrays
from dynasql.kernels.ground.agenda import Heap, Uses, solve_best_first
from dynasql.kernels.ground.best_edges import list_best_tails, mark_reached
from dynasql.kernels.ground.by_component import solve_components
from dynasql.kernels.ground.graph_arrays import Code, Hyperedges, Iteration, NodeValues, Search
from dynasql.plan.ground.ground_steps import GroundGraph, GroundStage
from dynasql.semirings.algebra import Cycles
from dynasql.semirings.semiring import TRUTH

_POLL_SECONDS = 0.05
# The instances that the rounds of one cycle may take: where only iterating can find its limit, and
# where SQL has other means.
_MOST_WORK, _LESS_WORK = 4e9, 5e8
# Beyond so many rounds, Newton's method is quicker and more exact.
_MOST_ROUNDS = 5_000
_RISING = frozenset({"load", "store", "+", "*", "max", "min"})


class Evaluator:
    def __init__(
        self, batch: BatchContext, graph: GroundGraph, nodes: int, can_solve: bool
    ) -> None:
        self._batch, self._graph, self._can_solve = batch, graph, can_solve
        self._is_exact = any(table.values.form.is_exact for table in graph.spaces)
        mantissas = np.full(nodes, None) if self._is_exact else np.full(nodes, math.nan)
        self.chart = NodeValues(mantissas, np.zeros(nodes), np.zeros(5, np.int64))
        self._pool = ThreadPoolExecutor(1)
        self._running: Future[int] | None = None
        self._status = graph_arrays.SOLVED
        self._has_negatives = False
        # For each slab: its first node, and the tails of each node's nearly best instances.
        self._best: list[tuple[int, Ints, Ints]] = []

    def close(self) -> None:
        self.chart.state[graph_arrays.STOP] = 1
        self._pool.shutdown()

    def present(self) -> Any:
        values = self.chart.mantissas
        return np.not_equal(values, np.array(None)) if self._is_exact else ~np.isnan(values)

    def add(self, stage: GroundStage, listed: Listed, low: int, high: int) -> None:
        """Begin on the nodes from `low` to `high`, once those before them are done."""
        status = self.finish()
        if status == graph_arrays.FAULT or (
            status == graph_arrays.UNSETTLED and not self._can_solve
        ):
            return
        if self._is_exact:
            count_exactly(stage.rules, listed.by_head(low, high - low), self.chart.mantissas)
            return
        code = self._batch.sql(hyperedges.assemble, stage.rules)
        code = code._replace(stored=code.stored.copy())

        # Here, so that Ctrl-C can end a compilation.
        with on_compiling(announce), self._batch.run.store.database.scope.untimed():
            self._by_component(stage, code, hyperedges.NO_INSTANCES, 0, 0)
        self._running = self._pool.submit(self._by_component, stage, code, listed, low, high)

    def finish(self) -> int:
        """Wait for the kernel. Gives UNSETTLED or FAULT if any so far was, or else its status."""
        running, self._running = self._running, None
        while running and not wait([running], _POLL_SECONDS).done:
            self._batch.raise_if_cancelled()
            self._batch.run.progress.advance(0)
            if self._batch.run.is_out_of_time():
                self.chart.state[graph_arrays.STOP] = 1
        status = running.result() if running else graph_arrays.SOLVED
        if status in (graph_arrays.FAULT, graph_arrays.DOUBTFUL) and not self._batch.plan.wide:
            raise OutOfRangeError(())
        if status == graph_arrays.DOUBTFUL:
            raise UnsweepableError(
                "an item has two values, or an intermediate value that is not a number"
            )
        if status in (graph_arrays.UNSETTLED, graph_arrays.FAULT):
            self._status = status
        return self._status or status

    def _by_component(
        self, stage: GroundStage, code: Code, listed: Listed, low: int, high: int
    ) -> int:
        started, edges = time.perf_counter(), listed.by_head(low, high - low)
        sequence = components = np.empty(0, np.int32)
        iteration = Iteration(True, math.inf, math.inf, False)
        if any((tails >= listed.heads).any() for tails in listed.tails):
            width = edges.tails.shape[1]
            sequence, components = components_of(width * edges.starts, edges.tails.ravel(), low)
        self._has_negatives |= any(each.min(initial=0) < 0 for each in listed.constants)
        if len(sequence):
            iteration = self._iteration(stage, code)
        spare = np.empty((0 if iteration.in_place else high - low, 2))
        status = solve_components(code, edges, self.chart, iteration, sequence, components, spare)
        self._keep_best(code, edges)
        if high > low:
            self._record(stage, started, high - low)
        return status

    def _iteration(self, stage: GroundStage, code: Code) -> Iteration:
        cycles = self._graph.cycles
        operations = {each.operation for rule in stage.rules for each in rule.instructions}
        rises = operations <= _RISING and not self._has_negatives and code.literals.min() >= 0
        in_place = bool(cycles is not Cycles.UNKNOWN and (rises or cycles is not Cycles.SUM))
        if cycles is Cycles.UNKNOWN:
            return Iteration(in_place, math.inf, _MOST_WORK, False)
        work = _MOST_WORK if self._can_solve else _LESS_WORK
        return Iteration(in_place, float(_MOST_ROUNDS), work, self._can_solve)

    def best_first(
        self, stage: GroundStage, listed: Listed, priorities: Listed, count: int, goals: Ints
    ) -> bool:
        """False if the nodes are left as they were, since that order does not suit the weights."""
        started, rules = time.perf_counter(), (*stage.rules, *self._graph.priorities)
        uses = _uses(listed, count)
        if len(listed.tails) == 1 and not len(goals):
            # Every edge will be read, and memory is far quicker to read in order.
            listed = listed.taken(uses.edges)
            uses = Uses(uses.starts, np.arange(len(listed.heads), dtype=np.int32), listed.heads)
        code, edges = hyperedges.assemble(rules), listed.in_any_order()
        priorities = priorities._replace(rule=priorities.rule + np.int32(len(stage.rules)))
        guides = priorities.by_head(0, count) if len(priorities.rule) else priorities.in_any_order()
        algebra = next(r.algebra for r in rules if r.algebra is not TRUTH)
        search = Search(float(algebra.prefers), algebra.nonnegative, goals)

        def solve(uses: Uses, nodes: int) -> int:
            heap = Heap(
                np.empty(nodes + 2, np.int32), np.empty(nodes + 2), np.zeros(nodes, np.int32)
            )
            return solve_best_first(code, edges, uses, guides, search, self.chart, heap)

        with on_compiling(announce), self._batch.run.store.database.scope.untimed():
            solve(Uses(*[np.zeros(2, np.int32)] * 3), 0)
        self._running = self._pool.submit(solve, uses, count)
        if self.finish() == graph_arrays.REOPENED:
            self.chart.mantissas[:count] = math.nan
            return False
        if self._graph.root:
            self._keep_best(code, listed.by_head(0, count))
        self._record(stage, started, count)
        return True

    def _record(self, stage: GroundStage, started: float, nodes: int) -> None:
        rules = (rule.join.rule for rule in stage.rules)
        self._batch.run.report.record_sweep(rules, time.perf_counter() - started, nodes)

    def _keep_best(self, code: Code, edges: Hyperedges) -> None:
        if self._graph.root:
            starts, tails = np.empty_like(edges.starts), np.empty(edges.tails.size, np.int32)
            list_best_tails(code, edges, self.chart, starts, tails)
            self._best.append((edges.low, starts, tails[: starts[-1]].copy()))

    def marks(self, roots: NodeRange) -> Any:
        """Which nodes are in a nearly best derivation of a root."""
        marks = np.zeros(len(self.chart.mantissas), bool)
        roots.of(marks)[...] = True
        while self._best:
            low, starts, tails = self._best.pop()
            mark_reached(low, starts, tails, marks, np.empty(len(starts), np.int32))
        return marks


def _uses(listed: Listed, count: int) -> Uses:
    """A missing first tail stands for the node `count`, and any other for the one after it."""
    columns = listed.tails or [np.full(len(listed.heads), -1, np.int32)]
    keys = [
        np.where(tails < 0, np.int32(count + bool(n)), tails) for n, tails in enumerate(columns)
    ]
    order, starts = grouped(np.concatenate(keys) if len(keys) > 1 else keys[0], count + 2)
    return Uses(starts, order % np.int32(len(keys[0])) if len(keys) > 1 else order, listed.heads)
