"""The fields of AT&T text, and whether they are a transducer's or an acceptor's.

OpenFst splits a line at any run of spaces and tabs. foma, HFST and lttoolbox split it at each tab,
so that a label may hold a space or be empty.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from dynasql.formats.automata.symbols import EPSILON
from dynasql.formats.records import WHOLE, Lines
from dynasql.formats.spacing import fields_by_line
from dynasql.formats.text import warn
from dynasql.numerals import NUMBER

Row = tuple[int, list[str]]
_TABBED = re.compile(r"[0-9]+\t[0-9]+\t")
_SAY_WHICH = "say which with --read-as transducer or acceptor"


class _Layout(NamedTuple):
    """What the whole file shows about its doubtful lines."""

    # "transducer" or "acceptor", if that is stated or plain to see.
    format: str | None
    # A spreadsheet pads every row to one width.
    is_padded: bool
    has_tabs_alone: bool


def split_lines(lines: Lines, format: str | None) -> list[Row]:
    """Where the two ways to split a line differ, the rest of the file decides."""
    _refuse_line_ends_as_labels(lines)
    loose = {n: _with_states(cells, lines.lines[n - 1]) for n, cells in fields_by_line(lines)}
    texts = {n: lines.lines[n - 1] for n in loose}
    exact = {
        n: cells
        for n, text in texts.items()
        if "\t".join(loose[n]) != text and (cells := _between_tabs(text)) and cells != loose[n]
    }
    if not exact:
        return list(loose.items())
    arcs = [texts[n] for n, cells in loose.items() if len(cells) > 2]
    is_transducer = any(map(_is_plainly_a_transducers, (loose | exact).values()))
    layout = _Layout(
        format or ("transducer" if is_transducer else None),
        len(texts) > 1 and len({text.count("\t") for text in texts.values()}) == 1,
        all(map(_TABBED.match, arcs)) and any(" " not in text for text in arcs),
    )
    chosen = {n: cells for n, cells in exact.items() if _prefers_tabs(cells, loose[n], layout)}
    if n := next((n for n, cells in chosen.items() if not all(cells)), None):
        hint = f"write {EPSILON} for epsilon, @_TAB_@ for a tab, and one tab between fields"
        warn("an empty field is read as epsilon", lines.place(n), hint)
    if n := next((n for n in chosen if _may_be_mixed(chosen[n], loose[n], format)), None):
        message = "only tabs separate the fields of this file, so this label holds a space"
        warn(message, lines.place(n), "write @_SPACE_@ for a space, and a tab between fields")
    return [(n, [cell or EPSILON for cell in cells]) for n, cells in (loose | chosen).items()]


def _refuse_line_ends_as_labels(lines: Lines) -> None:
    """foma writes such a label as it is, which leaves what looks like a weighted final state."""
    for n, (line, following) in enumerate(pairwise(lines.lines), 1):
        if following[:1] == "\t" and following != "\t\t" and _TABBED.fullmatch(line):
            lines.fault(n, "the label of this arc is a line end", "give that symbol a name")
    lines.check()


def _prefers_tabs(exact: list[str], loose: list[str], layout: _Layout) -> bool:
    if layout.is_padded and not any(exact[2:]):
        return False
    if not exact[-1]:  # An acceptor's line may end in a spare tab.
        return layout.format == "transducer"
    if not all(exact):
        return layout.format != "acceptor"
    return layout.has_tabs_alone or not _may_be_mixed(exact, loose, layout.format)


def _may_be_mixed(exact: list[str], loose: list[str], format: str | None) -> bool:
    """Whether a space may stand between the labels of a weighted arc."""
    is_weighted = len(loose) == 5 and bool(NUMBER.fullmatch(loose[4]))
    return is_weighted and len(exact) == 4 and format != "acceptor"


def _with_states(cells: list[str], line: str) -> list[str]:
    """Text from a web page may have no-break spaces between its fields."""
    return cells if all(cell.isascii() for cell in cells[:2]) else line.split()


def _between_tabs(line: str) -> list[str] | None:
    """The fields of an arc, if tabs alone separate them."""
    if not _TABBED.match(line):
        return None
    cells = line.split("\t")
    labels = [cell.strip(" ") or cell[:1] for cell in cells[2:4]]
    costs = [cell.strip(" ") for cell in cells[4:]]
    if any(costs[1:]) or (any(costs) and not NUMBER.fullmatch(costs[0])):
        return None
    if len(labels) == 1 and not labels[0].isspace():
        return None
    return [*cells[:2], *labels, *filter(None, costs)]


def _is_plainly_a_transducers(cells: Sequence[str]) -> bool:
    return len(cells) == 5 or (
        len(cells) == 4 and bool(cells[3]) and not NUMBER.fullmatch(cells[3])
    )


def recognise(rows: Sequence[Row], lines: Lines, outputs: Mapping[str, int] | None) -> str:
    """`outputs` is the symbol table of the output side, if there is one."""
    widths = {len(cells) for _, cells in rows}
    if 5 in widths or 4 not in widths:
        return "acceptor" if 3 in widths and 5 not in widths else "transducer"
    fours = [(n, cells) for n, cells in rows if len(cells) == 4]
    fourths = {cells[3] for _, cells in fours}
    if not all(map(NUMBER.fullmatch, fourths)):
        return "transducer"
    if 3 in widths:
        return "acceptor"
    allowed = {*outputs} if outputs else set()
    if outputs and all(WHOLE.fullmatch(cells[2]) for _, cells in fours):
        allowed.update(map(str, outputs.values()))
    place = lines.place(fours[0][0])
    if all(cells[2] == cells[3] for _, cells in fours) or fourths <= allowed:
        return "transducer"
    if not any(re.search("[.-]", each) for each in fourths):
        warn("the fourth field is read as an output label, but may be a cost", place, _SAY_WHICH)
        return "transducer"
    if outputs is None:
        warn("the fourth field is read as a cost, but may be an output label", place, _SAY_WHICH)
    return "acceptor"
