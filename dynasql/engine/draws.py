"""Many derivations of a finished batch, each as the labels of its facts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dynasql.analysis.graphs import reachable
from dynasql.analysis.kinds import Kind
from dynasql.engine.lane import Lane
from dynasql.engine.store import Store
from dynasql.errors import DynaError
from dynasql.plan.layout import Stored
from dynasql.plan.steps import Explore
from dynasql.sql import draws as sql
from dynasql.sql import staging
from dynasql.sql.staging import Argument, Part
from dynasql.syntax.tree import Relation

_MOST_LEVELS = 10_000
_VIEWED = "new_facts"


def draw(
    lane: Lane, step: Explore, seeds: Mapping[int, Sequence[int]], labelled: frozenset[Relation]
) -> dict[int, list[int]]:
    """A derivation for each of the distinct seeds that an example's index has, if it has any.

    It is given as the last arguments of its `labelled` facts, in prefix order, without those
    below zero. All arguments must be integers, and no fact may be repeated.
    """
    requests = [(n, seed) for n, example in enumerate(lane.examples) for seed in seeds[example]]
    columns = list(zip(*requests, strict=True))
    lane.connection.upload(sql.REQUESTS, ["INTEGER", "BIGINT"], columns, temporary=True)
    lane.do(sql.CREATE_PICKS)
    lane.do(lane.sql(sql.start, step))
    below = {e.table: {s.table for j in e.joins for s in j.scans} for e in step.expansions}
    # Those above come first, so that a table's tokens gather and move together.
    ordered = sorted(step.expansions, key=lambda e: -len(reachable(below, [e.table])))
    # For each table that may have tokens, the first round whose picks it has not seen.
    due, level = {step.tables[0]: 0}, 0
    while expansion := next((each for each in ordered if each.table in due), None):
        level += 1
        if level > _MOST_LEVELS:
            raise DynaError(f"a drawn derivation is still growing, {_MOST_LEVELS:,} deep")
        if lane.do(lane.sql(sql.want, step, expansion), round=due.pop(expansion.table)):
            lane.do(lane.sql(sql.pick, step, expansion, labelled, lane.context), round=level)
            due = dict.fromkeys(below[expansion.table], level) | due
    owners, labels = lane.arrays(sql.READ_LABELS)
    found, firsts = np.unique(owners, return_index=True)
    every, ends = labels.tolist(), [*firsts.tolist(), len(labels)]
    # The first label of each is that of the pick above its root.
    return {seed: every[ends[n] + 1 : ends[n + 1]] for n, seed in enumerate(found.tolist())}


def store_integers(
    store: Store, relation: Relation, rows: NDArray[np.int64], logs: NDArray[np.float64]
) -> Stored:
    """A shared input that is known to be sound, with the logs of its weights."""
    stored = store.create(relation, [Kind.INTEGER] * relation.arity, False, "+=")
    if len(rows):
        columns = {f"c{n}": np.ascontiguousarray(each) for n, each in enumerate(rows.T)}
        arguments = tuple(Argument(title, "BIGINT", Kind.INTEGER) for title in columns)
        with store.connection.viewing(_VIEWED, {**columns, "logs": logs}):
            part = Part(_VIEWED, arguments, log_weight="logs")
            store.connection.run(staging.store(stored, [part], "BIGINT"))
    return stored
