"""Topological numbers for the states of lattices."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dynasql.analysis.kinds import Kind, kind_of_value
from dynasql.plan.table_layout import Stored
from dynasql.sql.build import drop
from dynasql.sql.storage import states as sql
from dynasql.storage.store import Store
from dynasql.syntax.tree import Relation
from dynasql.transforms.number import States

# Beyond this many levels, ranks would not pay.
_MOST_LEVELS = 100_000


def number_states(
    store: Store, relation: Relation, states: States, inputs: Mapping[Relation, Stored]
) -> Stored | None:
    """A relation of each state and its number within its example. None if the arcs have a cycle."""
    connection = store.connection
    columns = [(inputs[source], position) for source, position in states.columns]
    arcs = [(inputs[source], tail, head) for source, tail, head in states.arcs]
    per_example = arcs[0][0].per_example
    constants = [store.dictionary.mixed(value) for value in states.constants]
    count = connection.run(sql.list_states(columns, constants, per_example))
    levels = _levels(count, *connection.arrays(sql.list_arcs(arcs)))
    stored = None
    if levels is not None:
        kind = Kind.NONE
        for each in (*(s.kinds[n] for s, n in columns), *map(kind_of_value, states.constants)):
            kind |= each
        stored = store.create(relation, (kind, Kind.INTEGER), per_example, ":-")
        with connection.viewing(sql.LEVELS, levels):
            connection.run(sql.store_numbers(stored))
    connection.run(drop(sql.STATES))
    return stored


def _levels(count: int, tails: Any, heads: Any) -> dict[str, Any] | None:
    """Kahn's algorithm, a whole level at a time."""
    import numpy as np

    order = np.argsort(tails, kind="stable")
    heads, starts = heads[order], np.searchsorted(tails[order], np.arange(count + 1))
    waiting = np.bincount(heads, minlength=count)
    levels = np.full(count, -1)
    ready = np.flatnonzero(waiting == 0)
    for level in range(_MOST_LEVELS):
        if not len(ready):
            break
        levels[ready] = level
        degrees = starts[ready + 1] - starts[ready]
        offsets = np.repeat(starts[ready] - (np.cumsum(degrees) - degrees), degrees)
        reached, arcs = np.unique(heads[offsets + np.arange(len(offsets))], return_counts=True)
        waiting[reached] -= arcs
        ready = reached[waiting[reached] == 0]
    return {"n": np.arange(count), "level": levels} if (levels >= 0).all() else None
