"""The tables of fragments.rules."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence

from dynasql.analysis.dependency_graphs import reachable
from dynasql.fragments import automaton
from dynasql.fragments.automaton import Move, Piece
from dynasql.fragments.base import Base
from dynasql.fragments.pieces import NO_CHOICE, ExampleRows, Form, Pieces
from dynasql.fragments.seating import Chances
from dynasql.fragments.structures import leaves
from dynasql.syntax.tree import Relation

_START, _MOVE, _EXTENDS = Relation("start", 1), Relation("move", 4), Relation("extends", 3)
_LEXICAL, _EMPTY = Relation("lexical", 3), Relation("empty", 2)
_UNARY, _BINARY = Relation("unary", 3), Relation("binary", 4)
_SHORT_LEFT, _SHORT_RIGHT = Relation("short_left", 4), Relation("short_right", 4)
# The automaton may take so many steps to build, for each piece and in any case.
_STEPS_PER_PIECE, _FREE_STEPS = 4, 5_000


class StringPieces(Pieces):
    """A stored fragment is a rule for its leaves.

    A grammar that branches to the left is mirrored, and so are its strings.
    """

    PROGRAM = "fragments.rules"
    LABELLED = (_MOVE, _LEXICAL, _EMPTY, _UNARY, _BINARY, _SHORT_LEFT, _SHORT_RIGHT)
    UNLABELLED = (_START, _EXTENDS)

    @staticmethod
    def example_rows(base: Base, forms: Sequence[Form]) -> ExampleRows:
        if automaton.branches_left(base):
            forms = [form[::-1] for form in forms]
        words = [(n, w, i, i + 1) for n, form in enumerate(forms) for i, w in enumerate(form)]
        ends = [(n, len(form)) for n, form in enumerate(forms)]
        return {Relation("word", 3): [*words], Relation("end", 1): [*ends]}

    def __init__(self, chances: Chances) -> None:
        super().__init__(chances)
        base = self.base
        self.direction = -1 if automaton.branches_left(base) else 1
        self._symbols = itertools.count(len(base.categories))
        self._trie: dict[tuple[int, int], int] = {}
        self._helpers: dict[tuple[int, ...], int] = {}
        # By parent, those whose children are symbols.
        self._pieces: dict[int, list[Piece]] = {}
        for rule, side in enumerate(base.sides):
            self._add_rule(rule, self._with_phrases(side))
        for fragment in self.restaurants.served:
            side = leaves(base, fragment)
            label = self.label((), fragment, sum(symbol >= 0 for symbol in side))
            self._add(
                fragment.category, self._with_phrases(side), [(label, chances.reuse(fragment))]
            )
        self.tables[_EXTENDS] = [(*key, phrase, 0.0) for key, phrase in self._trie.items()]
        self._add_chart_pieces(self._add_automaton())
        # These passes pay only where there are many ways to split a span.
        self.disable = () if self.tables[_BINARY] else ("fold", "filter")

    def _with_phrases(self, side: Sequence[int]) -> list[int]:
        """Each run of words becomes `~phrase`."""
        found: list[int] = []
        for symbol in side[:: self.direction]:
            if symbol < 0:
                prefix = ~found.pop() if found and found[-1] < 0 else 0
                symbol = ~self._trie.setdefault((prefix, ~symbol), len(self._trie) + 1)
            found.append(symbol)
        return found

    def _helper(self, *side: int) -> int:
        if side not in self._helpers:
            helper = self._helpers[side] = next(self._symbols)
            self._add(helper, side, [(NO_CHOICE, 0.0)])
        return self._helpers[side]

    def _add(self, parent: int, side: Sequence[int], rows: Iterable[tuple[int, float]]) -> None:
        """Each row is a label and a log weight. Long sides that end alike share their helpers."""
        if not side:
            self.tables[_EMPTY] += [(parent, *row) for row in rows]
        elif len(side) == 1 and side[0] < 0:
            self.tables[_LEXICAL] += [(parent, ~side[0], *row) for row in rows]
        else:
            children = [symbol if symbol >= 0 else self._helper(symbol) for symbol in side]
            while len(children) > 2:
                children[-2:] = [self._helper(*children[-2:])]
            self._pieces.setdefault(parent, []).extend(Piece(tuple(children), *row) for row in rows)

    def _add_rule(self, rule: int, side: list[int]) -> None:
        parent, is_top = self.base.parents[rule], True
        slots = range(self.base.arities[rule])[:: self.direction]
        # Marks belong to one rule, so the pieces that carry them are not shared.
        while len(side) > 2 and self.restaurants.priors.marks:
            first, helper = side.pop(0), next(self._symbols)
            self._add(parent, [first, helper], self.markings(rule, slots[: first >= 0], is_top))
            parent, slots, is_top = helper, slots[first >= 0 :], False
        self._add(parent, side, self.markings(rule, slots, is_top))

    def _add_automaton(self) -> Mapping[int, Sequence[Piece]]:
        """Gives the pieces that are left for the chart."""
        pieces, starts = self._pieces, self.base.starts
        inner = automaton.embedded(
            {p: {each.children for each in own} for p, own in pieces.items()}
        )
        outer = {parent: own for parent, own in pieces.items() if parent not in inner}
        read = inner | {int(row[0]) for row in (*self.tables[_LEXICAL], *self.tables[_EMPTY])}
        most = _FREE_STEPS + _STEPS_PER_PIECE * sum(map(len, outer.values()))
        moves = automaton.moves(outer, read, starts, most)
        if moves is None:
            moves, inner = [Move(n, s, 0, (), 0.0) for n, s in enumerate(starts, 1)], set(pieces)
        self.tables[_START] = [(state, 0.0) for state in range(1, len(starts) + 1)]
        self.tables[_MOVE] = [(*m[:3], self.joined(m.labels), m.log_weight) for m in moves]
        return {parent: own for parent, own in pieces.items() if parent in inner}

    def _add_chart_pieces(self, pieces: Mapping[int, Sequence[Piece]]) -> None:
        tables, words = self.tables, {p for (prefix, _), p in self._trie.items() if not prefix}
        # The symbols that can be other than one word long.
        long = {row[0] for row in tables[_LEXICAL] if row[1] not in words}
        long |= {row[0] for row in tables[_EMPTY]}
        above: dict[float, set[float]] = {}
        for parent, own in pieces.items():
            for piece in own:
                if len(piece.children) == 1:
                    above.setdefault(piece.children[0], set()).add(parent)
                else:
                    long.add(parent)
        long = reachable(above, long)
        for parent, own in pieces.items():
            for children, label, log_weight in own:
                if len(children) == 1:
                    relation = _UNARY
                elif children[0] not in long:
                    relation = _SHORT_LEFT
                else:
                    relation = _BINARY if children[1] in long else _SHORT_RIGHT
                tables[relation].append((parent, *children, label, log_weight))
