"""The sorts of value that an argument can hold, and how a column of them is encoded."""

from __future__ import annotations

from enum import Enum, IntFlag
from typing import Any

from dynasql.syntax.values import Term


class Kind(IntFlag):
    """A set of sorts. `1` and `1.0` are one value, so FRACTION always comes with INTEGER."""

    NONE = 0
    INTEGER = 1
    FRACTION = 2
    TEXT = 4
    COMPOUND = 8
    OBJECT = 16
    NUMBER = INTEGER | FRACTION
    ANY = NUMBER | TEXT | COMPOUND | OBJECT

    def within(self, other: Kind) -> bool:
        return bool(self) and self & other == self

    def describe(self) -> str:
        numbers = "numbers" if self & Kind.FRACTION else "integers"
        names = {
            Kind.INTEGER: numbers,
            Kind.TEXT: "text",
            Kind.COMPOUND: "compound terms",
            Kind.OBJECT: "Python objects",
        }
        return " and ".join(name for kind, name in names.items() if self & kind)


DECLARED_KINDS = {
    "text": Kind.TEXT,
    "integer": Kind.INTEGER,
    "number": Kind.NUMBER,
    "term": Kind.TEXT | Kind.COMPOUND,
    "any": Kind.ANY,
}


class Encoding(Enum):
    """An integer stands for itself, and any value that is no number has a dictionary code.

    A column that needs more than one of these holds doubles: numbers as themselves, and code `n`
    as `(n + 1) * BOX`, far below any number that an argument may be.
    """

    INTEGER = "integer"
    SYMBOL = "symbol"
    MIXED = "mixed"


BOX = -(2.0**970)
LARGEST_CODE = 2**31 - 2
LARGEST_MIXED_INTEGER = 2**53


def encoding_of(kind: Kind) -> Encoding:
    if kind == Kind.INTEGER:
        return Encoding.INTEGER
    return Encoding.MIXED if kind & Kind.NUMBER else Encoding.SYMBOL


def kind_of_value(value: Any) -> Kind:
    if isinstance(value, str):
        return Kind.TEXT
    if isinstance(value, int):
        return Kind.INTEGER
    if isinstance(value, float):
        return Kind.NUMBER
    if type(value) is tuple:
        # The empty list is the text `nil`. Marking it keeps it printing as `[]`.
        return Kind.COMPOUND if value else Kind.COMPOUND | Kind.TEXT
    return Kind.COMPOUND if isinstance(value, Term) else Kind.OBJECT
