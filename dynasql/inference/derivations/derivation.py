"""A derivation as an object, and the labels of its items."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dynasql.conventions import Conventions
from dynasql.display.drawing import DrawnItem, svg
from dynasql.display.markup import tree_html
from dynasql.engine.extraction.forest import Vertex
from dynasql.inference.checked import Checked
from dynasql.syntax.declarations import Shape
from dynasql.syntax.origins import as_written
from dynasql.syntax.printer import show
from dynasql.syntax.roles import BOOKKEEPING, DERIVED, GIVEN_TRUTHS, GIVEN_VALUES, VALUE, HelperName
from dynasql.syntax.tree import (
    Compound,
    Const,
    Item,
    ListTerm,
    Node,
    Relation,
    Var,
)
from dynasql.syntax.values import CONS, NIL, Term, make_list, spell, spell_text
from dynasql.transforms.derivation_copies import Scoring

_SQUARE = str.maketrans("()", "[]")
_QUOTED = re.compile(r'"(?:\\.|[^"\\])*"')


class TreeStyle(NamedTuple):
    """What decides the labels of a tree."""

    shapes: Sequence[Shape]
    conventions: Conventions


@dataclass(eq=False)
class Derivation:
    """An item and how it was derived, as `best` and `sample` return it with `form="object"`.

    A fact is a leaf, and so is an item whose value the rule only read. A derivation prints as an
    outline, and a notebook draws it as a tree.

    Attributes:
        name: The name of the item's relation.
        args: The item's arguments.
        weight: The weight, or cost, of this part of the derivation.
        rule: The text of the rule that derived the item, or None for a leaf.
        line: The rule's line number, or None for a leaf.
        children: The derivations of the antecedents, in the order of the rule's body.
    """

    name: str
    args: tuple[Any, ...]
    weight: float
    rule: str | None = None
    line: int | None = None
    children: list[Derivation] = field(default_factory=list, repr=False)
    _style: TreeStyle = field(default=TreeStyle((), Conventions()), repr=False, init=False)

    @property
    def item(self) -> str:
        """The item as a rule would spell it, such as `edge(a,b)`."""
        return spell(Term(self.name, self.args)) if self.args else spell_text(self.name)

    def walk(self) -> Iterator[tuple[int, Derivation]]:
        """Visit every node, parents before children. The derivation may be of any depth.

        Yields:
            The depth of a node, from 0, and the node.
        """
        waiting = [(0, self)]
        while waiting:
            depth, part = waiting.pop()
            yield depth, part
            waiting += [(depth + 1, child) for child in reversed(part.children)]

    def svg(self) -> str:
        """Draw the derivation as the tree that the program's `tree` declarations describe.

        Returns:
            The text of an SVG picture.
        """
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


def is_hidden(relation: Relation) -> bool:
    """Whether it is a step of the compiler's own, between items of the user's relations."""
    role = next((role for role in reversed(relation.roles) if role != DERIVED), None)
    return role in BOOKKEEPING or role in (VALUE, GIVEN_VALUES, GIVEN_TRUTHS)


def label_of(vertex: Vertex, style: TreeStyle) -> str | None:
    """None for an item that is not shown, whose children take its place."""
    name, shapes = vertex.relation.origin.name, style.shapes
    if is_hidden(vertex.relation):
        return None
    if not shapes and isinstance(own := vertex.relation.name, HelperName) and own.call:
        return show(as_written(Item(own, tuple(map(Const, vertex.args))))).translate(_SQUARE)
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
