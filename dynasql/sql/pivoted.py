"""The columns of a pivoted row, and the product of several such rows.

A row has a bit in `present` for each example that has its item, and a value column for each
example. Truth values need only the bits. Where the item is absent, the value is the algebra's
blank, so that arithmetic can ignore the bits.
"""

from __future__ import annotations

from collections.abc import Sequence

from dynasql.plan.steps import Table
from dynasql.semirings.algebra import Algebra
from dynasql.semirings.semiring import TRUTH
from dynasql.sql.build import Sql, column, fill, integer, named

PRESENT = "present"


def value_names(algebra: Algebra, width: int) -> list[str]:
    if not width:
        return ["w"]
    return [] if algebra is TRUTH else [f"w{n}" for n in range(width)]


def held_names(of: Table) -> list[str]:
    """The columns after the keys and the rank."""
    return [*([PRESENT] if of.width else []), *value_names(of.values, of.width)]


def has_item(present: Sql, example: int) -> Sql:
    return fill("(:a & :b) <> 0", a=present, b=integer(1 << example))


def chained(template: str, operands: Sequence[Sql]) -> Sql:
    """Nested in halves, as DuckDB's parser is slow on deep expressions."""
    if len(operands) == 1:
        return operands[0]
    half = len(operands) // 2
    return fill(
        template, a=chained(template, operands[:half]), b=chained(template, operands[half:])
    )


def presence(aliases: Sequence[str]) -> Sql:
    return chained(":a & :b", [column(PRESENT, each) for each in aliases])


def products(
    factors: Sequence[str], guards: Sequence[str], shared: Sql | None, algebra: Algebra, width: int
) -> list[Sql]:
    """For each example, `shared` times its value in each of the tables `factors`, or a blank
    unless each of the tables `guards` has the item."""

    def product(example: int, name: str) -> Sql:
        values = [*([shared.copy()] if shared else []), *(column(name, f) for f in factors)]
        *others, value = values or [fill(algebra.form.one)]
        if others:
            # Only the last product may underflow unwatched, or a later factor could hide that.
            parts = {f"a{n}": other for n, other in enumerate(others)}
            rest = fill(algebra.form.product(len(others)), **parts) if others[1:] else others[0]
            value = fill(algebra.form.times or "", a=rest, b=value)
        if guards:
            test = has_item(presence(guards), example)
            value = fill(f"CASE WHEN :a THEN :b ELSE {algebra.blank} END", a=test, b=value)
        return named(value, name)

    return [product(n, name) for n, name in enumerate(value_names(algebra, width))]


def pooled(values: Sequence[Sql]) -> Sql:
    """The sum over a row's examples."""
    return named(chained(":a + :b", [each.unalias() for each in values]), "w")


def totals(algebra: Algebra, width: int, alias: str) -> list[Sql]:
    bits = [named(fill("bit_or(:a)", a=column(PRESENT, alias)), PRESENT)] if width else []
    names = value_names(algebra, width)
    return bits + [named(fill(algebra.total, a=column(each, alias)), each) for each in names]
