"""What the formats with one record a line share: numbered lines, their faults, and tables."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from dynasql.errors import Place, Problem, raise_all
from dynasql.numerals import NUMBER
from dynasql.tables import Column, Table

WHOLE = re.compile("[0-9]{1,18}")
_MOST_PROBLEMS = 1000


class Lines:
    """Faults are gathered, so that `check` reports them together."""

    def __init__(self, text: str, origin: str) -> None:
        self.origin = origin
        self.lines = text.split("\n")
        self._problems: list[Problem] = []

    def filled(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, trimmed, with their numbers."""
        return ((n, bare) for n, line in enumerate(self.lines, 1) if (bare := line.strip()))

    def place(self, number: int) -> Place:
        return Place(self.origin, number, text=self.lines[number - 1])

    def fault(self, number: int, message: str, hint: str = "") -> None:
        self._problems.append(Problem(message, self.place(number), hint))
        if len(self._problems) == _MOST_PROBLEMS:
            self.check()

    def number(self, number: int, token: str, role: str, infinity: float = 0) -> str:
        """The token if it is finite or is `infinity`; else a fault, and a stand-in."""
        if not NUMBER.fullmatch(token):
            comma = NUMBER.fullmatch(token.replace(",", "."))
            hint = "write it with a decimal point and no commas" if comma else ""
            self.fault(number, f"the {role} {token} is not a number", hint)
        elif math.isinf(float(token)) and float(token) != infinity:
            self.fault(number, f"the {role} {token} is not finite")
        else:
            return token
        return "1"

    def check(self) -> None:
        raise_all(sorted(self._problems, key=lambda p: p.place.line if p.place else 0))


def table_of(columns: dict[str, str], rows: Sequence[Sequence[Any]], origin: str) -> Table:
    """`columns` maps names to types. Each row ends with the number of its line."""
    filled = [
        Column(name, type_name, [row[i] for row in rows])
        for i, (name, type_name) in enumerate(columns.items())
    ]
    return Table(filled, origin, [row[-1] for row in rows])


def spans_of(title: str) -> dict[str, str]:
    """The columns of `word/3`, and of the tables that are shaped like it."""
    return {"example": "BIGINT", title: "VARCHAR", "start": "BIGINT", "stop": "BIGINT"}
