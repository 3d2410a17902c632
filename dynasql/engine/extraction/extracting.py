"""Finding, in a finished batch, the edges of its best derivations or of some samples."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dynasql.analysis.dependency_graphs import reachable
from dynasql.engine.batch_context import BatchContext, OutOfRangeError
from dynasql.engine.extraction.forest import Draws, EdgeArrays, Extracted, Root, Vertices
from dynasql.engine.extraction.wanted import Extraction, Inspection, KBest, OpenBatch, Samples
from dynasql.engine.report import NANOSECONDS_PER_ROW
from dynasql.errors import DynaError
from dynasql.plan.steps import Explore, WorkingTable
from dynasql.sql.derivations import kbest, sampling
from dynasql.sql.derivations import walking as sql
from dynasql.sql.rules import sweep_statements
from dynasql.syntax.values import spell

_MOST_PICKS = 50_000_000
_MOST_SAMPLE_DEPTH = 100_000
# Once it is a Python object, a vertex with its edges takes the room of so many rows of a table.
_ROWS_PER_VERTEX = 32
# More marked items than these, in all, for each root and for each leaf, are mostly ties.
_FEW_MARKED, _FEW_MARKED_EACH, _MARKED_PER_LEAF = 200_000, 2000, 8
FEWEST_LEVELS = 8
# A level costs as much as listing so many edges, and one more for so many rows that it scans.
_EDGES_PER_LEVEL, _ROWS_PER_EDGE = 15_000, 100
_MOST_EDGES = 50_000_000


def extract(batch: BatchContext, step: Explore, extraction: Extraction) -> Extracted | OpenBatch:
    if isinstance(extraction, Inspection):
        return OpenBatch(batch, step)
    table, roots = step.tables[0], []
    for node, *row in batch.ask(sql.roots(step)):
        index = batch.examples[row[0]] if table.per_example else None
        example = None if index is None else batch.run.store.example_ids[index]
        roots.append(Root(node, index, example, batch.decode(table, row[table.per_example :])))
    for statement in sql.CREATE_TABLES:
        batch.do(statement)
    if isinstance(extraction, KBest):
        _choose_best(batch, step, len(roots), extraction.count, extraction.ties)
        return _read(batch, step, roots)
    if (wanted := sum(len(_numbers(extraction, root)) for root in roots)) > _MOST_PICKS:
        hint = "draw fewer at a time, or lower --batch-size"
        raise DynaError(f"{wanted:,} samples are too many for one batch", hint=hint)
    draws = [(root, n) for root in roots for n in _numbers(extraction, root)]
    states = [_state(extraction.seed, root, n) for root, n in draws]
    _pick(batch, step, states, [root.node for root, _ in draws])
    found = _read(batch, step, roots)
    return replace(found, draws=_in_prefix_order(batch, draws, states, found))


def _choose_best(batch: BatchContext, step: Explore, roots: int, most: int, ties: bool) -> None:
    batch.do(kbest.list_roots(step, most))
    sizes = _Sizes(batch, step)
    is_thinned = sizes.is_thinned(roots)
    if most == 1 and is_thinned and sizes.is_all_marked:
        # So little else is left that it is not worth finding what the roots reach.
        _expand(batch, step, most, ties, is_bulk=True)
        batch.do(kbest.keep_best(ties))
        return
    found, depth, knows_all = batch.do(kbest.REACH_ROOTS), 0, False
    while found:
        if not knows_all and (is_thinned or sizes.is_deep(depth)):
            knows_all = True
            _expand(batch, step, most, ties, is_bulk=True)
            batch.do(batch.sql(kbest.list_best_tails, step, ties))
        if knows_all:
            batch.do(kbest.REACH_BELOW, round=depth)
        elif _expand(batch, step, most, ties, is_bulk=False):
            batch.do(sql.MARK_EXPANDED)
        batch.do(batch.sql(kbest.choose, most, ties, most == 1), round=depth)
        if most > 1:
            batch.do(batch.sql(kbest.tighten, most, ties))
        found = batch.do(batch.sql(kbest.reach_tails, step), round=depth)
        depth += 1
    batch.do(kbest.choose(most, ties, only_new=False))
    batch.do(kbest.KEEP_CHOSEN)


def _expand(batch: BatchContext, step: Explore, most: int | None, ties: bool, is_bulk: bool) -> int:
    """Find the edges into the nodes just reached, or into all. Gives the number of those nodes."""
    count = batch.do(batch.sql(sql.whole_frontier, step) if is_bulk else sql.FRONTIER)
    for (index,) in batch.ask(batch.sql(sql.frontier_tables, step)) if count else ():
        if (expansion := step.expansions[index]).joins:
            batch.do(batch.sql(sql.want, step, expansion, most is not None))
            batch.do(batch.sql(sql.expand, step, expansion, most, ties, is_bulk, batch.context))
    return count


class _Sizes:
    """Whether to find every item's edges at once, in place of a level at a time."""

    def __init__(self, batch: BatchContext, step: Explore) -> None:
        self._batch, self._step = batch, step
        self.marked = [*step.marked, *(table for table in batch.marked if table in step.tables)]

    @cached_property
    def _rows(self) -> dict[WorkingTable, int]:
        batch, count = self._batch, sweep_statements.count_rows
        return {table: batch.ask(batch.sql(count, table))[0][0] for table in self._step.tables}

    @property
    def is_all_marked(self) -> bool:
        return all(each.table in self.marked for each in self._step.expansions[1:])

    def is_thinned(self, roots: int) -> bool:
        """Whether a kernel has left little but the best derivations."""
        if not self.marked:
            return False
        rows = sum(self._rows[expansion.table] for expansion in self._step.expansions)
        leaves = (self._rows[table] for table in self._step.tables[len(self._step.expansions) :])
        most = (_FEW_MARKED, _FEW_MARKED_EACH * roots, *(_MARKED_PER_LEAF * n for n in leaves))
        return bool(roots and rows) and rows <= max(most)

    def is_deep(self, levels: int) -> bool:
        """Whether the levels so far have cost as much as all the edges would."""
        if levels < FEWEST_LEVELS:
            return False
        rows = sum(self._rows[expansion.table] for expansion in self._step.expansions)
        edges = rows * (1 if self.marked else self._step.fan_in)
        return edges <= min(_MOST_EDGES, levels * (_EDGES_PER_LEVEL + rows / _ROWS_PER_EDGE))


