"""The forward sweep: each cell of one example, from the cells before it."""

from __future__ import annotations

import math
from typing import Any

from dynasql.kernels.arithmetic import SAFE, Arithmetic
from dynasql.kernels.beams import cut
from dynasql.kernels.compiling import inlined, unsigned
from dynasql.kernels.tape import (
    ANY,
    CONTIGUOUS,
    DONE,
    ELEMENTWISE,
    INSTANCES_DONE,
    ITEMS_MADE,
    MOST_ROUNDS,
    OUT_OF_RANGE,
    PRODUCT,
    RECIPROCAL,
    SCALAR,
    SCATTERED,
    SETTLED,
    UNDEFINED,
    UNSETTLED,
    WAITING,
    WORTH_GATHERING,
    Tape,
    Workspace,
)


@inlined
def place(tape: Tape, blocks: Any, relation: int, cell: int) -> int:
    """Where a cell's vector begins."""
    start: int = blocks[unsigned(relation)] + cell * tape.relations[unsigned(relation)].width
    return start


@inlined
def operands(tape: Tape, blocks: Any, rule: Any, index: int) -> tuple[int, int]:
    instance = tape.instances[unsigned(index)]
    left = place(tape, blocks, rule.left, instance.left)
    return left, place(tape, blocks, rule.right, instance.right)


@inlined
def end_of_rule(tape: Tape, first: int, last: int) -> int:
    """Where the instances of the first one's rule end."""
    end = first + 1
    while end < last and tape.instances[unsigned(end)].rule == tape.instances[unsigned(first)].rule:
        end += 1
    return end


@inlined
def entries(tape: Tape, rule: Any) -> tuple[int, int]:
    """Where a rule's label instances begin, and how many there are."""
    first, last = tape.runs[rule.first], tape.runs[rule.last - 1]
    return first.entry, last.entry + last.length - first.entry


@inlined
def fill(target: Any, start: int, width: int, value: Any) -> None:
    for n in range(width):
        target[unsigned(start + n)] = value


@inlined
def add_scaled(
    s: Arithmetic, target: Any, head: int, x: Any, values: Any, right: int, length: int
) -> None:
    for n in range(length):
        product = s.times(x, values[unsigned(right + n)])
        target[unsigned(head + n)] = s.plus(target[unsigned(head + n)], product)


@inlined
def _add_instance(
    s: Arithmetic, tape: Tape, values: Any, rule: Any, target: Any, head: int, left: int, right: int
) -> None:
    for index in range(rule.first, rule.last):
        run = tape.runs[unsigned(index)]
        x, source = values[unsigned(left + run.left)], right + run.right
        if rule.layout == ELEMENTWISE:
            start, keys = head + tape.heads[unsigned(run.entry)], left + run.left
            for n in range(run.length):
                x, y = values[unsigned(keys + n)], values[unsigned(source + n)]
                product = s.times(x, y) if s.is_present(x) else s.absent
                target[unsigned(start + n)] = s.plus(target[unsigned(start + n)], product)
        elif not s.is_present(x):
            continue
        elif rule.layout == CONTIGUOUS:
            start = head + tape.heads[unsigned(run.entry)]
            add_scaled(s, target, start, x, values, source, run.length)
        else:
            entry = run.entry
            for n in range(run.length):
                at = unsigned(head + tape.heads[unsigned(entry + n)])
                target[at] = s.plus(target[at], s.times(x, values[unsigned(source + n)]))


@inlined
def _add_gathered(
    s: Arithmetic, tape: Tape, work: Workspace, blocks: Any, target: Any, head: int, span: Any
) -> None:
    """Each label instance is summed over all the cell instances, and only then scattered."""
    rule, values, totals = tape.rules[tape.instances[span[0]].rule], work.values, work.scratch
    start, count = entries(tape, rule)
    fill(totals, 0, count, s.absent)
    for instance in range(*span):
        left, right = operands(tape, blocks, rule, instance)
        for index in range(rule.first, rule.last):
            run = tape.runs[unsigned(index)]
            x = values[unsigned(left + run.left)]
            if s.is_present(x):
                add_scaled(s, totals, run.entry - start, x, values, right + run.right, run.length)
    for n in range(count):
        at = unsigned(head + tape.heads[unsigned(start + n)])
        target[at] = s.plus(target[at], totals[unsigned(n)])


@inlined
def _add(
    s: Arithmetic, tape: Tape, work: Workspace, blocks: Any, target: Any, head: int, span: Any
) -> None:
    """Add a span of instances to the vector at `head` of the target."""
    values, (first, last) = work.values, span
    while first < last:
        rule = tape.rules[unsigned(tape.instances[unsigned(first)].rule)]
        end = end_of_rule(tape, first, last)
        if rule.layout == SCALAR:
            run = tape.runs[unsigned(rule.first)]
            at = unsigned(head + tape.heads[unsigned(run.entry)])
            total = target[at]
            for instance in range(first, end):
                left, right = operands(tape, blocks, rule, instance)
                x = values[unsigned(left + run.left)]
                if s.is_present(x):
                    total = s.plus(total, s.times(x, values[unsigned(right + run.right)]))
            target[at] = total
        elif rule.layout == SCATTERED and end - first >= WORTH_GATHERING:
            _add_gathered(s, tape, work, blocks, target, head, (first, end))
        else:
            for instance in range(first, end):
                left, right = operands(tape, blocks, rule, instance)
                _add_instance(s, tape, values, rule, target, head, left, right)
        first = end


