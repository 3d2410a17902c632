"""HTK's standard lattice format: header fields, then nodes (`I=`) and links (`J=`)."""

from __future__ import annotations

import heapq
import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from dynasql.errors import counted
from dynasql.formats.automata.lattice import Arc, Lattice
from dynasql.formats.records import WHOLE, Lines

# A quote that is never closed belongs to the word, as in W='em.
_FIELD = re.compile(r"""(\w+)=("(?:\\.|[^\\"])+"|'(?:\\.|[^\\'\s])+'|\S*)(?:\s+|$)""")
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
_NOT_WORDS = {_NULL, "!ENTER", "!EXIT", "!SENT_START", "!SENT_END", "<s>", "</s>"}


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
    for n, line in lines.filled():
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
        rb"\\([0-3][0-7]{2})|\\(.)", lambda m: m[2] or bytes([int(m[1], 8)]), value.encode()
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
    words = {_node(n, "I", fields["I"], lines): fields.get("W") for n, fields in section.nodes}
    settings = {
        name: float(lines.number(*section.header[name], name))
        for name in (*_SCALES.values(), "wdpenalty", "base")
        if name in section.header
    }
    if settings.get("base", 0) < 0 or settings.get("base") == 1:
        lines.fault(section.header["base"][0], "the base of logs must be positive, and not 1")
    lines.check()
    arcs = [_arc(link, words, settings, lines) for link in section.links]
    lines.check()
    if not arcs:
        return Lattice(example, section.line, [], 0)
    order = _in_order(arcs, section, lines)
    start = _extreme("start", set(order) - {arc.stop for arc in arcs}, order, section, lines)
    end = _extreme("end", set(order) - {arc.start for arc in arcs}, order, section, lines)
    if order.index(start) > order.index(end):
        lines.fault(section.line, "no path leads from the start of this lattice to its end")
    lines.check()
    order = order[order.index(start) : order.index(end) + 1]
    first_word = words.get(start)
    if first_word and first_word not in _NOT_WORDS:  # No link leads to this node to carry it.
        arcs.append(Arc(first_word, -1, start, 0.0, section.line))
        order.insert(0, -1)
    positions = {node: position for position, node in enumerate(order)}
    kept = [
        arc._replace(start=positions[arc.start], stop=positions[arc.stop])
        for arc in arcs
        if arc.start in positions and arc.stop in positions
    ]
    return Lattice(example, section.line, kept, len(order) - 1)


def _arc(
    link: _Record, words: dict[int, str | None], settings: dict[str, float], lines: Lines
) -> Arc:
    n, fields = link
    start, stop = (_node(n, name, fields.get(name), lines) for name in "SE")
    for node in {start, stop} - words.keys() if words else ():
        lines.fault(n, f"there is no node {node}")
    word = fields.get("W") or words.get(stop) or _NULL
    base = settings.get("base", math.e)

    def natural_log(score: float) -> float:
        if base:
            return score * math.log(base)
        if score < 0:
            lines.fault(n, "a score is negative, but base=0 says that scores are not logs")
        return math.log(score) if score > 0 else -math.inf

    weight = sum(
        settings.get(scale, 1) * natural_log(float(lines.number(n, fields[name], "score")))
        for name, scale in _SCALES.items()
        if name in fields and settings.get(scale, 1)
    )
    if word != _NULL and settings.get("wdpenalty"):
        weight += natural_log(settings["wdpenalty"])
    return Arc(None if word in _NOT_WORDS else word, start, stop, float(weight), n)


def _in_order(arcs: list[Arc], section: _Section, lines: Lines) -> list[int]:
    """The nodes in topological order, which is their own order if that is one."""
    waiting = Counter(arc.stop for arc in arcs)
    leaving = defaultdict(list)
    for arc in arcs:
        leaving[arc.start].append(arc.stop)
    ready, order = sorted(leaving.keys() - waiting.keys()), []
    while ready:
        order.append(heapq.heappop(ready))
        for node in leaving[order[-1]]:
            waiting[node] -= 1
            if not waiting[node]:
                heapq.heappush(ready, node)
    if waiting.total():
        lines.fault(section.line, "the links of this lattice form a cycle")
        lines.check()
    return order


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
