"""Textbook dynamic programs in plain Python, as a user would write them without dynasql."""

from __future__ import annotations

import math
from collections.abc import Sequence

Matrix = Sequence[Sequence[float]]


def forward(start: Sequence[float], move: Matrix, emit: Matrix, symbols: Sequence[int]) -> float:
    """The log of the sequence's probability, rescaled at each step."""
    states, total = range(len(start)), 0.0
    alpha = [start[s] * emit[s][symbols[0]] for s in states]
    for symbol in symbols[1:]:
        scale = sum(alpha)
        total += math.log(scale)
        alpha = [
            sum(alpha[s] * move[s][t] for s in states) * emit[t][symbol] / scale for t in states
        ]
    return total + math.log(sum(alpha))


def viterbi(
    start: Sequence[float], move: Matrix, emit: Matrix, symbols: Sequence[int]
) -> list[int]:
    states, pointers = range(len(start)), []
    move, emit = ([[math.log(p) for p in row] for row in table] for table in (move, emit))
    scores = [math.log(start[s]) + emit[s][symbols[0]] for s in states]
    for symbol in symbols[1:]:
        best = [max((scores[s] + move[s][t], s) for s in states) for t in states]
        scores = [score + emit[t][symbol] for t, (score, _) in enumerate(best)]
        pointers.append([s for _, s in best])
    path = [max(states, key=scores.__getitem__)]
    for row in reversed(pointers):
        path.append(row[path[-1]])
    return path[::-1]


def _trace_back(table: Matrix) -> list[tuple[int, int]]:
    i, j = len(table) - 1, len(table[0]) - 1
    path = [(i, j)]
    while i and j:
        i, j = min([(i - 1, j - 1), (i - 1, j), (i, j - 1)], key=lambda p: table[p[0]][p[1]])
        path.append((i, j))
    return path


def levenshtein(a: str, b: str) -> tuple[float, list[tuple[int, int]]]:
    table = [list(range(len(b) + 1))]
    for i, x in enumerate(a, 1):
        above, row = table[-1], [i]
        for j, y in enumerate(b, 1):
            row.append(min(above[j] + 1, row[-1] + 1, above[j - 1] + (x != y)))
        table.append(row)
    return table[-1][-1], _trace_back(table)


def warping(xs: Sequence[float], ys: Sequence[float]) -> tuple[float, list[tuple[int, int]]]:
    table = [[0.0] + [math.inf] * len(ys)]
    for x in xs:
        above, row = table[-1], [math.inf]
        for j, y in enumerate(ys, 1):
            row.append(abs(x - y) + min(above[j], above[j - 1], row[-1]))
        table.append(row)
    return table[-1][-1], _trace_back(table)


def smith_waterman(a: str, b: str) -> tuple[float, list[tuple[int, int]]]:
    """A match scores 2 and a mismatch -1. A gap costs 3 to open and 1 to extend."""
    table: list[list[float]] = [[0] * (len(b) + 1)]
    downs = [-math.inf] * (len(b) + 1)
    for x in a:
        row: list[float] = [0]
        above, across = table[-1], -math.inf
        for j, y in enumerate(b, 1):
            across, downs[j] = max(across - 1, row[-1] - 3), max(downs[j] - 1, above[j] - 3)
            row.append(max(0, across, downs[j], above[j - 1] + (2 if x == y else -1)))
        table.append(row)
    best, i = max((max(row), i) for i, row in enumerate(table))
    j, path = table[i].index(best), []
    while here := table[i][j]:
        path.append((i, j))
        if here == table[i - 1][j - 1] + (2 if a[i - 1] == b[j - 1] else -1):
            i, j = i - 1, j - 1
        else:
            gaps = (p for n in range(1, max(i, j)) for p in ((i - n, j, n), (i, j - n, n)))
            i, j = next((p, q) for p, q, n in gaps if min(p, q) > 0 and table[p][q] - 2 - n == here)
    return best, path
