"""The small part of a batch's forest that holds its best derivations, or some samples.

It leaves the batch as arrays, and is made into objects only when its turn comes.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynasql.analysis.kinds import Encoding, Kind
from dynasql.storage.dictionary import Dictionary
from dynasql.syntax.tree import Relation, Rule

Array = NDArray[Any]


class Edge(NamedTuple):
    head: int
    # Its rank among the edges into its head, from 1.
    place: int
    rule: Rule
    # The score of its leaves and numbers.
    own: float
    # How far its score falls short of the best edge's.
    loss: float
    tails: Sequence[int]


class Vertex(NamedTuple):
    relation: Relation
    args: tuple[Any, ...]
    value: float


class Root(NamedTuple):
    node: int
    # The example's index and its id, if it has one.
    place: int | None
    example: Any
    args: tuple[Any, ...]


@dataclass
class Forest:
    """A node with no edges is a leaf."""

    edges: dict[int, list[Edge]] = field(default_factory=dict)
    vertices: dict[int, Vertex] = field(default_factory=dict)
    # Nodes that should have edges and have none, as their antecedents were pruned.
    broken: set[int] = field(default_factory=set)


@dataclass(frozen=True)
class EdgeArrays:
    """As in `Edge`, in order of head and place. A missing tail is -1."""

    head: Array
    place: Array
    rule: Array
    own: Array
    loss: Array
    tails: Array
    rules: Sequence[Rule]

    def find(self, heads: Array, places: Array) -> Array:
        width = self.place.max(initial=0) + 1
        return np.asarray(np.searchsorted(self.head * width + self.place, heads * width + places))

    def listed(self) -> list[Edge]:
        counts = (self.tails >= 0).sum(axis=1).tolist()
        tails = (row[:count] for row, count in zip(self.tails.tolist(), counts, strict=True))
        rules = map(self.rules.__getitem__, self.rule.tolist())
        head, place, own, loss = (c.tolist() for c in (self.head, self.place, self.own, self.loss))
        return list(map(Edge, head, place, rules, own, loss, tails))


@dataclass(frozen=True)
class Vertices:
    """Those of one relation."""

    relation: Relation
    are_leaves: bool
    nodes: Array
    values: Array
    arguments: Sequence[tuple[Array, Encoding, Kind]]

    def listed(self, dictionary: Dictionary) -> Iterator[Vertex]:
        columns = []
        for column, encoding, kind in self.arguments:
            cells = column.tolist()
            values = {held: dictionary.decode(held, encoding, kind) for held in set(cells)}
            columns.append(map(values.__getitem__, cells))
        args = zip(*columns, strict=True) if columns else itertools.repeat(())
        return map(Vertex, itertools.repeat(self.relation), args, self.values.tolist())


@dataclass(frozen=True)
class Draws:
    # The rows of each sample's edges, in prefix order.
    edges: Array
    # By root and number, where a sample is among those. A root of weight zero has none.
    spans: Mapping[tuple[Root, int], slice]


@dataclass(frozen=True)
class Extracted:
    roots: Sequence[Root]
    edges: EdgeArrays
    vertices: Sequence[Vertices]
    draws: Draws | None = None

    def forest(self, dictionary: Dictionary) -> tuple[Forest, list[Edge]]:
        """With its edges by row."""
        forest, edges = Forest(), self.edges.listed()
        for edge in edges:
            forest.edges.setdefault(edge.head, []).append(edge)
        for each in self.vertices:
            nodes = each.nodes.tolist()
            forest.vertices.update(zip(nodes, each.listed(dictionary), strict=True))
            if not each.are_leaves:
                forest.broken.update(node for node in nodes if node not in forest.edges)
        return forest, edges
