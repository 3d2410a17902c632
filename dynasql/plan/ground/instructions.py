"""A rule's body as instructions. All that does not depend on the recursion is left to SQL.

    q(S,A) += 0.99 * p(S,A,T) * exp(v(T) - b(T)).

has the constants `b(T)` and `0.99 * p(S,A,T)`, and the instructions

    load tail 0,  - constant 0,  exp,  * constant 1
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dynasql.plan.ground.ground_steps import Instruction
from dynasql.semirings.algebra import Algebra
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.names import operation_name
from dynasql.syntax.tree import Const, Item, Node, Op, items

_UNARY = frozenset(
    {"neg", "abs", "sign", "exp", "log", "sqrt", "floor", "ceil", "round"}
    | {"tanh", "sigmoid", "softplus", "log1p", "sin", "cos"}
)
OPERATORS = _UNARY | {"+", "-", "*", "/", "//", "mod", "**", "min", "max"}
_ONES = {"*": 1.0, "+": 0.0, "min": float("inf")}
_COMMUTATIVE = frozenset({"+", "*", "min", "max"})

# Instructions that leave a value in the accumulator.
Piece = list[Instruction]


class Assembler:
    """It reads a body as `sql/rules/weight_expressions.py` does."""

    def __init__(self, algebra: Algebra, tails: Mapping[Item, Algebra]) -> None:
        self._algebra, self._tails = algebra, tails
        self._stored = 0
        self.constants: list[Node] = []

    def product(self, factors: Sequence[Node]) -> Piece:
        times = self._algebra.form.times
        assert times
        counted = [f for f in factors if not (isinstance(f, Item) and self._tails.get(f) is TRUTH)]
        fixed = tuple(factor for factor in counted if not self._moves(factor))
        pieces = [self._value(factor) for factor in counted if self._moves(factor)]
        if fixed:
            pieces.append(self._constant(fixed[0] if len(fixed) == 1 else Op("*", fixed)))
        return self._folded(times, pieces or [[Instruction("load", "literal", _ONES[times])]])

    def _moves(self, node: Node) -> bool:
        return any(item in self._tails for item in items(node))

    def _constant(self, node: Node) -> Piece:
        if isinstance(node, Const) and self._algebra.is_weighted:
            return [Instruction("load", "literal", float(node.value))]
        self.constants.append(node)
        return [Instruction("load", "constant", len(self.constants) - 1)]

    def _value(self, node: Node) -> Piece:
        algebra = self._algebra
        if not self._moves(node):
            return self._constant(node)
        if isinstance(node, Item):
            if self._tails[node] is TRUTH:
                return self.product(())
            is_number = algebra.counts and not self._tails[node].counts
            return [*self._number(node), *([Instruction("nonzero")] if is_number else [])]
        assert isinstance(node, Op)
        if node.name == "*":
            return self.product(node.args)
        if node.name == "+" and not algebra.arithmetic and algebra.total_operator:
            return self._folded(algebra.total_operator, list(map(self._value, node.args)))
        return self._number(node)

    def _number(self, node: Node) -> Piece:
        if not self._moves(node):
            # The semiring would read a bare + or * as its own.
            is_bare = isinstance(node, Op) and not self._algebra.arithmetic
            return self._constant(Op("-", (node, Const(0))) if is_bare else node)
        if isinstance(node, Item):
            return [Instruction("load", "tail", list(self._tails).index(node))]
        assert isinstance(node, Op)
        operands = list(map(self._number, node.args))
        operation = operation_name(node.name, len(operands))
        if operation in _UNARY:
            return [*operands[0], Instruction(operation)]
        return self._folded(operation, operands)

    def _folded(self, operation: str, pieces: Sequence[Piece]) -> Piece:
        left = pieces[0]
        for right in pieces[1:]:
            if len(right) == 1:
                left = [*left, right[0]._replace(operation=operation)]
            elif len(left) == 1 and operation in _COMMUTATIVE:
                left = [*right, left[0]._replace(operation=operation)]
            else:
                aside, self._stored = Instruction("store", "stored", self._stored), self._stored + 1
                left = [*right, aside, *left, aside._replace(operation=operation)]
        return left
