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

from dynasql.errors import display_width

Row = Sequence[Any]
_ROWS_MEASURED = 2_000


def write_results(
    stream: TextIO, form: str, results: Sequence[tuple[str, Sequence[str], Iterable[Row]]]
) -> None:
    """Each has a heading, which only several tables need, and its columns and rows."""
    for n, (heading, columns, rows) in enumerate(results):
        stream.write("\n" * (n > 0))
        stream.write(f"{heading}\n" * (len(results) > 1 and form == "table"))
        write_rows(stream, form, columns, rows)


def write_rows(stream: TextIO, form: str, columns: Sequence[str], rows: Iterable[Row]) -> None:
    sys.set_int_max_str_digits(0)
    if form == "table":
        _write_table(stream, columns, rows)
    elif form == "jsonl":
        for row in rows:
            record = dict(zip(columns, map(_json_value, row), strict=True))
            stream.write(json.dumps(record, ensure_ascii=False) + "\n")
    else:
        _write_delimited(stream, "," if form == "csv" else "\t", itertools.chain([columns], rows))


def _write_delimited(stream: TextIO, separator: str, rows: Iterable[Row]) -> None:
    # Unlike the csv module, this also quotes outer spaces, which readers would drop.
    needs_quotes = re.compile(rf'[{separator}"\r\n]|\A\s|\s\Z|\A\Z').search

    @lru_cache(maxsize=2**16)
    def field(text: str) -> str:
        return '"' + text.replace('"', '""') + '"' if needs_quotes(text) else text

    for row in rows:
        cells = [str(c) if type(c) in (int, float) else field(_spelled(c)) for c in row]
        stream.write(separator.join(cells) + "\n")


def _json_value(cell: Any) -> Any:
    """JSON has no infinities, so they are the text that most languages read as such."""
    if isinstance(cell, tuple):
        return [_json_value(part) for part in cell]
    return json.dumps(cell) if isinstance(cell, float) and not math.isfinite(cell) else cell


def _spelled(cell: Any, rounded: bool = False) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, tuple):
        return f"({', '.join(_spelled(part, rounded) for part in cell)})"
    return f"{cell:.6g}" if rounded and isinstance(cell, float) else str(cell)


def _write_table(stream: TextIO, columns: Sequence[str], rows: Iterable[Row]) -> None:
    rounded, rest = stream.isatty(), iter(rows)
    first = list(itertools.islice(rest, _ROWS_MEASURED))
    is_text = [any(isinstance(row[n], str) for row in first) for n in range(len(columns))]

    def cells(row: Row) -> list[str]:
        spelled = (_spelled(cell, rounded) for cell in row)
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
