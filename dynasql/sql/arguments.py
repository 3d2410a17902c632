"""Expressions over arguments: encodings, arithmetic and comparisons."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from sqlglot import exp

from dynasql.analysis.kinds import (
    BOX,
    LARGEST_MIXED_INTEGER,
    Encoding,
    Kind,
    encoding_of,
)
from dynasql.analysis.ruleset import Function, TermDictionary
from dynasql.analysis.types import ORDERINGS, kind_of
from dynasql.plan.steps import KeyColumn, Slot
from dynasql.semirings.algebra import NOT_A_NUMBER
from dynasql.semirings.numbers import ARGUMENT_OPERATORS, DOUBLE_OPERATORS, FAST
from dynasql.sql.build import Sql, all_of, column, double, equal, fill, integer, text, typed
from dynasql.sql.time_expressions import order_key
from dynasql.syntax.names import INFINITY, RANGE, operation_name
from dynasql.syntax.tree import Call, Const, Encoded, Node, Op, Test, Var, variables, walk
from dynasql.syntax.values import spell

PYTHON_CALL = "call_python"
SYMBOLS = "symbols"
INTEGER_TOO_LARGE = "dynasql: integer too large"
NO_ORDER = "dynasql: no order"

# Sums of a few such integers cannot overflow 32 bits.
_SMALL = 2**24
_FLOOR_MOD = "(:a % :b + :b) % :b"
_INTEGER_OPERATORS = {
    "+": ":a + :b",
    "-": ":a - :b",
    "*": ":a * :b",
    "neg": "-:a",
    "//": f"(:a - {_FLOOR_MOD}) // :b",
    "mod": _FLOOR_MOD,
    "abs": "abs(:a)",
    "min": "least(:a, :b)",
    "max": "greatest(:a, :b)",
}
_SQL_COMPARATORS = {"==": "=", "!=": "<>"}
_TEXT_OF = f"coalesce((SELECT :key FROM {SYMBOLS} WHERE code = :a), error('{NO_ORDER}'))"


def sql_type(column: KeyColumn) -> str:
    if column.encoding is Encoding.MIXED:
        return "DOUBLE"
    is_small = column.encoding is Encoding.SYMBOL or -_SMALL < column.low <= column.high < _SMALL
    return "INTEGER" if is_small else "BIGINT"


def convert(value: Sql, source: Encoding, target: Encoding) -> Sql:
    """Recode a value that `fits` its target."""
    if source is target:
        return value
    if source is Encoding.SYMBOL:
        return fill("(:a + 1) * :box", a=value, box=double(BOX))
    if source is Encoding.INTEGER:
        # It is NULL in a row that does not fit, which DuckDB may not have dropped yet.
        return fill(
            f"CASE WHEN NOT (:a BETWEEN -{LARGEST_MIXED_INTEGER} AND {LARGEST_MIXED_INTEGER})"
            f" THEN error('{INTEGER_TOO_LARGE}') ELSE CAST(:a AS DOUBLE) END",
            a=value,
        )
    if target is Encoding.SYMBOL:
        return fill("TRY_CAST(:a / :box - 1 AS INTEGER)", a=value, box=double(BOX))
    return fill("TRY_CAST(:a AS BIGINT)", a=value)


def fits(value: Sql, source: Encoding, kind: Kind) -> list[Sql]:
    """The conditions under which a value belongs to a variable of this kind."""
    if source is not Encoding.MIXED:
        return []
    if kind == Kind.INTEGER:
        return [fill(":a = floor(:a) AND abs(:a) < 9e18", a=value)]
    if kind.within(Kind.NUMBER) or not kind & Kind.NUMBER:
        return [fill(":a > :box" if kind & Kind.NUMBER else ":a <= :box", a=value, box=double(BOX))]
    return []


def constant(value: Any, target: Encoding, terms: TermDictionary) -> Sql:
    if isinstance(value, int | float):
        if target is Encoding.MIXED:
            is_exact = isinstance(value, float) or abs(value) <= LARGEST_MIXED_INTEGER
            return double(value) if is_exact else convert(integer(value), Encoding.INTEGER, target)
        return integer(value) if value == int(value) else exp.Null()
    code = convert(integer(terms.code(value)), Encoding.SYMBOL, target)
    if isinstance(value, str):
        code.add_comments(["".join(c if c.isalnum() else "_" for c in spell(value)[:30])])
    return code


@dataclass
class Arguments:
    """Compiles expressions, given the SQL of each variable in its own kind's encoding."""

    kinds: Mapping[Var, Kind]
    bound: dict[Var, Sql]
    terms: TermDictionary
    functions: Mapping[str, Function]
    # An expression over the values of items, as a DOUBLE.
    value_number: Callable[[Node], Sql]

    def kind(self, node: Node) -> Kind:
        return kind_of(node, self.kinds, self.functions)

    def encoding(self, node: Node) -> Encoding:
        return encoding_of(self.kind(node))

    def encoded(self, node: Node, target: Encoding) -> Sql:
        if isinstance(node, Const):
            return constant(node.value, target, self.terms)
        if self.encoding(node) is Encoding.MIXED and isinstance(node, Op | Slot):
            return convert(self._checked_number(node), Encoding.MIXED, target)
        return convert(self._own(node), self.encoding(node), target)

    def number(self, node: Node) -> Sql:
        """The node as a DOUBLE."""
        if isinstance(node, Const):
            # Only the kind of `X` tells that `X < inf` does not order text.
            return double(math.inf if node.value == INFINITY else node.value)
        if isinstance(node, Encoded):
            return self.encoded(node.args[0], Encoding.MIXED)
        is_fraction = (
            isinstance(node, Op)
            and node.name not in ("//", "mod")
            and self.kind(node) != Kind.INTEGER
        )
        if isinstance(node, Slot) or (
            is_fraction and any(isinstance(part, Slot) for part in walk(node))
        ):
            return self.value_number(node)
        if isinstance(node, Call):
            return self._call(node, numeric=True)
        if isinstance(node, Op) and self.kind(node) != Kind.INTEGER:
            template = ARGUMENT_OPERATORS[operation_name(node.name, len(node.args))]
            return apply(template, [self.number(arg) for arg in node.args])
        own = self._own(node)
        return typed(own, "DOUBLE") if self.kind(node) == Kind.INTEGER else own

    def _checked_number(self, node: Node) -> Sql:
        """An error if it is not finite. But it is NULL in a row whose variables hold no numbers,
        which DuckDB may not have dropped yet."""
        numeric = (v for v in variables(node) if self.kinds[v].within(Kind.NUMBER))
        is_instance = [fill(":a > :box", a=self._own(v), box=double(BOX)) for v in numeric]
        return fill(
            f"CASE WHEN abs(:a) < :limit THEN :a WHEN :fits THEN error('{NOT_A_NUMBER}') END",
            a=self.number(node),
            limit=double(-BOX),
            fits=all_of(is_instance) if is_instance else exp.true(),
        )

    def _own(self, node: Node) -> Sql:
        if isinstance(node, Var):
            return self.bound[node].copy()
        if isinstance(node, Call):
            return convert(self._call(node, numeric=False), Encoding.MIXED, self.encoding(node))
        assert isinstance(node, Op)
        if node.name not in _INTEGER_OPERATORS:
            rounded = fill(DOUBLE_OPERATORS[node.name], a=self._checked_number(node.args[0]))
            return typed(rounded, "BIGINT")
        operands = [self.encoded(arg, Encoding.INTEGER) for arg in node.args]
        large = any(isinstance(arg, Const) and abs(arg.value) >= _SMALL for arg in node.args)
        if large or node.name == "*" or len(operands) > 8:
            operands[0] = typed(operands[0], "BIGINT")
        return apply(_INTEGER_OPERATORS[node.name], operands)

    def as_data(self, node: Call) -> Sql:
        """In the mixed encoding, for matching what is no number. A truth value is then the text
        `true` or `false`, as it is in a table."""
        return self._call(node, numeric=False, spells_truth=True)

    def _call(self, node: Call, numeric: bool, spells_truth: bool = False) -> Sql:
        """All arguments cross as doubles. A letter for each spells its kind."""
        function = self.functions[node.name]
        operands: Sql
        if function.gathers:
            shapes, operands = "", self.value_number(node.args[0])
        else:
            shapes = "".join(chr(ord("A") + self.kind(arg)) for arg in node.args)
            operands = exp.Array(expressions=[self.encoded(a, Encoding.MIXED) for a in node.args])
        call = f"{PYTHON_CALL}(:function, CAST(:operands AS DOUBLE[]), :shapes, :numeric, :truth)"
        if function.selects:
            call = f"CASE WHEN len(:operands) = 1 THEN list_extract(:operands, 1) ELSE {call} END"
        return fill(
            call,
            truth=exp.Boolean(this=spells_truth),
            function=integer(list(self.functions).index(node.name)),
            operands=operands,
            shapes=text(shapes),
            numeric=exp.Boolean(this=numeric),
        )

    def ends(self, node: Op) -> dict[str, Sql]:
        """The first and the last integer of a range."""
        low, high = (typed(self.encoded(arg, Encoding.INTEGER), "BIGINT") for arg in node.args)
        return {"low": low, "high": high}

    def test(self, test: Test) -> Sql:
        left, right = test.args
        if isinstance(right, Op) and right.name == RANGE:
            value = self.encoded(left, self.encoding(left))
            return fill(":a = floor(:a) AND :a BETWEEN :low AND :high", a=value, **self.ends(right))
        kinds = (self.kind(left), self.kind(right))
        for call, other in () if test.name in ORDERINGS else (test.args, test.args[::-1]):
            if isinstance(call, Call) and not self.kind(other) & Kind.NUMBER:
                return compare(test.name, self.as_data(call), self.encoded(other, Encoding.MIXED))
        if not kinds[0] & kinds[1] and test.name not in ORDERINGS:
            return exp.Boolean(this=test.name == "!=")
        if test.name in ORDERINGS and not any(kind.within(Kind.NUMBER) for kind in kinds):
            return compare(test.name, self._sort_key(left), self._sort_key(right))
        if test.name in ORDERINGS and not all(kind == Kind.INTEGER for kind in kinds):
            sides = {"a": self.number(left), "b": self.number(right)}
            return compare(test.name, fill(FAST.operators["compare"], **sides), integer(0))
        shared = encoding_of(kinds[0] | kinds[1])
        return compare(test.name, self.encoded(left, shared), self.encoded(right, shared))

    def _sort_key(self, node: Node) -> Sql:
        """Numbers sort before text, and text by its characters or by the time that it spells."""
        kind = self.kind(node)
        characters = (
            fill(_TEXT_OF, key=order_key(column("text")), a=self.encoded(node, Encoding.SYMBOL))
            if kind & ~Kind.NUMBER
            else text("")
        )
        if not kind & Kind.NUMBER:
            return fill("(CAST('inf' AS DOUBLE), :text)", text=characters)
        return fill(
            "CASE WHEN :a > :box THEN (:a, '') ELSE (CAST('inf' AS DOUBLE), :text) END",
            a=self.encoded(node, Encoding.MIXED),
            box=double(BOX),
            text=characters,
        )


