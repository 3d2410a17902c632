"""The reverse sweep: each cell passes its adjoints back to the cells that it was made from."""

from __future__ import annotations

import math
from typing import Any

from dynasql.kernels.arithmetic import SAFE, Arithmetic
from dynasql.kernels.compiling import inlined, unsigned
from dynasql.kernels.forward import add_scaled, end_of_rule, entries, fill, operands, place
from dynasql.kernels.tape import (
    ADJOINT_OUT_OF_RANGE,
    ANY,
    CONTIGUOUS,
    DONE,
    ELEMENTWISE,
    INSTANCES_DONE,
    MOST_ROUNDS,
    RECIPROCAL,
    SCALAR,
    SCATTERED,
    SETTLED,
    SUBGRADIENT,
    SUM,
    UNDEFINED,
    UNSETTLED,
    WAITING,
    WORTH_GATHERING,
    Tape,
    Workspace,
)

# Instances this near to their head's value tie for it, as in the outside pass's own rules.
_TIE = 1e-13


@inlined
def _pass_back(
    s: Arithmetic,
    work: Workspace,
    rule: Any,
    above: Any,
    head: int,
    x: Any,
    right: int,
    length: int,
) -> Any:
    """Through a run with the left operand `x`, whose own adjoint this gives."""
    values, adjoints, total = work.values, work.adjoints, s.absent
    if s.is_wide():
        if work.has_adjoints[unsigned(rule.right)]:
            add_scaled(s, adjoints, right, x, above, head, length)
        return s.dot(above, head, values, right, length)
    if not work.has_adjoints[unsigned(rule.right)]:
        for n in range(length):
            total = s.plus(total, s.times(above[unsigned(head + n)], values[unsigned(right + n)]))
        return total
    for n in range(length):
        adjoint, at = above[unsigned(head + n)], unsigned(right + n)
        total = s.plus(total, s.times(adjoint, values[at]))
        adjoints[at] = s.plus(adjoints[at], s.times(adjoint, x))
    return total


@inlined
def _reverse_instance(
    s: Arithmetic, tape: Tape, work: Workspace, rule: Any, above: Any, head: int, cells: Any
) -> None:
    values, adjoints, (left, right) = work.values, work.adjoints, cells
    for index in range(rule.first, rule.last):
        run = tape.runs[unsigned(index)]
        key, source = left + run.left, right + run.right
        start, x = head + tape.heads[unsigned(run.entry)], values[unsigned(key)]
        if rule.layout == ELEMENTWISE:
            for n in range(run.length):
                adjoint, a, b = above[unsigned(start + n)], unsigned(key + n), unsigned(source + n)
                adjoints[a] = s.plus(adjoints[a], s.times(adjoint, values[b]))
                adjoints[b] = s.plus(adjoints[b], s.times(adjoint, values[a]))
            continue
        if not s.is_present(x):
            continue
        if rule.layout == CONTIGUOUS:
            total = _pass_back(s, work, rule, above, start, x, source, run.length)
        else:
            total, entry = s.absent, run.entry
            for n in range(run.length):
                adjoint = above[unsigned(head + tape.heads[unsigned(entry + n)])]
                at = unsigned(source + n)
                total = s.plus(total, s.times(adjoint, values[at]))
                adjoints[at] = s.plus(adjoints[at], s.times(adjoint, x))
        adjoints[unsigned(key)] = s.plus(adjoints[unsigned(key)], total)


@inlined
def _reverse_gathered(
    s: Arithmetic, tape: Tape, work: Workspace, blocks: Any, above: Any, head: int, span: Any
) -> None:
    """Each label instance looks up its head's adjoint once, for all the cell instances."""
    rule, gathered = tape.rules[tape.instances[span[0]].rule], work.scratch
    start, count = entries(tape, rule)
    for n in range(count):
        gathered[unsigned(n)] = above[unsigned(head + tape.heads[unsigned(start + n)])]
    for instance in range(*span):
        left, right = operands(tape, blocks, rule, instance)
        for index in range(rule.first, rule.last):
            run = tape.runs[unsigned(index)]
            key, source = unsigned(left + run.left), right + run.right
            x = work.values[key]
            if s.is_present(x):
                total = _pass_back(
                    s, work, rule, gathered, run.entry - start, x, source, run.length
                )
                work.adjoints[key] = s.plus(work.adjoints[key], total)


