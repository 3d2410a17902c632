"""Sweeping some examples, one after another, in one chart."""

from __future__ import annotations

from typing import Any

from dynasql.kernels.arithmetic import Arithmetic
from dynasql.kernels.compiling import inlined, kernel, unsigned
from dynasql.kernels.forward import fill, forward
from dynasql.kernels.marking import mark
from dynasql.kernels.reverse import reverse
from dynasql.kernels.tape import (
    ADJOINTS,
    DONE,
    HOLDS_MARKS,
    MARKED,
    MARKED_VALUES,
    OUT_OF_RANGE,
    UNDEFINED,
    UNSETTLED,
    Entries,
    Findings,
    Seeds,
    Tape,
    Workspace,
)


@inlined
def _scatter(entries: Entries, example: int, target: Any) -> None:
    for n in range(entries.starts[example], entries.starts[example + 1]):
        target[unsigned(entries.places[unsigned(n)])] = entries.values[unsigned(n)]


@inlined
def _seed(
    s: Arithmetic, d: Arithmetic, tape: Tape, work: Workspace, seeds: Seeds, example: int
) -> bool:
    """False if a seed is out of range."""
    blocks, is_safe = tape.blocks[example], True
    fill(work.adjoints, blocks[tape.first_own], blocks[-1] - blocks[tape.first_own], d.absent)
    _scatter(seeds.given, example, work.adjoints)
    for at in range(blocks[seeds.root], blocks[seeds.root + 1] if seeds.root >= 0 else 0):
        value = work.values[at]
        if value.real != 0 and seeds.numerators[example].real != 0:
            work.adjoints[at] = d.divide(seeds.numerators[example], value)
            is_safe &= d.is_safe(work.adjoints[at])
        elif value.real == 0 and s.is_present(value):
            work.adjoints[at] = seeds.at_zero
    return is_safe


@inlined
def _collect(s: Arithmetic, tape: Tape, work: Workspace, found: Findings, example: int) -> None:
    blocks, row = tape.blocks[example], found.count[0]
    for index in range(len(found.requests)):
        relation, part = found.requests[index].relation, found.requests[index].part
        width = max(1, tape.relations[relation].width)
        for cell in range(blocks[relation], blocks[relation + 1], width):
            if part == MARKED_VALUES and not work.marks[cell] & HOLDS_MARKS:
                continue
            for at in range(cell, cell + width):
                if part == MARKED_VALUES and not work.marks[unsigned(at)] & MARKED:
                    continue
                if part == ADJOINTS and work.adjoints[unsigned(at)].real == 0:
                    continue
                if s.is_present(work.values[unsigned(at)]):
                    found.request[row], found.example[row] = index, example
                    found.place[row] = at - blocks[relation]
                    found.value[row] = (work.adjoints if part == ADJOINTS else work.values)[at]
                    row += 1
    found.count[0] = row


@kernel
def sweep(
    s: Arithmetic,
    d: Arithmetic | None,
    mode: int | None,
    tape: Tape,
    facts: Entries,
    least_fact: float,
    seeds: Seeds,
    examples: Any,
    work: Workspace,
    found: Findings,
    statuses: Any,
) -> None:
    """Forward, and then in reverse if there is an arithmetic `d` for adjoints. With only a
    `mode`, the best derivations are marked instead.

    The workspace holds the shared facts, whose adjoints are added up there.
    """
    for example in examples:
        own, derived = (
            tape.blocks[example, tape.first_own],
            tape.blocks[example, tape.first_derived],
        )
        fill(work.values, own, derived - own, s.absent)
        _scatter(facts, example, work.values)
        status, least = forward(s, tape, work, example, least_fact)
        if d is not None:
            if status == DONE and _seed(s, d, tape, work, seeds, example):
                status = reverse(s, d, mode, tape, work, example, least)
            elif status == DONE:
                status = OUT_OF_RANGE
        elif mode is not None and status == DONE:
            mark(s, tape, work, example, seeds.root)
        statuses[example] = status
        if status == DONE:
            _collect(s, tape, work, found, example)
        elif work.stop[0] or status in (UNDEFINED, UNSETTLED):
            return


@kernel
def accumulate(d: Arithmetic, totals: Any, parts: Any) -> None:
    for n in range(len(totals)):
        totals[n] = d.plus(totals[n], parts[n])
