"""Runs the steps of a plan."""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence

from dynasql.analysis.ruleset import is_helper
from dynasql.engine.checks import check_range, check_single_valued
from dynasql.engine.lane import Lane
from dynasql.engine.loops import LoopRunner, prune
from dynasql.engine.pivots import check_overlap, check_unguarded
from dynasql.plan.layout import Stored
from dynasql.plan.steps import (
    ByRank,
    Collect,
    Create,
    Cut,
    Derive,
    Drop,
    Explore,
    Load,
    Loop,
    Matrix,
    Pivot,
    Step,
    Table,
    Verify,
)
from dynasql.sql import dense, derive, pivots, storage
from dynasql.sql.build import drop
from dynasql.syntax.tree import Relation

# A long run of ranks is checked this often, so that little is wasted if it must be redone wide.
_RANKS_PER_CHECK = 256
_RANKS_TO_OVERLAP = 4
_WORTH_SORTING = 100_000


class Executor:
    def __init__(
        self, lane: Lane, inputs: Mapping[Relation, Stored], results: Mapping[Relation, Stored]
    ) -> None:
        self._lane = lane
        self._inputs = inputs
        self._results = results
        self._ranked = self._ranked_done = 0
        self._unsorted: dict[Table, int] = {}
        self._full: dict[str, bool] = {}
        # The tables that exist.
        self.tables: set[str] = set()

    def run(self, steps: Sequence[Step]) -> None:
        lane = self._lane
        self._ranked = sum(isinstance(step, ByRank) for step in steps)
        for step in steps:
            lane.has_results |= isinstance(step, Explore | Collect)
            match step:
                case Load(table):
                    self._create(table)
                    load = lane.sql(storage.load, table, self._inputs[table.relation])
                    self._unsorted[table] = lane.do(load)
                case Create(table):
                    self._create(table)
                case Pivot():
                    self._unsorted[step.target] = lane.do(lane.sql(pivots.pivot, step))
                case Derive():
                    self._unsorted[step.table] = self._derive(step, with_seeds=True, ranked=False)
                case Cut():
                    prune(lane, step, only_new=False)
                case Loop():
                    with lane.transaction(step):
                        LoopRunner(lane, step, self.tables).run()
                case ByRank():
                    self._sort(step)
                    with lane.transaction(step):
                        self._by_rank(step)
                    self._ranked_done += 1
                case Verify(tables, _, unguarded) if unguarded or tables[0].width:
                    check_unguarded(lane, tables, unguarded)
                case Verify(tables, single_valued):
                    check_range(lane, tables)
                    for each in single_valued:
                        check_single_valued(lane, each)
                case Explore() if lane.run.visit:
                    lane.run.visit(lane, step)
                case Collect(table) if table.relation in self._results:
                    lane.do(storage.collect(table, self._results[table.relation]))
                case Drop(table):
                    lane.do(lane.sql(drop, table.name))
                    self.tables.discard(table.name)

    def _create(self, table: Table) -> None:
        self._lane.do(self._lane.sql(derive.create_table, table))
        self.tables.add(table.name)

    def _sort(self, step: ByRank) -> None:
        """DuckDB can then pass over what other ranks need without reading it."""
        for table, coefficients in step.slices:
            if self._unsorted.pop(table, 0) * max(1, table.width // 2) > _WORTH_SORTING:
                self._lane.do(self._lane.sql(derive.sort, table, coefficients))

    def _is_full(self, matrix: Matrix) -> bool:
        lane = self._lane
        if matrix.lists.name not in self._full:
            *making, check = lane.sql(dense.arrange, matrix)
            for each in making:
                lane.do(each)
            self._full[matrix.lists.name] = not lane.ask(check)
        return self._full[matrix.lists.name]

    def _derive(self, step: Derive, with_seeds: bool, ranked: bool) -> int:
        lane = self._lane
        if step.by_lists and all(
            self._is_full(j.dense.matrix) for j in step.by_lists.joins if j.dense
        ):
            step = step.by_lists
        lane.build_terms(step.joins)
        count = lane.do(lane.sql(derive.derive, step, with_seeds, lane.context, ranked))
        is_counted = (ranked or step.table.rank is None) and not step.table.width
        if is_counted and not is_helper(step.table.relation):
            lane.run.report.count("items", count)
        return count

    def _by_rank(self, step: ByRank) -> None:
        """From each seeded rank, go on for as long as some finished rank is within reach."""
        lane = self._lane
        seeded = {
            seeds: {rank for (rank,) in lane.ask(lane.sql(derive.seed_ranks, seeds))}
            for seeds in step.seeds
        }
        starts = sorted({rank for ranks in seeded.values() for rank in ranks})
        rank, done = (starts[0] if starts else None), 0
        last_filled, span = step.ranking.low, step.ranking.high - step.ranking.low + 1
        while rank is not None and rank <= step.ranking.high and not lane.run.is_out_of_time():
            lane.numbers["rank"] = rank
            made = 0
            for part in step.body:
                if isinstance(part, Derive):
                    live = (n for n, j in enumerate(part.joins) if j.ranks[0] <= rank <= j.ranks[1])
                    has_seeds = bool(part.seeds and rank in seeded[part.seeds])
                    made += self._derive(lane.sql(part.keeping, tuple(live)), has_seeds, True)
                elif isinstance(part, Loop):
                    made += LoopRunner(lane, part, self.tables).run()
                else:
                    prune(lane, part, only_new=False)
            last_filled = rank if made else last_filled
            done += 1
            lane.count_round()
            if done % (1 + span // 50) == 0:
                lane.reach((self._ranked_done + (rank - step.ranking.low) / span) / self._ranked)
            if step.tables[0].width:
                if done == _RANKS_TO_OVERLAP:
                    check_overlap(lane, step.tables)
            elif done % _RANKS_PER_CHECK == 0 and done.bit_count() == 1:
                check_range(lane, step.tables)
            if rank < last_filled + step.ranking.reach:
                rank += 1
            else:
                rank = next(iter(starts[bisect.bisect_right(starts, rank) :][:1]), None)
