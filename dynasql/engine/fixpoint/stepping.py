"""Runs the steps that compute relations in SQL."""

from __future__ import annotations

import bisect

from dynasql.analysis.ruleset import is_helper
from dynasql.engine.batch_context import BatchContext
from dynasql.engine.fixpoint.loops import LoopRunner, prune
from dynasql.engine.fixpoint.value_checks import check_range, check_single_valued
from dynasql.plan.steps import ByRank, Create, Cut, Derive, Drop, Loop, Step, Verify, WorkingTable
from dynasql.sql.build import drop
from dynasql.sql.rules import derive

# A long run of ranks is checked this often, so that little is wasted if it must be redone wide.
_RANKS_PER_CHECK = 256
_WORTH_SORTING = 100_000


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
            case Loop():
                with batch.transaction(step):
                    LoopRunner(batch, step, self.tables).run()
            case ByRank():
                self._sort(step)
                with batch.transaction(step):
                    self._by_rank(step)
            case Verify(tables, single_valued):
                check_range(batch, tables)
                for each in single_valued:
                    check_single_valued(batch, each)
            case Drop(table):
                batch.do(batch.sql(drop, table.name))
                self.tables.discard(table.name)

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

    def _by_rank(self, step: ByRank) -> None:
        """From each seeded rank, go on for as long as some finished rank is within reach."""
        batch = self._batch
        seeded = {
            seeds: {rank for (rank,) in batch.ask(batch.sql(derive.seed_ranks, seeds))}
            for seeds in step.seeds
        }
        starts = sorted({rank for ranks in seeded.values() for rank in ranks})
        rank, done = (starts[0] if starts else None), 0
        last_filled, span = step.ranking.low, step.ranking.high - step.ranking.low + 1
        while rank is not None and rank <= step.ranking.high and not batch.run.is_out_of_time():
            batch.numbers["rank"] = rank
            made = 0
            for part in step.body:
                if isinstance(part, Derive):
                    live = (n for n, j in enumerate(part.joins) if j.ranks[0] <= rank <= j.ranks[1])
                    has_seeds = bool(part.seeds and rank in seeded[part.seeds])
                    made += self._derive(batch.sql(part.keeping, tuple(live)), has_seeds, True)
                elif isinstance(part, Loop):
                    made += LoopRunner(batch, part, self.tables).run()
                else:
                    prune(batch, part, only_new=False)
            last_filled = rank if made else last_filled
            done += 1
            batch.count_round()
            if done % (1 + span // 50) == 0:
                batch.reach((rank - step.ranking.low) / span)
            if done % _RANKS_PER_CHECK == 0 and done.bit_count() == 1:
                check_range(batch, step.tables)
            if rank < last_filled + step.ranking.reach:
                rank += 1
            else:
                rank = next(iter(starts[bisect.bisect_right(starts, rank) :][:1]), None)
