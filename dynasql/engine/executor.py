"""Runs a plan on one batch: loads its facts, computes its relations, and keeps its results.

The conditions that the data can raise, deep within a step, come back from here as values.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from dynasql.engine.batch_context import BatchContext, OutOfRangeError
from dynasql.engine.extraction.wanted import Extraction, OpenBatch
from dynasql.engine.fixpoint.stepping import Fixpoint
from dynasql.engine.ground.choosing import run_ground
from dynasql.engine.sweep.refusals import BatchTooLargeError, UnsweepableError
from dynasql.plan.ground.ground_steps import Ground
from dynasql.plan.steps import ByRank, Collect, Create, Explore, Load
from dynasql.plan.sweeps.sweep_steps import PlanStep, Sweep
from dynasql.plan.table_layout import Stored
from dynasql.sql.storage import relations
from dynasql.storage.database import NotANumberError
from dynasql.syntax.tree import Relation

if TYPE_CHECKING:
    from dynasql.engine.extraction.forest import Extracted


class BoundTables(NamedTuple):
    inputs: Mapping[Relation, Stored]
    results: Mapping[Relation, Stored]


@dataclass(frozen=True)
class Finished:
    extracted: Extracted | OpenBatch | None


class Escaped(NamedTuple):
    """These examples need the wide form. If none is named, all do."""

    examples: set[int]


class Oversized:
    """The batch has more instances than are held at once, so it must be split."""


class Refusal(NamedTuple):
    """These data cannot be swept."""

    reason: str
    # Whether that will be so under any weights.
    is_lasting: bool


Ending = Finished | Escaped | Oversized | Refusal


class Executor:
    def __init__(
        self, batch: BatchContext, tables: BoundTables, extraction: Extraction | None
    ) -> None:
        self._batch = batch
        self._tables = tables
        self._extraction = extraction
        self.fixpoint = Fixpoint(batch)

    def run(self, steps: Sequence[PlanStep]) -> Ending:
        try:
            return self._run(steps)
        except (OutOfRangeError, NotANumberError) as error:
            if self._batch.plan.wide:
                raise
            return Escaped(error.examples if isinstance(error, OutOfRangeError) else set())
        except BatchTooLargeError:
            return Oversized()
        except UnsweepableError as error:
            return Refusal(error.reason, error.is_lasting)

    def _run(self, steps: Sequence[PlanStep]) -> Finished:
        batch, (inputs, results), extracted = self._batch, self._tables, None
        long_steps = [step for step in steps if isinstance(step, ByRank | Sweep)]
        for step in steps:
            if step in long_steps:
                batch.portion = (long_steps.index(step) / len(long_steps), 1 / len(long_steps))
            match step:
                case Load(table):
                    self.fixpoint.run(Create(table))
                    load = relations.load(table, inputs[table.relation])
                    self.fixpoint.unsorted[table] = batch.do(load)
                case Sweep():
                    with batch.run.store.database.scope.untimed():
                        from dynasql.engine.sweep.sweeping import run_sweep
                    run_sweep(batch, step)
                case Ground():
                    run_ground(batch, self.fixpoint, step)
                case Explore():
                    if self._extraction:
                        from dynasql.engine.extraction.extracting import extract

                        extracted = extract(batch, step, self._extraction)
                case Collect(table):
                    if table.relation in results:
                        batch.do(relations.collect(table, results[table.relation]))
                case _:
                    self.fixpoint.run(step)
        batch.portion = (0, 1)
        batch.reach(1)
        return Finished(extracted)
