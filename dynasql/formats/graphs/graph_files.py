"""Graphs as `edge/2`, `node/1` and `node_number/2`: the one place that picks a format."""

from __future__ import annotations

import re
from pathlib import Path

from dynasql.formats.format_names import sibling, stated_format, suffix_of
from dynasql.formats.graphs.dimacs import declared_nodes, parse_dimacs
from dynasql.formats.graphs.edge_list import (
    Edges,
    content_lines,
    edges_in_sheet,
    parse_edge_list,
    split_at_spaces,
)
from dynasql.formats.graphs.networkx_lists import (
    has_adjacency_stamp,
    has_attributes,
    parse_adjacency_list,
    parse_attributed_edges,
)
from dynasql.formats.records import Lines
from dynasql.formats.tables.columns import integers
from dynasql.formats.tables.line_ends import unify_row_ends
from dynasql.formats.tables.workbook_reading import is_workbook, read_sheet
from dynasql.formats.text import read_text, source_name
from dynasql.formats.undecoded import ignoring_bad_bytes
from dynasql.tables import Column, Table

_ADJACENCY_SUFFIXES = (".adjlist", ".multiline_adjlist")
_DIMACS = re.compile(r"^[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s*$", re.MULTILINE | re.IGNORECASE)


@ignoring_bad_bytes
def read_graph(
    path: str | Path,
    encoding: str | None = None,
    format: str | None = None,
    undirected: bool = False,
    header: bool | None = None,
) -> dict[str, Table]:
    """With `undirected`, an edge whose reverse is not listed gets one."""
    origin, format = source_name(path), stated_format("graph", path, format)
    names: list[str] = []
    numbered = 0
    if format in (None, "edges") and is_workbook(path):
        edges = edges_in_sheet(read_sheet(path), origin, header)
    else:
        text = _text(path, encoding)
        lines, format = Lines(text, origin), format_of(path, format, text)
        edges, names = _parse_text(lines, format, header)
        if format == "dimacs":
            numbered = declared_nodes(lines, len(edges.lines))
        elif format == "edges" and (listed := node_file(path)):
            names = _listed_nodes(read_text(listed, encoding))
    edge, node = _columns(_both_ways(edges) if undirected else edges, names, origin)
    if numbered:
        # A range takes no memory, however many nodes are declared.
        strays, nodes = [n for n in node.values if not 0 < n <= numbered], range(1, numbered + 1)
        node = Column("node", "BIGINT", sorted([*nodes, *strays]) if strays else nodes)
    numbers = Column("number", "BIGINT", range(len(node.values)))
    return {
        "edge/2": edge,
        "node/1": Table([node], origin),
        # An item's value is a number, so rules that pick the least of some nodes need these.
        "node_number/2": Table([node, numbers], origin),
    }


@ignoring_bad_bytes
def edges_in_stretch(part: str, encoding: str | None, format: str, header: bool | None) -> Table:
    lines = Lines(_text(part, encoding), source_name(part))
    return _columns(_parse_text(lines, format, header)[0], [], lines.origin)[0]


def format_of(path: str | Path, stated: str | None, text: str) -> str:
    suffix = suffix_of(path)
    if stated:
        return stated
    if suffix == ".gr" or _DIMACS.search(text):
        return "dimacs"
    is_adjacency = suffix in _ADJACENCY_SUFFIXES or has_adjacency_stamp(Lines(text, ""))
    return "adjacency" if is_adjacency else "edges"


def node_file(path: str | Path) -> Path | None:
    """Graphalytics lists the nodes in a file of their own."""
    return sibling(path, ".e", ".v") if suffix_of(path) == ".e" else None


def node_table(text: str) -> Table:
    """From some lines of such a file."""
    no_edges = Edges([], [], Column("weight", "DOUBLE", []), [])
    return Table([_columns(no_edges, _listed_nodes(text), "")[1]])


def _listed_nodes(text: str) -> list[str]:
    return [split_at_spaces(line)[0] for _, line in content_lines(Lines(text, ""))]


def _text(path: str | Path, encoding: str | None) -> str:
    return unify_row_ends(read_text(path, encoding, exact=True), source_name(path))


def _parse_text(lines: Lines, format: str, header: bool | None) -> tuple[Edges, list[str]]:
    """The edges, and any nodes that the file lists apart from them."""
    if format == "dimacs":
        return parse_dimacs(lines), []
    if format == "adjacency":
        return parse_adjacency_list(lines)
    if has_attributes(lines):
        return parse_attributed_edges(lines), []
    return parse_edge_list(lines, header), []


def _columns(edges: Edges, names: list[str], origin: str) -> tuple[Table, Column]:
    """The table of the edges, and the nodes in order. They are integers only if all are."""
    names = list(map(str, dict.fromkeys([*names, *edges.sources, *edges.targets])))
    numbers = integers(names) if names else []
    type_name = "VARCHAR" if numbers is None else "BIGINT"
    nodes: dict[str, str | int] = dict(zip(names, numbers or names, strict=True))
    edge = [
        Column("source", type_name, [nodes[name] for name in edges.sources]),
        Column("target", type_name, [nodes[name] for name in edges.targets]),
        edges.weights,
    ]
    return Table(edge, origin, edges.lines), Column("node", type_name, sorted(nodes.values()))


def _both_ways(edges: Edges) -> Edges:
    sources, targets, weights, lines = edges
    rows = list(zip(sources, targets, weights.values, strict=True))
    listed = set(rows)
    lone = [i for i, (a, b, weight) in enumerate(rows) if (b, a, weight) not in listed]
    return Edges(
        [*sources, *(targets[i] for i in lone)],
        [*targets, *(sources[i] for i in lone)],
        Column(weights.name, weights.type, [*weights.values, *(weights.values[i] for i in lone)]),
        [*lines, *(lines[i] for i in lone)],
    )