def _numbers(samples: Samples, root: Root) -> Sequence[int]:
    numbers = samples.numbers
    return numbers if isinstance(numbers, range) else numbers[root.place or 0]


def _state(seed: int, root: Root, number: int) -> int:
    """A sample depends on its seed, example, item and number, and on nothing else in the run."""
    text = repr((seed, root.example, spell(root.args, 10_000), number))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest())


def _pick(batch: BatchContext, step: Explore, states: Sequence[int], nodes: Sequence[int]) -> None:
    batch.connection.upload(sampling.ROOTS, ["UBIGINT", "BIGINT"], [states, nodes], temporary=True)
    below = {
        each.table: {scan.table for j in each.joins for scan in j.scans if scan.slot in j.tails}
        for each in step.expansions
    }
    # Those above come first, so that a table's tokens gather and move together.
    ordered = sorted(step.expansions, key=lambda each: -len(reachable(below, [each.table])))
    # For each table that may have tokens, the first round whose picks it has not seen.
    due, total, level, sizes = {step.tables[0]: 0}, 0, 0, _Sizes(batch, step)
    while expansion := next((e for e in ordered if e.table in due and e.joins), None):
        level, numbers = level + 1, {"round": due.pop(expansion.table)}
        if total > _MOST_PICKS or level > _MOST_SAMPLE_DEPTH * len(ordered):
            raise _still_growing(total)
        if sizes.is_deep(level):
            _pick_at_once(batch, step, len(ordered))
            break
        if batch.do(batch.sql(sampling.want, step, expansion), **numbers):
            batch.do(batch.sql(sql.expand, step, expansion, None, False, False, batch.context))
        if picked := batch.do(batch.sql(sampling.pick, step, expansion), **numbers, level=level):
            due, total = dict.fromkeys(below[expansion.table], level) | due, total + picked
    batch.do(sampling.KEEP_PICKED)


