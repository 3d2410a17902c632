"""One sheet of an Excel workbook, as rows of cells that remember their types."""

from __future__ import annotations

import datetime
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynasql.errors import DynaError, Place, Problem, raise_all
from dynasql.formats.format_names import suffix_of
from dynasql.formats.tables.rows import NumberCell, Rows, TextCell
from dynasql.formats.text import MOST_EXPANSION, MOST_UNPACKED_BYTES, opened, source_name, warn
from dynasql.times import spell_time

if TYPE_CHECKING:
    from openpyxl import Workbook

_ZIP = b"PK\x03\x04"
# A spreadsheet keeps so many digits of a number, so longer integers are stored as text.
EXACT_DIGITS = 15
# What openpyxl lets through from a damaged file. Its XML parsers raise kinds of SyntaxError.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, SyntaxError)
_MOST_CELLS = 30_000_000
# Even an empty row takes the memory of so many cells.
_CELLS_PER_ROW = 16
_BAD_CONTENTS = (LookupError, ValueError, TypeError, NotImplementedError)


class _TooLargeError(Exception):
    """A small file may declare a vast sheet."""


def is_workbook(path: str | Path) -> bool:
    """By its contents, so that a CSV file with the wrong name is still read."""
    if str(path) == "-" or not Path(path).is_file():
        return False
    with opened(path) as file:
        if file.read(4) != _ZIP:
            return False
        try:
            with zipfile.ZipFile(file) as archive:
                return "xl/workbook.xml" in archive.namelist()
        except zipfile.BadZipFile:
            return suffix_of(path) == ".xlsx"


def read_sheet(path: str | Path, is_list: bool = False) -> Rows:
    """A row's line is its number in the sheet. Unless the table may be a list, a sheet of one
    column, such as a page of notes, gives way to a wider one."""
    origin = source_name(path)
    with opened(path) as file:
        data = file.read()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(part.file_size for part in archive.infolist())
        if unpacked > max(MOST_UNPACKED_BYTES, MOST_EXPANSION * len(data)):
            raise _TooLargeError(f"unpacks to more than {MOST_EXPANSION} times its size")
        with warnings.catch_warnings():
            # They concern styles and extensions, which hold no values.
            warnings.filterwarnings("ignore", module="openpyxl")
            titles, cells = _first_sheet(data, is_list)
            _check_cells(data, titles[0] if titles else "", cells, origin)
    except _TooLargeError as error:
        raise DynaError(f"the workbook {error}", Place(origin), "save its table as CSV") from None
    except (*_DAMAGE, *_BAD_CONTENTS) as error:
        message = f"the workbook is damaged or cut short ({error})"
        raise DynaError(message, Place(origin), "save it again, as .xlsx or CSV") from None
    if len(titles) > 1:
        others = ", ".join(map(repr, titles[1:]))
        hint = "to read another, move it to the front or save it on its own"
        warn(f"only the sheet {titles[0]!r} is read, and not {others}", Place(origin), hint)
    numbered = [(n, tuple(_spelled(cell.value) for cell in row)) for n, row in enumerate(cells, 1)]
    numbered = [(n, row) for n, row in numbered if any(row)]
    width = max((len(row) for _, row in numbered), default=0)
    rows = [row + ("",) * (width - len(row)) for _, row in numbered]
    exact = frozenset(cell for row in rows for cell in row if cell != cell.strip())
    return Rows(rows, [n for n, _ in numbered], "\t", exact)


def _load(data: bytes, with_formulas: bool) -> closing[Workbook]:
    import openpyxl

    stream = io.BytesIO(data)
    return closing(
        openpyxl.load_workbook(
            stream, read_only=True, data_only=not with_formulas, keep_links=False
        )
    )


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs note a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    cells = 0
    for row in sheet.iter_rows():
        if (cells := cells + max(len(row), _CELLS_PER_ROW)) > _MOST_CELLS:
            raise _TooLargeError(f"spans more than {_MOST_CELLS:,} cells")
        yield row


def _first_sheet(data: bytes, is_list: bool) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The names of the visible sheets that hold anything, and the cells of the one put first."""

    def has_row_of(sheet: Any, width: int) -> bool:
        return any(sum(cell.value is not None for cell in row) >= width for row in _rows(sheet))

    with _load(data, with_formulas=False) as book:
        sheets = [s for s in book.worksheets if s.sheet_state == "visible" and has_row_of(s, 1)]
        if len(sheets) > 1 and not is_list:
            sheets.sort(key=lambda sheet: not has_row_of(sheet, 2))
        return [sheet.title for sheet in sheets], list(_rows(sheets[0])) if sheets else []


def _check_cells(data: bytes, title: str, cells: list[tuple[Any, ...]], origin: str) -> None:
    problems = [
        Problem(f"the cell {c.coordinate} holds the error {c.value}", Place(origin, c.row))
        for row in cells
        for c in row
        if c.data_type == "e"
    ]
    gaps = {
        c.coordinate
        for row in cells
        for c in row
        # A formula whose result is empty text has the type of text.
        if c.value is None and c.data_type == "n" and hasattr(c, "coordinate")
    }
    if gaps:
        hint = "open the workbook in a spreadsheet program and save it, which computes them"
        with _load(data, with_formulas=True) as book:
            problems += [
                Problem(f"the formula in {c.coordinate} has no result", Place(origin, c.row), hint)
                for row in _rows(book[title])
                for c in row
                if c.data_type == "f" and c.coordinate in gaps
            ]
    raise_all(problems)


def _spelled(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        is_whole = abs(value) < 2**63 and value == int(value)
        return NumberCell(int(value) if is_whole else value)
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return TextCell(spell_time(value))
    text = str(value)
    if "_x" in text:
        from openpyxl.utils.escape import unescape

        # The two halves of a character may each be escaped.
        text = unescape(text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    digits = text.removeprefix("-")
    return text if digits.isdecimal() and len(digits) > EXACT_DIGITS else TextCell(text)
