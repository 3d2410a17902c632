"""Expressions over the values of items."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sqlglot import exp

from dynasql.analysis.kinds import Kind
from dynasql.plan.steps import Slot
from dynasql.semirings.algebra import Algebra, Form
from dynasql.semirings.semiring import TRUTH
from dynasql.sql.arguments import Arguments, apply, compare
from dynasql.sql.build import Sql, fill, integer
from dynasql.syntax.names import RANGE, operation_name
from dynasql.syntax.terms import is_operator
from dynasql.syntax.tree import Call, Node, Op, Test, walk


def reform(value: Sql, source: Form, target: Form) -> Sql:
    if source is target:
        return value
    if source is TRUTH.form:
        return fill(target.one)
    return fill(target.from_number, a=fill(source.to_number or "NULL", a=value))


def reads_values(node: Node) -> bool:
    return any(isinstance(part, Slot) for part in walk(node))


@dataclass
class Values:
    arguments: Arguments
    slots: Mapping[int, tuple[Sql, Form]]
    # The form in which this run does ordinary arithmetic.
    numbers: Form
    constructors: Mapping[str, str]

    def product(self, factors: Sequence[Node], algebra: Algebra) -> Sql:
        counted = [f for f in factors if not (isinstance(f, Slot) and self._is_truth(f))]
        operands = {f"a{n}": self._value(factor, algebra) for n, factor in enumerate(counted)}
        if len(operands) <= 1:
            return operands["a0"] if operands else fill(algebra.form.one)
        return fill(algebra.form.product(len(operands)), **operands)

    def _is_truth(self, slot: Slot) -> bool:
        return self.slots[slot.index][1] is TRUTH.form

    def _value(self, node: Node, algebra: Algebra) -> Sql:
        form = algebra.form
        if isinstance(node, Slot):
            value, held = self.slots[node.index]
            return reform(value.copy(), held, form)
        if isinstance(node, Op) and node.name == "*":
            return self.product(node.args, algebra)
        if isinstance(node, Op) and node.name == "+" and not algebra.arithmetic and algebra.plus:
            return apply(algebra.plus, [self._value(arg, algebra) for arg in node.args])
        if isinstance(node, Call) and node.name in self.constructors:
            operands = zip("abcdefgh", map(self.arguments.number, node.args), strict=False)
            return fill(self.constructors[node.name], **dict(operands))
        if form.operators:
            return self.number(node)
        return fill(form.from_number, a=self.arguments.number(node))

    def number(self, node: Node) -> Sql:
        if isinstance(node, Slot):
            value, held = self.slots[node.index]
            return reform(value.copy(), held, self.numbers)
        if isinstance(node, Op) and (reads_values(node) or node.name not in ("//", "mod")):
            operands = [self.number(arg) for arg in node.args]
            return apply(self.numbers.operators[operation_name(node.name, len(operands))], operands)
        return fill(self.numbers.from_number, a=self.arguments.number(node))

    def test(self, test: Test) -> Sql:
        is_of_arguments = any(isinstance(s, Call) or is_operator(s, RANGE) for s in test.args)
        if is_of_arguments or not reads_values(test):
            return self.arguments.test(test)
        if not all(self.arguments.kind(side) & Kind.NUMBER for side in test.args):
            return exp.Boolean(this=test.name == "!=")
        sides = dict(zip("ab", map(self.number, test.args), strict=True))
        return compare(test.name, fill(self.numbers.operators["compare"], **sides), integer(0))
