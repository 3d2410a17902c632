"""Ground terms as Python values, and how they are written.

A value is a number, text, a `Term`, a tuple (a list), or any other hashable Python object.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

from dynasql.syntax.tree import Compound, Const, ListTerm, Node

NIL = "nil"
CONS = "cons"
INFIX = {"slash": "/", "backslash": "\\"}

_WORD = re.compile(r"[^\W\d_][\w$]*")
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "\t": "\\t", "\r": "\\r"})


@dataclass(frozen=True)
class Term:
    """A compound term, for use in an input table. `Term("f", ("a", 1))` is `f(a,1)`.

    Args:
        functor: The term's name.
        args: The term's arguments, which may be numbers, text, lists or other terms.
    """

    functor: str
    args: tuple[Any, ...]

    def __str__(self) -> str:
        return spell(self)


def ground(node: Node) -> Node:
    """The node, with each subterm that has no variable or arithmetic made a constant."""
    if not isinstance(node, Compound | ListTerm):
        return node
    args = [ground(arg) for arg in node.args]
    values = [arg.value for arg in args if isinstance(arg, Const)]
    if len(values) < len(args):
        return node.with_args(args)
    if isinstance(node, Compound):
        return Const(Term(node.name, tuple(values)), place=node.place)
    return Const(make_list(values[:-1], values[-1]), place=node.place)


def make_list(elements: list[Any], tail: Any) -> Any:
    if isinstance(tail, tuple):
        return (*elements, *tail)
    if isinstance(tail, str) and tail == NIL:
        return tuple(elements)
    for element in reversed(elements):
        tail = Term(CONS, (element, tail))
    return tail


def spell_text(text: str) -> str:
    if _WORD.fullmatch(text) and not text[0].isupper():
        return text
    return quote(text)


def quote(text: str) -> str:
    return f'"{text.translate(_ESCAPES)}"'


@dataclass(frozen=True)
class _Mark:
    text: str


def spell(value: Any, most_pieces: float = math.inf) -> str:
    """The value in rule syntax. It uses no recursion, as rules can build very deep terms."""
    pieces: list[str] = []
    stack = [value]
    while stack:
        if len(pieces) >= most_pieces:
            return "".join(pieces) + "..."
        top = stack.pop()
        if isinstance(top, _Mark):
            pieces.append(top.text)
        elif isinstance(top, str):
            pieces.append(spell_text(top))
        elif isinstance(top, tuple | Term):
            stack.extend(reversed(_parts(top)))
        else:
            pieces.append(str(top))
    return "".join(pieces)


def _parts(value: tuple[Any, ...] | Term) -> list[Any]:
    if isinstance(value, tuple):
        return [_Mark("["), *_separated(value), _Mark("]")]
    if _is_pair(value, CONS):
        elements: list[Any] = []
        rest: Any = value
        while _is_pair(rest, CONS):
            elements.append(rest.args[0])
            rest = rest.args[1]
        whole = make_list(elements, rest) if isinstance(rest, tuple) or rest == NIL else None
        return (
            [whole] if whole else [_Mark("["), *_separated(elements), _Mark("|"), rest, _Mark("]")]
        )
    if _is_pair(value, *INFIX):
        left, right = value.args
        right_parts = [_Mark("("), right, _Mark(")")] if _is_pair(right, *INFIX) else [right]
        return [left, _Mark(INFIX[value.functor]), *right_parts]
    return [value.functor, _Mark("("), *_separated(value.args), _Mark(")")]


def _is_pair(value: Any, *functors: str) -> bool:
    return isinstance(value, Term) and value.functor in functors and len(value.args) == 2


def _separated(values: Any) -> list[Any]:
    return [part for value in values for part in (_Mark(","), value)][1:]
