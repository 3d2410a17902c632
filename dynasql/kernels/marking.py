"""Marking the items of an example's best derivations, from its root downwards."""

from __future__ import annotations

from typing import Any

from dynasql.kernels.arithmetic import Arithmetic
from dynasql.kernels.compiling import inlined, unsigned
from dynasql.kernels.forward import end_of_rule, fill, operands, place
from dynasql.kernels.tape import ELEMENTWISE, HOLDS_MARKS, MARKED, SUM, Tape, Workspace

# Generous, since SQL chooses among the marked instances, after multiplying in another order.
_NEARLY_BEST = 1e-9


@inlined
def _mark_item(marks: Any, cell: int, at: int) -> bool:
    """True if it had no mark."""
    is_news = not marks[at] & MARKED
    marks[at] |= MARKED
    marks[cell] |= HOLDS_MARKS
    return is_news


@inlined
def _mark_operands(
    s: Arithmetic, tape: Tape, work: Workspace, blocks: Any, head: int, first: int, last: int
) -> bool:
    """Those of one rule's instances that are nearly best for a marked label. True if any is new."""
    rule, values, marks = tape.rules[tape.instances[first].rule], work.values, work.marks
    is_news = False
    for index in range(rule.first, rule.last):
        run = tape.runs[unsigned(index)]
        for n in range(run.length):
            at = unsigned(head + tape.heads[unsigned(run.entry + n)])
            if not (marks[at] & MARKED and s.is_present(values[at])):
                continue
            for instance in range(first, last):
                left, right = operands(tape, blocks, rule, instance)
                a = unsigned(left + run.left + (n if rule.layout == ELEMENTWISE else 0))
                b = unsigned(right + run.right + n)
                x, y = values[a], values[b]
                is_whole = s.is_present(x) and s.is_present(y)
                if is_whole and s.is_near(s.times(x, y), values[at], _NEARLY_BEST):
                    is_news |= _mark_item(marks, left, a) | _mark_item(marks, right, b)
    return is_news


@inlined
def _mark_below(s: Arithmetic, tape: Tape, work: Workspace, blocks: Any, step: Any) -> bool:
    relation, head = tape.relations[step.relation], place(tape, blocks, step.relation, step.cell)
    if not (relation.width and relation.aggregate == SUM and work.marks[head] & HOLDS_MARKS):
        return False
    is_news, first = False, step.first
    while first < step.last:
        end = end_of_rule(tape, first, step.last)
        is_news |= _mark_operands(s, tape, work, blocks, head, first, end)
        first = end
    return is_news


@inlined
def mark(s: Arithmetic, tape: Tape, work: Workspace, example: int, root: int) -> None:
    blocks = tape.blocks[example]
    fill(work.marks, blocks[tape.first_own], blocks[-1] - blocks[tape.first_own], 0)
    for at in range(blocks[root], blocks[root + 1]):
        work.marks[at] = MARKED | HOLDS_MARKS
    for component in range(tape.schedule.shape[1] - 1, -1, -1):
        first, last = tape.schedule[example, component]
        while last > first:
            cycle, is_news = tape.steps[last - 1].cycle, False
            for index in range(last - 1, last - max(1, cycle) - 1, -1):
                is_news |= _mark_below(s, tape, work, blocks, tape.steps[index])
            # A cycle is gone round until it marks nothing new.
            if not (cycle and is_news):
                last -= max(1, cycle)
