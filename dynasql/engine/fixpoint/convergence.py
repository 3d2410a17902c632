"""Watches a loop: stops it if asked, hands it to a solver if slow, and fails it if endless."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dynasql.analysis.ruleset import is_helper
from dynasql.engine.batch_context import BatchContext
from dynasql.engine.fixpoint.value_checks import check_range, first_place
from dynasql.errors import DynaError, Place, counted
from dynasql.plan.steps import Join, Loop, Member
from dynasql.semirings.algebra import Cycles
from dynasql.sql.rules import derive, rounds
from dynasql.syntax.roles import DEPTH
from dynasql.syntax.tree import Relation

_FIRST_CHECK = 8
_FEW_ITEMS = 2_000
# Iteration that should end within this many more rounds is not worth a solver.
_ROUNDS_WORTH_SOLVING = 100
_ROUNDS_WORTH_WAITING = 20_000
_MOST_IDLE_ROUNDS = 1_024
_DEPTH = 1_000
_ITEMS = 1_000_000
_ITEMS_PER_FINITE_ITEM = 1_000
_INSTANCES_PER_ITEM = 50
ACCEPTING = "to accept an approximate result, set a tolerance or a number of rounds"


ENDLESS = {
    Cycles.SELECT: "improves without end, as each trip round its cycle gives a better value",
    Cycles.COUNT: "has infinitely many derivations, as it lies on a cycle",
}


class EndlessError(DynaError):
    """A loop has no fixed point, or does not reach it."""


class ConvergenceMonitor:
    def __init__(self, batch: BatchContext, loop: Loop) -> None:
        self._batch = batch
        self._loop = loop
        self._settings = batch.run.settings
        self._growing = [member for member in loop.members if member.finite is not None]
        self._terms_at_start = batch.run.store.dictionary.compounds
        self._changes: Mapping[Member, int] = {}
        self._rounds = 0
        self._depth = 0
        self._peak = 0
        self._finite = 0
        self._finite_counted_at = 0
        # The size and the number of the changes at the last check.
        self._last_check = (math.inf, math.inf)
        self.items = 0
        # The rounds since the last that found a new item.
        self.idle = 0
        # Whether updates may be waiting on an agenda.
        self.is_ordered = False

    def ends_the_loop(self, changes: Mapping[Member, int], grown: int) -> bool:
        """Called once a round's changes are merged."""
        self._changes = changes
        self._rounds += 1
        self.items += grown
        if self.items > self._peak:
            self._peak, self.idle, self._last_check = self.items, 0, (math.inf, math.inf)
            self._depth += 1
            self._check_growth()
        else:
            self.idle += 1
        if self._is_stopped_early():
            return True
        is_due = (
            self.idle >= _FIRST_CHECK // (2 if self._is_eager else 1) and self.idle.bit_count() == 1
        )
        return is_due and not self.is_ordered and self._check_convergence()

    def _is_stopped_early(self) -> bool:
        settings, report = self._settings, self._batch.run.report
        if settings.max_rounds and self._rounds >= settings.max_rounds:
            report.approximate(
                f"{_name_of(self._loop)} was stopped after {counted(self._rounds, 'round')}"
            )
            return True
        may_settle = settings.tolerance and self.idle and not self.is_ordered
        if may_settle and self._largest_change() <= (settings.tolerance or 0):
            change = f"a relative change below {settings.tolerance:g}"
            report.approximate(f"{_name_of(self._loop)} was stopped at {change}")
            return True
        return self._batch.run.is_out_of_time()

    def _largest_change(self) -> float:
        batch, naive = self._batch, self._loop.naive
        found = [
            batch.ask(batch.sql(rounds.largest_change, m.table, naive))[0][0] for m in self._changes
        ]
        return max(math.inf if change is None or math.isnan(change) else change for change in found)

    def _check_convergence(self) -> bool:
        """True if a solver has finished the work."""
        batch, loop = self._batch, self._loop
        if loop.cycles is Cycles.ABSORB and not loop.naive:
            return False
        if not batch.plan.wide or self.idle > _ROUNDS_WORTH_SOLVING:
            check_range(batch, (member.table for member in loop.members))
        change, count = self._largest_change(), sum(self._changes.values())
        (earlier_change, earlier_count), self._last_check = self._last_check, (change, count)
        if math.isinf(earlier_count) or self._settings.max_rounds:
            return False
        remaining = math.inf
        if 0 < change < earlier_change < math.inf:
            remaining = self.idle / 2 * math.log(1e-16 / change) / math.log(change / earlier_change)
        is_draining = count < 0.9 * earlier_count and self.idle < _ROUNDS_WORTH_SOLVING
        if remaining < (self.idle if self._is_eager else _ROUNDS_WORTH_SOLVING) or is_draining:
            return False
        if loop.cycles in (Cycles.SELECT, Cycles.COUNT):
            self._refuse_endless_cycles()
        elif loop.cycles is Cycles.SUM and self._solve():
            return True
        is_late = self.idle >= _MOST_IDLE_ROUNDS and (
            self.idle > self.items or self.idle > _ROUNDS_WORTH_WAITING
        )
        if is_late and remaining > _ROUNDS_WORTH_WAITING and not self._settings.time_limit:
            raise self._endless(f"has not converged after {self._rounds:,} rounds", ACCEPTING)
        return False

    @property
    def _is_eager(self) -> bool:
        """Once many rounds have gone by, a solver's start-up time no longer matters."""
        return self._batch.numbers["round"] > _ROUNDS_WORTH_SOLVING and self.items < _FEW_ITEMS

    def _refuse_endless_cycles(self) -> None:
        from dynasql.engine.fixpoint.cycles import endless_cycle

        if found := endless_cycle(self._batch, self._loop):
            raise self._endless(ENDLESS[self._loop.cycles], "", found)

    def _solve(self) -> bool:
        if "solve" in self._settings.disable or any(m.cuts for m in self._loop.members):
            return False
        return solve_or_refuse(self._batch, self._loop, self.idle >= _MOST_IDLE_ROUNDS)

    def _limit_on_items(self) -> int:
        if self._settings.max_items:
            return self._settings.max_items
        return _ITEMS + _ITEMS_PER_FINITE_ITEM * self._finite * max(1, len(self._batch.examples))

    def _check_growth(self) -> None:
        """Arguments that rules compute may grow for ever. No real use has this much growth that
        the bounded arguments and the size of the given terms cannot account for."""
        settings, batch = self._settings, self._batch
        if not self._growing or (
            self.items < _DEPTH and not settings.max_depth and not settings.max_items
        ):
            return
        if self.items >= 1.25 * self._finite_counted_at or self._depth > self._limit_on_depth():
            counts = (batch.sql(rounds.count_finite, m.table, m.finite) for m in self._growing)
            self._finite, self._finite_counted_at = (
                sum(batch.ask(c)[0][0] for c in counts),
                self.items,
            )
        is_too_deep = self._depth > self._limit_on_depth() and not settings.max_rounds
        if is_too_deep and (not self.is_ordered or self._depth > 4 * self._limit_on_depth()):
            raise self._runaway(f"after {self._depth:,} rounds", "--max-depth")
        if self.items > self._limit_on_items():
            raise self._runaway(f"after {self.items:,} items", "--max-items")

    def _limit_on_depth(self) -> int:
        own = _DEPTH + self._finite + self._terms_at_start
        return self._settings.max_depth or own * len(self._loop.members)

    def before_joining(self, joins: Iterable[Join]) -> None:
        """One round of a non-linear rule can outgrow any limit, so it is counted first."""
        batch, tables = self._batch, [member.table for member in self._growing]
        if not tables or self.items < max(_DEPTH, 100 * self._finite * max(1, len(batch.examples))):
            return
        most = _INSTANCES_PER_ITEM * self._limit_on_items()
        for join in joins:
            if sum(scan.table in tables for scan in join.scans) > 1:
                counted_join = join.builds[0].join if join.builds else join
                if (
                    batch.ask(
                        batch.sql(derive.count_instances, counted_join, batch.context), most=most
                    )[0][0]
                    >= most
                ):
                    raise self._runaway(f"with over {most:,} instances in one round", "--max-items")

    def overflow(self, error: DynaError) -> DynaError:
        if not self._growing or not self._changes:
            return error
        return self._endless(
            "is the last item before an integer argument overflows",
            "bound the argument with a condition, as in  ... for I < 100",
        )

    def _runaway(self, when: str, flag: str) -> EndlessError:
        hint = f"bound its arguments with a condition; or, if the growth does end, raise {flag}"
        return self._endless(
            f"is in a recursion that does not terminate: its arguments still grow {when}", hint
        )

    def _endless(
        self, complaint: str, hint: str, found: tuple[Member, Sequence[Any]] | None = None
    ) -> EndlessError:
        batch = self._batch
        if found is None:
            member = min(
                self._changes, key=lambda m: (m.finite is None, is_helper(m.table.relation))
            )
            rows = batch.ask(rounds.changed_item(member.table))
            found = (member, rows[0] if rows else ())
        return _endless_item(batch, self._loop, *found, complaint, hint)


