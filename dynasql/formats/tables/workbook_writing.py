"""Results as an Excel workbook, in which text is never taken for a number or a formula."""

from __future__ import annotations

import errno
import io
import itertools
import math
import os
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from dynasql.errors import DynaError
from dynasql.formats.tables.printing import Row, spelled_cell
from dynasql.formats.tables.workbook_reading import EXACT_DIGITS

_MOST_ROWS = 1_048_576
_MOST_CHARACTERS = 32_767
_LONGEST_TITLE = 31
# What XML cannot hold or would change, and an underscore that would be taken to begin an escape.
_ESCAPED = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_HINT = "write a .csv, .parquet or .duckdb file"


def write_workbook(path: Path, results: Sequence[tuple[str, Sequence[str], Iterable[Row]]]) -> None:
    """A sheet for each result, which has a name, columns and rows."""
    import openpyxl

    # With lxml, a temporary file that cannot be written gives an error such as IO_ENOSPC.
    failures = (sys.modules["lxml.etree"].SerialisationError,) if openpyxl.LXML else ()
    try:
        path.write_bytes(_packed(results))
    except failures as error:
        number = getattr(errno, str(error).removeprefix("IO_"), errno.EIO)
        raise OSError(number, os.strerror(number)) from None


def _packed(results: Sequence[tuple[str, Sequence[str], Iterable[Row]]]) -> bytes:
    from openpyxl import Workbook

    sys.set_int_max_str_digits(0)
    # An archive on a full disk would fail again when it is collected, with a traceback.
    book, packed = Workbook(write_only=True), io.BytesIO()
    try:
        for name, columns, rows in results:
            # Room is left for the number that tells two sheets of one name apart.
            title = re.sub(r"\W", "_", name)[: _LONGEST_TITLE - 3]
            sheet = book.create_sheet(title)
            for n, row in enumerate(itertools.chain([columns], rows), 1):
                if n > _MOST_ROWS:
                    message = f"{name} has more rows than the {_MOST_ROWS:,} that a sheet holds"
                    raise DynaError(message, hint=_HINT)
                sheet.append([_cell(sheet, value, n) for value in row])
    except BaseException:
        # Each sheet has a temporary file open, which only saving removes.
        book.save(packed)
        raise
    book.save(packed)
    return packed.getvalue()


def _cell(sheet: Any, value: Any, row: int) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if value is None or isinstance(value, bool):
        return value
    is_number = (isinstance(value, int) and abs(value) < 10**EXACT_DIGITS) or (
        isinstance(value, float) and math.isfinite(value)
    )
    text = _ESCAPED.sub(lambda found: f"_x{ord(found[0]):04X}_", spelled_cell(value))
    if len(text) > _MOST_CHARACTERS:
        message = f"a value in row {row:,} is longer than the {_MOST_CHARACTERS:,} characters"
        raise DynaError(f"{message} that a cell holds", hint=_HINT)
    # Given a number, openpyxl would drop its last digit; given text, it would look for a formula.
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "n" if is_number else "s"
    if not is_number:
        cell.number_format = "@"
    return cell
