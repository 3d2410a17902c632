"""The context of one batch: its connection, and the statements of the plan that it is running."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

from dynasql.analysis.types import Types
from dynasql.display.progress import Progress
from dynasql.engine.batches import BatchSizer
from dynasql.engine.report import Report
from dynasql.engine.reuse import Reuse
from dynasql.engine.settings import Settings
from dynasql.errors import Place
from dynasql.plan.steps import ByRank, Derive, Join, Loop, Recursive, Step, WorkingTable
from dynasql.plan.sweeps.sweep_steps import PlanStep, Sweep
from dynasql.sql.build import Statement
from dynasql.sql.rules import derive
from dynasql.sql.rules.join_queries import Context
from dynasql.sql.storage import administration
from dynasql.storage.database import Connection, Numbers
from dynasql.storage.store import Store
from dynasql.syntax.origins import as_written, holds_value
from dynasql.syntax.printer import show
from dynasql.syntax.roles import OUTSIDE, HelperName
from dynasql.syntax.tree import Const, Item, Relation
from dynasql.syntax.values import Term, spell, spell_text

if TYPE_CHECKING:
    from dynasql.engine.ground.node_rows import Solution
    from dynasql.engine.sweep.joining import Joined, SharedPart

T = TypeVar("T")
_MOST_PIECES_SHOWN = 60


@dataclass(eq=False)
class Plan:
    """Steps, and their statements so far. It serves every batch with the same bounds."""

    steps: Sequence[PlanStep]
    # For a batch whose sweeps have their instances already, if those can be kept.
    later_steps: Sequence[PlanStep] | None
    context: Context
    wide: bool
    # For the tables that are kept from run to run, and the relations of those.
    resident_steps: Sequence[PlanStep]
    resident: Collection[Relation]
    statements: dict[Hashable, Any] = field(default_factory=dict)
    # By structure, what its sweeps have read of resident tables.
    shared_parts: dict[Hashable, SharedPart] = field(default_factory=dict)

    @property
    def structures(self) -> set[Hashable]:
        """The key of each structure that it sweeps."""
        return {step.structure.key for step in self.steps if isinstance(step, Sweep)}


@dataclass(frozen=True)
class Run:
    """What all batches share."""

    store: Store
    settings: Settings
    types: Types
    # Where the first rule of each relation is.
    places: Mapping[Relation, Place | None]
    report: Report
    progress: Progress
    deadline: float
    sizer: BatchSizer
    reuse: Reuse | None
    cancelled: threading.Event = field(default_factory=threading.Event)
    # By recursion and examples, ground graphs' results that only the wide form can take.
    postponed: dict[Hashable, Solution] = field(default_factory=dict)

    def is_out_of_time(self) -> bool:
        if time.monotonic() < self.deadline:
            return False
        self.report.approximate(f"the time limit of {self.settings.time_limit:g} s ended it")
        return True


def _makes_values(step: Step) -> bool:
    if isinstance(step, ByRank):
        return any(map(_makes_values, step.body))
    if isinstance(step, Loop):
        return any(
            member.finite is not None
            or any(j.builds for j in (*member.start.joins, *member.changes, *member.priorities))
            for member in step.members
        )
    return isinstance(step, Derive) and any(join.builds for join in step.joins)


class OutOfRangeError(Exception):
    """Values have left the fast form's range: in these examples, or anywhere if there are none."""

    def __init__(self, examples: Iterable[int]) -> None:
        self.examples = set(examples)