def _pick_at_once(batch: BatchContext, step: Explore, tables: int) -> None:
    """From the roots again, which gives the same picks."""
    most = _MOST_SAMPLE_DEPTH * tables + _expand(batch, step, None, False, is_bulk=True)
    *_, total = (batch.do(statement, most=most) for statement in sampling.PICK_ALL)
    if total > _MOST_PICKS or batch.do(sampling.DEPTH) >= most:
        raise _still_growing(total)


def _still_growing(total: int) -> DynaError:
    message = f"the samples are still growing at {total:,} items"
    return DynaError(message, hint="draw fewer at a time, or lower --batch-size")


def _in_prefix_order(
    batch: BatchContext, draws: Sequence[tuple[Root, int]], states: Sequence[int], found: Extracted
) -> Draws:
    """The picks come by round, and those of one parent in the order of their positions."""
    rounds, own, parents, positions, heads, places = batch.arrays(sampling.READ_PICKS)
    by_state = np.argsort(own)
    parents = by_state[np.searchsorted(own, parents, sorter=by_state)]
    spans = [slice(*each) for each in itertools.pairwise([*np.unique(rounds, True)[1], len(own)])]
    sizes = np.ones(len(own), np.int64)
    for span in spans[:0:-1]:
        np.add.at(sizes, parents[span], sizes[span])
    # Each pick's offset is that of its parent, one more, and the sizes of its elder siblings.
    order = np.lexsort([positions, np.where(positions, parents, -1)])
    offsets = np.empty(len(own), np.int64)
    offsets[order] = before = np.cumsum(sizes[order]) - sizes[order]
    eldest = np.diff(np.where(positions, parents, -1)[order], prepend=-2) != 0
    offsets[order] -= np.maximum.accumulate(before * eldest)
    for span in spans[1:]:
        offsets[span] += offsets[parents[span]] + 1
    edges = np.empty(len(own), np.int64)
    edges[offsets] = found.edges.find(heads, places)
    roots = np.flatnonzero(positions == 0)
    ranges = map(slice, offsets[roots].tolist(), (offsets + sizes)[roots].tolist())
    by_root = dict(zip(own[roots].tolist(), ranges, strict=True))
    pairs = zip(draws, states, strict=True)
    return Draws(edges, {draw: by_root[state] for draw, state in pairs if state in by_root})


def _read(batch: BatchContext, step: Explore, roots: Sequence[Root]) -> Extracted:
    if batch.do(sql.UNSOUND_EDGES):
        if batch.plan.wide:
            raise DynaError("the weight of a derivation is not a number")
        raise OutOfRangeError(())
    head, place, join, own, loss, *tails = batch.arrays(batch.sql(sql.read_edges, step))
    rules = [each.rule for each in step.joins]
    edges = EdgeArrays(head, place, join, own, loss, np.column_stack(tails), rules)
    batch.do(sql.LIST_USED)
    tables = []
    for index, table in enumerate(step.tables):
        nodes, values, *columns = batch.arrays(batch.sql(sql.read_nodes, step, table))
        encodings = [column.encoding for column in table.columns[table.per_example :]]
        kinds = batch.run.types.relations[table.relation]
        arguments = list(zip(columns, encodings, kinds, strict=True))
        is_leaf = index >= len(step.expansions)
        tables.append(Vertices(table.relation, is_leaf, nodes, values, arguments))
    rows = _ROWS_PER_VERTEX * sum(len(each.nodes) for each in tables)
    batch.rows += rows
    batch.run.report.add_work(NANOSECONDS_PER_ROW * rows * bool(batch.joined))
    return Extracted(roots, edges, tables)
