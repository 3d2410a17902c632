"""HTK's standard lattice format: header fields, then nodes (`I=`) and links (`J=`)."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from dynasql.errors import counted
from dynasql.formats.automata.lattice import (
    SENTENCE_MARKERS,
    Arc,
    Lattice,
    renumbered,
    topological_order,
)
from dynasql.formats.records import WHOLE, Lines

# A quote that is never closed belongs to the word, as in W='em.
_FIELD = re.compile(
    r"""\b(\w++)=("(?:\\.|[^\\"])++"|'(?:\\.|[^\\'\s])++'|(?:\\ (?!\w+=)|\S)*+)(?:\s+|$)""",
    re.ASCII,
)
# Text from a web page may have no-break spaces between its fields.
_BEFORE_FIELD = re.compile(r"(?<!\s)\s++(?=\w++=)")
_SHORT_NAMES = {
    "NODES": "N",
    "LINKS": "L",
    "START": "S",
    "END": "E",
    "WORD": "W",
    "SUBLAT": "S",
    "acoustic": "a",
    "language": "l",
}
_SCALES = {"a": "acscale", "l": "lmscale", "r": "prscale"}
_NULL = "!NULL"
_NOT_WORDS = {_NULL, "!ENTER", "!EXIT", "!SENT_START", "!SENT_END", *SENTENCE_MARKERS}


class _Record(NamedTuple):
    line: int
    fields: dict[str, str]


@dataclass
class _Section:
    line: int
    header: dict[str, tuple[int, str]] = field(default_factory=dict)
    nodes: list[_Record] = field(default_factory=list)
    links: list[_Record] = field(default_factory=list)


def parse_slf(lines: Lines) -> list[Lattice]:
    """Several lattices may follow one another. They are counted from 1."""
    sections: list[_Section] = []
    for n, written in lines.filled():
        line = written if written.isascii() else _BEFORE_FIELD.sub(" ", written)
        if line.startswith("#") or line == ".":
            continue
        if _FIELD.sub("", line):
            lines.fault(n, "expected only fields, such as J=0 S=0 E=1 W=owls a=-12.5")
            continue
        fields = {_SHORT_NAMES.get(k, k): _unquoted(v) for k, v in _FIELD.findall(line)}
        is_header = "I" not in fields and "J" not in fields
        if not sections or (is_header and (sections[-1].nodes or sections[-1].links)):
            sections.append(_Section(n))
        if is_header:
            sections[-1].header.update({k.lower(): (n, v) for k, v in fields.items()})
        elif "J" in fields:
            sections[-1].links.append(_Record(n, fields))
        elif "L" in fields:
            lines.fault(n, "sub-lattices cannot be read", "expand them first")
        else:
            sections[-1].nodes.append(_Record(n, fields))
    lines.check()
    return [_lattice(example, section, lines) for example, section in enumerate(sections, 1)]


def _unquoted(value: str) -> str:
    if len(value) > 2 and value[0] == value[-1] and value[0] in "'\"":
        value = value[1:-1]
    if "\\" not in value:
        return value
    # HTK writes each byte beyond ASCII in octal.
    data = re.sub(
        rb"\\([0-3][0-7]{2})|\\(.)",
        lambda m: m[2] or bytes([int(m[1], 8)]),
        value.encode(errors="surrogateescape"),
    )
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _node(line: int, name: str, value: str | None, lines: Lines) -> int:
    if value is not None and WHOLE.fullmatch(value):
        return int(value)
    lines.fault(line, f"{name}= needs the number of a node")
    return 0


def _lattice(example: int, section: _Section, lines: Lines) -> Lattice:
    for name, noun, found in (("n", "node", section.nodes), ("l", "link", section.links)):
        line, size = section.header.get(name, (0, ""))
        if line and size != str(len(found)) and (found or name == "l"):
            message = f"{name.upper()}={size}, but the lattice has {counted(len(found), noun)}"
            lines.fault(line, message, "is the file cut short?")
    nodes = {_node(each.line, "I", each.fields["I"], lines): each for each in section.nodes}
    settings = {
        name: float(lines.number(*section.header[name], name))
        for name in (*_SCALES.values(), "wdpenalty", "base")
        if name in section.header
    }
    if settings.get("base", 0) < 0:
        lines.fault(section.header["base"][0], "the base of logs cannot be negative")
    lines.check()
    arcs = [_arc(link, nodes, settings, lines) for link in section.links]
    lines.check()
    if not arcs:
        return Lattice(example, section.line, [], 0)
    order = topological_order(arcs, section.line, lines)
    start = _extreme("start", set(order) - {arc.stop for arc in arcs}, order, section, lines)
    end = _extreme("end", set(order) - {arc.start for arc in arcs}, order, section, lines)
    if order.index(start) > order.index(end):
        lines.fault(section.line, "no path leads from the start of this lattice to its end")
    lines.check()
    order = order[order.index(start) : order.index(end) + 1]
    if start in nodes:  # No link leads to this node to carry its word and its scores.
        own = {name: value for name, value in settings.items() if name != "wdpenalty"}
        word, weight = _scored_word([nodes[start]], own, lines)
        lines.check()
        if word or weight:
            arcs.append(Arc(word, -1, start, weight, section.line))
            order.insert(0, -1)
    return Lattice(example, section.line, renumbered(arcs, order), len(order) - 1)


def _arc(link: _Record, nodes: dict[int, _Record], settings: dict[str, float], lines: Lines) -> Arc:
    start, stop = (_node(link.line, name, link.fields.get(name), lines) for name in "SE")
    for node in {start, stop} - nodes.keys() if nodes else ():
        lines.fault(link.line, f"there is no node {node}")
    records = [link, nodes[stop]] if stop in nodes else [link]
    word, weight = _scored_word(records, settings, lines)
    return Arc(word, start, stop, weight, link.line)


def _scored_word(
    records: list[_Record], settings: dict[str, float], lines: Lines
) -> tuple[str | None, float]:
    """What a link leaves out, its end node may give. As in HTK, `base` spares the penalty."""
    word = next((each.fields["W"] for each in records if each.fields.get("W")), _NULL)
    weight = 0.0 if word == _NULL else settings.get("wdpenalty", 0.0)
    for name, scale in _SCALES.items():
        source = next((each for each in records if name in each.fields), None)
        if source and settings.get(scale, 1):
            weight += settings.get(scale, 1) * _natural_log(source, name, settings, lines)
    return None if word in _NOT_WORDS else word, weight


def _natural_log(record: _Record, name: str, settings: dict[str, float], lines: Lines) -> float:
    """HTK takes `base=1` for natural logs, and `base=0` for no logs."""
    base = settings.get("base", 1)
    score = float(lines.number(record.line, record.fields[name], "score"))
    if base:
        return score if base == 1 else score * math.log(base)
    if score < 0:
        lines.fault(record.line, "a score is negative, but base=0 says that scores are not logs")
    return math.log(score) if score > 0 else -math.inf


def _extreme(name: str, found: set[int], order: list[int], section: _Section, lines: Lines) -> int:
    line, given = section.header.get(name, (section.line, None))
    if given is None:
        if len(found) > 1:
            listed = ", ".join(map(str, sorted(found)[:5]))
            hint = f"name it in the header, with {name}="
            lines.fault(line, f"several nodes could be the {name}: {listed}", hint)
    elif (node := _node(line, name, given, lines)) in order:
        return node
    else:
        lines.fault(line, f"the {name} node {given} has no links")
    return order[0] if name == "start" else order[-1]
