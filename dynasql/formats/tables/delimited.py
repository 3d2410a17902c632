"""The rows of a CSV file, a TSV file or a sheet, as people write them, to a table."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from itertools import count

from dynasql.errors import DynaError, Place, counted
from dynasql.formats.tables.columns import (
    IGNORED,
    MISSING,
    WEIGHT_COLUMNS,
    CellFaults,
    IsNamed,
    column_names,
    decimal_mark,
    integers,
    is_number,
    nullable_column,
    number_column,
    reserved_name,
    types_by_name,
    warn_of_thousands,
    weight_column,
)
from dynasql.formats.tables.header import HeaderGuess, judge_header
from dynasql.formats.tables.line_ends import unify_row_ends
from dynasql.formats.tables.rows import (
    PADDING,
    NumberCell,
    Rows,
    TextCell,
    has_group_titles,
    split_rows,
    warn_of_total,
)
from dynasql.formats.text import warn
from dynasql.tables import Column, Table

_MOST_TITLE_ROWS = 30


def parse_delimited(
    text: str,
    origin: str,
    usual_separator: str,
    arities: Collection[int] = (),
    header: bool | None = None,
    types: Collection[Sequence[str]] = (),
    is_named: IsNamed | None = None,
) -> Table:
    rows = split_rows(unify_row_ends(text, origin), origin, usual_separator, arities)
    return table_of_rows(rows, origin, arities, header, types, is_named)


def table_of_rows(
    found: Rows,
    origin: str,
    arities: Collection[int] = (),
    header: bool | None = None,
    types: Collection[Sequence[str]] = (),
    is_named: IsNamed | None = None,
) -> Table:
    if not found.rows:
        raise DynaError(
            "the file has no values", Place(origin), "even an empty table needs a header"
        )
    found = _without_titles(found, origin, header)
    cells = _filled_columns(found, origin)
    top = Place(origin, found.lines[0])
    if len(cells) == 1:
        _refuse_spaces_as_separators(cells[0], arities, top)

    verdict = judge_header(cells, arities) if header is None else HeaderGuess(header, certain=True)
    report = CellFaults(origin, found.lines[verdict.header :])
    if verdict.header:
        _refuse_repeated_header(found, report)
    if verdict.header and len(found.rows) > 3:
        warn_of_total(found.rows[-1], Place(origin, found.lines[-1]))
    if not verdict.certain:
        warn(
            f"the first row ({', '.join(column[0] for column in cells)}) is read as "
            + ("a header, but may be data" if verdict.header else "data, but may be a header"),
            top,
            "say which with --header or --no-header",
        )
    if verdict.header:
        cells = cells if is_named else _without_row_numbers(cells, arities, top)
        names = column_names([column[0] for column in cells], top)
        cells = [column[1:] for column in cells]
    else:
        names = _default_names(cells, arities, top)

    declared, commas = types_by_name(names, types), found.separator == ";"

    def typed(name: str, column: list[str], report: CellFaults) -> Column:
        if name in WEIGHT_COLUMNS and not is_named:
            return weight_column(name, column, names, report, commas)
        if declared.get(name) == "number":
            return number_column(name, column, report, commas)
        if declared.get(name) == "text" and "" not in column:
            return Column(name, "VARCHAR", _trimmed(name, column, found.exact, report))
        kinds = set(map(type, column))
        if kinds == {TextCell} and "" not in column:
            return _text_in_sheet(name, column, report)
        if kinds == {NumberCell} and name != "example" and not _has_long_integer(column):
            return number_column(name, column, report, commas)
        return argument_column(name, column, found.exact, report, commas)

    columns = []
    for name, column in zip(names, cells, strict=True):
        is_ignored = declared.get(name) == IGNORED and "" in column
        if (is_named and name != "example") or (is_ignored and integers([*filter(None, column)])):
            is_read = not is_named or is_named(name)
            rows = [n for n, cell in enumerate(column) if cell] if is_read else []
            columns.append(nullable_column(name, column, rows, report, typed))
        else:
            columns.append(typed(name, column, report))
    report.check()
    return Table(columns, origin, report.lines)


def _without_titles(found: Rows, origin: str, header: bool | None) -> Rows:
    """Drop the rows above the table: those of one cell, or any short ones above a sure header."""
    top = found.rows[:_MOST_TITLE_ROWS]
    sizes = [sum(map(bool, row)) for row in top]
    start = sizes.index(max(sizes))
    sure = any(map(reserved_name, top[start])) and not any(map(is_number, top[start]))
    short = all(sizes[i] == 1 or len(top[i]) < len(top[start]) for i in range(start))
    is_weighted = any(reserved_name(cell) in WEIGHT_COLUMNS for cell in top[start])
    short = short or (start == 1 and is_weighted and has_group_titles(*top[:2]))
    sure = sure and short and header is not False
    if any(reserved_name(cell) for row in top[:start] for cell in row):
        return found
    if not sure:
        start = next((i for i, size in enumerate(sizes) if size > 1), 0)
        # One long row among words is a ragged row, and `,name` is the header that pandas writes.
        if 2 * sizes.count(1) > len(sizes) + start or not top[0][0].strip():
            return found
        if start and start == len(found.rows) - 1:
            return found
    if start and not sure:
        warn(
            f"skipped {counted(start, 'row')} above the table, as a title",
            Place(origin, found.lines[0], text=found.separator.join(top[0])),
        )
    return found._replace(rows=found.rows[start:], lines=found.lines[start:])


def _filled_columns(found: Rows, origin: str) -> list[list[str]]:
    """The cells by column, without columns that are empty from top to bottom."""
    rows = found.rows
    width = len(rows[0])
    if set(map(len, rows)) != {width}:
        while not rows[0][width - 1].strip():
            width -= 1
        report = CellFaults(origin, found.lines)
        for i, row in enumerate(rows):
            if len(row) < width or "".join(row[width:]).strip():
                hint = f"put quotes round a value that holds {found.separator!r}"
                report.add(
                    i,
                    f"this row has {counted(len(row), 'column')}, "
                    f"but line {found.lines[0]} has {width}",
                    hint if len(row) > width else f"columns are separated by {found.separator!r}",
                )
        report.check()
    columns = ([row[i] for row in rows] for i in range(width))
    return [column for column in columns if any(cell.strip(PADDING) for cell in column)]


def _refuse_spaces_as_separators(cells: list[str], arities: Collection[int], top: Place) -> None:
    words = cells[0].split()
    several_expected = 1 not in arities if arities else any(map(reserved_name, words[1:]))
    if len(words) > 1 and several_expected and not reserved_name(cells[0]):
        raise DynaError(
            "the table has only one column, since spaces do not separate columns",
            top,
            "separate them with commas, semicolons, tabs or |",
        )


def _refuse_repeated_header(found: Rows, report: CellFaults) -> None:
    header, *body = found.rows
    # A row of words may equal its header by chance, but not where numbers belong.
    if header in body and any(map(is_number, body[0])):
        for i, row in enumerate(body):
            if row == header:
                report.add(i, "this row repeats the header", "remove it")
        report.check()


def _without_row_numbers(
    cells: list[list[str]], arities: Collection[int], top: Place
) -> list[list[str]]:
    """Drop the unnamed first column that pandas and R add unless told not to."""
    name, *values = cells[0]
    arity = sum(not reserved_name(column[0]) for column in cells)
    if name.strip() or not values or (arity in arities and arity - 1 not in arities):
        return cells
    if not any(all(map(str.__eq__, values, map(str, count(first)))) for first in (0, 1)):
        return cells
    warn("the first column only numbers the rows, and is left out", top, "name it to keep it")
    return cells[1:]


def _default_names(cells: Sequence[list[str]], arities: Collection[int], top: Place) -> list[str]:
    names = [f"column{i + 1}" for i in range(len(cells))]
    if len(cells) not in arities and len(cells) - 1 in arities and _are_decimals(cells[-1]):
        names[-1] = "weight"
        warn("the last column is read as the weight", top, "add a header to name the columns")
    return names


def _are_decimals(cells: Sequence[str]) -> bool:
    return all(map(is_number, cells)) and any(re.search("[.,]|[eE]-", cell) for cell in cells)


def _text_in_sheet(name: str, cells: list[str], report: CellFaults) -> Column:
    """Decimals that are stored as text are still numbers to a rule that needs numbers."""
    warn_of_kept_spaces(cells, report)
    return Column(name, "VARCHAR", list(map(str, cells)), decimal_mark(cells, commas=False))


def warn_of_kept_spaces(cells: Sequence[str], report: CellFaults) -> None:
    """Outer spaces are taken to be meant if they are the whole value, or tell two values apart."""
    distinct = set(cells)
    if padded := {cell for cell in distinct if (bare := cell.strip(" ")) and bare not in distinct}:
        row = next(row for row, cell in enumerate(cells) if cell in padded)
        warn(f"the spaces in {cells[row]!r} are kept as part of it", report.place(row))


def _has_long_integer(cells: Sequence[str]) -> bool:
    return any(len(cell) > 15 and cell.lstrip("-").isdecimal() for cell in cells)


def argument_column(
    name: str, cells: list[str], exact: Collection[str], report: CellFaults, commas: bool = False
) -> Column:
    """The `exact` cells keep their outer spaces. With `commas`, 1,234 has a decimal comma."""
    whole = integers(cells)
    if whole is None:
        cells = _trimmed(name, cells, exact, report)
        if is_number(cells[0] if cells else ""):
            whole = integers([cell if cell in exact else cell.strip() for cell in cells])
    if whole is not None:
        return Column(name, "BIGINT", whole)
    if "" in cells:
        if name == "example" or integers([cell for cell in cells if cell]):
            for row, cell in enumerate(cells):
                if not cell:
                    report.add(row, f"{name} is empty", "give a value, or remove the row")
        else:
            warn(f"{name} is empty, and is read as empty text", report.place(cells.index("")))
    mark = "" if name == "example" else decimal_mark(cells, commas)
    if mark:
        if any(mark in cell for cell in cells):  # Otherwise 1,250 is never read as a number.
            warn_of_thousands(name, cells, report, commas)
    elif "" not in cells and (stray := _stray_among_integers(cells)) is not None:
        warn(f"{cells[stray]!r} is not an integer, so all of {name} is text", report.place(stray))
    return Column(name, "VARCHAR", list(map(str, cells)), mark)


def _stray_among_integers(cells: Sequence[str]) -> int | None:
    """The first row that is not digits, if such rows are rare or only mark missing values."""
    if not any(map(str.isdecimal, cells)):
        return None
    rows = [row for row, cell in enumerate(cells) if not cell.removeprefix("-").isdecimal()]
    if not rows:
        return None
    rare = len(rows) * 10 <= len(cells)
    return rows[0] if rare or all(MISSING.fullmatch(cells[row]) for row in rows) else None


def _trimmed(name: str, cells: list[str], exact: Collection[str], report: CellFaults) -> list[str]:
    """The cells without spaces round them, unless they are `exact` or nothing but space."""
    distinct = set(cells)
    padded = {cell for cell in distinct if cell != cell.strip() != "" and cell not in exact}
    if not padded:
        return cells
    trims = {cell: cell.strip(PADDING) for cell in padded}
    alike = (i for i, cell in enumerate(cells) if cell in padded and cell.strip() in distinct)
    if (row := next(alike, None)) is not None and not is_number(cell := cells[row]):
        if trims[cell] == cell.strip():
            message = f"{cell!r} and {trims[cell]!r} are read as the same {name}"
            warn(message, report.place(row), "put quotes round a value to keep its spaces")
        else:
            message = f"{cell!r} and {cell.strip()!r} look alike, but are read as different"
            warn(message, report.place(row), "only plain spaces and tabs are dropped")
    return [trims.get(cell, cell) for cell in cells]
