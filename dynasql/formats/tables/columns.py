"""Cells of text to named, typed columns."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dynasql.errors import DynaError, Place, Problem, raise_all, warn
from dynasql.numerals import NUMBER, log_if_out_of_range, log_of
from dynasql.tables import RESERVED_COLUMNS, Column, Table

WEIGHT_COLUMNS = ("weight", "log_weight")
INTEGER_RANGE = range(-(2**63), 2**63)
_CANONICAL_INTEGERS = re.compile("(?:(?:0|-?[1-9][0-9]{0,18})\n)++")
_MAYBE_THOUSANDS = re.compile("[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_MAYBE_GROUPED = re.compile("[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(([,' \u2019\u00a0\u202f]\d{3})+([.,]\d+)?|(\.\d{3}){1,2}(,\d+)?)", re.ASCII
)
MISSING = re.compile(r"n/?a|nan|null|none|-?inf(?:inity)?|#[a-z/0]+[!?]?", re.IGNORECASE)
# Among the types of arguments, it stands for one that no rule looks at.
IGNORED = "_"
# Whether the rules name a column, by its title.
IsNamed = Callable[[str], bool]
_MOST_PROBLEMS = 1000
_TRUTH_VALUES = {"true": True, "false": False}


@dataclass
class CellFaults:
    """The problems of one file. `lines` gives the line of each row."""

    origin: str
    lines: Sequence[int]
    problems: list[Problem] = field(default_factory=list)

    def place(self, row: int) -> Place:
        return Place(self.origin, self.lines[row])

    def add(self, row: int, message: str, hint: str = "") -> None:
        self.problems.append(Problem(message, self.place(row), hint))
        if len(self.problems) == _MOST_PROBLEMS:
            self.check()

    def check(self) -> None:
        raise_all(sorted(self.problems, key=lambda p: p.place.line if p.place else 0))


def types_by_name(names: Sequence[str], types: Collection[Sequence[str]]) -> dict[str, str]:
    """`types` has those of the arguments, for each arity that has any."""
    arguments = [name for name in names if not reserved_name(name)]
    fitting = next((each for each in types if len(each) == len(arguments)), ())
    return dict(zip(arguments, fitting, strict=False))


def nullable_column(
    name: str,
    cells: Sequence[Any],
    rows: Sequence[int],
    report: CellFaults,
    typed: Callable[[str, list[Any], CellFaults], Column],
) -> Column:
    """A column with the cells of these rows, whose type `typed` finds, and NULL in all others."""
    values: list[Any] = [None] * len(cells)
    if not rows:
        # This type gives way to any other, when the stretches of a large file are joined.
        return Column(name, "BIGINT", values)
    own = CellFaults(report.origin, [report.lines[row] for row in rows], report.problems)
    column = typed(name, [cells[row] for row in rows], own)
    for row, value in zip(rows, column.values, strict=False):
        values[row] = value
    return replace(column, values=values)


def empty_table(arity: int, origin: str) -> Table:
    arguments = [Column(f"column{i + 1}", "VARCHAR", []) for i in range(arity)]
    return Table([*arguments, Column("weight", "DOUBLE", [])], origin, [])


def reserved_name(cell: str) -> str | None:
    """The reserved column that a header cell names, if any."""
    name = "_".join(cell.lower().split()).replace("-", "_")
    return name if name in RESERVED_COLUMNS else None


def column_names(cells: Sequence[str], place: Place) -> list[str]:
    """Names that differ even to DuckDB, which ignores case."""
    names: dict[str, str] = {}
    for position, cell in enumerate(cells, 1):
        name = reserved_name(cell) or cell.strip() or f"column{position}"
        if name in RESERVED_COLUMNS and name in names:
            raise DynaError(f"two columns are named {name}", place, "rename or remove one")
        while name.lower() in names:
            name += f"_{position}"
        names[name.lower()] = name
    return list(names.values())


def is_number(cell: str) -> bool:
    """Whether the cell is written in digits, with a decimal point or comma."""
    cell = cell.strip()
    return bool(NUMBER.fullmatch(cell.replace(",", "."))) and not cell[-1].isalpha()


def truth_values(cells: Sequence[str]) -> list[bool] | None:
    """The cells as truth values, if there are some and each is `true` or `false`."""
    try:
        return [_TRUTH_VALUES[cell.strip().lower()] for cell in cells] or None
    except KeyError:
        return None


def integers(cells: Sequence[str]) -> list[int] | None:
    """The cells as integers, if every one is canonical and fits 64 bits."""
    joined = "\n".join(cells) + "\n"  # One match is much faster than one for each cell.
    if not _CANONICAL_INTEGERS.fullmatch(joined) or joined.count("\n") != len(cells):
        return None
    values = list(map(int, cells))
    return values if min(values) in INTEGER_RANGE and max(values) in INTEGER_RANGE else None


def weight_column(
    name: str, cells: Sequence[str], names: Sequence[str], report: CellFaults, commas: bool = False
) -> Column:
    """The column `weight` or `log_weight`, among the columns `names`.

    Weights that no double can hold turn it into `log_weight`, unless there is one already.
    With `commas`, even 1,234 is known to have a decimal comma.
    """
    if name == "weight" and (truths := truth_values(cells)):
        return Column(name, "BOOLEAN", truths)
    numbers = cells
    if not all(map(NUMBER.fullmatch, cells)):
        known = len(report.problems)
        numbers = _respelled(name, cells, report, commas)
        if len(report.problems) > known:
            return Column(name, "DOUBLE", [])
    warn_of_thousands(name, cells, report, commas)
    values = list(map(float, numbers))
    if "log_weight" in names:
        return Column(name, "DOUBLE", values)
    tiny = sys.float_info.min
    doubtful = {n for n, v in zip(numbers, values, strict=True) if not tiny <= abs(v) < math.inf}
    logs = {n: log for n in doubtful if (log := log_if_out_of_range(n)) is not None}
    if not logs:
        return Column(name, "DOUBLE", values)
    for row, (number, value) in enumerate(zip(numbers, values, strict=True)):
        if number.startswith("-") and (value or number in logs):
            report.add(
                row,
                "negative weights cannot be mixed with weights so small"
                " or large that they must be kept as logs",
                "keep the size of every non-zero weight between 1e-307 and 1e308",
            )
    values = [logs.get(n) or log_of(v) for n, v in zip(numbers, values, strict=True)]
    return Column("log_weight", "DOUBLE", values)


def number_column(name: str, cells: Sequence[str], report: CellFaults, commas: bool) -> Column:
    """An argument that the program declares to be a number."""
    if (whole := integers([cell.strip() for cell in cells])) is not None:
        return Column(name, "BIGINT", whole)
    known = len(report.problems)
    numbers = _respelled(name, cells, report, commas)
    if len(report.problems) > known:
        return Column(name, "DOUBLE", [])
    warn_of_thousands(name, cells, report, commas)
    return Column(name, "DOUBLE", [*map(float, numbers)])


def decimal_mark(cells: Sequence[str], commas: bool) -> str:
    """`.` or `,` if the cells are meant as decimals, else nothing.

    Gaps and thousands separators do not count against that. They are errors if numbers are needed.
    """
    fractions = []
    for cell in cells:
        if is_number(cell) or _GROUPED.fullmatch(cell):
            fractions += [cell] if re.search("[^-+0-9eE]|[eE][-+]", cell) else []
        elif cell and cell not in ("-", "?") and not MISSING.fullmatch(cell):
            return ""
    if not fractions:
        return ""
    are_commas = all("," in cell and is_number(cell) for cell in fractions)
    is_sure = commas or not all(map(_MAYBE_THOUSANDS.fullmatch, fractions))
    return "," if are_commas and is_sure else "."


def warn_of_thousands(name: str, cells: Sequence[str], report: CellFaults, commas: bool) -> None:
    """Where every decimal could be a number of thousands, as 1.250 could, and the file suggests it.

    It does if decimal commas are to be expected, or if 1.250 stands beside 980, since a program
    would have written 1.25 or else 980.000.
    """
    marked = []
    for row, cell in enumerate(map(str.strip, cells)):
        if _MAYBE_GROUPED.fullmatch(cell):
            marked.append((row, cell))
        elif len(cell.lstrip("+-")) > 3 or not cell.lstrip("+-").isdecimal():
            return
    is_padded = len(marked) < len(cells) and any(cell.endswith("0") for _, cell in marked)
    if marked and (is_padded or (commas and "." in marked[0][1])):
        row, cell = marked[0]
        decimal, whole = float(cell.replace(",", ".")), re.sub("[.,]", "", cell)
        message = f"the {name} {cell} is read as {decimal:g}, but may mean {whole}"
        hint = "remove any thousands separators, or write decimals with another number of digits"
        warn(Problem(message, report.place(row), hint))


def _respelled(name: str, cells: Sequence[str], report: CellFaults, commas: bool) -> list[str]:
    cells = [cell.strip().replace("\N{MINUS SIGN}", "-") for cell in cells]
    numbers = [cell.replace(",", ".") for cell in cells]
    points = any("." in cell and NUMBER.fullmatch(cell) for cell in cells)
    commas = commas or any("," in c and not _MAYBE_THOUSANDS.fullmatch(c) for c in cells)
    for row, (cell, number) in enumerate(zip(cells, numbers, strict=True)):
        if not cell:
            report.add(row, f"the {name} is empty", "give a number, or remove the row")
        elif not NUMBER.fullmatch(number):
            hint = "write it like 0.25 or 1e-9, without units or thousands separators"
            report.add(row, f"the {name} {cell!r} is not a number", hint)
        elif "," in cell and (points or not commas):
            report.add(
                row,
                f"the comma in the {name} {cell} could mark decimals or thousands",
                "use a decimal point throughout the column, and no thousands separators",
            )
    return numbers
