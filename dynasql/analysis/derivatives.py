"""Symbolic derivatives of a rule's value by each item in it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from dynasql.errors import DynaError
from dynasql.syntax.tree import Call, Const, Item, Match, Node, Op, Rule, has, items

Factors = tuple[Node, ...]


def derivative_bodies(
    rule: Rule, wanted: Callable[[Item], bool], repeats: Callable[[Item], bool]
) -> Iterator[tuple[Item, Factors]]:
    """Each wanted item of a flat rule, with a body for the rule's derivative by it.

    The body has the same instances as the rule's. That matters for items that `repeats` says
    may have several facts, each of which is an instance.
    """
    conditions = [replace(p, builds=False) if isinstance(p, Match) else p for p in rule.conditions]
    for item, factors in partials(rule.factors, wanted):
        lost = [other for other in dict.fromkeys(rule.valued_items) if other not in items(*factors)]
        kept = [
            _op("**", other, Const(0)) if other != item and repeats(other) else has(other)
            for other in lost
        ]
        yield item, (*factors, *kept, *conditions)


def partials(
    factors: Sequence[Node], wanted: Callable[[Item], bool]
) -> Iterator[tuple[Item, Factors]]:
    """Each wanted occurrence of an item, with the factors of the product's derivative by it.

    A product's derivative multiplies the other factors. It never divides, so zeros do no harm.
    """
    for n, factor in enumerate(factors):
        others = (*factors[:n], *factors[n + 1 :])
        for item, inner in _partials(factor, wanted):
            yield item, (*others, *inner)


def _partials(node: Node, wanted: Callable[[Item], bool]) -> Iterator[tuple[Item, Factors]]:
    if isinstance(node, Item) and wanted(node):
        yield node, ()
    elif isinstance(node, Call) and any(map(wanted, items(node))):
        hint = "write it with the built-in functions, or apply it to variables only"
        raise DynaError(f"the derivative of {node.name} is not known", node.place, hint)
    elif isinstance(node, Op) and node.name == "*":
        yield from partials(node.args, wanted)
    elif isinstance(node, Op):
        for position, operand in enumerate(node.args):
            for item, inner in _partials(operand, wanted):
                yield item, (*_slope(node, position), *inner)


def _slope(node: Op, position: int) -> Factors:
    """The derivative of an operation by one of its operands."""
    one, a, b = Const(1), node.args[0], node.args[-1]
    match node.name, position:
        case ("+", _) | ("-", 0) | ("mod", 0):
            return ()
        case ("-", 1) | ("neg", 0):
            return (Const(-1),)
        case "/", 0:
            return (_op("/", one, b),)
        case "/", 1:
            return (Const(-1), _op("/", node, b))
        case "mod", 1:
            return (Const(-1), _op("//", a, b))
        case "**", 0:
            # Where the exponent is 0 the slope is 0, and 0 ** -1 must not be computed.
            return (b, _op("**", a, _op("-", b, _op("abs", _op("sign", b)))))
        case "**", 1:
            # Likewise the log of a base of 0.
            return (node, _op("log", _op("+", a, is_zero(a))))
        case "exp", 0:
            return (node,)
        case "log", 0:
            return (_op("/", one, a),)
        case "sqrt", 0:
            return (_op("/", Const(0.5), node),)
        case "tanh", 0:
            # 1 - tanh(a) ** 2 would lose every digit far from zero.
            return (Const(4), *(_op("sigmoid", _op("*", Const(n), a)) for n in (2, -2)))
        case "sigmoid", 0:
            return (node, _op("sigmoid", _op("neg", a)))
        case "softplus", 0:
            return (_op("sigmoid", a),)
        case "log1p", 0:
            return (_op("/", one, _op("+", one, a)),)
        case "sin", 0:
            return (_op("cos", a),)
        case "cos", 0:
            return (Const(-1), _op("sin", a))
        case "abs", 0:
            return (_op("sign", a),)
        case (("min" | "max"), _):
            # Operands that tie for the extreme share it equally.
            wins = [is_zero(_op("-", x, node)) for x in node.args]
            return (_op("/", wins[position], _op("+", *wins)),)
    return (Const(0),)


def is_zero(node: Node) -> Op:
    """1 or 0."""
    return _op("-", Const(1), _op("abs", _op("sign", node)))


def _op(name: str, *args: Node) -> Op:
    return Op(name, args)
