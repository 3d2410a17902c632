"""The built-in functions of text and lists."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dynasql.analysis.kinds import Kind
from dynasql.analysis.ruleset import Function
from dynasql.syntax.values import NIL, Term, spell

SET, BAG, LEAST_OF = "$set", "$bag", "$least"
SIZE, ELEMENT, CONTAINS = "$size", "$element", "$contains"

# The empty list is the text `nil`.
_LIST = Kind.COMPOUND | Kind.TEXT


def length(value: object) -> int:
    if not isinstance(value, str | tuple):
        raise TypeError("it takes text or a list")
    return len(value)


def substring(value: object, start: object, end: object = None) -> str:
    """The characters between two positions, which count from 0, as those of a span do."""
    return _text(value)[_position(start) : None if end is None else _position(end)]


def concat(*values: object) -> object:
    """Lists joined into one, or else text and numbers joined into text."""
    if any(isinstance(value, tuple) and value for value in values) or values == ((),) * len(values):
        return tuple(element for value in values for element in _list(value))
    return "".join(_digits(v) if isinstance(v, int | float) else _text(v) for v in values)


def split(value: object, separator: object = None) -> tuple[str, ...]:
    """At white space, at a separator or, if that is empty, into characters."""
    if separator == "":
        return tuple(_text(value))
    return tuple(_text(value).split(None if separator is None else _text(separator)))


def standard_order(value: object) -> tuple[Any, ...]:
    """Numbers, then text, then lists, then other terms."""
    if isinstance(value, int | float):
        return (0, value)
    if isinstance(value, str):
        return (1, value)
    if isinstance(value, tuple):
        return (2, [standard_order(element) for element in value])
    if isinstance(value, Term):
        return (3, value.functor, [standard_order(arg) for arg in value.args])
    return (4, repr(value))


def _set(*values: object) -> tuple[object, ...]:
    return _bag(*set(values))


def _bag(*values: object) -> tuple[object, ...]:
    return tuple(sorted(values, key=standard_order))


def _least(*values: object) -> object:
    return min(values, key=standard_order)


def _size(whole: object) -> int:
    return len(_list(whole))


def _element(whole: object, position: float) -> object:
    return _list(whole)[int(position) - 1]


def _contains(whole: object, element: object) -> bool:
    return (() if element == NIL else element) in _list(whole)


def _digits(number: float) -> str:
    """`1` and `1.0` are one value."""
    return str(number if number % 1 or abs(number) > 1e18 else int(number))


def _list(value: object) -> tuple[object, ...]:
    if value == NIL:
        return ()
    if not isinstance(value, tuple):
        raise TypeError(f"{spell(value, 40)} is not a list")
    return value


def _text(value: object) -> str:
    if value == ():
        return NIL
    if not isinstance(value, str):
        raise TypeError(f"{spell(value, 40)} is not text")
    return value


def _position(value: object) -> int:
    if not isinstance(value, int | float) or value < 0 or value % 1:
        raise ValueError("a position is a whole number, 0 or more")
    return int(value)


FUNCTIONS: Mapping[str, Function] = {
    "length": Function(length, Kind.INTEGER),
    "substring": Function(substring, Kind.TEXT),
    "concat": Function(concat, _LIST),
    "split": Function(split, _LIST),
    SET: Function(_set, _LIST, gathers=True),
    BAG: Function(_bag, _LIST, gathers=True),
    LEAST_OF: Function(_least, gathers=True, selects=True),
    SIZE: Function(_size, Kind.INTEGER),
    ELEMENT: Function(_element),
    CONTAINS: Function(_contains, Kind.INTEGER),
}
