"""Edge lists: `from to [weight]` on each line, with spaces or the separators of a table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from dynasql.errors import DynaError, Place, counted
from dynasql.formats.records import Lines
from dynasql.formats.tables.columns import (
    WEIGHT_COLUMNS,
    CellFaults,
    is_number,
    reserved_name,
    weight_column,
)
from dynasql.formats.tables.rows import Row, split_rows
from dynasql.formats.text import warn
from dynasql.tables import Column

_FORM = "an edge is: from to [weight]"
_SOURCES = re.compile(r"(source|src|from|start|origin)(node)?(id)?|(node|id|vertex)(id)?[1a]")
_TARGETS = re.compile(r"(target|dst|dest(ination)?|to|end)(node)?(id)?|(node|id|vertex)(id)?[2b]")
_SAMPLE_LINES = 200


class Edges(NamedTuple):
    sources: Sequence[str]
    targets: Sequence[str]
    weights: Column
    lines: Sequence[int]


def parse_edge_list(lines: Lines, header: bool | None) -> Edges:
    if lines.lines[0].lower().startswith("%%matrixmarket"):
        hint = "remove this line and that of the sizes; if it is symmetric, pass --undirected"
        raise DynaError("this is a Matrix Market file, not an edge list", lines.place(1), hint)
    rows, separator = _rows(lines)
    _warn_of_comments(rows, separator, lines)
    rows = _without_titles(rows, lines)
    if not rows:
        warn("the file holds no edges", Place(lines.origin))
        return Edges([], [], Column("weight", "DOUBLE", []), [])
    top, first = rows[0]
    for n, row in rows:
        if len(row) < 2:
            lines.fault(n, "an edge needs two nodes", _FORM)
        elif len(row) != len(first):
            found = counted(len(row), "column")
            lines.fault(n, f"this row has {found}, but line {top} has {len(first)}", _FORM)
    lines.check()
    has_header = _is_header(first, [row for _, row in rows[1:50]]) if header is None else header
    is_doubtful = header is None and not has_header and separator != " " and len(rows) > 2
    if (
        is_doubtful
        and not any(map(is_number, first))
        and not any(set(first) & set(row) for _, row in rows[1:])
    ):
        message = "the first row is read as an edge, but may be a header"
        warn(message, lines.place(top), "say which with --header or --no-header")
    source, target, weight = _roles(first if has_header else None, len(first), lines.place(top))
    rows = rows[has_header:]
    report = CellFaults(lines.origin, [n for n, _ in rows])
    sources, targets = ([row[i] for _, row in rows] for i in (source, target))
    for i, pair in enumerate(zip(sources, targets, strict=True)):
        if not all(pair):
            report.add(i, "a node of this edge is empty")
        elif has_header and rows[i][1] == first:
            report.add(i, "this row repeats the header", "remove it")
    weights = Column("weight", "DOUBLE", [1.0] * len(rows))
    if weight is not None:
        is_log = has_header and reserved_name(first[weight]) == "log_weight"
        name, cells = WEIGHT_COLUMNS[is_log], [row[weight] for _, row in rows]
        weights = weight_column(name, cells, [name], report, commas=separator == ";")
    report.check()
    _warn_of_stray_text(sources, targets, report)
    return Edges(sources, targets, weights, report.lines)


def _rows(lines: Lines) -> tuple[list[tuple[int, Row]], str]:
    kept = [(n, line) for n, line in lines.filled() if line[0] not in "#%"]
    sample = [line for _, line in kept[:_SAMPLE_LINES]]
    middles = {tuple(line.split()[1:2]) for line in sample}
    is_tabbed = len({line.count("\t") for line in sample}) == 1 and "\t" in sample[0]
    is_tabbed = is_tabbed and len({len(line.split()) for line in sample}) > 1
    is_padded = len(middles) == 1 and middles <= {(",",), (";",), ("|",)}
    if 2 * sum(map(_is_spaced, sample)) >= len(sample) and not is_tabbed and not is_padded:
        rows = [(n, tuple(line.split())) for n, line in kept]
        if middles == {("->",)}:
            rows = [(n, row[:1] + row[2:] if row[1:2] == ("->",) else row) for n, row in rows]
        return rows, " "
    text = "\n".join("" if line.lstrip().startswith(("#", "%")) else line for line in lines.lines)
    found = split_rows(text, lines.origin, "\t", ())
    rows = [(n, tuple(map(str.strip, row))) for row, n in zip(found.rows, found.lines, strict=True)]
    widest = max((len(row) for _, row in rows), default=0)
    empty = {i for i in range(widest) if not any(any(row[i : i + 1]) for _, row in rows)}
    if empty:
        rows = [(n, tuple(c for i, c in enumerate(row) if i not in empty)) for n, row in rows]
    return rows, found.separator


def _is_spaced(line: str) -> bool:
    """Whether white space separates the columns, which may hold a decimal comma."""
    cells = line.split()
    if "\t" in line and " " in line and not all(map(is_number, cells)):
        return False
    nodes = cells[:-1] if len(cells) == 3 and is_number(cells[2]) else cells
    return not any(re.search(r'[,;|]|^".+"$', node) and len(node) > 1 for node in nodes)


def _warn_of_comments(rows: Sequence[tuple[int, Row]], separator: str, lines: Lines) -> None:
    """A comment that is shaped like the edges may be one."""
    for n, line in lines.filled() if rows else ():
        if line[0] not in "#%":
            continue
        cells, last = line.split(separator.strip() or None), rows[-1][1]
        if len(cells) != len(last) or len(cells) < 2:
            continue
        fits = is_number(cells[1]) and len(cells[0]) > 1 if is_number(last[1]) else n > rows[0][0]
        if fits:
            hint = f"for a node that begins with {line[0]}, use CSV and put it in quotes"
            warn("this line is read as a comment", lines.place(n), hint)
            return


def _without_titles(rows: list[tuple[int, Row]], lines: Lines) -> list[tuple[int, Row]]:
    """A title is text above the edges, of one cell or, if they are numbers, of any other width."""
    sizes = [len(row) if any(row[1:]) else 1 for _, row in rows[:_SAMPLE_LINES]]
    counts = Counter(size for size in reversed(sizes) if size > 1)
    if not counts:
        return rows
    usual = max(counts, key=counts.__getitem__)
    start = sizes.index(usual)
    numeric = is_number(rows[len(sizes) - 1][1][0])
    above = zip(sizes[:start], rows, strict=False)
    if not start or not all((s == 1 or numeric) and not is_number(r[0]) for s, (_, r) in above):
        return rows
    warn(f"skipped {counted(start, 'row')} above the edges, as a title", lines.place(rows[0][0]))
    return rows[start:]


def _column(names: Row, pattern: re.Pattern[str]) -> int | None:
    bare = (re.sub(r"[\W_]", "", name.lower()) for name in names)
    return next((i for i, name in enumerate(bare) if pattern.fullmatch(name)), None)


def _is_header(first: Row, body: Sequence[Row]) -> bool:
    if any(map(is_number, first)):
        return False
    if _column(first, _SOURCES) is not None and _column(first, _TARGETS) is not None:
        return True
    if any(cell.lower().lstrip("+-") in ("inf", "infinity") for cell in first):
        return False
    numeric = [bool(body) and all(is_number(row[i]) for row in body) for i in range(len(first))]
    names_weights = any(reserved_name(cell) and numeric[i] for i, cell in enumerate(first))
    return all(numeric[:2]) or any(numeric[2:]) or names_weights


def _roles(names: Row | None, width: int, top: Place) -> tuple[int, int, int | None]:
    """The columns of the source, the target and the weight."""
    reserved = [reserved_name(name) for name in names or ()]
    if "example" in reserved:
        raise DynaError("a graph has no examples", top, "give the file as --table edge=FILE")
    weight = next((reserved.index(name) for name in WEIGHT_COLUMNS if name in reserved), None)
    # The index that pandas writes has no name.
    others = [i for i in range(width) if i != weight and (not names or names[i])]
    source, target = (_column(names or (), pattern) for pattern in (_SOURCES, _TARGETS))
    if len(others) < 2:
        raise DynaError("an edge needs two nodes", top, _FORM)
    if source is None or target is None:
        source, target = others[:2]
    others = [i for i in others if i not in (source, target)]
    if weight is None and len(others) > 1:
        hint = "add a header that names the columns source, target and weight"
        raise DynaError(f"it is unclear which of {width} columns is the weight", top, hint)
    return source, target, others[0] if weight is None and others else weight


def _warn_of_stray_text(sources: Sequence[str], targets: Sequence[str], report: CellFaults) -> None:
    nodes = {*sources, *targets}
    strays = {node for node in nodes if not (node.isascii() and node.removeprefix("-").isdecimal())}
    if strays and (2 * len(strays) <= len(nodes) or all(map(is_number, strays))):
        pairs = enumerate(zip(sources, targets, strict=True))
        row, node = next((i, node) for i, pair in pairs for node in pair if node in strays)
        warn(f"{node!r} is not written as an integer, so every node is text", report.place(row))
