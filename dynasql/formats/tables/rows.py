"""Delimited text to rows of cells: which separator it has, and what its quotes mean."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import accumulate, compress
from typing import NamedTuple

from dynasql.errors import DynaError, Place
from dynasql.formats.tables.columns import is_number, reserved_name
from dynasql.formats.text import warn

Row = tuple[str, ...]

# Rarest in ordinary values first, which settles ties.
_SEPARATORS = "\t;,|"
_SAMPLE_LINES = 200
_DECLARATION = re.compile(r'"?sep=([^\n"])"?[,;\t ]*(?=\n|$)', re.IGNORECASE)


class Rows(NamedTuple):
    """Rows that are not blank, and the line on which each starts."""

    rows: list[Row]
    lines: list[int]
    separator: str


def split_rows(text: str, origin: str, usual_separator: str, arities: Collection[int]) -> Rows:
    """`usual_separator` is the one that the file's name suggests."""
    if declared := _DECLARATION.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _find_separator(text, origin, usual_separator, arities)
    rows, literal = _split(text, separator, origin)
    lines: Sequence[int] = range(1, len(rows) + 1)
    if literal:
        _warn_of_kept_quotes(rows, origin)
    elif '"' in text and len(rows) < text.count("\n") + 1 - text.endswith("\n"):
        lines = list(accumulate(("".join(row).count("\n") + 1 for row in rows), initial=1))
    kept = list(map(str.strip, map("".join, rows)))
    return Rows(list(compress(rows, kept)), list(compress(lines, kept)), separator)


def _is_blank(row: Row) -> bool:
    return not "".join(row).strip()


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(map(len, rows))
    # Titles can outnumber the rows of a small table.
    return max(widths, key=lambda width: (width > 1, widths[width]), default=0)


def _find_separator(text: str, origin: str, usual: str, arities: Collection[int]) -> str:
    sample = "\n".join(text.lstrip("\n").split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])
    scores = {}
    for separator in filter(sample.__contains__, _SEPARATORS):
        try:
            rows = _split(sample, separator, "")[0]
        except DynaError:  # The sample may end inside a quoted cell.
            rows = [tuple(line.split(separator)) for line in sample.split("\n")]
        rows = [row for row in rows if not _is_blank(row)]
        width = _usual_width(rows)
        if width < 2:
            continue
        first = next(i for i, row in enumerate(rows) if len(row) > 1)
        fitting = [row for row in rows if len(row) == width]
        named = any(reserved_name(cell.strip('"')) for cell in rows[first] + fitting[0])
        numeric = any(all(is_number(row[i]) for row in fitting[-20:]) for i in range(width))
        # A list of words may have some that hold a separator.
        rare = first > 0 and 2 * len(fitting) <= len(rows)
        if separator != usual and not named and (rare or (set(arities) == {1} and not numeric)):
            continue
        scores[separator] = (len(fitting), named, numeric, width in arities, separator == usual)
    # Commas split 1;2;0,5 evenly too.
    rivals = {",", ";"} <= scores.keys() and scores[";"][:3] >= scores[","][:3]
    if rivals and re.search(r"[0-9],[0-9]", sample):
        del scores[","]
    best = max(scores, key=scores.__getitem__, default=usual)
    ties = [other for other in scores if other != best and scores[other][:4] == scores[best][:4]]
    if ties and best != "\t":
        warn(
            f"columns are split at {best!r}, but {ties[0]!r} would fit as well",
            Place(origin),
            f"say which with a first line such as sep={best}",
        )
    return best


def _split(text: str, separator: str, origin: str) -> tuple[list[Row], bool]:
    """The rows, and whether quotes had to be taken as ordinary characters.

    Many programs write tokens bare, so that `"` may be a word. Read as a quote, it would
    swallow the rows up to the next one.
    """
    spaced = separator != " " and re.search(re.escape(separator) + r' +"[^"\n]*"', text)
    stream = io.StringIO(text, newline="\n")
    reader = csv.reader(stream, delimiter=separator, strict=True, skipinitialspace=bool(spaced))
    quoted: list[Row] = []
    try:
        quoted.extend(map(tuple, reader))
    except csv.Error as error:
        literal = [tuple(line.split(separator)) for line in text.split("\n")]
        if '"' not in text or separator == "\t" or not _first_quoted_row(literal):
            return literal, True
        line = sum("".join(row).count("\n") + 1 for row in quoted) + 1
        raise DynaError(
            f"cannot read the quotes in this row: {error}",
            Place(origin, line, text=text.split("\n")[line - 1]),
            'a quoted cell ends with " just before the separator, and a " inside it is doubled',
        ) from None
    if '"' in text and any(_may_be_swallowed(cell, separator) for row in quoted for cell in row):
        literal = [tuple(line.split(separator)) for line in text.split("\n")]
        if _misfits(literal) <= _misfits(quoted):
            return literal, True
    return quoted, False


def _may_be_swallowed(cell: str, separator: str) -> bool:
    """Whether the cell may be what lay between two bare `"` tokens."""
    if "\n" in cell:
        return separator in cell or cell[0] == "\n"
    return cell == separator == "\t"


def _misfits(rows: Sequence[Row]) -> int:
    widths = Counter(len(row) for row in rows if not _is_blank(row))
    return widths.total() - max(widths.values(), default=0)


def _first_quoted_row(rows: Sequence[Row]) -> int:
    """The number, from 1, of the first row with a cell between quotes; else 0."""
    for number, row in enumerate(rows, 1):
        if any(len(cell) > 2 and cell[0] == cell[-1] == '"' for cell in row):
            return number
    return 0


def _warn_of_kept_quotes(rows: Sequence[Row], origin: str) -> None:
    if line := _first_quoted_row(rows):
        warn(
            "the quotes in this row are kept as part of its values, since others do not pair up",
            Place(origin, line),
            'to quote cells, write a " that is a value as """"',
        )
