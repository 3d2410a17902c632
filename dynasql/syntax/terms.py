"""Parsed text as data: arguments and patterns."""

from __future__ import annotations

from dynasql.errors import DynaError
from dynasql.syntax import limits
from dynasql.syntax.named_columns import NamedColumns
from dynasql.syntax.names import ARGUMENT_ARITHMETIC, INFINITY
from dynasql.syntax.parser import Group, KeyOf
from dynasql.syntax.roles import KEY
from dynasql.syntax.tree import (
    Branch,
    Compound,
    Const,
    Item,
    ListTerm,
    Node,
    Op,
    Relation,
    Test,
    Var,
    companion,
    walk,
)
from dynasql.syntax.values import INFIX, ground

TERM_OPERATORS = {symbol: functor for functor, symbol in INFIX.items()}


def term(node: Node) -> Node:
    """Read an argument."""
    return ground(_term(node))


def _term(node: Node) -> Node:
    if isinstance(node, Group) or is_operator(node, "&"):
        return _term(operands(node)[0])
    if isinstance(node, KeyOf):
        return companion(pattern(node.args[0]), KEY)
    if isinstance(node, Compound) and isinstance(node.name, NamedColumns):
        raise DynaError("a table cannot be an argument", node.place, "move it after `for`")
    if isinstance(node, Compound) and not node.args:
        return Const(node.name, place=node.place)
    if isinstance(node, Compound | ListTerm):
        return node.with_args([_term(arg) for arg in node.args])
    if isinstance(node, Op) and node.name in TERM_OPERATORS:
        args = tuple([_term(arg) for arg in node.args])
        return Compound(TERM_OPERATORS[node.name], args, place=node.place)
    if isinstance(node, Op) and node.name in ARGUMENT_ARITHMETIC:
        parts = [_term(arg) for arg in node.args]
        for part in parts:
            if not (isinstance(part, Var | Op | Item) or is_number(part)):
                hint = 'text that holds punctuation needs quotes, as in "np-sbj"'
                hint += "; for an item's value, add  ... for V is item"
                raise DynaError("arithmetic needs numbers", part.place, hint)
        return node.with_args(parts)
    if isinstance(node, Op | Test):
        hint = "compute it first:  ... for X is <expression>"
        raise DynaError(f"an argument cannot hold {node.name}", node.place, hint)
    if is_number(node) and isinstance(node, Const) and abs(node.value) > limits.LARGEST_INTEGER:
        hint = "quote it to make it text"
        raise DynaError("this number is too large for an argument", node.place, hint)
    return node


def pattern(node: Node) -> Item:
    """Read something that must be an item."""
    node = ungrouped(node)
    if isinstance(node, KeyOf):
        return companion(pattern(node.args[0]), KEY)
    if not isinstance(node, Compound | Item):
        raise DynaError("expected an item here", node.place, "such as  edge(A,B)")
    return Item(node.name, tuple([term(arg) for arg in node.args]), place=node.place)


def ungrouped(node: Node) -> Node:
    while isinstance(node, Group):
        node = node.args[0]
    return node


def functor_of(node: Branch) -> Relation:
    return Relation(node.name, len(node.args))


def may_be_text(side: Node, other: Node) -> bool:
    """Whether a side of `<` is a bare name that meets a variable, as in `W < apple`."""
    return isinstance(side, Compound) and not side.args and isinstance(other, Var)


def is_number(node: Node) -> bool:
    return isinstance(node, Const) and isinstance(node.value, int | float)


def holds_infinity(*nodes: Node) -> bool:
    return any(is_operator(node, INFINITY) for node in walk(*nodes))


def is_operator(node: Node, *names: str) -> bool:
    return isinstance(node, Op) and node.name in names


def operands(node: Node) -> tuple[Node, ...]:
    return node.args if isinstance(node, Branch) else ()
