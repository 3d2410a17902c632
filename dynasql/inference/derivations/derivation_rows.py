"""The columns and rows in which `best` and `sample` show one derivation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dynasql.engine.extraction.forest import Edge
from dynasql.errors import DynaError, one_of
from dynasql.inference.checked import Checked
from dynasql.inference.derivations.derivation import (
    Derivation,
    Drawer,
    bindings,
    score_of,
    weight_of,
)
from dynasql.inference.queries import Query
from dynasql.storage.export.results import shown_value, sort_key
from dynasql.syntax.tree import Op, walk
from dynasql.tables import RESERVED_COLUMNS
from dynasql.transforms.derivation_copies import Scoring

_FORMS = ("tree", "object", "rows")
_NODE_COLUMNS = ("node", "parent", "item", "weight", "line")

Row = tuple[Any, ...]


@dataclass(frozen=True)
class DerivationLayout:
    scoring: Scoring
    form: str
    # The pattern of the items to list, in place of the whole derivation.
    wanted: Query | None

    @staticmethod
    def of(
        query: Query, checked: Checked, scoring: Scoring, counter: str, form: str, items: str | None
    ) -> DerivationLayout:
        """The query's variables are columns too, as is `counter`, so their names must differ."""
        one_of(form, _FORMS, "form", None)
        if items is None:
            layout = DerivationLayout(scoring, form, None)
            query.checked([counter, *layout.columns])
            return layout
        if form != "tree":
            raise DynaError(f"items come as a table of their own, not in the form {form}")
        taken = [*RESERVED_COLUMNS, counter, *map(str.lower, query.checked([counter]).titles)]
        wanted = Query.read(items, checked, taken)
        if any(isinstance(node, Op) for node in walk(*wanted.pattern.args)):
            raise DynaError("a pattern of items cannot hold arithmetic", wanted.pattern.place)
        return DerivationLayout(scoring, form, wanted)

    @property
    def _has_log(self) -> bool:
        return self.scoring.aggregator in ("best=", "mass=")

    @property
    def columns(self) -> Sequence[str]:
        if self.wanted:
            return self.wanted.titles
        if self.form == "rows":
            return _NODE_COLUMNS
        last = "tree" if self.form == "tree" else "derivation"
        return ["weight", *["log_weight"] * self._has_log, last]

    def rows(self, drawer: Drawer, edges: Sequence[Edge]) -> list[Row]:
        if self.wanted:
            return _matching(self.wanted, drawer.derivation(edges))
        if self.form == "rows":
            return list(_nodes(drawer.derivation(edges)))
        score = score_of(edges)
        shown = drawer.brackets(edges) if self.form == "tree" else drawer.derivation(edges)
        return [(weight_of(score, self.scoring), *[score] * self._has_log, shown)]


def _nodes(derivation: Derivation) -> Iterator[Row]:
    ancestors: list[int] = []
    for node, (depth, part) in enumerate(derivation.walk(), 1):
        ancestors[depth:] = [node]
        yield node, ancestors[-2] if depth else None, part.item, part.weight, part.line


def _matching(wanted: Query, derivation: Derivation) -> list[Row]:
    """A row for each use of a matching item, sorted."""
    named = wanted.named
    matches = (bindings(wanted.pattern, part.name, part.args) for _, part in derivation.walk())
    rows = [tuple(shown_value(found[v]) for v in named) for found in matches if found is not None]
    return sorted(rows, key=lambda row: tuple(map(sort_key, row)))
