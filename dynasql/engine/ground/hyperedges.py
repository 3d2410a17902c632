"""A ground graph's rules and instances, as the arrays that its kernels take."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dynasql.engine.batch_context import BatchContext
from dynasql.engine.sweep.arrays import Ints, grouped
from dynasql.engine.sweep.refusals import UnsweepableError
from dynasql.kernels.ground import graph_arrays
from dynasql.kernels.ground.graph_arrays import INSTRUCTION, OPERATIONS, RULE, Code, Hyperedges
from dynasql.plan.ground.ground_steps import GroundRule, Instruction
from dynasql.semirings.semiring import TRUTH
from dynasql.sql.rules import ground_statements
from dynasql.sql.rules.ground_statements import ConstantFormat

_SOURCES = {
    "tail": graph_arrays.TAIL,
    "constant": graph_arrays.CONSTANT,
    "literal": graph_arrays.LITERAL,
    "stored": graph_arrays.STORED,
}
_BYTES_PER_COLUMN = 20
_MOST_TAILS = 2**31 - 2


def assemble(rules: Sequence[GroundRule]) -> Code:
    instructions: list[tuple[int, int, float]] = []
    records, literals = [], [0.0]
    for rule in rules:
        first, algebra = len(instructions), rule.algebra
        own = [Instruction("load", "literal", 1)] if algebra is TRUTH else rule.instructions
        for operation, source, operand in own:
            if source == "literal":
                literals.append(operand)
            index = len(literals) - 1 if source == "literal" else operand
            instructions.append((OPERATIONS.index(operation), _SOURCES[source], index))
        lowest, highest = algebra.limits
        total = OPERATIONS.index(algebra.total_operator or "")
        lowest = 0 if algebra.nonnegative else lowest
        records.append((first, len(instructions), len(rule.tails), total, lowest, highest))
    return Code(
        np.array(records, RULE),
        np.array(instructions, INSTRUCTION),
        np.array(literals),
        np.zeros((len(instructions) + 1, 2)),
    )


class Listed(NamedTuple):
    """Columns with a row for each instance."""

    rule: Ints
    heads: Ints
    tails: list[Ints]
    constants: list[Any]
    exponents: list[Any]

    def in_any_order(self) -> Hyperedges:
        return self._arranged(0, None, np.zeros(1, np.int32))

    def taken(self, rows: Ints) -> Listed:
        rule, heads = (each.take(rows, mode="clip") for each in (self.rule, self.heads))
        tails, constants, exponents = ([c.take(rows, mode="clip") for c in own] for own in self[2:])
        return Listed(rule, heads, tails, constants, exponents)

    def by_head(self, low: int, count: int) -> Hyperedges:
        return self._arranged(low, *grouped(self.heads - np.int32(low), count))

    def _arranged(self, low: int, order: Ints | None, starts: Ints) -> Hyperedges:
        def matrix(columns: Sequence[Any], dtype: Any, rows: int) -> Any:
            if len(columns) == 1:
                return (columns[0] if order is None else columns[0].take(order, mode="clip"))[
                    :, None
                ]
            target = np.empty((rows, len(columns)), dtype)
            for n, each in enumerate(columns):
                target[:, n] = each if order is None else each.take(order, mode="clip")

            return target

        rows = len(self.rule)
        return Hyperedges(
            low,
            self.rule if order is None else self.rule.take(order, mode="clip"),
            matrix(self.tails, np.int32, rows),
            matrix(self.constants, self.constants[0].dtype if self.constants else float, rows),
            matrix(self.exponents, float, rows if self.exponents else 0),
            starts,
        )


NO_INSTANCES = Listed(np.empty(0, np.int32), np.empty(0, np.int32), [], [], [])


def list_instances(
    batch: BatchContext, rules: tuple[GroundRule, ...], lead: range | None = None
) -> Listed:
    """All, or those whose heads have these values of the lead."""
    numbers = ConstantFormat.WITH_EXPONENTS if batch.plan.wide else ConstantFormat.DOUBLES
    if any(rule.algebra.form.is_exact for rule in rules):
        numbers = ConstantFormat.DIGITS
    statement = batch.sql(
        ground_statements.list_instances, rules, bool(lead), numbers, batch.context
    )
    if statement is None:
        return NO_INSTANCES
    tails, constants = ground_statements.shape_of_rows(rules)
    room = batch.run.store.database.memory // (_BYTES_PER_COLUMN * (2 + tails + 2 * constants))
    most = min(room, _MOST_TAILS // max(1, tails))
    low, high = sorted((lead[0], lead[-1])) if lead else (0, 0)
    columns = batch.arrays(statement, is_long=True, most=most + 1, low=low, high=high)
    rule, heads, *rest = map(np.asarray, columns)
    if len(rule) > most:
        raise UnsweepableError("its instances do not fit in memory")
    return Listed(rule, heads, rest[:tails], rest[tails:][:constants], rest[tails + constants :])
