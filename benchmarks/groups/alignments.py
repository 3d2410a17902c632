"""Alignments of two long sequences for the group `depth`, beside plain Python."""

from __future__ import annotations

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import dynasql
from benchmarks.groups import plain_loops
from benchmarks.harness import Contest, Run, timed
from benchmarks.inputs import Inputs
from benchmarks.processes import in_new_process

_LEVENSHTEIN = """
d(0,0) min= 0.
d(I,J) min= d(I-1,J) + 1 for a(I,_).
d(I,J) min= d(I,J-1) + 1 for b(J,_).
d(I,J) min= d(I-1,J-1) for a(I,C), b(J,C).
d(I,J) min= d(I-1,J-1) + 1 for a(I,C), b(J,D), C != D.
goal min= d(N,N) for last(N).
"""
_SMITH_WATERMAN = """
d(I,J) max= 0 for a(I+1,C), b(J+1,C).
d(I,J) max= d(I-1,J-1) + 2 for a(I,C), b(J,C).
d(I,J) max= d(I-1,J-1) - 1 for a(I,C), b(J,D), C != D.
d(I,J) max= across(I,J).
d(I,J) max= down(I,J).
across(I,J) max= d(I,J-1) - 3 for b(J,_).
across(I,J) max= across(I,J-1) - 1 for b(J,_).
down(I,J) max= d(I-1,J) - 3 for a(I,_).
down(I,J) max= down(I-1,J) - 1 for a(I,_).
goal max= d(_,_).
"""
_WARPING = """
d(0,0) min= 0.
d(I,J) min= d(I-1,J) + abs(X - Y) for a(I,X), b(J,Y).
d(I,J) min= d(I,J-1) + abs(X - Y) for a(I,X), b(J,Y).
d(I,J) min= d(I-1,J-1) + abs(X - Y) for a(I,X), b(J,Y).
goal min= d(N,N) for last(N).
"""


_TOP_DOWN = """
d(I,0) = I.
d(0,J) = J for J > 0.
d(I,J) = min(d(I-1,J) + 1, d(I,J-1) + 1, d(I-1,J-1) + change(C,D)) for a(I,C), b(J,D).
change(C,C) = 0.
change(C,D) = 1 for C != D.
goal = d(N,N) for last(N).
"""


def strands(length: int) -> list[str]:
    chance = random.Random(0)
    return ["".join(chance.choices("ACGT", k=length)) for _ in range(2)]


def walks(length: int) -> list[list[float]]:
    return [each.cumsum().tolist() for each in np.random.default_rng(0).normal(size=(2, length))]


@dataclass(frozen=True)
class Alignment:
    rules: str
    loop: Callable[[Any, Any], tuple[float, object]]
    sequences: Callable[[int], Sequence[Sequence[Any]]]

    def ours(self, length: int) -> Run:
        facts = {
            name: pd.DataFrame({"i": range(1, length + 1), "x": list(sequence)})
            for name, sequence in zip("ab", self.sequences(length), strict=True)
        }
        if "last(" in self.rules:
            facts["last"] = pd.DataFrame({"n": [length]})

        def align() -> float:
            with dynasql.Program(self.rules).run(facts=facts, outputs=[]) as chart:
                return float(chart.best(form="rows")["weight"][0])

        return timed(align)

    def theirs(self, length: int) -> Run:
        sequences = self.sequences(length)
        return timed(lambda: self.loop(*sequences)[0])

    def _after_warming_up(self, length: int) -> Run:
        self.ours(length // 10)
        return self.ours(length)

    def usual(self, inputs: Inputs) -> Contest:
        length = inputs.pick(2000, 300)
        sides = partial(self.ours, length), partial(self.theirs, length)
        return Contest(f"{length:,} x {length:,}", *sides, warm_ups=0)

    def large(self, inputs: Inputs) -> Contest:
        """Each side has a process of its own, for its peak memory."""
        length = inputs.pick(5000, 600)
        ours = partial(in_new_process, partial(self._after_warming_up, length))
        theirs = partial(in_new_process, partial(self.theirs, length))
        return Contest(f"{length:,} x {length:,}", ours, theirs, warm_ups=0)


def top_down(inputs: Inputs) -> Contest:
    length = inputs.pick(1000, 300)
    facts = {
        name: pd.DataFrame({"i": range(1, length + 1), "x": list(sequence)})
        for name, sequence in zip("ab", strands(length), strict=True)
    } | {"last": pd.DataFrame({"n": [length]})}

    def distance(rules: str) -> float:
        with dynasql.Program(rules).run(facts=facts, outputs="goal") as chart:
            return float(chart.query()["weight"][0])

    sides = partial(distance, _TOP_DOWN), partial(distance, _LEVENSHTEIN)
    return Contest(f"{length:,} x {length:,}", *sides)


LEVENSHTEIN = Alignment(_LEVENSHTEIN, plain_loops.levenshtein, strands)
SMITH_WATERMAN = Alignment(_SMITH_WATERMAN, plain_loops.smith_waterman, strands)
WARPING = Alignment(_WARPING, plain_loops.warping, walks)
