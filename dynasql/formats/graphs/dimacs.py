"""DIMACS graphs: `p sp NODES ARCS`, then lines `a FROM TO LENGTH` or `e FROM TO`."""

from __future__ import annotations

from dynasql.errors import DynaError, Place, counted
from dynasql.formats.graphs.edge_list import Edges
from dynasql.formats.records import WHOLE, Lines
from dynasql.formats.tables.columns import CellFaults, weight_column
from dynasql.formats.text import warn

_FORM = "the lines are: c COMMENT, then one p sp NODES ARCS, then a FROM TO LENGTH or e FROM TO"
_MOST_NODES = 500_000_000


def parse_dimacs(lines: Lines) -> tuple[Edges, list[str]]:
    """The edges, and the nodes, which are numbered from 1."""
    sizes: tuple[int, int, int] | None = None
    rows = []
    for n, line in lines.filled():
        kind, *cells = line.lower().split()
        if kind == "c" or kind[0] in "#%":
            continue
        if kind == "p" and not sizes and len(cells) == 3 and all(map(WHOLE.fullmatch, cells[1:])):
            sizes = n, int(cells[1]), int(cells[2])
        elif kind in ("a", "e") and len(cells) in (2, 3) and all(map(WHOLE.fullmatch, cells[:2])):
            if kind == "a" and len(cells) == 2:
                lines.fault(n, "this arc has no length", _FORM)
            rows.append((n, int(cells[0]), int(cells[1]), cells[2] if cells[2:] else "1"))
        else:
            lines.fault(n, "this is not a line of a DIMACS graph", _FORM)
    lines.check()
    if not sizes:
        raise DynaError("this DIMACS graph has no p line", Place(lines.origin), _FORM)
    top, nodes, arcs = sizes
    if nodes > _MOST_NODES:
        lines.fault(top, f"{nodes:,} nodes are too many to hold")
    lines.check()
    if stray := next((n for n, a, b, _ in rows if not (0 < a <= nodes and 0 < b <= nodes)), None):
        message = f"line {top} says that the nodes are 1 to {nodes}, but others are kept too"
        warn(message, lines.place(stray))
    if arcs != len(rows):
        message = f"this line promises {counted(arcs, 'edge')}, but the file has {len(rows):,}"
        warn(message, lines.place(top), "is the file cut short?")
    report = CellFaults(lines.origin, [row[0] for row in rows])
    weights = weight_column("weight", [row[3] for row in rows], (), report)
    report.check()
    sources, targets = ([str(row[i]) for row in rows] for i in (1, 2))
    return Edges(sources, targets, weights, report.lines), list(map(str, range(1, nodes + 1)))
