"""Runs the steps that compute relations in SQL."""

from __future__ import annotations

import bisect
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager

from dynasql.analysis.ruleset import is_helper
from dynasql.engine.batch_context import BatchContext
from dynasql.engine.fixpoint.loops import LoopRunner, fill_at_once, prune
from dynasql.engine.fixpoint.value_checks import check_range, check_single_valued
from dynasql.plan.steps import (
    AllRanks,
    ByRank,
    Create,
    Cut,
    Derive,
    Drop,
    Join,
    Loop,
    Step,
    Verify,
    WorkingTable,
)
from dynasql.sql.build import drop
from dynasql.sql.rules import derive, ranked_statement

# A long run of ranks is checked this often, so that little is wasted if it must be redone wide.
_RANKS_PER_CHECK = 256
_WORTH_SORTING = 100_000


def _is_live(join: Join, rank: int, filled: Mapping[WorkingTable, int]) -> bool:
    """Whether the rule can reach this rank, and each of its antecedents has items within reach."""
    windows = ((scan.table, scan.window[1]) for scan in join.scans if scan.window)
    return join.ranks[0] <= rank <= join.ranks[1] and all(
        table in filled and filled[table] >= rank - most for table, most in windows
    )


class Fixpoint:
    def __init__(self, batch: BatchContext) -> None:
        self._batch = batch
        # The number of rows in each table that has not been sorted.
        self.unsorted: dict[WorkingTable, int] = {}
        # The tables that exist.
        self.tables: set[str] = set()

    def run(self, step: Step) -> None:
        batch = self._batch
        match step:
            case Create(table):
                batch.do(batch.sql(derive.create_table, table))
                self.tables.add(table.name)
            case Derive():
                self.unsorted[step.table] = self._derive(step, with_seeds=True, ranked=False)
            case Cut():
                prune(batch, step, only_new=False)
            case Loop() | ByRank():
                with self.rounds(step) as rounds:
                    deque(rounds, maxlen=0)
            case Verify(tables, single_valued):
                check_range(batch, tables)
                for each in single_valued:
                    check_single_valued(batch, each, self.unsorted.get(each.table, 0))
            case Drop(table):
                batch.do(batch.sql(drop, table.name))
                self.tables.discard(table.name)

    def run_all(self, steps: Iterable[Step]) -> None:
        for step in steps:
            self.run(step)

    @contextmanager
    def rounds(self, step: Loop | ByRank) -> Iterator[Iterator[bool]]:
        """The step's work, which may be left after any round. Each gives whether all the items
        have been found."""
        if isinstance(step, Loop):
            rounds = LoopRunner(self._batch, step, self.tables).rounds()
        elif step.at_once and not self._batch.run.settings.time_limit:
            rounds = self._at_once(step.at_once)
        else:
            self._sort(step)
            rounds = self._by_rank(step)
        with self._batch.transaction(step), closing(rounds):
            yield rounds

    def _at_once(self, step: AllRanks) -> Generator[bool, None, None]:
        statements = self._batch.sql(ranked_statement.every_rank, step, self._batch.context)
        fill_at_once(self._batch, statements, [each.table for each in step.relations])
        yield from ()

    def _sort(self, step: ByRank) -> None:
        """DuckDB can then pass over what other ranks need without reading it."""
        for table, coefficients in step.slices:
            if self.unsorted.pop(table, 0) > _WORTH_SORTING:
                self._batch.do(self._batch.sql(derive.sort, table, coefficients))

    def _derive(self, step: Derive, with_seeds: bool, ranked: bool) -> int:
        batch = self._batch
        batch.build_terms(step.joins)
        count = batch.do(batch.sql(derive.derive, step, with_seeds, batch.context, ranked))
        if (ranked or step.table.rank is None) and not is_helper(step.table.relation):
            batch.run.report.count("items", count)
        return count

    def _by_rank(self, step: ByRank) -> Generator[bool, None, None]:
        """From each seeded rank, go on for as long as some finished rank is within reach."""
        batch = self._batch
        seeded = {
            seeds: {rank for (rank,) in batch.ask(batch.sql(derive.seed_ranks, seeds))}
            for seeds in step.seeds
        }
        starts = sorted({rank for ranks in seeded.values() for rank in ranks})
        rank, done = (starts[0] if starts else None), 0
        span = step.ranking.high - step.ranking.low + 1
        # The last rank at which each table got any items.
        filled: dict[WorkingTable, int] = {}
        while rank is not None and rank <= step.ranking.high and not batch.run.is_out_of_time():
            batch.numbers["rank"] = rank

            for part in step.body:
                if isinstance(part, Derive):
                    live = (n for n, join in enumerate(part.joins) if _is_live(join, rank, filled))
                    has_seeds = bool(part.seeds and rank in seeded[part.seeds])
                    if self._derive(batch.sql(part.keeping, tuple(live)), has_seeds, True):
                        filled[part.table] = rank
                elif isinstance(part, Loop):
                    runner = LoopRunner(batch, part, self.tables)
                    with closing(runner.rounds()) as rounds:
                        yield from (False for _ in rounds)
                    filled.update((member.table, rank) for member in part.members if runner.items)
                else:
                    prune(batch, part, only_new=False)

            done += 1
            batch.count_round()
            if done % (1 + span // 50) == 0:
                batch.reach((rank - step.ranking.low) / span)
            if done % _RANKS_PER_CHECK == 0 and done.bit_count() == 1:
                check_range(batch, step.tables)
            if rank < max(filled.values(), default=step.ranking.low) + step.ranking.reach:
                rank += 1
            else:
                rank = next(iter(starts[bisect.bisect_right(starts, rank) :][:1]), None)
            yield False
