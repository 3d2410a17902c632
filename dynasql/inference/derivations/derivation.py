"""A derivation as an object, as rows, and as one line of brackets."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dynasql.conventions import Conventions
from dynasql.display.drawing import DrawnItem, svg
from dynasql.display.markup import tree_html
from dynasql.engine.extraction.forest import Edge, Forest, Vertex
from dynasql.inference.checked import Checked
from dynasql.syntax.declarations import Shape
from dynasql.syntax.printer import show_rule
from dynasql.syntax.roles import FACTS
from dynasql.syntax.tree import (
    Compound,
    Const,
    Item,
    ListTerm,
    Node,
    Relation,
    Rule,
    Var,
    variables,
)
from dynasql.syntax.values import CONS, NIL, Term, make_list, spell, spell_text
from dynasql.transforms.derivation_copies import Scoring

_PENN = str.maketrans({"(": "-LRB-", ")": "-RRB-"})
_SQUARE = str.maketrans("()", "[]")
_QUOTED = re.compile(r'"(?:\\.|[^"\\])*"')


class TreeStyle(NamedTuple):
    """What decides the labels of a tree."""

    shapes: Sequence[Shape]
    conventions: Conventions


@dataclass(eq=False)
class Derivation:
    """An item and how it was derived. A fact, or an item whose value was just read, is a leaf."""

    name: str
    args: tuple[Any, ...]
    # The weight, or cost, of this part of the derivation.
    weight: float
    # The rule, as text, and its line. None for a leaf.
    rule: str | None = None
    line: int | None = None
    children: list[Derivation] = field(default_factory=list, repr=False)
    _style: TreeStyle = field(default=TreeStyle((), Conventions()), repr=False, init=False)

    @property
    def item(self) -> str:
        return spell(Term(self.name, self.args)) if self.args else spell_text(self.name)

    def walk(self) -> Iterator[tuple[int, Derivation]]:
        """Every part with its depth, parents first. No depth is too great for it."""
        waiting = [(0, self)]
        while waiting:
            depth, part = waiting.pop()
            yield depth, part
            waiting += [(depth + 1, child) for child in reversed(part.children)]

    def svg(self) -> str:
        """A picture of the tree, shaped by the program's `tree` declarations."""
        # Where the declarations would show nothing, every item is shown.
        return svg(self._drawn(self._style.shapes)) or svg(self._drawn(()))

    def _drawn(self, shapes: Sequence[Shape]) -> Iterator[DrawnItem]:
        for depth, part in self.walk():
            vertex = Vertex(Relation(part.name, len(part.args)), part.args, part.weight)
            label = label_of(vertex, self._style) if shapes else part.item
            note = f"{part.item[:200]} = {part.weight:.6g}\n{part.rule or ''}".strip()
            yield DrawnItem(depth, label, note, part.rule is None)

    def _repr_html_(self) -> str:
        return tree_html(self.svg())

    def __str__(self) -> str:
        return "\n".join(
            f"{'  ' * depth}{part.item}  {part.weight:g}" for depth, part in self.walk()
        )


def tree_style(checked: Checked) -> TreeStyle:
    return TreeStyle(checked.source.declarations.shapes, checked.conventions)


def weight_of(score: float, scoring: Scoring) -> float:
    if scoring.aggregator == "cost=":
        return score + 0.0 if scoring.negated else 0.0 - score
    return math.exp(score) if score < 709.78 else math.inf


def score_of(edges: Sequence[Edge]) -> float:
    owns = [edge.own for edge in edges]
    return math.fsum(owns) if all(map(math.isfinite, owns)) else min(owns)


