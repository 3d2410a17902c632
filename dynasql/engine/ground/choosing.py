"""Choosing between SQL and a ground graph, by counts of the work done and never by timings."""

from __future__ import annotations

import time
from typing import NamedTuple

from dynasql.engine.batch_context import BatchContext
from dynasql.engine.fixpoint.stepping import Fixpoint
from dynasql.engine.sweep.refusals import UnsweepableError
from dynasql.plan.ground.ground_steps import Ground, GroundGraph
from dynasql.plan.steps import ByRank, Loop

# Loading the kernels takes about so many seconds.
START_UP = 0.3
_STATEMENT, _ROW = 2e-3, 300e-9
# The items of a box may mostly not exist, so SQL gets this share of its time to prove quicker.
_TRIAL = 0.5


class _Choice(NamedTuple):
    graph: GroundGraph
    # Whether the recursion's own tables hold all its items.
    has_items: bool = False


def run_ground(batch: BatchContext, fixpoint: Fixpoint, step: Ground) -> None:
    recursion, *followers = step.in_sql
    done = _write_postponed(batch, fixpoint, step)
    if not done:
        choice = None
        if batch.run.settings.stops_loops:
            fixpoint.run_all(recursion)
        else:
            choice = _beforehand(batch, step) or _try_sql(batch, fixpoint, step)
        done = _solve(batch, fixpoint, step, choice) if choice else 1
    for steps in [recursion, *followers][done:]:
        fixpoint.run_all(steps)


def _write_postponed(batch: BatchContext, fixpoint: Fixpoint, step: Ground) -> int:
    solution = batch.run.postponed.pop((step.tables[0].relation, *batch.examples), None)
    if solution is None or not batch.plan.wide:
        return 0
    solution.write(batch, fixpoint, step.tables)
    return solution.stages


def _fits(batch: BatchContext, graph: GroundGraph) -> bool:
    slabs = (stage.slabs for stage in graph.stages if stage.slabs)
    nodes = sum(len(each.values) * each.nodes_each for each in slabs)
    return 16 * nodes <= batch.run.store.database.memory


def _beforehand(batch: BatchContext, step: Ground) -> _Choice | None:
    if step.expected < START_UP:
        return None
    graph = step.boxed()
    if graph and _fits(batch, graph) and graph.seconds <= step.expected:
        return _Choice(graph)
    # Finding the items of a loop in one statement is no quicker than computing them in one.
    graph = None if step.loop else step.indexed()
    return _Choice(graph) if graph and graph.stages[0].finding else None


def _try_sql(batch: BatchContext, fixpoint: Fixpoint, step: Ground) -> _Choice | None:
    """None once SQL has finished the recursion."""
    statements, rows = batch.statements, batch.rows
    for each in step.in_sql[0]:
        if not isinstance(each, Loop | ByRank):
            fixpoint.run(each)
            continue
        with fixpoint.rounds(each) as rounds:
            for has_items in rounds:
                spent = (_STATEMENT + step.scanning) * (batch.statements - statements)
                if spent >= START_UP:
                    spent += _ROW * (batch.rows - rows)
                    if choice := _instead(batch, step, spent, has_items):
                        return choice
    return None


def _instead(batch: BatchContext, step: Ground, spent: float, has_items: bool) -> _Choice | None:
    boxed = step.boxed()
    if boxed and _fits(batch, boxed) and _TRIAL * boxed.seconds <= spent:
        return _Choice(boxed)
    indexed = step.indexed()
    # A search may end long before its items do.
    can_find = indexed and indexed.stages[0].finding and not (step.loop and step.loop.goal)
    return _Choice(indexed, has_items) if indexed and (has_items or can_find) else None


def _solve(batch: BatchContext, fixpoint: Fixpoint, step: Ground, choice: _Choice) -> int:
    """Gives the number of components that are finished."""
    started = time.monotonic()
    with batch.run.store.database.scope.untimed():
        from dynasql.engine.ground.solving import GraphSolver
    try:
        return GraphSolver(batch, fixpoint, step, choice.graph).solve(choice.has_items)
    except UnsweepableError as error:
        batch.run.report.record_fallback(f"in SQL: {error.reason}", time.monotonic() - started)
        return 0
