"""The best derivation of the goal, as a flat list of nodes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dynasql.engine.extraction.forest import Vertex
from dynasql.engine.extraction.inspection import Value
from dynasql.errors import DynaError
from dynasql.inference.derivations.derivation import Derivation, label_of, tree_style
from dynasql.inference.derivations.derivations import Derivations
from dynasql.inference.derivations.why import value_text
from dynasql.syntax.tree import Relation
from dynasql.ui.viewer.subject import Subject

_MOST_NODES = 1_500


@dataclass
class Best:
    # Parents come first. The root's parent is -1.
    parts: list[Derivation] = field(default_factory=list)
    parents: list[int] = field(default_factory=list)
    weight: str = ""
    # The parts that have lost children.
    cut: set[int] = field(default_factory=set)
    # Whether the goal is known to have no derivation.
    is_absent: bool = False


def find_best(subject: Subject) -> Best:
    """Empty where there is none."""
    if subject.goal is None:
        return Best()
    derivations = Derivations(subject.bound, subject.goal, subject.settings, [], subject.examples)
    try:
        listing = derivations.best(1, "object")
    except DynaError as error:
        subject.notes.append(f"No best derivation: {error.message}.")
        return Best()
    if not listing.cells:
        return Best(is_absent=True)
    row = dict(zip(listing.columns, listing.cells[0], strict=True))
    best = Best([row["derivation"]], [-1])
    if subject.bound.checked.semiring.algebra().is_weighted:
        best.weight = value_text(Value(row["weight"], row.get("log_weight")))
    for n, part in enumerate(best.parts):
        if len(best.parts) + len(part.children) > _MOST_NODES:
            best.cut.add(n)
        else:
            best.parts += part.children
            best.parents += [n] * len(part.children)
    if best.cut:
        size = sum(1 for _ in best.parts[0].walk())
        subject.notes.append(
            f"The best derivation has {size:,} items; the top {len(best.parts):,} are drawn."
        )
    return best


def tree_contents(subject: Subject, best: Best, places: Mapping[str, int]) -> dict[str, Any] | None:
    """`places` gives the position of each item on the page."""
    if not best.parts:
        return None
    style = tree_style(subject.bound.checked)
    nodes = []
    for n, (part, parent) in enumerate(zip(best.parts, best.parents, strict=True)):
        vertex = Vertex(Relation(part.name, len(part.args)), part.args, 0.0)
        nodes.append(
            {
                "parent": parent,
                "text": part.item,
                "item": places.get(part.item),
                "label": label_of(vertex, style) if style.shapes else None,
                "leaf": part.rule is None,
                "cut": n in best.cut,
            }
        )
    return {"weight": best.weight, "nodes": nodes}
