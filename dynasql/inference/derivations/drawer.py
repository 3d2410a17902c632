"""A forest's derivations as brackets and as objects."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

from dynasql.engine.extraction.forest import Forest
from dynasql.inference.derivations.derivation import (
    Derivation,
    TreeStyle,
    is_hidden,
    label_of,
    weight_of,
)
from dynasql.syntax.declarations import Shape
from dynasql.syntax.printer import show_rule
from dynasql.syntax.roles import origin_of
from dynasql.syntax.tree import Relation, Var, variables
from dynasql.transforms.derivation_copies import Scoring

_PENN = str.maketrans({"(": "-LRB-", ")": "-RRB-"})


class _EdgeLists(NamedTuple):
    head: list[int]
    tails: list[list[int]]
    is_inner: list[list[bool]]
    is_fact: list[bool]
    rule: list[int]


class Drawer:
    """Draws a forest's derivations. The first edge only answers the query, and is left out."""

    def __init__(self, forest: Forest, style: TreeStyle, scoring: Scoring) -> None:
        self.forest, self.style, self._scoring = forest, style, scoring
        self._labels: dict[tuple[Any, ...], str | None] = {}
        self._pieces: dict[int, tuple[str, list[tuple[str, bool]]]] = {}
        relations = [table.relation for table in forest.tables]
        self._hidden = set(filter(is_hidden, relations))
        self._shown = {relation: _shown_positions(relation, style.shapes) for relation in relations}

    @cached_property
    def _edges(self) -> _EdgeLists:
        forest = self.forest
        is_inner = forest.below >= 0
        columns = (forest.heads, forest.tails, is_inner, forest.are_facts, forest.edges.rule)
        return _EdgeLists(*(column.tolist() for column in columns))

    @cached_property
    def _owns(self) -> list[float]:
        owns: list[float] = self.forest.edges.own.tolist()
        return owns

    def score(self, edges: Sequence[int]) -> float:
        owns = list(map(self._owns.__getitem__, edges))
        return math.fsum(owns) if math.isfinite(sum(owns)) else min(owns)

    def _children(self, edge: int) -> list[tuple[int, bool]]:
        """Each with whether it has an edge."""
        edges = self._edges
        tails = zip(edges.tails[edge], edges.is_inner[edge], strict=True)
        if edges.is_fact[edge]:
            return []
        return [(n, is_inner) for n, is_inner in tails if n >= 0 and (is_inner or self._is_leaf(n))]

    def _is_leaf(self, vertex: int) -> bool:
        return not (self._hidden and self.forest.vertex(vertex).relation in self._hidden)

    def brackets(self, edges: Sequence[int]) -> str:
        text: list[str] = []
        waiting: list[tuple[str, bool]] = []
        for edge in edges:
            first, rest = self._pieces.get(edge) or self._cut(edge, is_shown=bool(text))
            text.append(first)
            waiting += rest
            is_finished = not rest
            while is_finished and waiting:
                piece, is_finished = waiting.pop()
                text.append(piece)
        # NLTK would take a backslash just before a bracket for an escape.
        return "".join(text).lstrip().replace("\\)", "\\ )")

    def _cut(self, edge: int, is_shown: bool) -> tuple[str, list[tuple[str, bool]]]:
        """An edge's text before its first subtree; and after each, from the last, with whether that
        finishes it."""
        label = self._label(self._edges.head[edge]) if is_shown else None
        opens = label is not None and not self._edges.is_fact[edge]
        pieces = ["" if label is None else f" ({label}" if opens else f" {label}"]
        for vertex, is_inner in self._children(edge):
            if is_inner:
                pieces.append("")
            elif (leaf := self._label(vertex)) is not None:
                pieces[-1] += f" {leaf}"
        pieces[-1] += ")" if opens else ""
        self._pieces[edge] = pieces[0], [(each, not n) for n, each in enumerate(pieces[:0:-1])]
        return self._pieces[edge]

    def _label(self, number: int) -> str | None:
        vertex = self.forest.vertex(number)
        key = (vertex.relation, *map(vertex.args.__getitem__, self._shown[vertex.relation]))
        if key not in self._labels:
            label = label_of(vertex, self.style)
            self._labels[key] = label and re.sub(r"\s", "_", label.translate(_PENN))
        return self._labels[key]

    @cached_property
    def _rules(self) -> list[tuple[str, int | None]]:
        rules = self.forest.edges.rules
        return [(show_rule(rule.origin), rule.place.line if rule.place else None) for rule in rules]

    def derivation(self, edges: Sequence[int]) -> Derivation:
        top, conventions, remaining = Derivation("", (), 0.0), self.style.conventions, iter(edges)
        open_parts: list[tuple[Derivation, list[float] | None]] = [(top, [])]
        # None stands for leaving a part.
        waiting: list[tuple[int, bool] | None] = [*reversed(self._children(next(remaining)))]
        while waiting:
            if (child := waiting.pop()) is None:
                part, scores = open_parts.pop()
                if conventions.is_piece(part.args) and len(open_parts) > 1:
                    open_parts[-1][0].children[-1:] = part.children
                part.args = conventions.restored(part.args)
                if scores is not None:
                    part.weight = weight_of(sum(scores), self._scoring)
                    (open_parts[-1][1] or []).append(sum(scores))
                continue
            vertex, edge = self.forest.vertex(child[0]), next(remaining) if child[1] else None
            part = Derivation(origin_of(vertex.relation.name), vertex.args, vertex.value)
            part._style = self.style  # noqa: SLF001
            open_parts[-1][0].children.append(part)
            open_parts.append((part, None if edge is None else [self._owns[edge]]))
            waiting.append(None)
            if edge is not None and not self._edges.is_fact[edge]:
                part.rule, part.line = self._rules[self._edges.rule[edge]]
                waiting += reversed(self._children(edge))
        return top.children[0]


def _shown_positions(relation: Relation, shapes: Sequence[Shape]) -> list[int]:
    """The arguments on which an item's label depends."""
    own = [shape for shape in shapes if shape.pattern.relation == relation.origin]

    def matters(position: int, shape: Shape) -> bool:
        args = shape.pattern.args
        others = variables(shape.label, *args[:position], *args[position + 1 :])
        return not isinstance(args[position], Var) or args[position] in others

    return [n for n in range(relation.arity) if not shapes or any(matters(n, s) for s in own)]
