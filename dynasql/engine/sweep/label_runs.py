"""Each rule's label instances, cut into the runs that a kernel does in one loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dynasql.engine.sweep.arrays import Ints, lexical_order, offsets
from dynasql.kernels.tape import CONTIGUOUS, ELEMENTWISE, RULE, RUN, SCALAR, SCATTERED

# In nanoseconds: starting a run, and each label instance of a run.
_RUN = 4.0
_ELEMENT = {CONTIGUOUS: 0.2, ELEMENTWISE: 0.3, SCATTERED: 0.8}


@dataclass(frozen=True)
class LabelRuns:
    # As in `Tape`.
    rules: Any
    runs: Any
    heads: Ints
    # By rule: how many label instances it has, and about how long a cell instance takes.
    counts: Ints
    costs: Any


def label_runs(
    operands: Sequence[tuple[int, int]], rule: Ints, head: Ints, left: Ints, right: Ints
) -> LabelRuns:
    """`operands` has each rule's left and right relation. The rest are the label instances."""
    order = lexical_order(rule, left, right, head)
    head, left, right = head[order], left[order], right[order]
    counts = np.bincount(rule, minlength=len(operands))
    starts = offsets(counts)
    rules, costs, firsts = np.zeros(len(operands), RULE), np.zeros(len(operands)), []
    done = 0
    for number, relations in enumerate(operands):
        own = slice(starts[number], starts[number + 1])
        costs[number], layout, first = _cheapest(head[own], left[own], right[own])
        rules[number] = (*relations, layout, done, done + len(first))
        firsts.append(first + starts[number])
        done += len(first)
    runs = np.zeros(done, RUN)
    entries = runs["entry"] = np.concatenate(firsts)
    runs["left"], runs["right"] = left[entries], right[entries]
    runs["length"] = np.diff(entries, append=len(head))
    return LabelRuns(rules, runs, head.astype(np.int32), counts, costs)


def _cheapest(head: Ints, left: Ints, right: Ints) -> tuple[float, int, Ints]:
    """The cost of one rule's best layout, that layout, and where each of its runs begins."""
    if len(head) <= 1:
        return _RUN, SCALAR, np.arange(len(head))
    right_follows, head_follows, steps = np.diff(right) == 1, np.diff(head) == 1, np.diff(left)
    continues = {
        CONTIGUOUS: right_follows & head_follows & (steps == 0),
        ELEMENTWISE: right_follows & head_follows & (steps == 1),
        SCATTERED: right_follows & (steps == 0),
    }
    cost, layout = min(
        (_RUN * (len(head) - int(each.sum())) + _ELEMENT[layout] * len(head), layout)
        for layout, each in continues.items()
    )
    return cost, layout, np.flatnonzero(np.concatenate([[True], ~continues[layout]]))
