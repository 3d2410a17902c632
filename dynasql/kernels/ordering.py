"""Putting cells in an order in which each comes after those that it reads."""

from __future__ import annotations

from typing import Any

from dynasql.kernels.compiling import kernel


@kernel
def sort_by_key(keys: Any, starts: Any, order: Any) -> None:
    """A stable counting sort. `starts`, given as zeros, gets where each key begins in `order`, and
    has two more elements than there are keys."""
    for key in keys:
        starts[key + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for index in range(len(keys)):
        order[starts[keys[index] + 1]] = index
        starts[keys[index] + 1] += 1


@kernel
def strong_components(
    starts: Any, tails: Any, low: int, state: Any, sequence: Any, components: Any
) -> None:
    """Tarjan's algorithm. Node `n` reads the `tails` from `starts[n]`. Those are numbered from
    `low`, and any that is no node is ignored.

    `sequence` gets the nodes, each after all that it reads unless they share a cycle. `components`,
    given as -1, gets where each node's component begins in that. `state` is five rows of zeros.
    """
    number, lowest, next_tail, path, unplaced = state[0], state[1], state[2], state[3], state[4]
    visited = placed = waiting = 0
    for root in range(len(sequence)):
        path[0], depth = root, 0 if number[root] else 1
        while depth:
            node = path[depth - 1]
            if not number[node]:
                visited += 1
                number[node] = lowest[node] = visited
                next_tail[node], unplaced[waiting] = starts[node], node
                waiting += 1
            if next_tail[node] < starts[node + 1]:
                tail = tails[next_tail[node]] - low
                is_node = 0 <= tail < len(sequence)
                if is_node and not number[tail]:
                    path[depth] = tail
                    depth += 1
                    continue
                if is_node and components[tail] < 0:
                    lowest[node] = min(lowest[node], lowest[tail])
                next_tail[node] += 1
                continue
            depth -= 1
            if lowest[node] == number[node]:
                first = placed
                while components[node] < 0:
                    waiting -= 1
                    sequence[placed], components[unplaced[waiting]] = unplaced[waiting], first
                    placed += 1
