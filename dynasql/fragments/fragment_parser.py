"""Observations in the engine, which parses them under one approximating PCFG after another."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from dynasql.engine.fixpoint.convergence import EndlessError
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError
from dynasql.formats.bundled import folder
from dynasql.formats.rule_files import load_checked
from dynasql.fragments.base import Base
from dynasql.fragments.pieces import Form, Pieces
from dynasql.fragments.proposals import Proposals
from dynasql.fragments.seating import Chances
from dynasql.fragments.string_pieces import StringPieces
from dynasql.fragments.structures import Fragments, Marked
from dynasql.fragments.tree_pieces import TreePieces
from dynasql.inference.binding import bind
from dynasql.tables import Column, Table


def _table(arity: int, rows: Sequence[Sequence[int]]) -> Table:
    titles = ["example", *(f"argument{n}" for n in range(arity))]
    return Table([Column(t, "BIGINT", [row[n] for row in rows]) for n, t in enumerate(titles)])


class Parser:
    """An example is the index of a form. Close it after use."""

    def __init__(
        self, base: Base, forms: Sequence[Form], are_trees: bool, settings: Settings
    ) -> None:
        self._base = base
        self._kind: type[TreePieces | StringPieces] = TreePieces if are_trees else StringPieces
        kind = self._kind
        tables = {str(r): _table(r.arity, own) for r, own in kind.example_rows(base, forms).items()}
        checked = load_checked(folder() / kind.PROGRAM, None, {}, None)
        self._draws = Proposals(bind(checked, None, tables, settings), kind.LABELLED, settings)

    def _use(self, chances: Chances) -> Pieces:
        grammar = self._kind(chances)
        self._draws.replace(grammar.tables, grammar.disable)
        return grammar

    def propose(
        self, chances: Chances, seeds: Mapping[int, Sequence[int]], fragments: Fragments
    ) -> dict[int, Marked]:
        """By seed, a marked tree for each of an example's seeds, unless it has no parse."""
        grammar = self._use(chances)
        try:
            drawn = self._draws.draw(seeds)
        except EndlessError:
            hint = "lower the temperature, or take the cycles out of the grammar"
            message = "the cycles of unary or empty rules have no finite weight"
            raise DynaError(f"at temperature {1 / chances.power:g}, {message}", hint=hint) from None
        return {seed: grammar.decode(labels, fragments) for seed, labels in drawn.items()}

    def log_probabilities(self, chances: Chances) -> dict[int, float]:
        """Of each example that has a parse."""
        self._use(chances)
        log_starts = math.log(len(self._base.starts))
        return {example: log - log_starts for example, log in self._draws.goal_logs().items()}

    def close(self) -> None:
        self._draws.close()
