"""DIMACS graphs: `p sp NODES ARCS`, then lines `a FROM TO LENGTH` or `e FROM TO`."""

from __future__ import annotations

from dynasql.errors import DynaError, Place, counted
from dynasql.formats.graphs.edge_list import Edges
from dynasql.formats.records import WHOLE, Lines
from dynasql.formats.tables.columns import CellFaults, weight_column
from dynasql.formats.text import warn

_FORM = "the lines are: c COMMENT, then one p sp NODES ARCS, then a FROM TO LENGTH or e FROM TO"
# Beyond those that the edges can name.
_MOST_ISOLATED = 10_000_000


def declared_nodes(lines: Lines, edges: int) -> int:
    """How many nodes the p line numbers from 1, in a file with so many edges."""
    top, nodes, arcs = _sizes(lines)
    if nodes > 2 * edges + _MOST_ISOLATED:
        message = f"{nodes:,} nodes are too many for {counted(edges, 'edge')}"
        lines.fault(top, message, f"the limit is {_MOST_ISOLATED:,} nodes without an edge")
    lines.check()
    if arcs != edges:
        message = f"this line promises {counted(arcs, 'edge')}, but the file has {edges:,}"
        warn(message, lines.place(top), "is the file cut short?")
    return nodes


def _sizes(lines: Lines) -> tuple[int, int, int]:
    """The number of the p line, and its nodes and arcs."""
    for n, line in lines.filled():
        if _is_sizes(cells := line.lower().split()):
            return n, int(cells[2]), int(cells[3])
    raise DynaError("this DIMACS graph has no p line", Place(lines.origin), _FORM)


def _is_sizes(cells: list[str]) -> bool:
    return cells[0] == "p" and len(cells) == 4 and all(map(WHOLE.fullmatch, cells[2:]))


def parse_dimacs(lines: Lines) -> Edges:
    has_sizes = False
    rows = []
    for n, line in lines.filled():
        kind, *cells = line.lower().split()
        if kind == "c" or kind[0] in "#%":
            continue
        if kind == "p" and not has_sizes and _is_sizes([kind, *cells]):
            has_sizes = True
        elif kind in ("a", "e") and len(cells) in (2, 3) and all(map(WHOLE.fullmatch, cells[:2])):
            if kind == "a" and len(cells) == 2:
                lines.fault(n, "this arc has no length", _FORM)
            rows.append((n, int(cells[0]), int(cells[1]), cells[2] if cells[2:] else "1"))
        else:
            lines.fault(n, "this is not a line of a DIMACS graph", _FORM)
    lines.check()
    top, nodes, _ = _sizes(lines)
    if stray := next((n for n, a, b, _ in rows if not (0 < a <= nodes and 0 < b <= nodes)), None):
        message = (
            f"line {top} says that the nodes are 1 to {nodes},"
            " but this edge has a node outside that range; it is kept"
        )
        warn(message, lines.place(stray))
    report = CellFaults(lines.origin, [row[0] for row in rows])
    weights = weight_column("weight", [row[3] for row in rows], (), report)
    report.check()
    sources, targets = ([str(row[i]) for row in rows] for i in (1, 2))
    return Edges(sources, targets, weights, report.lines)
