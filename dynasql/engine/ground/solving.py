"""One ground graph, from the listing of its instances to the rows of its results."""

from __future__ import annotations

import math
from collections.abc import Collection
from contextlib import closing
from typing import Any

import numpy as np

from dynasql.analysis.ruleset import is_helper
from dynasql.engine.batch_context import BatchContext, OutOfRangeError
from dynasql.engine.fixpoint.convergence import (
    ACCEPTING,
    ENDLESS,
    EndlessError,
    endless_error,
    solve_or_refuse,
)
from dynasql.engine.fixpoint.stepping import Fixpoint
from dynasql.engine.fixpoint.value_checks import check_search, first_place, no_number
from dynasql.engine.ground import hyperedges
from dynasql.engine.ground.evaluator import Evaluator
from dynasql.engine.ground.node_rows import NodeRange, NodeRows, Solution, range_of_box
from dynasql.engine.sweep.arrays import Ints
from dynasql.engine.sweep.refusals import UnsweepableError
from dynasql.kernels.ground import graph_arrays
from dynasql.plan.ground.ground_steps import (
    Ground,
    GroundGraph,
    GroundStage,
    NodeBox,
    NodeIndex,
    NodeSpace,
)
from dynasql.plan.steps import Verify, WorkingTable
from dynasql.semirings.algebra import Cycles
from dynasql.sql.rules import ground_statements

# A slab has about so many instances, unless that would make more than so many slabs.
_SLAB, _MOST_SLABS = 1_000_000, 64


