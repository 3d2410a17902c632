"""The fixed-point loop.

Between rounds, each table holds the total of all changes merged so far, and the delta for the next
round holds the changes that follow from the last ones. So nothing is counted twice or lost, and
the loop is done when every delta and agenda is empty.
"""

from __future__ import annotations

from collections.abc import Sequence

from dynasql.analysis.ruleset import as_written, is_helper
from dynasql.engine.checks import first_place
from dynasql.engine.database import ArgumentOverflowError
from dynasql.engine.lane import Lane
from dynasql.engine.watch import Watch
from dynasql.errors import DynaError
from dynasql.plan.steps import Cut, Join, Loop, Member, Recursive, Table, Version
from dynasql.sql import agenda, derive, pruning, recursive, rounds
from dynasql.sql.joins import agenda_name, delta_name

# A delta log is cut back to its last round once it has this many rows.
_LONGEST_LOG = 200_000
# An order of updates can slow a cycle without bound, so after this long the order is given up.
_PATIENCE = 50

Changes = dict[Member, int]


def prune(lane: Lane, cut: Cut, only_new: bool) -> int:
    count = lane.do(lane.sql(pruning.cut, cut, lane.context, only_new))
    if count:
        lane.run.report.approximate(f"{as_written(cut.table.relation)} was pruned")
    return count


def _readers(loop: Loop) -> dict[Table, list[tuple[Member, Join]]]:
    """The joins that read each table's delta."""
    readers: dict[Table, list[tuple[Member, Join]]] = {m.table: [] for m in loop.members}
    for member in loop.members:
        for join in member.changes:
            changed = next(scan for scan in join.scans if scan.version is Version.DELTA)
            readers[changed.table].append((member, join))
    return readers


