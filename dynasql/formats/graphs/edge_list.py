"""Edge lists: `from to [weight]` on each line, with spaces or the separators of a table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from dynasql.column_names import end_of_edge
from dynasql.errors import DynaError, Place, counted
from dynasql.formats.graphs.edge_columns import (
    FORM,
    named_columns,
    named_ends,
    names_attribute,
    unnamed_columns,
)
from dynasql.formats.records import Lines
from dynasql.formats.tables.columns import (
    WEIGHT_COLUMNS,
    CellFaults,
    is_number,
    reserved_name,
    truth_values,
    weight_column,
)
from dynasql.formats.tables.rows import (
    PADDING,
    Row,
    Rows,
    has_group_titles,
    split_rows,
    warn_of_total,
)
from dynasql.formats.text import warn
from dynasql.tables import Column

_SAMPLE_LINES = 200
_SPACES = re.compile(r"[ \t\r\f\v]+")


class Edges(NamedTuple):
    sources: Sequence[str]
    targets: Sequence[str]
    weights: Column
    lines: Sequence[int]


def content_lines(lines: Lines) -> list[tuple[int, str]]:
    """Those that are neither blank nor comments, with their numbers."""
    bare = enumerate((line.strip(PADDING) for line in lines.lines), 1)
    return [(n, line) for n, line in bare if line.strip() and line[0] not in "#%"]


def split_at_spaces(line: str) -> list[str]:
    """Other spaces than those of ASCII, such as the no-break space, are part of a name."""
    return line.split() if line.isprintable() else [*filter(None, _SPACES.split(line))]


def parse_edge_list(lines: Lines, header: bool | None) -> Edges:
    if lines.lines[0].lower().startswith("%%matrixmarket"):
        hint = "remove this line and the size line; if the matrix is symmetric, pass --undirected"
        raise DynaError("this is a Matrix Market file, not an edge list", lines.place(1), hint)
    rows, separator = _rows(lines)
    _warn_of_comments(rows, separator, lines)
    return _edges(rows, separator, lines, header)


def edges_in_sheet(sheet: Rows, origin: str, header: bool | None) -> Edges:
    rows = _filled(sheet)
    shown = dict.fromkeys(range(1, max(sheet.lines, default=0) + 1), "")
    shown |= {n: "  ".join(row).replace("\n", " ") for n, row in rows}
    return _edges(rows, sheet.separator, Lines("\n".join(shown.values()), origin), header)


def _edges(rows: list[tuple[int, Row]], separator: str, lines: Lines, header: bool | None) -> Edges:
    rows = _without_titles(rows, lines)
    if len(rows) > 1 and has_group_titles(rows[0][1], rows[1][1]) and named_ends(rows[1][1]):
        rows = rows[1:]
    if not rows:
        warn("the file holds no edges", Place(lines.origin))
        return Edges([], [], Column("weight", "DOUBLE", []), [])
    _check_widths(rows, lines)
    has_header = _has_header(rows, separator, lines) if header is None else header
    if not has_header and header is None and (noted := _commented_header(rows, separator, lines)):
        rows, has_header = [noted, *rows], True
    (top, first), rows = rows[0], rows[has_header:]
    body = [row for _, row in rows]
    source, target, weight = (
        named_columns(first, body, lines.place(top))
        if has_header
        else unnamed_columns(body, lines.place(top))
    )
    report = CellFaults(lines.origin, [n for n, _ in rows])
    sources, targets = ([row[i] for row in body] for i in (source, target))
    for i, pair in enumerate(zip(sources, targets, strict=True)):
        if not all(pair):
            report.add(i, "a node of this edge is empty")
        elif has_header and body[i] == first:
            report.add(i, "this row repeats the header", "remove it")
    weights = Column("weight", "DOUBLE", [1.0] * len(rows))
    if weight is not None:
        is_log = has_header and reserved_name(first[weight]) == "log_weight"
        name, cells = WEIGHT_COLUMNS[is_log], [row[weight] for row in body]
        weights = weight_column(name, cells, [name], report, commas=separator == ";")
    report.check()
    if has_header and len(rows) > 2:
        warn_of_total(body[-1], lines.place(rows[-1][0]))
    _warn_of_stray_text(sources, targets, report)
    return Edges(sources, targets, weights, report.lines)


def _check_widths(rows: Sequence[tuple[int, Row]], lines: Lines) -> None:
    top, first = rows[0]
    hint = f"{FORM}; for a node and all its neighbours on each line, pass --read-as adjacency"
    for n, row in rows:
        if len(row) < 2:
            lines.fault(n, "an edge needs two nodes", hint)
        elif len(row) != len(first):
            found = counted(len(row), "column")
            lines.fault(n, f"this row has {found}, but line {top} has {len(first)}", hint)
    lines.check()


def _rows(lines: Lines) -> tuple[list[tuple[int, Row]], str]:
    kept = content_lines(lines)
    sample = [line for _, line in kept[:_SAMPLE_LINES]]
    middles = {tuple(split_at_spaces(line)[1:2]) for line in sample}
    # Tabs are counted in whole lines, as an empty field may stand at either end.
    tabs = {lines.lines[n - 1].count("\t") for n, _ in kept[:_SAMPLE_LINES]}
    is_tabbed = len(tabs) == 1 and tabs != {0}
    is_tabbed = is_tabbed and len({len(split_at_spaces(line)) for line in sample}) > 1
    is_padded = len(middles) == 1 and middles <= {(",",), (";",), ("|",)}
    if 2 * sum(map(_is_spaced, sample)) >= len(sample) and not is_tabbed and not is_padded:
        # Only where nothing else separates the nodes does a no-break space.
        split = str.split if middles == {()} else split_at_spaces
        rows = [(n, _without_comment(tuple(split(line)))) for n, line in kept]
        if middles == {("->",)}:
            rows = [(n, row[:1] + row[2:] if row[1:2] == ("->",) else row) for n, row in rows]
        return rows, " "
    text = "\n".join("" if line.lstrip().startswith(("#", "%")) else line for line in lines.lines)
    found = split_rows(text, lines.origin, "\t", ())
    return _filled(found), found.separator


def _without_comment(row: Row) -> Row:
    """A comment may follow an edge."""
    for i in range(2, len(row)):
        if row[i][0] == "#":
            return row[:i]
    return row


def _filled(found: Rows) -> list[tuple[int, Row]]:
    """The rows, without padding and without the columns that are wholly empty."""
    exact = found.exact
    rows = [tuple([c if c in exact else c.strip(PADDING) for c in row]) for row in found.rows]
    widest = max(map(len, rows), default=0)
    if empty := {i for i in range(widest) if not any(any(row[i : i + 1]) for row in rows)}:
        rows = [tuple(c for i, c in enumerate(row) if i not in empty) for row in rows]
    return list(zip(found.lines, rows, strict=True))


def _is_spaced(line: str) -> bool:
    """Whether white space separates the columns, which may hold a decimal comma."""
    cells = _without_comment(tuple(split_at_spaces(line)))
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


def _has_header(rows: Sequence[tuple[int, Row]], separator: str, lines: Lines) -> bool:
    top, first = rows[0]
    if _is_header(first, [row for _, row in rows[1:50]]):
        return True
    if (
        separator != " "
        and len(rows) > 2
        and not any(map(is_number, first))
        and not any(set(first) & set(row) for _, row in rows[1:])
    ):
        message = "the first row is read as an edge, but may be a header"
        warn(message, lines.place(top), "say which with --header or --no-header")
    return False


def _is_header(first: Row, body: Sequence[Row]) -> bool:
    if any(map(is_number, first)):
        return False
    # Nodes may well be called u and v, but then they are likely to recur.
    is_edge = len(first) == 2 and ({*first} == {"u", "v"} or any({*first} & {*row} for row in body))
    if named_ends(first) and (not is_edge or all(map(end_of_edge, first))):
        return True
    if any(cell.lower().lstrip("+-") in ("inf", "infinity") for cell in first):
        return False
    numeric = [bool(body) and all(is_number(row[i]) for row in body) for i in range(len(first))]
    names_weights = any(reserved_name(cell) and numeric[i] for i, cell in enumerate(first))
    # An edge's third field would be a number.
    is_wide = len(first) > 2 and any(map(names_attribute, first)) and not truth_values(first[2:3])
    return all(numeric[:2]) or any(numeric[2:]) or names_weights or is_wide


def _commented_header(
    rows: Sequence[tuple[int, Row]], separator: str, lines: Lines
) -> tuple[int, Row] | None:
    """The last comment above the edges, if it names their columns, as in SNAP's files."""
    top, first = rows[0]
    n = next((n for n in range(top - 1, 0, -1) if lines.lines[n - 1].strip()), 0)
    line = lines.lines[n - 1].strip() if n else ""
    if not line.startswith(("#", "%")):
        return None
    names = tuple(map(str.strip, line.lstrip("#% ").split(separator.strip() or None)))
    is_header = len(names) == len(first) and {"source", "target"} <= {*map(end_of_edge, names)}
    return (n, names) if is_header else None


def _warn_of_stray_text(sources: Sequence[str], targets: Sequence[str], report: CellFaults) -> None:
    nodes = {*sources, *targets}
    strays = {node for node in nodes if not (node.isascii() and node.removeprefix("-").isdecimal())}
    if padded := sorted(node for node in strays if node != node.strip() and node.strip() in nodes):
        pairs = enumerate(zip(sources, targets, strict=True))
        row = next(i for i, pair in pairs if padded[0] in pair)
        message = f"{padded[0]!r} and {padded[0].strip()!r} look alike, but are different nodes"
        warn(message, report.place(row))
    elif strays and (2 * len(strays) <= len(nodes) or all(map(is_number, strays))):
        pairs = enumerate(zip(sources, targets, strict=True))
        row, node = next((i, node) for i, pair in pairs for node in pair if node in strays)
        warn(f"{node!r} is not written as an integer, so every node is text", report.place(row))
