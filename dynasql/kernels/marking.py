"""Marking the items of an example's best derivations, from its root downwards.

Each instance that is not its head's best is a detour, and makes a different derivation. So for the
k best, a first pass finds the k - 1 best detours from the best derivation. A second marks every
item through which some derivation is as good as the worst of those.
"""

from __future__ import annotations

from typing import Any

from dynasql.kernels.arithmetic import Arithmetic
from dynasql.kernels.compiling import inlined, unsigned
from dynasql.kernels.forward import end_of_rule, fill, operands, place
from dynasql.kernels.tape import ELEMENTWISE, HOLDS_MARKS, MARKED, NEARLY_BEST, SUM, Tape, Workspace

# What a pass does with a detour.
_IGNORE, _RANK, _FOLLOW = range(3)


@inlined
def _reaches(s: Arithmetic, weight: Any, other: Any) -> bool:
    """Whether it is nearly as good as the other, which may be absent."""
    return bool(s.is_near(weight, s.plus(other, weight), NEARLY_BEST))


@inlined
def _mark_item(s: Arithmetic, work: Workspace, cell: int, at: int, through: Any) -> bool:
    """True if it had no mark, or only that of a worse derivation."""
    is_news = not work.marks[at] & MARKED
    if len(work.detours) and (is_news or not _reaches(s, work.through[at], through)):
        work.through[at], is_news = through, True
    work.marks[at] |= MARKED
    work.marks[cell] |= HOLDS_MARKS
    return is_news


@inlined
def _rank(s: Arithmetic, detours: Any, weight: Any) -> None:
    at = len(detours) - 1
    while at and not (s.is_present(detours[at - 1]) and _reaches(s, detours[at - 1], weight)):
        detours[at] = detours[at - 1]
        at -= 1
    detours[at] = weight


@inlined
def _mark_operands(
    s: Arithmetic, tape: Tape, work: Workspace, blocks: Any, head: int, span: Any, mode: int
) -> bool:
    """Those of one rule's instances, for each marked label. True if any mark is new."""
    rule, values, marks = tape.rules[tape.instances[span[0]].rule], work.values, work.marks
    is_news = False
    for index in range(rule.first, rule.last):
        run = tape.runs[unsigned(index)]
        for n in range(run.length):
            at = unsigned(head + tape.heads[unsigned(run.entry + n)])
            if not (marks[at] & MARKED and s.is_present(values[at])):
                continue
            for instance in range(*span):
                left, right = operands(tape, blocks, rule, instance)
                a = unsigned(left + run.left + (n if rule.layout == ELEMENTWISE else 0))
                b = unsigned(right + run.right + n)
                if not (s.is_present(values[a]) and s.is_present(values[b])):
                    continue
                product = s.times(values[a], values[b])
                through = work.through[at] if len(work.detours) else product
                if not s.is_near(product, values[at], NEARLY_BEST):
                    if mode == _IGNORE:
                        continue
                    through = s.normalised(s.times(through, s.divide(product, values[at])))
                    if not _reaches(s, through, work.detours[-1]):
                        continue
                    if mode == _RANK:
                        _rank(s, work.detours, through)
                        continue
                is_news |= _mark_item(s, work, left, a, through)
                is_news |= _mark_item(s, work, right, b, through)
    return is_news


@inlined
def _mark_below(
    s: Arithmetic, tape: Tape, work: Workspace, blocks: Any, step: Any, mode: int
) -> bool:
    relation, head = tape.relations[step.relation], place(tape, blocks, step.relation, step.cell)
    if not (relation.width and relation.aggregate == SUM and work.marks[head] & HOLDS_MARKS):
        return False
    is_news, first = False, step.first
    while first < step.last:
        end = end_of_rule(tape, first, step.last)
        is_news |= _mark_operands(s, tape, work, blocks, head, (first, end), mode)
        first = end
    return is_news


@inlined
def _mark_from(
    s: Arithmetic, tape: Tape, work: Workspace, example: int, root: int, mode: int
) -> None:
    blocks = tape.blocks[example]
    fill(work.marks, blocks[tape.first_own], blocks[-1] - blocks[tape.first_own], 0)
    for at in range(blocks[root], blocks[root + 1]):
        _mark_item(s, work, at, at, work.values[at])
    for component in range(tape.schedule.shape[1] - 1, -1, -1):
        first, last = tape.schedule[example, component]
        is_settled = False
        while last > first:
            cycle, is_news = tape.steps[last - 1].cycle, False
            # A cycle is gone round until it marks nothing new. No detour may be ranked twice.
            own = _IGNORE if mode == _RANK and cycle and not is_settled else mode
            for index in range(last - 1, last - max(1, cycle) - 1, -1):
                is_news |= _mark_below(s, tape, work, blocks, tape.steps[index], own)
            if not cycle or (own == mode and not is_news):
                last, is_settled = last - max(1, cycle), False
            else:
                is_settled = not is_news


@inlined
def mark(s: Arithmetic, tape: Tape, work: Workspace, example: int, root: int) -> None:
    fill(work.detours, 0, len(work.detours), s.absent)
    for mode in range(_RANK, _FOLLOW + 1) if len(work.detours) else range(_IGNORE, _RANK):
        _mark_from(s, tape, work, example, root, mode)
