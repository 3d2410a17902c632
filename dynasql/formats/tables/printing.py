"""Rows as text."""

from __future__ import annotations

import itertools
import json
import math
import re
import sys
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, TextIO

from dynasql.errors import Problem, display_width, warn
from dynasql.numerals import NUMBER

Row = Sequence[Any]
_ROWS_MEASURED = 2_000
# A sign on its own stays text in a spreadsheet.
_FORMULA = re.compile(r"\s*[-=+@].", re.DOTALL)


def write_results(
    stream: TextIO,
    form: str,
    results: Sequence[tuple[str, Sequence[str], Iterable[Row]]],
    escapes_formulas: bool = False,
) -> None:
    """Each has a heading, which only several tables need, and its columns and rows."""
    for n, (heading, columns, rows) in enumerate(results):
        stream.write("\n" * (n > 0))
        stream.write(f"{heading}\n" * (len(results) > 1 and form == "table"))
        write_rows(stream, form, columns, rows, escapes_formulas)


def write_rows(
    stream: TextIO,
    form: str,
    columns: Sequence[str],
    rows: Iterable[Row],
    escapes_formulas: bool = False,
) -> None:
    sys.set_int_max_str_digits(0)
    if form == "table":
        _write_table(stream, columns, rows)
    elif form == "jsonl":
        for row in rows:
            record = dict(zip(columns, map(_json_value, row), strict=True))
            stream.write(json.dumps(record, ensure_ascii=False) + "\n")
    else:
        separator = "," if form == "csv" else "\t"
        _write_delimited(stream, separator, itertools.chain([columns], rows), escapes_formulas)


def _write_delimited(
    stream: TextIO, separator: str, rows: Iterable[Row], escapes_formulas: bool
) -> None:
    # Unlike the csv module, this also quotes what readers would drop from the ends of a cell.
    needs_quotes = re.compile(rf'[{separator}"\r\n]|\A[\s\ufeff]|\s\Z|\A\Z').search
    # A zero byte marks a binary file, and some lines of a cell pass for rows with a bare quote.
    is_unreadable = re.compile(rf"\0|{separator} *[-+.\deE]+\s*\n").search
    # The first cell of each sort.
    formula = unreadable = ""

    @lru_cache(maxsize=2**16)
    def field(text: str) -> str:
        nonlocal formula, unreadable
        if _FORMULA.match(text) and not NUMBER.fullmatch(text):
            formula = formula or text
            text = f"'{text}" if escapes_formulas else text
        if not text.isprintable() and is_unreadable(text):
            unreadable = unreadable or text
        return '"' + text.replace('"', '""') + '"' if needs_quotes(text) else text

    for row in rows:
        cells = [str(c) if type(c) in (int, float) else field(spelled_cell(c)) for c in row]
        stream.write(separator.join(cells) + "\n")
    if formula and not escapes_formulas:
        message = f"a spreadsheet would run cells such as {formula[:40]!r} as formulas"
        warn(Problem(message, hint="to open it in one, write .xlsx or pass --escape-formulas"))
    if unreadable:
        cause = "a zero byte" if "\0" in unreadable else "what looks like a row"
        message = f"the cell {unreadable[:40]!r} holds {cause}, so it may not be read back"
        warn(Problem(message, hint="write JSON Lines or Parquet"))


def _json_value(cell: Any) -> Any:
    """JSON has no infinities, so they are the text that most languages read as such."""
    if isinstance(cell, tuple):
        return [_json_value(part) for part in cell]
    return json.dumps(cell) if isinstance(cell, float) and not math.isfinite(cell) else cell


def spelled_cell(cell: Any, rounded: bool = False) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, tuple):
        return f"({', '.join(spelled_cell(part, rounded) for part in cell)})"
    return f"{cell:.6g}" if rounded and isinstance(cell, float) else str(cell)


def _write_table(stream: TextIO, columns: Sequence[str], rows: Iterable[Row]) -> None:
    rounded, rest = stream.isatty(), iter(rows)
    first = list(itertools.islice(rest, _ROWS_MEASURED))
    is_text = [any(isinstance(row[n], str) for row in first) for n in range(len(columns))]

    def cells(row: Row) -> list[str]:
        spelled = (spelled_cell(cell, rounded) for cell in row)
        return [text if text.isprintable() else repr(text)[1:-1] for text in spelled]

    measured = [cells(row) for row in (columns, *first)]
    widths = [max(map(display_width, column)) for column in zip(*measured, strict=True)]
    for row in itertools.chain(measured, map(cells, rest)):
        gaps = [
            " " * (width - display_width(cell)) for cell, width in zip(row, widths, strict=True)
        ]
        padded = (
            c + gap if left else gap + c for c, gap, left in zip(row, gaps, is_text, strict=True)
        )
        stream.write("  ".join(padded).rstrip(" ") + "\n")
