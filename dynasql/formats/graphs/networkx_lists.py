"""What NetworkX writes: edge lists with a dictionary of attributes, and adjacency lists."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Iterator, Sequence

from dynasql.errors import counted
from dynasql.formats.charsets import UNDECODED
from dynasql.formats.graphs.edge_columns import names_weights
from dynasql.formats.graphs.edge_list import Edges, content_lines, split_at_spaces
from dynasql.formats.records import WHOLE, Lines
from dynasql.formats.tables.columns import CellFaults, is_number, weight_column
from dynasql.formats.text import warn

_ATTRIBUTES = re.compile(r"(.*?)([ \t,;|])[ \t]*(\{(?:\s*['\"\d].*:.*)?\})[ \t]*(?:#.*)?")
_ONLY_WEIGHT = re.compile(r"\{'weight': ([-+.\de]+)\}")
# The second line of each adjacency list that NetworkX writes.
_STAMP = re.compile(r"# GMT \w{3} \w{3} [ \d]\d ")
_FORM = "an edge is: from to {'weight': 2}"

# Its line, its ends, and its attributes as written.
_Edge = tuple[int, str, str, str]


def has_attributes(lines: Lines) -> bool:
    """Whether the first edge has two nodes and then a dictionary."""
    bare = (line.strip() for line in lines.lines)
    found = _ATTRIBUTES.fullmatch(next((line for line in bare if line[:1] not in "#%"), ""))
    return bool(found and len(_fields(found[1], found[2])) > 1)


def has_adjacency_stamp(lines: Lines) -> bool:
    return any(map(_STAMP.match, lines.lines[:3]))


def parse_attributed_edges(lines: Lines) -> Edges:
    edges = []
    for n, line in content_lines(lines):
        found = _ATTRIBUTES.fullmatch(line)
        ends = _fields(found[1], found[2]) if found else _fields(line, _delimiter([line]))
        if len(ends) == 2 and all(ends):
            edges.append((n, ends[0], ends[1], found[3] if found else "{}"))
        else:
            hint = f"{_FORM}; nodes with spaces need another delimiter, such as a tab"
            lines.fault(n, f"an edge needs two nodes, but this has {len(ends)}", hint)
    return _weighted(edges, lines)


def parse_adjacency_list(lines: Lines) -> tuple[Edges, list[str]]:
    """The edges, and the nodes that begin a list."""
    rows = content_lines(lines)
    if any(line.endswith("}") and _ATTRIBUTES.fullmatch(line) for _, line in rows):
        return _parse_multiline(iter(rows), lines)
    delimiter = _delimiter([line for _, line in rows])
    nodes, edges = [], []
    for n, line in rows:
        bare, *comment = re.split(r"[ \t]+#", line, maxsplit=1)
        if comment and comment[0][:1].strip():
            warn("the rest of this line, from the #, is read as a comment", lines.place(n))
        source, *targets = _fields(bare.rstrip(delimiter), delimiter) or [""]
        if not (source and all(targets)):
            lines.fault(n, "a node of this list is empty")
        nodes.append(source)
        edges += [(n, source, target, "{}") for target in targets]
    return _weighted(edges, lines), nodes


def _parse_multiline(rows: Iterator[tuple[int, str]], lines: Lines) -> tuple[Edges, list[str]]:
    """A line has a node and its number of neighbours, each of which then has a line."""
    nodes, edges = [], []
    for top, line in rows:
        head = _fields(line, _delimiter([line]))
        if len(head) != 2 or not WHOLE.fullmatch(head[1]):
            lines.fault(top, "expected a node and its number of neighbours")
            break
        nodes.append(head[0])
        listed = list(zip(range(int(head[1])), rows, strict=False))
        if len(listed) < int(head[1]):
            wanted = counted(int(head[1]), "neighbour")
            lines.fault(top, f"this line promises {wanted}, but the file ends first")
        for _, (n, neighbour) in listed:
            found = _ATTRIBUTES.fullmatch(neighbour)
            target, attributes = (found[1].strip(" \t"), found[3]) if found else (neighbour, "{}")
            edges.append((n, head[0], target, attributes))
    return _weighted(edges, lines), nodes


def _delimiter(lines: Sequence[str]) -> str:
    """A comma, semicolon or bar is one only if a line has it and no space, or all have it alike."""
    if any("\t" in line for line in lines):
        return "\t"
    for mark in ",;|":
        marked = [line for line in lines if mark in line]
        others = (line for line in lines if mark not in line)
        is_used = any(" " not in line.replace(f"{mark} ", mark) for line in marked)
        if is_used and not any(" " in line for line in others):
            return mark
    return " "


def _fields(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return split_at_spaces(text)
    return [field.strip(" ") for field in text.split(delimiter)]


def _weighted(edges: Sequence[_Edge], lines: Lines) -> Edges:
    """As in NetworkX, an edge with no attribute `weight` weighs 1."""
    attributes = [_attributes(text, n, lines) for n, _, _, text in edges]
    lines.check()
    name = "log_weight" if any("log_weight" in each for each in attributes) else "weight"
    if not any(name in each for each in attributes):
        _warn_of_other_weights(edges, attributes, lines)
    report = CellFaults(lines.origin, [edge[0] for edge in edges])
    cells = [each.get(name, "1" if name == "weight" else "0") for each in attributes]
    weights = weight_column(name, cells, (), report)
    report.check()
    return Edges([edge[1] for edge in edges], [edge[2] for edge in edges], weights, report.lines)


def _warn_of_other_weights(
    edges: Sequence[_Edge], attributes: Sequence[dict[str, str]], lines: Lines
) -> None:
    for (n, *_), own in zip(edges, attributes, strict=True):
        for key, value in own.items():
            if is_number(value) and names_weights(key):
                message = f"every edge weighs 1, as the attribute {key} is not read"
                warn(message, lines.place(n), "name it weight to use it")
                return


def _attributes(text: str, n: int, lines: Lines) -> dict[str, str]:
    """Each value as it is written. Nothing is evaluated."""
    if text == "{}":
        return {}
    if found := _ONLY_WEIGHT.fullmatch(text):
        return {"weight": found[1]}
    text = UNDECODED.sub("\ufffd", text)  # Python would refuse them even in an unread value.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python remarks on odd escapes in strings.
            tree = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        tree = None
    if not isinstance(tree, ast.Dict):
        lines.fault(n, "cannot read the attributes of this edge", _FORM)
        return {}
    pairs = zip(tree.keys, tree.values, strict=True)
    return {str(k.value): _written(v, text) for k, v in pairs if isinstance(k, ast.Constant)}


def _written(value: ast.expr, text: str) -> str:
    # NumPy's numbers are written as np.float64(0.5), and decimals as Decimal('0.5').
    if isinstance(value, ast.Call) and len(value.args) == 1:
        value = value.args[0]
    if isinstance(value, ast.Constant) and isinstance(value.value, str):
        return value.value
    return ast.get_source_segment(text, value) or ""
