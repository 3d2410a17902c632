"""The columns and rows in which `best` and `sample` show one derivation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dynasql.errors import DynaError, one_of
from dynasql.inference.checked import Checked
from dynasql.inference.derivations.derivation import Derivation, bindings, weight_of
from dynasql.inference.derivations.drawer import Drawer
from dynasql.inference.queries import Query
from dynasql.storage.export.results import shown_value, sort_key
from dynasql.syntax.tree import Op, variables, walk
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
            raise DynaError(
                "the items option gives a table of its own,"
                f" so it cannot be used with the form {form}"
            )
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

    def rows(self, drawer: Drawer) -> Callable[[Sequence[int]], list[Row]]:
        """From a derivation's edges."""
        if self.wanted:
            return _Matches(self.wanted, drawer).rows
        if self.form == "rows":
            return lambda edges: list(_nodes(drawer.derivation(edges)))
        return partial(self._whole, drawer)

    def _whole(self, drawer: Drawer, edges: Sequence[int]) -> list[Row]:
        score = drawer.score(edges)
        shown = drawer.brackets(edges) if self.form == "tree" else drawer.derivation(edges)
        return [(weight_of(score, self.scoring), *[score] * self._has_log, shown)]


def _nodes(derivation: Derivation) -> Iterator[Row]:
    ancestors: list[int] = []
    for node, (depth, part) in enumerate(derivation.walk(), 1):
        ancestors[depth:] = [node]
        yield node, ancestors[-2] if depth else None, part.item, part.weight, part.line


class _Matches:
    """The items of a forest that match a pattern."""

    def __init__(self, wanted: Query, drawer: Drawer) -> None:
        self._wanted, self._conventions = wanted, drawer.style.conventions
        self._forest = forest = drawer.forest
        # By vertex. The last element is that of no vertex.
        self._rows: list[Row | None] = [None] * (forest.starts[-1] + 1)
        for number, table in enumerate(forest.tables):
            if table.relation.origin.name == wanted.pattern.name and len(table.nodes):
                self._rows[forest.starts[number] : forest.starts[number + 1]] = self._of_table(
                    number
                )
        matched = [row for row in self._rows if row is not None]
        kinds = (set(map(type, column)) for column in zip(*matched, strict=True))
        self._is_uniform = all(each in ({int}, {str}) for each in kinds)

    def _of_table(self, number: int) -> Iterable[Row | None]:
        forest, pattern, named = self._forest, self._wanted.pattern, self._wanted.named
        columns = forest.columns(number)
        others = {cell for column in columns for cell in set(column) if type(cell) is not int}
        is_plain = all(
            type(cell) is str and not self._conventions.is_made_up(cell) for cell in others
        )
        if (
            named
            and is_plain
            and len(columns) == len(pattern.args)
            and pattern.args == tuple(variables(pattern))
        ):
            return zip(*(columns[pattern.args.index(each)] for each in named), strict=True)
        return map(self._of_vertex, range(forest.starts[number], forest.starts[number + 1]))

    def _of_vertex(self, number: int, is_top: bool = False) -> Row | None:
        vertex, wanted = self._forest.vertex(number), self._wanted
        if self._conventions.is_piece(vertex.args) and not is_top:
            return None
        args = self._conventions.restored(vertex.args)
        found = bindings(wanted.pattern, vertex.relation.origin.name, args)
        return None if found is None else tuple(shown_value(found[v]) for v in wanted.named)

    def rows(self, edges: Sequence[int]) -> list[Row]:
        """A row for each use of a matching item, sorted."""
        forest, below = self._forest, np.array(edges[1:], np.intp)
        used = forest.tails[below[~forest.are_facts[below]]].ravel().tolist()
        first = forest.tails[edges[0], 0]
        is_named = forest.table_of(first).relation.origin.name == self._wanted.pattern.name
        top = self._of_vertex(first, is_top=True) if is_named else None
        rows = [row for row in (top, *map(self._rows.__getitem__, used)) if row is not None]
        is_uniform = self._is_uniform and top is None
        return sorted(rows, key=None if is_uniform else lambda row: tuple(map(sort_key, row)))
