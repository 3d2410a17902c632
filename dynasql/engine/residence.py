"""The working tables that a prepared program keeps from run to run."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Collection, Iterable, Mapping
from contextlib import closing
from typing import NamedTuple

from dynasql.engine.batch_context import BatchContext, Plan, Run
from dynasql.engine.executor import BoundTables, Ending, Executor, Finished
from dynasql.plan.table_layout import Stored
from dynasql.sql.build import drop
from dynasql.storage.store import Store


class _Resident(NamedTuple):
    plan: weakref.ref[Plan]
    tables: Collection[str]
    approximations: Mapping[str, None]


class Residence:
    """They lie in the trunk, whose `inputs` never change."""

    def __init__(self, trunk: Store, inputs: Iterable[Stored]) -> None:
        self._trunk, self.inputs = trunk, frozenset(inputs)
        self._residents: list[_Resident] = []
        self._lock = threading.Lock()

    def provide(self, run: Run, plan: Plan, tables: BoundTables) -> Ending:
        """Make sure that the plan's resident tables exist."""
        with self._lock:
            found = next((each for each in self._residents if each.plan() is plan), None)
            if found:
                run.report.approximations.update(found.approximations)
                return Finished(None)
            with closing(self._trunk.connect()) as connection:
                for each in [each for each in self._residents if each.plan() is None]:
                    self._residents.remove(each)
                    for name in each.tables:
                        connection.run(drop(name))
                executor = Executor(BatchContext(run, connection, plan, ()), tables, None)
                ending = executor.run(plan.resident_steps)
            if isinstance(ending, Finished):
                made, reasons = executor.fixpoint.tables, dict(run.report.approximations)
                self._residents.append(_Resident(weakref.ref(plan), made, reasons))
            return ending
