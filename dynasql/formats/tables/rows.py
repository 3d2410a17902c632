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
from dynasql.formats.tables.columns import WEIGHT_COLUMNS, is_number, reserved_name, truth_values
from dynasql.formats.tables.line_ends import QUOTED_CELL
from dynasql.formats.text import warn
from dynasql.numerals import NUMBER

Row = tuple[str, ...]

# Other spaces, such as the no-break space, are part of a value.
PADDING = " \t"
# Rarest in ordinary values first, which settles ties.
_SEPARATORS = "\t;,|"
_SAMPLE_LINES = 200
_LONGEST_CELL = 2**31 - 1
_TOTAL = re.compile(r"(Grand )?(Totals?|TOTALS?|Sum|SUM):?")
_DECLARATION = re.compile(r'"?sep=([^\n"])"?[,;\t ]*(?=\n|$)', re.IGNORECASE)


class NumberCell(str):
    """A cell that a spreadsheet holds as a number."""

    __slots__ = ()


class TextCell(str):
    """A cell that a spreadsheet holds as text, whatever it looks like."""

    __slots__ = ()


class Rows(NamedTuple):
    """Rows that are not blank, and the line on which each starts."""

    rows: list[Row]
    lines: list[int]
    separator: str
    # The cells whose outer spaces are meant, as they are between quotes.
    exact: frozenset[str] = frozenset()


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
    exact = frozenset() if literal or '"' not in text else _padded_in_quotes(text)
    kept: list[object] = list(map(str.strip, map("".join, rows)))
    if spaces := [i for i, filled in enumerate(kept) if not filled and any(rows[i])]:
        width = _usual_width(list(compress(rows, kept)))
        for i in spaces:
            is_meant = any(cell.strip(PADDING) or cell in exact for cell in rows[i])
            kept[i] = is_meant and len(rows[i]) == width
    return Rows(list(compress(rows, kept)), list(compress(lines, kept)), separator, exact)


def _padded_in_quotes(text: str) -> frozenset[str]:
    """The csv module does not say which cells were quoted."""
    if not re.search(r'"[ \t]|[ \t]"', text):
        return frozenset()
    cells = (quoted[1:-1].replace('""', '"') for quoted in QUOTED_CELL.findall(text))
    return frozenset(cell for cell in cells if cell != cell.strip(PADDING))


def warn_of_total(last: Row, place: Place) -> None:
    """Spreadsheets often end with a row that adds up the others."""
    first = next((cell for cell in last if cell.strip()), "")
    if _TOTAL.fullmatch(first.strip()) and any(map(is_number, last)):
        warn("this row is read like the others, but may be their total", place, "if so, remove it")


def has_group_titles(first: Row, second: Row) -> bool:
    """Whether the first row may only name groups of the columns that the second names."""
    has_gaps = not all(map(str.strip, first)) and all(map(str.strip, second))
    return has_gaps and not any(map(is_number, (*first, *second)))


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
    # The csv module would end a row at a CR, and refuse a long cell.
    stream = io.StringIO(text.replace("\r", "\0"), newline="\n")
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), _LONGEST_CELL)))
    reader = csv.reader(stream, delimiter=separator, strict=True, skipinitialspace=bool(spaced))
    quoted: list[Row] = []
    try:
        quoted.extend(map(tuple, reader))
    except csv.Error as error:
        literal = _split_literally(text, separator)
        if '"' not in text or separator == "\t" or not _first_quoted_row(literal):
            return literal, True
        line = sum("".join(row).count("\n") + 1 for row in quoted) + 1
        raise DynaError(
            f"cannot read the quotes in this row: {error}",
            Place(origin, line, text=text.split("\n")[line - 1]),
            'a quoted cell ends with " just before the separator, and a " inside it is doubled',
        ) from None
    if "\r" in text:
        quoted = [tuple(cell.replace("\0", "\r") for cell in row) for row in quoted]
    if '"' in text and any(_may_be_swallowed(cell, separator) for row in quoted for cell in row):
        literal = _split_literally(text, separator)
        if _are_quotes_literal(literal, quoted, separator, origin):
            return literal, True
    return quoted, False


def _are_quotes_literal(
    literal: Sequence[Row], quoted: Sequence[Row], separator: str, origin: str
) -> bool:
    """Which of two readings makes the better table."""
    if _first_quoted_row(literal[:1]) and not any(_flaws(quoted)):
        return False
    if (own := _flaws(literal)) != (other := _flaws(quoted)):
        return own < other
    is_literal = separator == "\t" or any('"' in row for row in literal)
    is_plain = separator == "\t" and not any(map(reserved_name, quoted[0]))
    if origin and not is_plain and not any('"' in row for row in literal):
        line = next((n for n, row in enumerate(literal, 1) if row not in quoted[n - 1 : n]), 0)
        reading = "an ordinary character" if is_literal else "the start of a cell of several lines"
        hint = "the table would fit either way; JSON Lines and Parquet leave no doubt"
        warn(f"the quote in this row is read as {reading}", Place(origin, line), hint)
    return is_literal


def _flaws(rows: Sequence[Row]) -> tuple[int, int]:
    """The rows of an unusual width, and those that lack a weight where the header names one."""
    filled = [row for row in rows if not _is_blank(row)]
    widths = Counter(map(len, filled))
    names = [reserved_name(cell) for cell in filled[0]] if filled else []
    columns = [i for i, name in enumerate(names) if name in WEIGHT_COLUMNS]
    cells = (row[i].strip() for row in filled[1:] for i in columns if i < len(row))
    unweighted = sum(not (is_number(c) or NUMBER.fullmatch(c) or truth_values([c])) for c in cells)
    return widths.total() - max(widths.values(), default=0), unweighted


def _split_literally(text: str, separator: str) -> list[Row]:
    """What looked like a quoted cell still has the file's own line ends."""
    return [tuple(line.split(separator)) for line in re.split(r"\r*\n", text)]


def _may_be_swallowed(cell: str, separator: str) -> bool:
    """Whether the cell may be what lay between two bare `"` tokens."""
    if "\n" in cell:
        return separator in cell or cell[0] == "\n"
    return cell == separator == "\t"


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
