"""Graphs as `edge/2`, `node/1` and `node_number/2`: the one place that picks a format."""

from __future__ import annotations

import re
from pathlib import Path

from dynasql.formats.format_names import sibling, stated_format, suffix_of
from dynasql.formats.graphs.dimacs import parse_dimacs
from dynasql.formats.graphs.edge_list import Edges, parse_edge_list
from dynasql.formats.records import Lines
from dynasql.formats.tables.columns import integers
from dynasql.formats.text import read_text, source_name
from dynasql.tables import Column, Table

_DIMACS = re.compile(r"^[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s*$", re.MULTILINE | re.IGNORECASE)


def read_graph(
    path: str | Path,
    encoding: str | None = None,
    format: str | None = None,
    undirected: bool = False,
    header: bool | None = None,
) -> dict[str, Table]:
    """With `undirected`, an edge whose reverse is not listed gets one."""
    text, origin = read_text(path, encoding), source_name(path)
    format = stated_format("graph", path, format)
    if format == "dimacs" or (not format and (suffix_of(path) == ".gr" or _DIMACS.search(text))):
        edges, names = parse_dimacs(Lines(text, origin))
    else:
        edges, names = parse_edge_list(Lines(text, origin), header), []
        # Graphalytics lists the nodes in a file of their own.
        if suffix_of(path) == ".e" and (listed := sibling(path, ".e", ".v")):
            lines = Lines(read_text(listed, encoding), str(listed))
            names = [line.split()[0] for _, line in lines.filled() if line[0] not in "#%"]
    if undirected:
        edges = _both_ways(edges)
    names = list(dict.fromkeys([*names, *edges.sources, *edges.targets]))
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
