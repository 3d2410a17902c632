"""Integer linear forms, such as `K - I + 1`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from dynasql.syntax.tree import Const, Node, Op, Var


@dataclass(frozen=True)
class Linear:
    """Coefficients by variable name, none of them zero, and a constant."""

    terms: Mapping[str, int] = field(default_factory=dict)
    constant: int = 0

    def __add__(self, other: Linear) -> Linear:
        terms = dict(self.terms)
        for name, coefficient in other.terms.items():
            terms[name] = terms.get(name, 0) + coefficient
        return Linear({n: c for n, c in terms.items() if c}, self.constant + other.constant)

    def __sub__(self, other: Linear) -> Linear:
        return self + other.scaled(-1)

    def scaled(self, factor: int) -> Linear:
        terms = {name: coefficient * factor for name, coefficient in self.terms.items() if factor}
        return Linear(terms, self.constant * factor)

    def without(self, *names: str) -> Linear:
        return Linear({n: c for n, c in self.terms.items() if n not in names}, self.constant)

    def node(self) -> Node:
        parts: list[tuple[int, Node]] = [
            (c, Var(name) if abs(c) == 1 else Op("*", (Const(abs(c)), Var(name))))
            for name, c in sorted(self.terms.items(), key=lambda term: term[1] < 0)
        ]
        if not parts or parts[0][0] < 0:
            parts.insert(0, (1, Const(self.constant)))
        elif self.constant:
            parts.append((self.constant, Const(abs(self.constant))))
        total = parts[0][1]
        for sign, part in parts[1:]:
            total = Op("+" if sign > 0 else "-", (total, part))
        return total


def linear(node: Node) -> Linear | None:
    """The node as a linear form, if it is one."""
    if isinstance(node, Var):
        return Linear({node.name: 1})
    if isinstance(node, Const):
        return Linear({}, node.value) if isinstance(node.value, int) else None
    if not isinstance(node, Op) or node.name not in ("+", "-", "*", "neg"):
        return None
    total = linear(node.args[0])
    for arg in node.args[1:]:
        operand = linear(arg)
        if total is None or operand is None:
            return None
        if node.name != "*":
            total = total + operand if node.name == "+" else total - operand
        elif total.terms and operand.terms:
            return None
        else:
            total = (
                total.scaled(operand.constant) if total.terms else operand.scaled(total.constant)
            )
    return total.scaled(-1) if total and node.name == "neg" else total


def difference(left: Node, right: Node) -> Linear | None:
    return linear(Op("-", (left, right)))


def combination(coefficients: Iterable[int], args: Iterable[Node]) -> Linear:
    """A weighted sum of variables and integers."""
    total = Linear()
    for coefficient, arg in zip(coefficients, args, strict=True):
        if coefficient:
            total += (linear(arg) or Linear()).scaled(coefficient)
    return total
