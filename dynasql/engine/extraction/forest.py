"""The small part of a batch's forest that holds its best derivations, or some samples.

It leaves the batch as arrays, and is made into objects only when its turn comes.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynasql.analysis.kinds import Encoding, Kind
from dynasql.storage.dictionary import Dictionary
from dynasql.syntax.roles import FACTS
from dynasql.syntax.tree import Relation, Rule

Array = NDArray[Any]


# In place of a tail's first edge: it is a leaf, or its antecedents were pruned, or it is no tail.
LEAF, BROKEN, MISSING = -1, -2, -3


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


@dataclass(frozen=True)
class EdgeArrays:
    """In order of head and place."""

    head: Array
    # Its rank among the edges into its head, from 1.
    place: Array
    rule: Array
    # The score of its leaves and numbers.
    own: Array
    # How far its score falls short of the best edge's.
    loss: Array
    # A missing tail is -1.
    tails: Array
    rules: Sequence[Rule]

    def find(self, heads: Array, places: Array) -> Array:
        width = self.place.max(initial=0) + 1
        return np.asarray(np.searchsorted(self.head * width + self.place, heads * width + places))


@dataclass(frozen=True)
class Vertices:
    """Those of one relation."""

    relation: Relation
    are_leaves: bool
    nodes: Array
    values: Array
    arguments: Sequence[tuple[Array, Encoding, Kind]]

    def columns(self, dictionary: Dictionary) -> list[list[Any]]:
        """Their arguments."""
        columns = []
        for column, encoding, kind in self.arguments:
            cells = column.tolist()
            if encoding is not Encoding.INTEGER:
                values = {held: dictionary.decode(held, encoding, kind) for held in set(cells)}
                cells = list(map(values.__getitem__, cells))
            columns.append(cells)
        return columns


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


class Forest:
    """An edge is known by its row. Vertices are numbered through their tables in turn."""

    def __init__(self, found: Extracted, dictionary: Dictionary) -> None:
        self.edges, self.tables, self._dictionary = found.edges, found.vertices, dictionary
        nodes = np.concatenate([table.nodes for table in self.tables])
        order = np.argsort(nodes)
        sizes = [len(table.nodes) for table in self.tables]
        self.starts: list[int] = np.cumsum([0, *sizes]).tolist()

        def vertices(of: Array) -> Array:
            return np.where(of < 0, -1, order[np.searchsorted(nodes[order], of)])

        # The vertex of each edge's head, and of each of its tails.
        self.heads, self.tails = vertices(self.edges.head), vertices(self.edges.tails)
        # A sample keeps only the edges that it has picked.
        self.is_first: Array = np.diff(self.edges.head, prepend=-1) != 0
        are_leaves = np.repeat([table.are_leaves for table in self.tables], sizes)
        firsts = np.append(np.where(are_leaves, LEAF, BROKEN), MISSING)
        rows = np.flatnonzero(self.is_first)
        firsts[self.heads[rows]] = rows
        # For each tail, the first edge into it.
        self.below: Array = firsts[self.tails]
        self._vertices: dict[int, list[Vertex]] = {}

    def first_edge(self, node: int) -> int | None:
        row = int(np.searchsorted(self.edges.head, node))
        return row if row < len(self.edges.head) and self.edges.head[row] == node else None

    def columns(self, table: int) -> list[list[Any]]:
        return self.tables[table].columns(self._dictionary)

    def table_of(self, vertex: int) -> Vertices:
        return self.tables[bisect.bisect_right(self.starts, vertex) - 1]

    def vertex(self, number: int) -> Vertex:
        table = bisect.bisect_right(self.starts, number) - 1
        if table not in self._vertices:
            own, columns = self.tables[table], self.columns(table)
            args = zip(*columns, strict=True) if columns else itertools.repeat(())
            relations = itertools.repeat(own.relation)
            self._vertices[table] = list(map(Vertex, relations, args, own.values.tolist()))
        return self._vertices[table][number - self.starts[table]]

    @cached_property
    def are_facts(self) -> Array:
        """The edges of the compiler's rule that gives a relation with rules its facts."""
        sizes = np.diff(self.starts)
        of_facts = np.repeat([FACTS in table.relation.roles for table in self.tables], sizes)
        found: Array = np.append(of_facts, False)[self.tails[:, 0]]
        return found & (self.tails[:, 1:] < 0).all(axis=1)
