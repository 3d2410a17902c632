"""The fixed-point loop.

Between rounds, each table holds the total of all changes merged so far, and the delta for the next
round holds the changes that follow from the last ones. So nothing is counted twice or lost, and
the loop is done when every delta and agenda is empty.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence

from dynasql.analysis.ruleset import is_helper
from dynasql.engine.batch_context import BatchContext
from dynasql.engine.fixpoint.convergence import ConvergenceMonitor
from dynasql.engine.fixpoint.value_checks import check_search
from dynasql.plan.steps import Cut, Join, Loop, Member, Recursive, Version, WorkingTable
from dynasql.semirings.semiring import TRUTH
from dynasql.sql.build import Statement
from dynasql.sql.rules import agenda_statements, derive, pruning, recursive_statement, rounds
from dynasql.sql.rules.join_queries import agenda_name, delta_name
from dynasql.storage.database import ArgumentOverflowError

# A delta log is cut back to its last round once it has this many rows.
_LONGEST_LOG = 200_000
# An order of updates can slow a cycle without bound, so after this long the order is given up.
_PATIENCE = 50

Changes = dict[Member, int]


def prune(batch: BatchContext, cut: Cut, only_new: bool) -> int:
    count = batch.do(batch.sql(pruning.cut, cut, batch.context, only_new))
    if count:
        batch.run.report.approximate(f"{cut.table.relation.origin} was pruned")
    return count


def fill_at_once(
    batch: BatchContext, statements: Sequence[Statement], tables: Sequence[WorkingTable]
) -> int:
    """The last statements fill the tables. Gives the number of items."""
    counts = list(map(batch.do, statements))[-len(tables) :]
    batch.count_round()
    for table, count in zip(tables, counts, strict=True):
        batch.run.report.count("items", 0 if is_helper(table.relation) else count)
    return sum(counts)


def _readers(loop: Loop) -> dict[WorkingTable, list[tuple[Member, Join]]]:
    """The joins that read each table's delta."""
    readers: dict[WorkingTable, list[tuple[Member, Join]]] = {m.table: [] for m in loop.members}
    for member in loop.members:
        for join in member.changes:
            changed = next(scan for scan in join.scans if scan.version is Version.DELTA)
            readers[changed.table].append((member, join))
    return readers


