"""The value of one rule instance, and of one node from all its instances."""

from __future__ import annotations

import math
from typing import Any

from dynasql.kernels.compiling import inlined, unsigned
from dynasql.kernels.ground import graph_arrays as op
from dynasql.kernels.ground.graph_arrays import HAS_EXPONENTS, Code, Hyperedges, NodeValues
from dynasql.kernels.ground.scaled import Scaled, change, combined, rescaled

# As for the `=` of SQL.
_SAME_VALUE = 1e-12


@inlined
def read(chart: NodeValues, node: int) -> Scaled:
    exponent = chart.exponents[unsigned(node)] if chart.state[HAS_EXPONENTS] else 0.0
    return chart.mantissas[unsigned(node)], exponent


@inlined
def write(chart: NodeValues, node: int, m: float, e: float) -> None:
    chart.mantissas[unsigned(node)] = m
    if e != 0 or chart.state[HAS_EXPONENTS]:
        chart.exponents[unsigned(node)], chart.state[HAS_EXPONENTS] = e, 1


@inlined
def is_whole(edges: Hyperedges, chart: NodeValues, rule: Any, edge: int) -> bool:
    """Whether every tail has a value."""
    found = True
    for n in range(rule.tails):
        found &= not math.isnan(chart.mantissas[unsigned(edges.tails[unsigned(edge), unsigned(n)])])
    return found


@inlined
def is_allowed(rule: Any, m: float) -> bool:
    return bool(rule.lowest <= m <= rule.highest)


@inlined
def instance_value(
    code: Code, edges: Hyperedges, chart: NodeValues, rule: Any, edge: int
) -> Scaled:
    m, e = 1.0, 0.0
    for at in range(rule.first, rule.last):
        step = code.instructions[unsigned(at)]
        row, index = unsigned(edge), unsigned(step.index)
        if step.source == op.TAIL:
            x, ex = read(chart, edges.tails[row, index])
        elif step.source == op.CONSTANT:
            shift = edges.exponents[row, index] if len(edges.exponents) else 0.0
            x, ex = rescaled(edges.constants[row, index], shift)
        elif step.source == op.LITERAL:
            x, ex = rescaled(code.literals[index], 0.0)
        else:
            x, ex = code.stored[index, 0], code.stored[index, 1]
        if step.operation == op.LOAD:
            m, e = x, ex
        elif step.operation == op.STORE:
            code.stored[index, 0], code.stored[index, 1] = m, e
        else:
            m, e = combined(step.operation, m, e, x, ex)
    return m, e


@inlined
def node_value(
    code: Code, edges: Hyperedges, chart: NodeValues, place: int
) -> tuple[float, float, bool, bool]:
    """With whether it is allowed, and whether any instances of `=` agree. The `place` is among the
    heads of the edges."""
    m, e, is_present, is_sound, agrees = math.nan, 0.0, False, True, True
    for edge in range(edges.starts[unsigned(place)], edges.starts[unsigned(place + 1)]):
        rule = code.rules[unsigned(edges.rule[unsigned(edge)])]
        if not is_whole(edges, chart, rule, edge):
            continue
        x, ex = instance_value(code, edges, chart, rule, edge)
        if not is_present:
            m, e, is_present = x, ex, True
        else:
            if rule.total == op.ONLY:
                agrees &= change(m, e, x, ex) <= _SAME_VALUE
            m, e = combined(op.MAX if rule.total == op.ONLY else rule.total, m, e, x, ex)
        is_sound = is_allowed(rule, m)
    return m, e, is_sound, agrees