class GraphSolver:
    def __init__(
        self, batch: BatchContext, fixpoint: Fixpoint, step: Ground, graph: GroundGraph
    ) -> None:
        self._batch, self._fixpoint, self._step, self._graph = batch, fixpoint, step, graph
        self._ranges: dict[WorkingTable, NodeRange] = {}
        # The first node of each stage, and then the number of nodes.
        self._starts = [0]

    def solve(self, has_items: bool) -> int:
        """Gives the number of components that are finished."""
        batch, graph, loop = self._batch, self._graph, self._step.loop
        if loop:
            check_search(batch, loop)
        for stage in graph.stages:
            self._number_nodes(stage, has_items and stage is graph.stages[0])
        can_solve = loop is not None and graph.cycles is Cycles.SUM
        can_solve = can_solve and "solve" not in batch.run.settings.disable
        with closing(Evaluator(batch, graph, self._starts[-1], can_solve)) as evaluator:
            for stage, low, high in zip(graph.stages, self._starts, self._starts[1:], strict=False):
                if stage is graph.stages[0] and graph.is_best_first:
                    self._best_first(evaluator, stage, high)
                else:
                    self._by_slab(evaluator, stage, low, high)
                if (status := evaluator.finish()) == graph_arrays.UNSETTLED:
                    return self._settle(evaluator, can_solve)
                if status == graph_arrays.FAULT:
                    space, row = self._culprit(evaluator)
                    raise no_number(batch, space.table, row)
        kept = set(graph.kept)
        marks = evaluator.marks(self._ranges[graph.root]) if graph.root else None
        solution = self._solution(evaluator, len(graph.stages), kept, marks)
        is_wide = (rows.is_beyond_doubles for rows in solution.rows.values() if rows)
        if not batch.plan.wide and len(batch.examples) <= 1 and any(is_wide):
            batch.run.postponed[self._step.tables[0].relation, *batch.examples] = solution
            raise OutOfRangeError(())
        solution.write(batch, self._fixpoint, self._step.tables)
        return solution.stages

    def _number_nodes(self, stage: GroundStage, has_items: bool) -> None:
        batch, end = self._batch, self._starts[-1]
        if stage.slabs:
            end += len(stage.slabs.values) * stage.slabs.nodes_each
        elif not has_items:
            assert stage.finding is not None
            Fixpoint(batch.unlimited()).run_all(stage.finding)
        for space in stage.spaces:
            if isinstance(space, NodeBox):
                self._ranges[space.table] = range_of_box(space)
                continue
            if has_items:
                batch.do(batch.sql(ground_statements.copy_items, space))
            count = batch.do(batch.sql(ground_statements.number_nodes, space), low=end)
            self._ranges[space.table], end = NodeRange(end, (count,), (1,)), end + count
        self._starts.append(end)

    def _by_slab(self, evaluator: Evaluator, stage: GroundStage, low: int, high: int) -> None:
        """A kernel works on each slab while SQL lists the next."""
        batch, slabs = self._batch, stage.slabs
        if batch.run.is_out_of_time():
            return
        if not slabs or len(slabs.values) == 1:
            evaluator.add(stage, hyperedges.list_instances(batch, stage.rules), low, high)
            return
        count = min(_MOST_SLABS, math.ceil(stage.instances / _SLAB))
        size = math.ceil(len(slabs.values) / max(1, count))
        for start in range(0, len(slabs.values), size):
            if batch.run.is_out_of_time():
                return
            lead, first = slabs.values[start : start + size], low + start * slabs.nodes_each
            listed = hyperedges.list_instances(batch, stage.rules, lead)
            evaluator.add(stage, listed, first, first + len(lead) * slabs.nodes_each)
            batch.reach(start / len(slabs.values))

    def _best_first(self, evaluator: Evaluator, stage: GroundStage, count: int) -> None:
        listed = hyperedges.list_instances(self._batch, stage.rules)
        priorities = hyperedges.list_instances(self._batch, self._graph.priorities)
        if not evaluator.best_first(stage, listed, priorities, count, self._goals(count)):
            evaluator.add(stage, listed, 0, count)

    def _goals(self, count: int) -> Ints:
        """As in `Search`. Only a box gives every example a node for its goal."""
        goal = self._step.loop and self._step.loop.goal
        if not goal or not isinstance(self._graph.spaces[goal], NodeBox):
            return np.empty(0, np.int32)
        own = self._ranges[goal]
        firsts = (own.first + own.strides[0] * np.arange(own.shape[0])).astype(np.int32)
        if len(firsts) == 1:
            return firsts
        goals = np.empty(count, np.int32)
        for space in self._graph.stages[0].spaces:
            self._ranges[space.table].of(goals).T[...] = firsts
        return goals

    def _settle(self, evaluator: Evaluator, can_solve: bool) -> int:
        """Iteration was too slow. A sum goes on by Newton's method, from where that got to."""
        batch, loop, stage = self._batch, self._step.loop, self._graph.stages[0]
        cycles, state = self._graph.cycles, evaluator.chart.state
        if cycles is Cycles.UNKNOWN:
            complaint = f"has not converged after {state[graph_arrays.ROUNDS]:,} rounds"
            raise self._endless(evaluator, complaint, ACCEPTING)
        if cycles in ENDLESS and state[graph_arrays.OUTLASTED]:
            raise self._endless(evaluator, ENDLESS[cycles], "")
        if loop and can_solve:
            tables = [space.table for space in stage.spaces]
            self._solution(evaluator, 1, tables, None).write(batch, self._fixpoint, tables)
            if solve_or_refuse(batch, loop, at_any_cost=False):
                self._fixpoint.run(Verify(tuple(tables)))
                return 1
        raise UnsweepableError("a cycle converges slowly, or not at all")

    def _culprit(self, evaluator: Evaluator) -> tuple[NodeSpace, tuple[Any, ...]]:
        """The item that a kernel has named, as the columns of its table."""
        marks = np.zeros(self._starts[-1], bool)
        marks[evaluator.chart.state[graph_arrays.CULPRIT]] = True
        space = next(s for t, s in self._graph.spaces.items() if self._ranges[t].of(marks).any())
        piece = next(self._rows(evaluator, space, marks).pieces())
        return space, tuple(piece[column.name][0] for column in space.table.columns)

    def _endless(self, evaluator: Evaluator, complaint: str, hint: str) -> EndlessError:
        space, row = self._culprit(evaluator)
        joins = (r.join for r in self._graph.stages[0].rules if r.head is space and r.tails)
        item = self._batch.show(space.table, row)
        return endless_error(space.table.relation, item, complaint, first_place(joins), hint)

    def _solution(
        self, evaluator: Evaluator, stages: int, kept: Collection[WorkingTable], marks: Any
    ) -> Solution:
        graph, present, rows = self._graph, evaluator.present(), {}
        marked = graph.marked if marks is not None else ()
        for space in (space for stage in graph.stages[:stages] for space in stage.spaces):
            table = space.table
            if not is_helper(table.relation):
                items = np.count_nonzero(self._ranges[table].of(present))
                self._batch.run.report.count("items", int(items))
            wanted = present & marks if table in marked else present
            rows[table.relation] = self._rows(evaluator, space, wanted) if table in kept else None
        return Solution(stages, rows, [table.relation for table in marked])

    def _rows(self, evaluator: Evaluator, space: NodeSpace, wanted: Any) -> NodeRows:
        batch, own, chart, arguments = self._batch, self._ranges[space.table], evaluator.chart, None
        if isinstance(space, NodeIndex):
            arguments = batch.arrays(batch.sql(ground_statements.read_index, space))[:-1]
        exponents = own.of(chart.exponents) if chart.state[graph_arrays.HAS_EXPONENTS] else None
        return NodeRows(
            space.table.columns, own.of(wanted), own.of(chart.mantissas), exponents, arguments
        )
