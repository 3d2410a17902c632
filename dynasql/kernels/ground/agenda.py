"""Knuth's algorithm: the best waiting item is taken from a priority queue, and then used.

An item that improves after its use is queued again, so any order reaches the same values.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from dynasql.kernels.compiling import inlined, kernel, unsigned
from dynasql.kernels.ground import graph_arrays as op
from dynasql.kernels.ground.graph_arrays import Code, Hyperedges, NodeValues, Search
from dynasql.kernels.ground.interpreter import (
    instance_value,
    is_allowed,
    is_whole,
    node_value,
    read,
    write,
)
from dynasql.kernels.ground.scaled import aligned, as_double, logarithm

# Rounding must not keep a cycle of weight one improving itself.
_IMPROVEMENT = 1e-15


class Heap(NamedTuple):
    """A binary heap from element 1, with the greatest key first."""

    nodes: Any
    keys: Any
    # Where each node is in the heap, or 0.
    places: Any


class Uses(NamedTuple):
    """The edges that read each node, from `starts[node]`; and after those, any that read none."""

    starts: Any
    edges: Any
    # By edge.
    heads: Any


@inlined
def _settle(heap: Heap, size: int, at: int, node: int, key: float) -> None:
    """Move the hole at `at` up or down to where this key belongs, and fill it."""
    while True:
        other = at >> 1
        if at == 1 or heap.keys[unsigned(other)] >= key:
            other = 2 * at
            if other < size:
                other += heap.keys[unsigned(other + 1)] > heap.keys[unsigned(other)]
            if other > size or heap.keys[unsigned(other)] <= key:
                break
        moved = heap.nodes[unsigned(other)]
        heap.nodes[unsigned(at)], heap.keys[unsigned(at)] = moved, heap.keys[unsigned(other)]
        heap.places[unsigned(moved)], at = at, other
    heap.nodes[unsigned(at)], heap.keys[unsigned(at)], heap.places[unsigned(node)] = node, key, at


@inlined
def _key(search: Search, m: float, e: float) -> float:
    if search.in_logs:
        return logarithm(m, e) if m > 0 else -math.inf
    return search.sign * as_double(m, e)


@inlined
def _improves(rule: Any, old: float, old_e: float, m: float, e: float) -> bool:
    old, m, _ = aligned(old, old_e, m, e)
    gain = m - old if rule.total == op.MAX else old - m
    return math.isnan(old) or gain > _IMPROVEMENT * abs(old) or gain == math.inf


@kernel
def solve_best_first(
    code: Code,
    edges: Hyperedges,
    uses: Uses,
    priorities: Hyperedges,
    search: Search,
    chart: NodeValues,
    heap: Heap,
) -> int:
    """The nodes are numbered from 0. A search is known to end, so it never gives up."""
    count, size, taken = len(heap.places), 0, 0
    node = count
    while True:
        for use in range(uses.starts[unsigned(node)], uses.starts[unsigned(node + 1)]):
            edge = uses.edges[unsigned(use)]
            rule = code.rules[unsigned(edges.rule[unsigned(edge)])]
            is_ready = rule.tails < 2 or is_whole(edges, chart, rule, edge)
            for n in range(rule.tails if rule.tails > 1 else 0):
                is_ready &= not heap.places[unsigned(edges.tails[unsigned(edge), unsigned(n)])]
            if not is_ready:
                continue
            m, e = instance_value(code, edges, chart, rule, edge)
            head = uses.heads[unsigned(edge)]
            old, old_e = read(chart, head)
            if math.isnan(m):
                return op.DOUBTFUL
            if not _improves(rule, old, old_e, m, e):
                continue
            if not is_allowed(rule, m):
                return op.DOUBTFUL
            write(chart, head, m, e)
            if len(priorities.rule):
                own, own_e, _, _ = node_value(code, priorities, chart, head)
                m, e = (m, e) if math.isnan(own) else (own, own_e)
            at = heap.places[unsigned(head)]
            size += at == 0
            _settle(heap, size, at if at else size, head, _key(search, m, e))
        while True:
            if size == 0 or chart.state[op.STOP]:
                return op.STOPPED if size else op.SOLVED
            node, key, size = heap.nodes[1], heap.keys[1], size - 1
            _settle(heap, size, 1, heap.nodes[unsigned(size + 1)], heap.keys[unsigned(size + 1)])
            heap.places[unsigned(node)], taken = 0, taken + 1
            if not len(search.goals):
                break
            m, e = read(chart, search.goals[min(node, len(search.goals) - 1)])
            if math.isnan(m) or _key(search, m, e) < key:
                break
            if len(search.goals) == 1:
                return op.SOLVED
        if taken > 3 * count and not len(search.goals):
            return op.REOPENED