@inlined
def _reverse_sum(
    s: Arithmetic, tape: Tape, work: Workspace, blocks: Any, above: Any, head: int, span: Any
) -> None:
    values, adjoints, (first, last) = work.values, work.adjoints, span
    while first < last:
        rule = tape.rules[unsigned(tape.instances[unsigned(first)].rule)]
        end = end_of_rule(tape, first, last)
        if rule.layout == SCALAR:
            run = tape.runs[unsigned(rule.first)]
            adjoint = above[unsigned(head + tape.heads[unsigned(run.entry)])]
            for instance in range(first, end):
                left, right = operands(tape, blocks, rule, instance)
                a, b = unsigned(left + run.left), unsigned(right + run.right)
                adjoints[a] = s.plus(adjoints[a], s.times(adjoint, values[b]))
                adjoints[b] = s.plus(adjoints[b], s.times(adjoint, values[a]))
        elif rule.layout == SCATTERED and end - first >= WORTH_GATHERING:
            _reverse_gathered(s, tape, work, blocks, above, head, (first, end))
        else:
            for instance in range(first, end):
                cells = operands(tape, blocks, rule, instance)
                _reverse_instance(s, tape, work, rule, above, head, cells)
        first = end


@inlined
def _reverse_maximum(
    s: Arithmetic,
    d: Arithmetic,
    mode: int,
    tape: Tape,
    work: Workspace,
    blocks: Any,
    step: Any,
    above: Any,
    head: int,
    span: Any,
) -> None:
    values, adjoints, ties = work.values, work.adjoints, work.scratch
    own = place(tape, blocks, step.relation, step.cell)
    if mode == SUBGRADIENT:
        fill(ties, 0, tape.relations[step.relation].width, d.absent)
    # A subgradient takes two passes, the first of which counts the ties.
    for is_counting in range(1 if mode == SUBGRADIENT else 0, -1, -1):
        for instance in range(*((step.first, step.last) if is_counting else span)):
            rule = tape.rules[tape.instances[instance].rule]
            left, right = operands(tape, blocks, rule, instance)
            for index in range(rule.first, rule.last):
                run, stride = tape.runs[unsigned(index)], rule.layout == ELEMENTWISE
                if not (stride or s.is_present(values[unsigned(left + run.left)])):
                    continue
                for n in range(run.length):
                    label = tape.heads[unsigned(run.entry + n)]
                    adjoint = above[unsigned(head + label)]
                    if adjoint.real == 0:
                        continue
                    a, b = left + run.left + n * stride, right + run.right + n
                    x, y = values[a], values[b]
                    if not (s.is_present(x) and s.is_present(y)):
                        continue
                    product, best = s.times(x, y), values[own + label]
                    if mode == SUBGRADIENT and not s.is_near(product, best, _TIE):
                        continue
                    if is_counting:
                        ties[label] = d.plus(ties[label], d.one)
                        continue
                    share = d.divide(adjoint, ties[label]) if mode == SUBGRADIENT else adjoint
                    adjoints[a] = d.plus(adjoints[a], s.chain(share, y))
                    adjoints[b] = d.plus(adjoints[b], s.chain(share, x))


@inlined
def _pass_to_factor(s: Arithmetic, d: Arithmetic, work: Workspace, label: int, factor: int) -> bool:
    """True if its share has lost precision."""
    above, at = work.scratch[unsigned(label)], unsigned(factor)
    counts = s.is_present(work.values[at]) & (above.real != 0)
    share = d.divide(above, work.values[at])
    work.adjoints[at] = d.plus(work.adjoints[at], share if counts else d.absent)
    return bool(counts & (not d.is_safe(share)))


@inlined
def _reverse_product(
    s: Arithmetic, d: Arithmetic, tape: Tape, work: Workspace, blocks: Any, step: Any
) -> int:
    """A factor's adjoint is the product's, times the product, over the factor."""
    values, adjoints, scaled = work.values, work.adjoints, work.scratch
    relation, head = tape.relations[step.relation], place(tape, blocks, step.relation, step.cell)
    for label in range(relation.width):
        adjoint, value = adjoints[head + label], values[head + label]
        if adjoint.real != 0 and s.is_present(value) and value.real == 0:
            return UNDEFINED
        scaled[label] = d.times(adjoint, value)
        if relation.aggregate == RECIPROCAL:
            # In either form, this changes only the sign.
            scaled[label] -= 2 * scaled[label].real
    is_lost = False
    for instance in range(step.first, step.last):
        rule = tape.rules[unsigned(tape.instances[unsigned(instance)].rule)]
        left, right = operands(tape, blocks, rule, instance)
        for index in range(rule.first, rule.last):
            run = tape.runs[unsigned(index)]
            source, start = right + run.right, tape.heads[unsigned(run.entry)]
            if rule.layout != CONTIGUOUS:
                for n in range(run.length):
                    x = values[unsigned(left + run.left + (n if rule.layout == ELEMENTWISE else 0))]
                    label = tape.heads[unsigned(run.entry + n)]
                    is_lost |= s.is_present(x) and _pass_to_factor(s, d, work, label, source + n)
            elif s.is_present(values[unsigned(left + run.left)]):
                for n in range(run.length):
                    is_lost |= _pass_to_factor(s, d, work, start + n, source + n)
    return ADJOINT_OUT_OF_RANGE if is_lost else DONE