def compare(comparator: str, left: Sql, right: Sql) -> Sql:
    if comparator == "==":
        return equal(left, right)
    return fill(f":a {_SQL_COMPARATORS.get(comparator, comparator)} :b", a=left, b=right)


def apply(template: str, operands: list[Sql]) -> Sql:
    """An operator of one operand, or of two applied from the left."""
    if not operands:
        return fill(template)
    if ":b" not in template:
        return fill(template, a=operands[0])
    return reduce(lambda left, right: fill(template, a=left, b=right), operands)


def weighted_sum(coefficients: Sequence[int], values: Sequence[Sql]) -> Sql:
    total = None
    for coefficient, value in sorted(zip(coefficients, values, strict=True), key=lambda t: -t[0]):
        if coefficient:
            term = (
                fill(":a * :b", a=integer(abs(coefficient)), b=value)
                if abs(coefficient) > 1
                else value
            )
            if total is None:
                total = term if coefficient > 0 else fill("-:a", a=term)
            else:
                total = fill(":a + :b" if coefficient > 0 else ":a - :b", a=total, b=term)
    return integer(0) if total is None else total


def within(value: Sql, low: float, high: float) -> list[Sql]:
    bounds = ((">=", low), ("<=", high))
    return [compare(sign, value.copy(), integer(b)) for sign, b in bounds if math.isfinite(b)]