class LoopRunner:
    def __init__(self, batch: BatchContext, loop: Loop, tables: set[str]) -> None:
        self._batch = batch
        self._loop = loop
        self._tables = tables
        self._monitor = ConvergenceMonitor(batch, loop)
        self._readers = batch.sql(_readers, loop)
        self._waiting = tuple(member for member in loop.members if member.waits)
        self._logged: Changes = {}

    @property
    def items(self) -> int:
        return self._monitor.items

    def rounds(self) -> Generator[bool, None, None]:
        """After each round that is not the last, whether every item has been found."""
        batch, monitor = self._batch, self._monitor
        if self._loop.recursive and self._is_sure_to_end(self._loop.recursive):
            monitor.items = self._run_at_once(self._loop.recursive)
            return
        self._prepare()
        try:
            changes = self._propose(
                {member: member.start.joins for member in self._loop.members}, True
            )
            while changes := changes or self._pop():
                batch.numbers["round"] += 1
                batch.count_round()
                grown = sum(self._merge(member, changes) for member in changes)
                changes = {member: count for member, count in changes.items() if count}
                if changes and monitor.ends_the_loop(changes, grown):
                    break
                yield monitor.idle > 0 and not self._waiting
                changes = self._propose(self._consequences(changes), False)
        except ArgumentOverflowError as error:
            raise monitor.overflow(error) from None
        finally:
            # Past any round that was logged and not merged.
            batch.numbers["round"] += 2

    def _is_sure_to_end(self, step: Recursive) -> bool:
        """Nothing can watch the rounds of one statement, or stop them early."""
        batch, settings = self._batch, self._batch.run.settings
        if settings.max_rounds or settings.tolerance or settings.time_limit:
            return False
        if step not in batch.sure_to_end:
            algebra = step.starts[0].table.values
            checks = (batch.sql(derive.better_than, t, algebra, n) for t, n in step.bounded)
            batch.sure_to_end[step] = not any(map(batch.ask, checks))
        return batch.sure_to_end[step]

    def _run_at_once(self, step: Recursive) -> int:
        batch = self._batch
        statements = batch.sql(recursive_statement.closure, step, batch.context)
        count = fill_at_once(batch, statements, [start.table for start in step.starts])
        for helper in step.afterwards:
            batch.do(batch.sql(derive.derive, helper, False, batch.context, False))
        return count

    def _prepare(self) -> None:
        batch, loop = self._batch, self._loop
        for member in loop.members:
            if delta_name(member.table) not in self._tables or batch.numbers["round"] % 64 < 3:
                batch.do(batch.sql(rounds.create_delta, member.table))
                self._tables.add(delta_name(member.table))
            if member.waits:
                batch.do(batch.sql(agenda_statements.create_agenda, member.table, loop.agenda))
                self._tables.add(agenda_name(member.table))
        check_search(batch, loop)

    def _consequences(self, changes: Changes) -> dict[Member, Sequence[Join]]:
        if self._loop.naive:
            tables = {member.table for member in changes}
            return {
                member: member.start.joins
                for member in self._loop.members
                if any(scan.table in tables for join in member.start.joins for scan in join.scans)
            }
        due: dict[Member, list[Join]] = {}
        for changed in changes:
            for member, join in self._readers[changed.table]:
                due.setdefault(member, []).append(join)
        return {member: sorted(joins, key=member.changes.index) for member, joins in due.items()}

    def _propose(self, due: dict[Member, Sequence[Join]], first: bool) -> Changes:
        """Log the next round's changes, or put them on the agenda."""
        batch, changes = self._batch, {}
        for member, joins in due.items():
            self._monitor.before_joining(joins)
            batch.build_terms(joins)
            if self._loop.naive:
                changes[member] = batch.do(batch.sql(rounds.recompute, member, batch.context))
            elif member in self._waiting:
                self._enqueue(member, tuple(joins))
            else:
                seeds = member.start.seeds if first else None
                changes[member] = batch.do(
                    batch.sql(rounds.propose, member.table, tuple(joins), seeds, batch.context)
                )
        return {member: count for member, count in changes.items() if count}

    def _enqueue(self, member: Member, joins: tuple[Join, ...]) -> None:
        batch = self._batch
        queued = batch.do(
            batch.sql(
                agenda_statements.enqueue, member.table, joins, self._loop.agenda, batch.context
            )
        )
        if queued and member.priorities:
            numeric = batch.run.store.semiring.algebra("max=", batch.plan.wide)
            batch.build_terms(member.priorities)
            batch.do(
                batch.sql(agenda_statements.prioritise, member, numeric, batch.context),
                round=batch.numbers["round"] + 1,
            )

    def _pop(self) -> Changes:
        """Take updates off the agenda until some of them change something."""
        batch, waiting = self._batch, self._waiting
        if not waiting:
            return {}
        everything = self._loop.agenda == "fifo" or (
            self._monitor.idle > _PATIENCE and not self._loop.goal
        )
        cutoffs = batch.sql(
            agenda_statements.choose_cutoffs, tuple(m.table for m in waiting), self._loop.goal
        )
        changes: Changes = {}
        while not changes and (everything or batch.do(cutoffs)):
            for member in waiting:
                move, clear = batch.sql(agenda_statements.pop, member.table, everything)
                if count := batch.do(move):
                    changes[member] = count
                batch.do(clear)
            if everything:
                self._waiting = ()
                break
        self._monitor.is_ordered = bool(self._waiting)
        return changes

    def _merge(self, member: Member, changes: Changes) -> int:
        """Apply a member's logged changes, less any pruned. Gives its growth in items."""
        count = changes[member]
        batch, table, naive = self._batch, member.table, self._loop.naive
        self._logged[member] = self._logged.get(member, 0) + count
        if self._logged[member] > max(_LONGEST_LOG, 3 * count):
            self._logged[member] = batch.do(batch.sql(rounds.compact, table))
        updated = (
            batch.do(batch.sql(rounds.update, table, naive))
            if self._monitor.items and (naive or table.values is not TRUTH)
            else 0
        )
        new = batch.do(batch.sql(rounds.add_new, table)) if updated < count else 0
        if naive and new + updated < count:
            new -= batch.do(batch.sql(rounds.remove_gone, table))
        pruned = sum(prune(batch, cut, only_new=True) for cut in member.cuts)
        if pruned:
            batch.do(batch.sql(rounds.forget_pruned, table))
            changes[member] -= pruned
        if not is_helper(table.relation):
            batch.run.report.count("items", new - pruned * naive)
        return new - pruned