class BatchContext:
    def __init__(
        self, run: Run, connection: Connection, plan: Plan, examples: Sequence[int]
    ) -> None:
        self.run = run
        self.connection = connection
        self.plan = plan
        self.context = plan.context
        # The index among all examples of each one in the batch.
        self.examples = examples
        self.numbers: Numbers = {"round": 0, "rank": 0}
        if examples:
            self.numbers.update(first=min(examples), last=max(examples))
        # The rows made so far, as a measure of the batch's size.
        self.rows = 0
        self.statements = 0
        # The tables that hold only the items of best derivations.
        self.marked: list[WorkingTable] = []
        # By key, the instances of each structure that has been joined.
        self.joined: dict[Hashable, Joined] = {}
        # The examples, by place in the batch, that a kernel swept in the wide form.
        self.widened: set[int] = set()
        # Its part of the progress bar's total.
        self.work = run.sizer.work(examples) if run.progress.total else 0
        # The share of the batch's work before the current step, and that of the step.
        self.portion = (0.0, 1.0)
        self.sure_to_end: dict[Recursive, bool] = {}
        self._reached = 0.0

    def unlimited(self) -> BatchContext:
        """For bookkeeping, which the user's limits on items and rounds are not meant for."""
        settings = self.run.settings
        plain = Settings(disable=settings.disable, time_limit=settings.time_limit)
        batch = BatchContext(
            replace(self.run, settings=plain), self.connection, self.plan, self.examples
        )
        batch.work = 0
        return batch

    def sql(self, build: Callable[..., T], *args: Hashable) -> T:
        """`build(*args)`, built only once for the plan."""
        key = (build, *args)
        if key not in self.plan.statements:
            self.plan.statements[key] = build(*args)
        found: T = self.plan.statements[key]
        return found

    def do(self, statement: Statement | None, **numbers: int) -> int:
        """Run a statement that changes a table, and give the number of rows."""
        if statement is None:
            return 0
        started = self._start()
        count = self.connection.run(statement, {**self.numbers, **numbers})
        self._finish(statement, started, count if statement.rules else 0)
        return count

    def ask(self, statement: Statement, **numbers: int) -> list[Any]:
        started = self._start()
        rows = self.connection.rows(statement, {**self.numbers, **numbers})
        self._finish(statement, started, 0)
        return rows

    def arrays(self, statement: Statement, *, is_long: bool = False, **numbers: int) -> list[Any]:
        started = self._start()
        columns = self.connection.arrays(statement, {**self.numbers, **numbers}, is_long)
        self._finish(statement, started, 0)
        return columns

    def build_terms(self, joins: Iterable[Join]) -> None:
        dictionary = self.run.store.dictionary
        for step in (step for join in joins for step in join.builds):
            statement = self.sql(derive.build, step, self.context)
            if step.table is None:
                self.ask(statement)
            elif step.has_calls:
                dictionary.intern_terms(self.connection, step.table.relation, self.ask(statement))
            else:
                started = self._start()
                dictionary.add(self.connection, statement, step.table.relation, self.numbers)
                self._finish(statement, started, 0)

    @contextmanager
    def transaction(self, step: ByRank | Loop) -> Iterator[None]:
        """Spares each statement its commit. Not where new values are made, which other batches must
        see at once, nor where an overflow has to be looked into afterwards."""
        makes_values = self.sql(_makes_values, step)
        if makes_values or self.context.functions:
            yield
            return
        self.connection.run(administration.BEGIN)
        try:
            yield
        except BaseException:
            self.connection.run(administration.ROLLBACK)
            raise
        self.connection.run(administration.COMMIT)

    def count_round(self) -> None:
        self.run.report.count("rounds")
        self.run.progress.advance(0 if self.run.progress.total else 1)

    def reach(self, share: float) -> None:
        """Show that this share of the current step is done."""
        share = self.portion[0] + share * self.portion[1]
        self.run.progress.advance(0)
        if self.run.progress.total and share > self._reached:
            self.run.progress.advance((share - self._reached) * self.work)
            self._reached = share

    def raise_if_cancelled(self) -> None:
        if self.run.cancelled.is_set() or self.connection.is_stopped:
            raise KeyboardInterrupt

    def _start(self) -> float:
        self.raise_if_cancelled()
        if not self.run.store.dictionary.is_flushed:
            self.run.store.dictionary.flush(self.connection)
        return time.perf_counter()

    def _finish(self, statement: Statement, started: float, rows: int) -> None:
        self.rows += rows
        self.statements += 1
        self.run.report.record(statement, time.perf_counter() - started, rows)
        self.run.progress.advance(0)

    def decode(self, table: WorkingTable, row: Sequence[Any]) -> tuple[Any, ...]:
        """An item's arguments, from the columns that hold them."""
        decode, kinds = self.run.store.dictionary.decode, self.run.types.relations[table.relation]
        columns = zip(row, table.columns[table.per_example :], kinds, strict=False)
        return tuple(decode(held, column.encoding, kind) for held, column, kind in columns)

    def show(self, table: WorkingTable, row: Sequence[Any]) -> str:
        """An item, from the columns of its table, under the name of the user's relation."""
        store, relation = self.run.store, table.relation
        args = self.decode(table, row[table.per_example :])
        name, args = relation.origin.name, args[: len(args) - holds_value(relation)]
        item = spell(Term(name, args), _MOST_PIECES_SHOWN) if args else spell_text(name)
        if isinstance(relation.name, HelperName) and relation.name.call:
            item = show(as_written(Item(relation.name, tuple(map(Const, args)))))
        if OUTSIDE in relation.roles:
            item = f"the outside weight of {item}"
        if not table.per_example:
            return item
        return f"{item} in example {store.example_ids[self.examples[int(row[0])]]}"
