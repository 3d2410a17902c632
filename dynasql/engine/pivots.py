"""Checks on pivoted tables: that their values are in range, and that pivoting pays."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from dynasql.analysis.ruleset import is_helper
from dynasql.engine.lane import Lane, OutOfRangeError
from dynasql.plan.steps import Join, Slot, Table
from dynasql.sql import pivots
from dynasql.syntax.tree import Const, Node, Relation

# The share of its examples that an average row must serve: after a few ranks, and in the end.
EARLY_OVERLAP = 0.1
FINAL_OVERLAP = 0.2


class UnpivotError(Exception):
    """The batch must be redone with a row for each example: in these relations, or else in all."""

    def __init__(self, relations: Iterable[Relation] = ()) -> None:
        self.relations = frozenset(relations)


def check_overlap(lane: Lane, tables: Sequence[Table]) -> None:
    """Examples with little in common would only multiply each other's instances."""
    if (
        _overlap(lane, tables, [lane.ask(lane.sql(pivots.summary, t))[0] for t in tables])
        < EARLY_OVERLAP
    ):
        raise UnpivotError(table.relation for table in tables)


def _overlap(lane: Lane, tables: Sequence[Table], summaries: Sequence[Sequence[int]]) -> float:
    rows, items = (sum(summary[n] for summary in summaries) for n in (0, 1))
    return items / (rows * min(tables[0].width, len(lane.examples))) if rows else 1.0


def check_unguarded(lane: Lane, tables: Sequence[Table], joins: Sequence[Join]) -> None:
    """A product that underflowed is too small to matter, unless its whole total is as small."""
    escaped: list[int] = []
    summaries = [lane.ask(lane.sql(pivots.summary, table))[0] for table in tables]
    if tables[0].rank is not None and _overlap(lane, tables, summaries) < FINAL_OVERLAP:
        lane.scattered.update(table.relation for table in tables)
    for table, (_, items, is_doubtful) in zip(tables, summaries, strict=True):
        if not is_helper(table.relation):
            lane.run.report.count("items", items)
        found = lane.ask(lane.sql(pivots.doubts, table)) if is_doubtful else []
        if not table.per_example and any(is_out for _, is_out, _ in found):
            raise UnpivotError
        escaped += [lane.examples[example] for example, is_out, _ in found if is_out]
        own = [join for join in joins if join.rule.head.relation == table.relation]
        has_zero = (
            table.values.form.tiny and not escaped and any(is_zero for _, _, is_zero in found)
        )
        if has_zero and any(_may_vanish(lane, join, table) for join in own):
            raise UnpivotError
    if escaped:
        raise OutOfRangeError(escaped)


def _may_vanish(lane: Lane, join: Join, head: Table) -> bool:
    """Whether an instance could underflow, or be a negative value that a blank has hidden."""
    tables, is_signed = {scan.slot: scan.table for scan in join.scans}, head.values.nonnegative

    def least(factor: Node) -> float:
        if isinstance(factor, Const):
            return min((factor.value if is_signed else abs(factor.value)) or 1.0, 1.0)
        if not isinstance(factor, Slot):
            return 0.0
        table = tables[factor.index]
        if table.values.form.type != "DOUBLE":
            return 1.0
        return float(lane.ask(lane.sql(pivots.least_size, table, is_signed))[0][0])

    return math.prod(max(0.0, least(factor)) for factor in join.factors) < head.values.form.tiny