class Drawer:
    """Draws a forest's derivations. The first edge only answers the query, and is left out."""

    def __init__(self, forest: Forest, style: TreeStyle, scoring: Scoring) -> None:
        self._forest = forest
        self._style = style
        self._scoring = scoring
        self._texts: dict[int, str] = {}
        self._labels: dict[tuple[Any, ...], str | None] = {}
        relations = {vertex.relation for vertex in forest.vertices.values()}
        self._shown = {relation: _shown_positions(relation, style.shapes) for relation in relations}
        self._of_facts = {relation for relation in relations if FACTS in relation.roles}

    def _text_of(self, rule: Rule) -> str:
        """By identity, as hashing a rule takes as long as spelling it."""
        if id(rule) not in self._texts:
            self._texts[id(rule)] = show_rule(rule.origin)
        return self._texts[id(rule)]

    def _is_fact(self, edge: Edge) -> bool:
        """A relation with rules gets its facts through a rule of the compiler's."""
        tails = edge.tails
        return len(tails) == 1 and self._forest.vertices[tails[0]].relation in self._of_facts

    def _events(self, edges: Sequence[Edge]) -> Iterator[tuple[int, Edge | None] | None]:
        """Each node as it is entered, with its edge if it has one; and None as it is left."""
        remaining = iter(edges)
        waiting: list[int | None] = list(reversed(next(remaining).tails))
        while waiting:
            node = waiting.pop()
            if node is None:
                yield None
                continue
            edge = next(remaining) if node in self._forest.edges else None
            yield node, edge
            waiting.append(None)
            waiting += reversed(edge.tails) if edge and not self._is_fact(edge) else ()

    def brackets(self, edges: Sequence[Edge]) -> str:
        pieces: list[str] = []
        closers: list[str] = []
        for event in self._events(edges):
            if event is None:
                pieces.append(closers.pop())
                continue
            node, edge = event
            label = self._label(node)
            opens = label is not None and edge is not None and not self._is_fact(edge)
            pieces.append("" if label is None else f" ({label}" if opens else f" {label}")
            closers.append(")" * opens)
        return "".join(pieces).lstrip()

    def _label(self, node: int) -> str | None:
        vertex = self._forest.vertices[node]
        key = (vertex.relation, *map(vertex.args.__getitem__, self._shown[vertex.relation]))
        if key not in self._labels:
            label = label_of(vertex, self._style)
            self._labels[key] = label and re.sub(r"\s", "_", label.translate(_PENN))
        return self._labels[key]

    def derivation(self, edges: Sequence[Edge]) -> Derivation:
        top = Derivation("", (), 0.0)
        open_parts: list[tuple[Derivation, list[float] | None]] = [(top, [])]
        for event in self._events(edges):
            if event is None:
                part, scores = open_parts.pop()
                if self._style.conventions.is_piece(part.args) and len(open_parts) > 1:
                    open_parts[-1][0].children[-1:] = part.children
                part.args = self._style.conventions.restored(part.args)
                if scores is not None:
                    part.weight = weight_of(sum(scores), self._scoring)
                    (open_parts[-1][1] or []).append(sum(scores))
                continue
            vertex, edge = self._forest.vertices[event[0]], event[1]
            part = Derivation(vertex.relation.origin.name, vertex.args, vertex.value)
            part._style = self._style  # noqa: SLF001
            if edge and not self._is_fact(edge):
                part.rule = self._text_of(edge.rule)
                part.line = edge.rule.place.line if edge.rule.place else None
            open_parts[-1][0].children.append(part)
            open_parts.append((part, [edge.own] if edge else None))
        return top.children[0]


def _shown_positions(relation: Relation, shapes: Sequence[Shape]) -> list[int]:
    """The arguments on which an item's label depends."""
    own = [shape for shape in shapes if shape.pattern.relation == relation.origin]

    def matters(position: int, shape: Shape) -> bool:
        args = shape.pattern.args
        others = variables(shape.label, *args[:position], *args[position + 1 :])
        return not isinstance(args[position], Var) or args[position] in others

    return [n for n in range(relation.arity) if not shapes or any(matters(n, s) for s in own)]


def label_of(vertex: Vertex, style: TreeStyle) -> str | None:
    """None for an item that is not shown, whose children take its place."""
    name, shapes = vertex.relation.origin.name, style.shapes
    if not shapes:
        return Derivation(name, vertex.args, 0.0).item.translate(_SQUARE)
    for shape in shapes:
        if (found := bindings(shape.pattern, name, vertex.args)) is not None:
            label = _built(shape.label, found)
            if isinstance(label, str):
                return None if style.conventions.is_made_up(label) else label or '""'
            return _QUOTED.sub(_unquoted, spell(label)).translate(_SQUARE)
    return None


def bindings(pattern: Item, name: str, args: Sequence[Any]) -> dict[Node, Any] | None:
    """The values of the pattern's variables, if this item matches it."""
    found: dict[Node, Any] = {}
    is_match = pattern.relation == Relation(name, len(args)) and all(
        _matches(arg, value, found) for arg, value in zip(pattern.args, args, strict=True)
    )
    return found if is_match else None


def _unquoted(text: re.Match[str]) -> str:
    """A label has no variables, so a capital needs no quotes."""
    return text[0][1:-1] if text[0][1:-1].isidentifier() else text[0]


def _matches(pattern: Node, value: Any, found: dict[Node, Any]) -> bool:
    if isinstance(pattern, Var):
        return bool(found.setdefault(pattern, value) == value)
    if isinstance(pattern, Const):
        return bool(pattern.value == value or (pattern.value in ((), NIL) and value in ((), NIL)))
    if isinstance(pattern, ListTerm):
        rest = pattern.with_args(pattern.args[1:]) if len(pattern.args) > 2 else pattern.args[1]
        pattern = Compound(CONS, (pattern.args[0], rest))
    if type(value) is tuple and value:
        value = Term(CONS, (value[0], value[1:]))
    if not (isinstance(pattern, Compound) and isinstance(value, Term)):
        return False
    is_alike = (pattern.name, len(pattern.args)) == (value.functor, len(value.args))
    return is_alike and all(
        _matches(*pair, found) for pair in zip(pattern.args, value.args, strict=True)
    )


def _built(label: Node, found: dict[Node, Any]) -> Any:
    if isinstance(label, Compound | ListTerm):
        args = [_built(arg, found) for arg in label.args]
        return (
            Term(label.name, tuple(args))
            if isinstance(label, Compound)
            else make_list(args[:-1], args[-1])
        )
    return label.value if isinstance(label, Const) else found[label]
