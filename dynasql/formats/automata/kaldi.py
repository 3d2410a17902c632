"""Kaldi's text archives of lattices: an utterance's key, its arcs and final states, a blank line.

A compact arc is `from to word graph,acoustic,transitions`. A state-level arc is
`from to transition word graph,acoustic`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from dynasql.formats.automata.lattice import (
    SENTENCE_MARKERS,
    Arc,
    Lattice,
    renumbered,
    topological_order,
)
from dynasql.formats.automata.symbols import EPSILON
from dynasql.formats.records import WHOLE, Lines
from dynasql.formats.spacing import fields_by_line
from dynasql.numerals import NUMBER

_FORM = (
    "an arc is: from to word graph,acoustic,transitions; a final state is: state graph,acoustic,"
)
_NOT_WORDS = {EPSILON, *SENTENCE_MARKERS}
_COSTS = re.compile(r"[^,]+,[^,]")
_END = -1
_Row = tuple[int, list[str]]


class _Utterance(NamedTuple):
    line: int
    key: str
    rows: list[_Row]


def parse_kaldi(lines: Lines, symbols: Mapping[str, int] | None) -> list[Lattice]:
    """Each lattice's `example` is its key. `symbols` turns the numbers of words into words."""
    utterances = list(_utterances(lines))
    firsts: dict[str, int] = {}
    for line, key, _ in utterances:
        if firsts.setdefault(key, line) != line:
            lines.fault(line, f"the key {key} is already used on line {firsts[key]}")
    rows = [(n, cells) for each in utterances for n, cells in each.rows]
    words = _words([(n, _label(cells)) for n, cells in rows if len(cells) > 2], symbols, lines)
    read = [_arcs(each, words, lines) for each in utterances]
    lines.check()
    return [_lattice(each, arcs, lines) for each, arcs in zip(utterances, read, strict=True)]


def _utterances(lines: Lines) -> Iterator[_Utterance]:
    """A lone number is a key after a blank line, and elsewhere a final state."""
    utterance, last = None, -1
    for n, cells in fields_by_line(lines):
        if len(cells) == 1 and (n > last + 1 or not WHOLE.fullmatch(cells[0])):
            yield (utterance := _Utterance(n, cells[0], []))
        elif utterance is None or n > last + 1:
            hint = "a lattice begins with its key, alone on a line, and has no blank line inside"
            lines.fault(n, "expected the key of an utterance", hint)
            lines.check()
        elif len(cells) > 5 or not all(map(WHOLE.fullmatch, cells[: 2 if cells[2:] else 1])):
            lines.fault(n, "this is neither an arc nor a final state of a Kaldi lattice", _FORM)
        else:
            utterance.rows.append((n, cells))
        last = n


def _has_weight(cells: Sequence[str]) -> bool:
    """A fourth field is otherwise the word of a state-level arc."""
    return len(cells) in (2, 5) or (len(cells) == 4 and bool(_COSTS.match(cells[3])))


def _label(cells: Sequence[str]) -> str:
    return cells[-1 - _has_weight(cells)]


def _words(
    labels: Sequence[tuple[int, str]], symbols: Mapping[str, int] | None, lines: Lines
) -> dict[str, str | None]:
    """0 is no word, unless the words have been spelled out."""
    distinct = {label: n for n, label in reversed(labels)}
    names = {label: label for label in distinct}
    if all(map(WHOLE.fullmatch, distinct)):
        if symbols is not None:
            names = {str(number): symbol for symbol, number in symbols.items()}
        names["0"] = EPSILON
    for label, n in distinct.items():
        if label not in names:
            lines.fault(n, f"the word {label} is not in the symbol table")
    return {label: None if word in _NOT_WORDS else word for label, word in names.items()}


def _arcs(utterance: _Utterance, words: Mapping[str, str | None], lines: Lines) -> list[Arc]:
    """A final state gets an arc to `_END`. As in OpenFst, the last line about it counts."""
    arcs, finals = [], {}
    for n, cells in utterance.rows:
        start, weight = int(cells[0]), _log_weight(n, cells[-1], lines) if _has_weight(cells) else 0
        if len(cells) > 2:
            arcs.append(Arc(words.get(_label(cells)), start, int(cells[1]), float(weight), n))
        else:
            finals[start] = Arc(None, start, _END, float(weight), n)
        if len(cells) == 4 and not _has_weight(cells) and not _is_state_level(cells):
            lines.fault(n, f"{cells[3]} is neither a word nor the weight of a compact arc", _FORM)
    return [arc for arc in (*arcs, *finals.values()) if arc.weight > -math.inf]


def _is_state_level(cells: Sequence[str]) -> bool:
    """A single cost in the fourth field would mean that the file is an ordinary acceptor."""
    is_cost = NUMBER.fullmatch(cells[3]) and "." in cells[3]
    return bool(WHOLE.fullmatch(cells[2])) and not is_cost


def _log_weight(n: int, weight: str, lines: Lines) -> float:
    costs = weight.split(",")
    if len(costs) not in (2, 3):
        lines.fault(n, f"the weight {weight} is not a graph cost and an acoustic cost", _FORM)
        return 0.0
    return 0.0 - sum(float(lines.number(n, cost, "cost", math.inf)) for cost in costs[:2])


def _lattice(utterance: _Utterance, arcs: list[Arc], lines: Lines) -> Lattice:
    line, key, rows = utterance
    start = int(rows[0][1][0]) if rows else _END
    # A final state that no arc leaves is itself the end.
    going_on = {arc.start for arc in arcs if arc.stop != _END} | {start}
    last = {arc.start: arc.weight for arc in arcs if arc.start not in going_on}
    arcs = [
        arc._replace(stop=_END, weight=arc.weight + last[arc.stop]) if arc.stop in last else arc
        for arc in arcs
        if arc.start not in last
    ]
    order = [node for node in topological_order(arcs, line, lines) if node != _END]
    if start not in order:  # Kaldi writes no lines for an utterance that has no path.
        return Lattice(key, line, [], 1)
    order = [*order[order.index(start) :], _END]
    return Lattice(key, line, renumbered(arcs, order), len(order) - 1)
