"""Python lattice format: a line is a tuple of nodes, each a tuple of (word, weight, distance)."""

from __future__ import annotations

import math
import re

from dynasql.formats.automata.lattice import Arc, Lattice
from dynasql.formats.records import Lines
from dynasql.formats.text import warn
from dynasql.numerals import log_if_out_of_range

_FORM = "a lattice looks like ((('owls', -0.1, 1), ('ours', -2.3, 1),), (('hoot', 0, 1),),)"
_NULL = "*EPS*"
# Writers often leave the apostrophe in a word unescaped, so a word ends at a quote and a comma.
# Its length is bounded, or a line of unclosed quotes would take quadratic time.
_ARC = re.compile(
    r"""\(\s*u?(['"])((?:\\.|(?!\1\s*,)[^\\]){0,1000}+)\1"""
    r"\s*,\s*([^\s,()]+)\s*,\s*(-?[0-9]{1,9})\s*,?\s*\)"
)
_OUTLINE = re.compile(r"\((?:\((?:a,?)*+\),?)*+\)")
_ESCAPE = re.compile(r"((?:\\u[0-9a-fA-F]{4})+)|\\(['\"\\])")


def parse_plf(lines: Lines, logs: bool | None) -> tuple[list[Lattice], bool]:
    """The lattices, and whether their weights are logs. A blank line is an empty lattice."""
    last = max((n for n, _ in lines.filled()), default=0)
    lattices = [_lattice(n, line.strip(), lines) for n, line in enumerate(lines.lines[:last], 1)]
    lines.check()
    if logs is None:
        weights = [arc.weight for lattice in lattices for arc in lattice.arcs]
        # Rounding leaves a few logs just above zero.
        logs = min(weights, default=0) < 0 or max(weights, default=0) == 0
        if not logs and 0 in weights:
            line = next(each.line for each in lattices if any(not a.weight for a in each.arcs))
            message = (
                "no weight is negative, so the weights are not read as logs,"
                " and an arc of weight 0 is impossible"
            )
            warn(message, lines.place(line), "say which with --read-as plf-log or plf-plain")
    return lattices, logs


def _lattice(n: int, line: str, lines: Lines) -> Lattice:
    found = iter(_ARC.findall(line))
    outline = "".join(_ARC.sub("\0", line or "()").split())
    if "a" in outline or not _OUTLINE.fullmatch(outline := outline.replace("\0", "a")):
        lines.fault(n, "this is not a lattice of arcs (word, weight, distance)", _FORM)
        return Lattice(n, n, [], 0)
    nodes = re.findall(r"\([a,]*\)", outline[1:-1])
    arcs = []
    for start, node in enumerate(nodes):
        for _ in range(node.count("a")):
            _, word, weight, distance = next(found)
            stop = start + int(distance)
            if not start < stop <= len(nodes):
                where = "past the last node" if stop > start else "backwards, or nowhere"
                lines.fault(n, f"the arc {word!r} of node {start} leads {where}")
            weight = lines.number(n, weight, "weight", -math.inf)
            if log_if_out_of_range(weight) is not None:
                lines.fault(n, f"the weight {weight} is beyond the range of a double", "use logs")
            word = _unescaped(word) if "\\" in word else word
            arcs.append(Arc(None if word in (_NULL, "") else word, start, stop, float(weight), n))
    return Lattice(n, n, arcs, len(nodes))


def _unescaped(word: str) -> str:
    def character(found: re.Match[str]) -> str:
        return found[2] or bytes.fromhex(found[1].replace("\\u", "")).decode("utf-16-be", "replace")

    return _ESCAPE.sub(character, word)
