"""The instances that are nearly the best for their heads, and the nodes that those reach."""

from __future__ import annotations

from typing import Any

from dynasql.kernels.compiling import kernel
from dynasql.kernels.ground import graph_arrays as op
from dynasql.kernels.ground.graph_arrays import Code, Hyperedges, NodeValues
from dynasql.kernels.ground.interpreter import instance_value, is_whole, read
from dynasql.kernels.ground.scaled import change
from dynasql.kernels.tape import NEARLY_BEST


@kernel
def list_best_tails(
    code: Code, edges: Hyperedges, chart: NodeValues, starts: Any, tails: Any
) -> None:
    """Those of each head begin at its element of `starts`."""
    found = 0
    for place in range(len(starts) - 1):
        starts[place] = found
        best, best_e = read(chart, edges.low + place)
        for edge in range(edges.starts[place], edges.starts[place + 1]):
            rule = code.rules[edges.rule[edge]]
            if not is_whole(edges, chart, rule, edge):
                continue
            m, e = instance_value(code, edges, chart, rule, edge)
            is_near = change(m, e, best, best_e) <= NEARLY_BEST
            if is_near or rule.total not in (op.MAX, op.MIN):
                for n in range(rule.tails):
                    tails[found] = edges.tails[edge, n]
                    found += 1
    starts[-1] = found


@kernel
def mark_reached(low: int, starts: Any, tails: Any, marks: Any, stack: Any) -> None:
    """From the marked nodes among some that are numbered from `low`."""
    count, waiting = len(starts) - 1, 0
    for place in range(count):
        if marks[low + place]:
            stack[waiting] = place
            waiting += 1
    while waiting:
        waiting -= 1
        place = stack[waiting]
        for tail in tails[starts[place] : starts[place + 1]]:
            if not marks[tail] and 0 <= tail - low < count:
                stack[waiting] = tail - low
                waiting += 1
            marks[tail] = True
