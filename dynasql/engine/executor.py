"""Runs a plan on one batch: loads its facts, computes its relations, and keeps its results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dynasql.engine.fixpoint import Fixpoint
from dynasql.engine.lane import Lane
from dynasql.plan.layout import Stored
from dynasql.plan.steps import ByRank, Collect, Create, Explore, Load
from dynasql.plan.sweeps.steps import PlanStep, Sweep
from dynasql.sql import storage
from dynasql.syntax.tree import Relation


class Executor:
    def __init__(
        self, lane: Lane, inputs: Mapping[Relation, Stored], results: Mapping[Relation, Stored]
    ) -> None:
        self._lane = lane
        self._inputs = inputs
        self._results = results
        self.fixpoint = Fixpoint(lane)

    def run(self, steps: Sequence[PlanStep]) -> None:
        lane = self._lane
        long_steps = [step for step in steps if isinstance(step, ByRank | Sweep)]
        for step in steps:
            if step in long_steps:
                lane.portion = (long_steps.index(step) / len(long_steps), 1 / len(long_steps))
            match step:
                case Load(table):
                    self.fixpoint.run(Create(table))
                    load = lane.sql(storage.load, table, self._inputs[table.relation])
                    self.fixpoint.unsorted[table] = lane.do(load)
                case Sweep():
                    from dynasql.engine.sweep.sweeping import run_sweep

                    run_sweep(lane, step)
                case Explore():
                    if lane.run.visit:
                        lane.run.visit(lane, step)
                case Collect(table):
                    if table.relation in self._results:
                        lane.do(storage.collect(table, self._results[table.relation]))
                case _:
                    self.fixpoint.run(step)
        lane.portion = (0, 1)
        lane.reach(1)