@inlined
def _multiply_into(s: Arithmetic, values: Any, at: int, factor: int) -> bool:
    """True if the product has lost precision."""
    old, y = values[unsigned(at)], values[unsigned(factor)]
    so_far = old if s.is_present(old) else s.one
    product = s.normalised(s.times(so_far, y))
    values[unsigned(at)] = product if s.is_present(y) else old
    return bool(s.is_present(y) & (so_far.real != 0) & (y.real != 0) & (not s.is_safe(product)))


@inlined
def _multiply(s: Arithmetic, tape: Tape, values: Any, blocks: Any, head: int, step: Any) -> int:
    """The product of a cell's right operands. Those on the left only have to be present."""
    is_lost = False
    for instance in range(step.first, step.last):
        rule = tape.rules[unsigned(tape.instances[unsigned(instance)].rule)]
        left, right = operands(tape, blocks, rule, instance)
        for index in range(rule.first, rule.last):
            run = tape.runs[unsigned(index)]
            source, start = right + run.right, head + tape.heads[unsigned(run.entry)]
            if rule.layout != CONTIGUOUS:
                for n in range(run.length):
                    x = values[unsigned(left + run.left + (n if rule.layout == ELEMENTWISE else 0))]
                    at = head + tape.heads[unsigned(run.entry + n)]
                    is_lost |= s.is_present(x) and _multiply_into(s, values, at, source + n)
            elif s.is_present(values[unsigned(left + run.left)]):
                for n in range(run.length):
                    is_lost |= _multiply_into(s, values, start + n, source + n)
    relation = tape.relations[unsigned(step.relation)]
    for at in range(head, head + relation.width if relation.aggregate == RECIPROCAL else head):
        if s.is_present(values[at]):
            if values[at].real == 0:
                return UNDEFINED
            values[at] = s.divide(s.one, values[at])
    return OUT_OF_RANGE if is_lost else DONE


@inlined
def _make_ones(s: Arithmetic, target: Any, head: int, width: int) -> None:
    for n in range(width):
        if s.is_present(target[unsigned(head + n)]):
            target[unsigned(head + n)] = s.one


@inlined
def _iterate(s: Arithmetic, tape: Tape, work: Workspace, blocks: Any, first: int) -> int:
    """Iterate the cells of a cycle from nothing. They hold what enters it, which is put aside."""
    values, spare, last = work.values, work.spare, first + tape.steps[first].cycle
    end = 0
    for index in range(first, last):
        step = tape.steps[index]
        head = place(tape, blocks, step.relation, step.cell)
        for label in range(tape.relations[step.relation].width):
            spare[end], values[head + label] = values[head + label], s.absent
            end += 1
    for _ in range(MOST_ROUNDS):
        entering, has_changed = 0, False
        for index in range(first, last):
            step = tape.steps[index]
            relation = tape.relations[step.relation]
            head, width = place(tape, blocks, step.relation, step.cell), relation.width
            for n in range(width):
                spare[unsigned(end + n)] = spare[unsigned(entering + n)]
            entering += width
            _add(s, tape, work, blocks, spare, end, (step.looping, step.last))
            if relation.aggregate == ANY:
                _make_ones(s, spare, end, width)
            if s.survey(spare, end, width)[2] < SAFE:
                return OUT_OF_RANGE
            for n in range(width):
                old, new = values[unsigned(head + n)], spare[unsigned(end + n)]
                if s.is_present(new) and not (s.is_present(old) and s.is_near(old, new, SETTLED)):
                    values[unsigned(head + n)], has_changed = new, True
        if work.stop[0]:
            return WAITING
        if not has_changed:
            return DONE
    return UNSETTLED


@inlined
def forward(
    s: Arithmetic, tape: Tape, work: Workspace, example: int, least_fact: float
) -> tuple[int, float]:
    """How the example ended, and a bound below every magnitude in its chart but zero."""
    values, blocks = work.values, tape.blocks[example]
    least, zeros, items = math.inf, 0, 0
    for component in range(tape.schedule.shape[1]):
        first, last = tape.schedule[example, component]
        while first < last:
            end, status = first + max(1, tape.steps[unsigned(first)].cycle), DONE
            for index in range(first, end):
                step = tape.steps[unsigned(index)]
                relation = tape.relations[unsigned(step.relation)]
                head = place(tape, blocks, step.relation, step.cell)
                fill(values, head, relation.width, s.absent)
                if relation.aggregate in (PRODUCT, RECIPROCAL):
                    status = _multiply(s, tape, values, blocks, head, step)
                else:
                    _add(s, tape, work, blocks, values, head, (step.first, step.looping))
                    if relation.aggregate == ANY:
                        _make_ones(s, values, head, relation.width)
                work.counts[INSTANCES_DONE] += step.last - step.first
            if tape.steps[unsigned(first)].cycle:
                status = _iterate(s, tape, work, blocks, first)
            for index in range(first, end):
                step = tape.steps[unsigned(index)]
                relation = tape.relations[unsigned(step.relation)]
                head = place(tape, blocks, step.relation, step.cell)
                present, vanished, smallest = s.survey(values, head, relation.width)
                if relation.prune:
                    present = cut(s, work, step.relation, relation, head, present)
                items += present * relation.is_counted
                least, zeros = min(least, smallest), zeros + vanished
            if status != DONE or least < SAFE or work.stop[0]:
                return (
                    OUT_OF_RANGE if least < SAFE else status if status != DONE else WAITING
                ), 0.0
            first = end
    # A zero is exact if no product of two other values can have underflowed.
    if zeros and min(least, 1.0) * min(least, least_fact) < SAFE:
        return OUT_OF_RANGE, 0.0
    work.counts[ITEMS_MADE] += items
    return DONE, min(least, least_fact)
