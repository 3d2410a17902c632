"""Counts that are too large for doubles, as Python's integers."""

from __future__ import annotations

import decimal
import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dynasql.engine.sweep.arrays import components_of
from dynasql.engine.sweep.refusals import UnsweepableError
from dynasql.kernels.ground.graph_arrays import Hyperedges
from dynasql.plan.ground.ground_steps import GroundRule
from dynasql.semirings.semiring import TRUTH

_OPERATIONS: Mapping[str, Callable[[int, int], int]] = {
    "+": operator.add,
    "*": operator.mul,
    "load": lambda _, operand: operand,
}
_MOST_ROUNDS = 64


def count_exactly(rules: Sequence[GroundRule], edges: Hyperedges, counts: Any) -> None:
    """`counts` has an object for each node, which is None for an absent item."""
    width = edges.tails.shape[1]
    sequence, components = components_of(width * edges.starts, edges.tails.ravel(), edges.low)
    starts, numbers, tails = edges.starts.tolist(), edges.rule.tolist(), edges.tails.tolist()
    integers = {text: int(decimal.Decimal(text)) for text in set(edges.constants.ravel())}
    constants = edges.constants.tolist()

    def total(place: int) -> int | None:
        found = None
        for edge in range(starts[place], starts[place + 1]):
            rule = rules[numbers[edge]]
            operands = [counts[tail] for tail in tails[edge][: len(rule.tails)]]
            if None in operands:
                continue
            if rule.algebra is TRUTH:
                return 1
            value = _value(rule, operands, [integers[text] for text in constants[edge]])
            found = value if found is None else found + value
        return found

    for _, group in itertools.groupby(sequence.tolist(), components.tolist().__getitem__):
        places = list(group)
        own = itertools.chain(*tails[starts[places[0]] : starts[places[0] + 1]])
        if len(places) == 1 and edges.low + places[0] not in own:
            counts[edges.low + places[0]] = total(places[0])
            continue
        # A cycle settles only if it has no derivation, or adds nothing.
        for _ in range(_MOST_ROUNDS):
            before = [counts[edges.low + place] for place in places]
            for place in places:
                counts[edges.low + place] = total(place)
            if before == [counts[edges.low + place] for place in places]:
                break
        else:
            raise UnsweepableError("a cycle of counts does not settle")


def _value(rule: GroundRule, tails: Sequence[int], constants: Sequence[int]) -> int:
    value, stored = 1, {}
    for operation, source, operand in rule.instructions:
        if operation == "store":
            stored[operand] = value
        elif source == "stored":
            value = _OPERATIONS[operation](value, stored[operand])
        else:
            operands = tails if source == "tail" else constants
            other = int(operand) if source == "literal" else operands[int(operand)]
            value = _OPERATIONS[operation](value, other)
    return value
