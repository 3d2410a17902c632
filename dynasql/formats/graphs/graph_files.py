"""Graphs as `edge/2`, `node/1` and `node_number/2`: the one place that picks a format."""

from __future__ import annotations

import re
from pathlib import Path

from dynasql.formats.format_names import sibling, stated_format, suffix_of
from dynasql.formats.graphs.dimacs import parse_dimacs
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
    if format in (None, "edges") and is_workbook(path):
        edges = edges_in_sheet(read_sheet(path), origin, header)
    else:
        edges, names = _parse_text(path, encoding, format, header)
    if undirected:
        edges = _both_ways(edges)
    names = list(map(str, dict.fromkeys([*names, *edges.sources, *edges.targets])))
    numbers = integers(names) if names else []
    type_name = "VARCHAR" if numbers is None else "BIGINT"
    nodes: dict[str, str | int] = dict(zip(names, numbers or names, strict=True))
    edge = [
        Column("source", type_name, [nodes[name] for name in edges.sources]),
        Column("target", type_name, [nodes[name] for name in edges.targets]),
        edges.weights,
    ]
    node = Column("node", type_name, sorted(nodes.values()))
    return {
        "edge/2": Table(edge, origin, edges.lines),
        "node/1": Table([node], origin),
        # An item's value is a number, so rules that pick the least of some nodes need these.
        "node_number/2": Table([node, Column("number", "BIGINT", [*range(len(nodes))])], origin),
    }


def _parse_text(
    path: str | Path, encoding: str | None, format: str | None, header: bool | None
) -> tuple[Edges, list[str]]:
    """The edges, and any nodes that the file lists apart from them."""
    origin, suffix = source_name(path), suffix_of(path)
    text = unify_row_ends(read_text(path, encoding, exact=True), origin)
    lines = Lines(text, origin)
    if format == "dimacs" or (not format and (suffix == ".gr" or _DIMACS.search(text))):
        return parse_dimacs(lines)
    is_adjacency = suffix in _ADJACENCY_SUFFIXES or has_adjacency_stamp(lines)
    if format == "adjacency" or (not format and is_adjacency):
        return parse_adjacency_list(lines)
    if has_attributes(lines):
        return parse_attributed_edges(lines), []
    edges = parse_edge_list(lines, header)
    # Graphalytics lists the nodes in a file of their own.
    if suffix == ".e" and (listed := sibling(path, ".e", ".v")):
        nodes = content_lines(Lines(read_text(listed, encoding), str(listed)))
        return edges, [split_at_spaces(line)[0] for _, line in nodes]
    return edges, []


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