@inlined
def _reverse_span(
    s: Arithmetic,
    d: Arithmetic,
    mode: int | None,
    tape: Tape,
    work: Workspace,
    blocks: Any,
    step: Any,
    above: Any,
    head: int,
    span: Any,
) -> None:
    """Pass the adjoints at `head` of `above` back through a span of the step's instances."""
    if mode is None:
        _reverse_sum(s, tape, work, blocks, above, head, span)
    else:
        _reverse_maximum(s, d, mode, tape, work, blocks, step, above, head, span)


@inlined
def _iterate(
    s: Arithmetic,
    d: Arithmetic,
    mode: int | None,
    tape: Tape,
    work: Workspace,
    blocks: Any,
    last: int,
) -> tuple[int, float]:
    """Pass changes round a cycle until they add nothing to its cells' totals. Gives how that ended,
    and the least change that was passed on."""
    adjoints, spare, first = work.adjoints, work.spare, last - tape.steps[last - 1].cycle
    end, least, status = 0, math.inf, UNSETTLED
    for index in range(first, last):
        end += tape.relations[tape.steps[index].relation].width
    fill(spare, 0, end, d.absent)
    for _ in range(MOST_ROUNDS):
        total, has_changed = end, False
        for index in range(last - 1, first - 1, -1):
            step = tape.steps[index]
            relation = tape.relations[step.relation]
            head, width = place(tape, blocks, step.relation, step.cell), relation.width
            total -= width
            for n in range(width):
                old, change = spare[total + n], adjoints[head + n]
                new = d.normalised(d.plus(old, change))
                is_news = s.is_present(work.values[head + n]) and not d.is_near(old, new, SETTLED)
                spare[total + n], adjoints[head + n] = new, d.absent
                spare[end + n] = change if is_news else d.absent
                has_changed |= is_news
            smallest = d.survey(spare, end, width)[2]
            if smallest < math.inf and relation.aggregate == SUM:
                span = (step.looping, step.last)
                _reverse_span(s, d, mode, tape, work, blocks, step, spare, end, span)
            least = min(least, smallest)
        if work.stop[0] or least < SAFE or not has_changed:
            status = WAITING if work.stop[0] else DONE
            break
    total = 0
    for index in range(first, last):
        step = tape.steps[index]
        head = place(tape, blocks, step.relation, step.cell)
        for n in range(tape.relations[step.relation].width):
            adjoints[head + n] = spare[total]
            total += 1
    return status, least


@inlined
def reverse(
    s: Arithmetic,
    d: Arithmetic,
    mode: int | None,
    tape: Tape,
    work: Workspace,
    example: int,
    least_value: float,
) -> int:
    """`d` combines adjoints. `mode` says what a maximum passes back, and is None for a sum."""
    blocks, least, status = tape.blocks[example], math.inf, DONE
    for component in range(tape.schedule.shape[1] - 1, -1, -1):
        first, last = tape.schedule[example, component]
        while last > first:
            cycle = tape.steps[unsigned(last - 1)].cycle
            if cycle:
                status, smallest = _iterate(s, d, mode, tape, work, blocks, last)
                least = min(least, smallest)
            for index in range(last - max(1, cycle), last):
                step = tape.steps[unsigned(index)]
                relation = tape.relations[unsigned(step.relation)]
                head = place(tape, blocks, step.relation, step.cell)
                smallest = d.survey(work.adjoints, head, relation.width)[2]
                least = min(least, smallest)
                work.counts[INSTANCES_DONE] += step.last - step.first
                if smallest == math.inf or relation.aggregate == ANY:
                    continue
                if relation.aggregate == SUM:
                    span = (step.first, step.looping)
                    _reverse_span(s, d, mode, tape, work, blocks, step, work.adjoints, head, span)
                else:
                    status = _reverse_product(s, d, tape, work, blocks, step)
            # Every product here is of an adjoint and a value.
            if least * min(least_value, 1.0) < SAFE:
                return ADJOINT_OUT_OF_RANGE
            if status != DONE or work.stop[0]:
                return WAITING if status == DONE else status
            last -= max(1, cycle)
    return DONE