class LoopRunner:
    def __init__(self, lane: Lane, loop: Loop, tables: set[str]) -> None:
        self._lane = lane
        self._loop = loop
        self._tables = tables
        self._watch = Watch(lane, loop)
        self._readers = lane.sql(_readers, loop)
        self._waiting = tuple(member for member in loop.members if member.waits)
        self._logged: Changes = {}

    def run(self) -> int:
        """Gives the number of items made."""
        lane, watch = self._lane, self._watch
        if self._loop.recursive and self._is_sure_to_end(self._loop.recursive):
            return self._run_at_once(self._loop.recursive)
        self._prepare()
        try:
            changes = self._propose(
                {member: member.start.joins for member in self._loop.members}, True
            )
            while changes := changes or self._pop():
                lane.numbers["round"] += 1
                lane.count_round()
                grown = sum(self._merge(member, changes) for member in changes)
                changes = {member: count for member, count in changes.items() if count}
                if changes and watch.ends_the_loop(changes, grown):
                    break
                changes = self._propose(self._consequences(changes), False)
        except ArgumentOverflowError as error:
            raise watch.overflow(error) from None
        # Past any round that was logged and not merged.
        lane.numbers["round"] += 2
        return watch.items

    def _is_sure_to_end(self, step: Recursive) -> bool:
        """Nothing can watch the rounds of one statement, or stop them early."""
        lane, settings = self._lane, self._lane.run.settings
        if settings.max_rounds or settings.tolerance or settings.time_limit:
            return False
        if step not in lane.sure_to_end:
            algebra = step.start.table.values
            checks = (lane.sql(derive.better_than, t, algebra, n) for t, n in step.bounded)
            lane.sure_to_end[step] = not any(map(lane.ask, checks))
        return lane.sure_to_end[step]

    def _run_at_once(self, step: Recursive) -> int:
        lane = self._lane
        count = lane.do(lane.sql(recursive.closure, step, lane.context))
        for helper in step.afterwards:
            lane.do(lane.sql(derive.derive, helper, False, lane.context, False))
        lane.count_round()
        if not is_helper(step.start.table.relation):
            lane.run.report.count("items", count)
        return count

    def _prepare(self) -> None:
        lane, loop = self._lane, self._loop
        for member in loop.members:
            if delta_name(member.table) not in self._tables or lane.numbers["round"] % 64 < 3:
                lane.do(lane.sql(rounds.create_delta, member.table))
                self._tables.add(delta_name(member.table))
            if member.waits:
                lane.do(lane.sql(agenda.create_agenda, member.table, loop.agenda))
                self._tables.add(agenda_name(member.table))
        if loop.goal:
            for table in loop.bounded:
                for row in lane.ask(derive.better_than(table, loop.goal.values)):
                    raise DynaError(
                        "search could stop too early, as the weight of"
                        f" {lane.show(table, row)} improves a derivation",
                        first_place(
                            j
                            for m in loop.members
                            for j in (*m.changes, *m.start.joins)
                            if table.relation in j.rule.relations_read
                        ),
                        "it needs weights of at most 1, or costs of at least 0; run without it",
                    )

    def _consequences(self, changes: Changes) -> dict[Member, Sequence[Join]]:
        if self._loop.naive and changes:
            return {member: member.start.joins for member in self._loop.members}
        due: dict[Member, list[Join]] = {}
        for changed in changes:
            for member, join in self._readers[changed.table]:
                due.setdefault(member, []).append(join)
        return {member: sorted(joins, key=member.changes.index) for member, joins in due.items()}

    def _propose(self, due: dict[Member, Sequence[Join]], first: bool) -> Changes:
        """Log the next round's changes, or put them on the agenda."""
        lane, changes = self._lane, {}
        for member, joins in due.items():
            self._watch.before_joining(joins)
            lane.build_terms(joins)
            if self._loop.naive:
                changes[member] = lane.do(lane.sql(rounds.recompute, member, lane.context))
            elif member in self._waiting:
                self._enqueue(member, tuple(joins))
            else:
                seeds = member.start.seeds if first else None
                changes[member] = lane.do(
                    lane.sql(rounds.propose, member.table, tuple(joins), seeds, lane.context)
                )
        return {member: count for member, count in changes.items() if count}

    def _enqueue(self, member: Member, joins: tuple[Join, ...]) -> None:
        lane = self._lane
        queued = lane.do(
            lane.sql(agenda.enqueue, member.table, joins, self._loop.agenda, lane.context)
        )
        if queued and member.priorities:
            numeric = lane.run.store.semiring.algebra("max=", lane.plan.wide)
            lane.build_terms(member.priorities)
            lane.do(
                lane.sql(agenda.prioritise, member, numeric, lane.context),
                round=lane.numbers["round"] + 1,
            )

    def _pop(self) -> Changes:
        """Take updates off the agenda until some of them change something."""
        lane, waiting = self._lane, self._waiting
        if not waiting:
            return {}
        everything = self._loop.agenda == "fifo" or (
            self._watch.idle > _PATIENCE and not self._loop.goal
        )
        cutoffs = lane.sql(agenda.choose_cutoffs, tuple(m.table for m in waiting), self._loop.goal)
        changes: Changes = {}
        while not changes and (everything or lane.do(cutoffs)):
            for member in waiting:
                move, clear = lane.sql(agenda.pop, member.table, everything)
                if count := lane.do(move):
                    changes[member] = count
                lane.do(clear)
            if everything:
                self._waiting = ()
                break
        self._watch.is_ordered = bool(self._waiting)
        return changes

    def _merge(self, member: Member, changes: Changes) -> int:
        """Apply a member's logged changes, less any pruned. Gives its growth in items."""
        count = changes[member]
        lane, table, naive = self._lane, member.table, self._loop.naive
        self._logged[member] = self._logged.get(member, 0) + count
        if self._logged[member] > max(_LONGEST_LOG, 3 * count):
            self._logged[member] = lane.do(lane.sql(rounds.compact, table))
        updated = (
            lane.do(lane.sql(rounds.update, table, naive))
            if self._watch.items and (naive or table.values.changes != "FALSE")
            else 0
        )
        new = lane.do(lane.sql(rounds.add_new, table)) if updated < count else 0
        if naive and new + updated < count:
            new -= lane.do(lane.sql(rounds.remove_gone, table))
        pruned = sum(prune(lane, cut, only_new=True) for cut in member.cuts)
        if pruned:
            lane.do(lane.sql(rounds.forget_pruned, table))
            changes[member] -= pruned
        if not is_helper(table.relation):
            lane.run.report.count("items", new - pruned * naive)
        return new - pruned