def solve_or_refuse(batch: BatchContext, loop: Loop, at_any_cost: bool) -> bool:
    """Whether Newton's method has finished a sum. It may also prove that there is no limit."""
    from dynasql.engine.fixpoint.newton import DivergesError, solve

    try:
        return solve(batch, loop, at_any_cost)
    except DivergesError as error:
        hint = "the total weight of its cycles is one or more; it must be below one to converge"
        raise _endless_item(batch, loop, error.member, error.row, "diverges", hint) from None


def _name_of(loop: Loop) -> str:
    return min((member.table.relation for member in loop.members), key=is_helper).origin.name


def _endless_item(
    batch: BatchContext, loop: Loop, member: Member, row: Sequence[Any], complaint: str, hint: str
) -> EndlessError:
    members = [each.table.relation for each in loop.members]
    looping = (j for j in member.whole().joins if any(r in members for r in j.rule.relations_read))
    is_known = len(row) >= len(member.table.columns)
    item = batch.show(member.table, row) if is_known else _name_of(loop)
    return endless_error(member.table.relation, item, complaint, first_place(looping), hint)


def endless_error(
    relation: Relation, item: str, complaint: str, place: Place | None, hint: str
) -> EndlessError:
    if DEPTH in relation.roles and complaint == ENDLESS[Cycles.SELECT]:
        complaint = "depends on itself, in a recursion through `not`"
        hint = "each step of such a recursion must lead to an item of lower rank"
    return EndlessError(f"{item} {complaint}", place, hint)
