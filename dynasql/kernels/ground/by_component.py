"""Each strongly connected component in turn: a node on no cycle once, and a cycle to its limit."""

from __future__ import annotations

import math
from typing import Any

from dynasql.kernels.compiling import inlined, kernel, unsigned
from dynasql.kernels.ground import graph_arrays as op
from dynasql.kernels.ground.graph_arrays import Code, Hyperedges, Iteration, NodeValues
from dynasql.kernels.ground.interpreter import node_value, read, write
from dynasql.kernels.ground.scaled import change

# Rounding must not keep a cycle going.
_SETTLED = 2e-15
_FIRST_CHECK = 64


@inlined
def _reads_itself(edges: Hyperedges, place: int) -> bool:
    found = False
    for edge in range(edges.starts[place], edges.starts[place + 1]):
        for n in range(edges.tails.shape[1]):
            found |= edges.tails[edge, n] == edges.low + place
    return found


@inlined
def _rounds_left(idle: int, earlier: float, latest: float) -> float:
    """If changes go on shrinking as they have in the second half of the idle rounds."""
    if not latest < earlier:
        return math.inf
    return idle / 2 * math.log(_SETTLED / latest) / math.log(latest / earlier)


@kernel
def solve_components(
    code: Code,
    edges: Hyperedges,
    chart: NodeValues,
    iteration: Iteration,
    sequence: Any,
    components: Any,
    spare: Any,
) -> int:
    """Without a `sequence`, each node reads only those before it. `spare` has a row of two numbers
    for each node, if cycles are not iterated in place."""
    count, first, status = len(edges.starts) - 1, 0, op.SOLVED
    while first < count:
        last, is_cycle = first + 1, False
        if len(sequence):
            while last < count and components[unsigned(sequence[unsigned(last)])] == first:
                last += 1
            is_cycle = last > first + 1 or _reads_itself(edges, sequence[unsigned(first)])
        rounds = idle = work = 0
        peak, earlier = 0.0, math.inf
        while True:
            largest, culprit, all_agree = 0.0, 0, True
            idle += 1
            for at in range(first, last):
                # Turning about lets values cross a long cycle in either direction.
                place = first + last - 1 - at if rounds & 1 else at
                place = sequence[unsigned(place)] if len(sequence) else place
                m, e, is_sound, agrees = node_value(code, edges, chart, place)
                all_agree &= agrees
                if not is_sound:
                    chart.state[op.CULPRIT] = edges.low + place
                    return op.DOUBTFUL if is_cycle else op.FAULT
                if is_cycle:
                    work += edges.starts[place + 1] - edges.starts[place]
                    old, old_e = read(chart, edges.low + place)
                    moved = 0.0 if math.isnan(m) else change(old, old_e, m, e)
                    if math.isnan(old) and not math.isnan(m):
                        idle, moved, peak, earlier = 0, 1.0, 0.0, math.inf
                    if moved > largest:
                        largest, culprit = moved, place
                    if not iteration.in_place:
                        spare[place, 0], spare[place, 1] = m, e
                        continue
                write(chart, edges.low + place, m, e)
            if is_cycle and not iteration.in_place:
                for place in sequence[first:last]:
                    write(chart, edges.low + place, spare[place, 0], spare[place, 1])
            if chart.state[op.STOP]:
                return op.STOPPED
            if largest <= _SETTLED:
                if not all_agree:
                    return op.DOUBTFUL
                break
            rounds, peak = rounds + 1, max(peak, largest)
            is_hopeless = work > iteration.most_work and (idle > 0 or not iteration.goes_on)
            if idle >= _FIRST_CHECK // 2 and idle & (idle - 1) == 0:
                # The peak since the last check, as values may swing on their way to a limit.
                left = _rounds_left(idle, earlier, peak) if idle >= _FIRST_CHECK else 0.0
                is_slow = left > iteration.most_rounds or left * work / rounds > iteration.most_work
                is_hopeless |= is_slow and (iteration.goes_on or idle > max(1000, last - first))
                peak, earlier = 0.0, peak
            if is_hopeless:
                status, chart.state[op.OUTLASTED] = op.UNSETTLED, idle > last - first
                chart.state[op.CULPRIT], chart.state[op.ROUNDS] = edges.low + culprit, rounds
                if not iteration.goes_on:
                    return status
                break
        first = last
    return status
