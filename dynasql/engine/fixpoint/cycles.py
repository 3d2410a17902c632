"""Proof that a loop of counts, or of best values, cannot end."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dynasql.analysis.ruleset import is_helper
from dynasql.engine.batch_context import BatchContext
from dynasql.engine.fixpoint.grounding import Nodes
from dynasql.plan.steps import Loop, Member
from dynasql.sql.rules import equations


def endless_cycle(batch: BatchContext, loop: Loop) -> tuple[Member, list[Any]] | None:
    """An item on a cycle of instances that all matter, one of which would still change its head."""
    nodes = Nodes(batch, loop, with_values=False)
    edges = [
        nodes.edges(
            m.table,
            tail,
            batch.arrays(batch.sql(equations.live_edges, m.table, tail, join, batch.context)),
        )
        for m in nodes.members
        for tail, join in m.edges(False)
    ]
    if not edges:
        return None
    heads, tails, gains = map(np.concatenate, zip(*edges, strict=True))
    graph = coo_array((np.ones(len(heads)), (heads, tails)), shape=(nodes.count, nodes.count))
    _, components = connected_components(graph, connection="strong")
    gaining = heads[(components[heads] == components[tails]) & gains.astype(bool)]
    if not len(gaining):
        return None
    on_cycle = map(nodes.item, np.flatnonzero(components == components[gaining.min()])[:10_000])
    return min(on_cycle, key=lambda found: is_helper(found[0].table.relation))
