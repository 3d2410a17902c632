"""A tree drawn in SVG."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from dynasql.display.markup import printable
from dynasql.errors import display_width

_MOST_NODES = 1_000
_MOST_CHARACTERS = 40
# In pixels, for a monospaced font of 13.
_CHARACTER, _GAP, _LEVEL, _MARGIN = 8, 14, 44, 8


@dataclass
class _Node:
    label: str
    note: str
    depth: int
    is_leaf: bool
    children: list[_Node] = field(default_factory=list)
    # The room that its subtree takes, where that begins, and where its own label is centred.
    width: float = 0
    left: float = 0
    x: float = 0

    @property
    def own_width(self) -> int:
        return display_width(self.label) * _CHARACTER + _GAP

    @property
    def y(self) -> int:
        return _MARGIN + 13 + self.depth * _LEVEL


class DrawnItem(NamedTuple):
    depth: int
    # The children of an item with no label take its place.
    label: str | None
    # Shown when the pointer rests on it.
    note: str
    is_leaf: bool


def _shown(items: Iterable[DrawnItem], top: _Node) -> list[_Node]:
    nodes, parents = [], [top]
    for depth, label, note, is_leaf in items:
        node = parent = parents[depth]
        if label is not None:
            label = label[:_MOST_CHARACTERS] + "\u2026" * (len(label) > _MOST_CHARACTERS)
            node = _Node(label, note, parent.depth + 1, is_leaf)
            nodes.append(node)
            if len(nodes) > _MOST_NODES:
                break
            parent.children.append(node)
        parents[depth + 1 :] = [node]
    return nodes


def _lay_out(nodes: list[_Node]) -> None:
    for node in reversed(nodes):
        node.width = max(node.own_width, sum(child.width for child in node.children))
    for node in nodes:
        widths = [child.width for child in node.children]
        start = node.left + (node.width - sum(widths)) / 2
        for child, left in zip(
            node.children, itertools.accumulate(widths, initial=start), strict=False
        ):
            child.left = left
    for node in reversed(nodes):
        half, ends = node.own_width / 2, node.children[:1] + node.children[-1:]
        middle = sum(child.x for child in ends) / 2
        node.x = min(max(middle, node.left + half), node.left + node.width - half)


def svg(items: Iterable[DrawnItem]) -> str:
    """The items come parents first. It is empty if none has a label."""
    top = _Node("", "", -1, False)
    if not (nodes := _shown(items, top)):
        return ""
    is_cut, nodes = len(nodes) > _MOST_NODES, nodes[:_MOST_NODES]
    _lay_out([top, *nodes])
    width, height = (
        max(top.width, 320 * is_cut),
        max(node.y for node in nodes) + _MARGIN + 24 * is_cut,
    )
    lines = "".join(
        f"M{node.x:.1f} {node.y + 6}L{child.x:.1f} {child.y - 15}"
        for node in nodes
        for child in node.children
    )
    labels = [
        f'<text x="{node.x:.1f}" y="{node.y}"'
        + (' fill="#2b7bd6" font-style="italic">' if node.is_leaf else ">")
        + f"<title>{printable(node.note)}</title>{printable(node.label)}</text>"
        for node in nodes
    ]
    if is_cut:
        said = f"only the first {_MOST_NODES:,} items are drawn"
        labels.append(f'<text x="4" y="{height - _MARGIN}" text-anchor="start">{said}</text>')
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height}"'
        ' font-family="monospace" font-size="13" text-anchor="middle" fill="currentColor">'
        f'<path d="{lines}" fill="none" stroke="#8a8f98"/>{"".join(labels)}</svg>'
    )
