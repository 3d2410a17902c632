"""Word lattices as `word/3` and `end/1`: the one place that picks a format."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from dynasql.errors import Place
from dynasql.formats.automata.lattice import Lattice, without_null_arcs
from dynasql.formats.format_names import stated_format, suffix_of
from dynasql.formats.records import Lines, spans_of, table_of
from dynasql.formats.text import read_text, source_name, warn
from dynasql.tables import Table


def read_lattices(
    path: str | Path, encoding: str | None = None, format: str | None = None
) -> dict[str, Table]:
    """Positions rise along every arc, from 0 to the `end`."""
    lines = Lines(read_text(path, encoding), source_name(path))
    format = stated_format("lattices", path, format) or _recognise(lines, path)
    if format == "slf":
        from dynasql.formats.automata.slf import parse_slf

        lattices, logs = parse_slf(lines), True
    else:
        from dynasql.formats.automata.plf import parse_plf

        lattices, logs = parse_plf(lines, {"plf-log": True, "plf-plain": False}.get(format))
    if not lattices:
        warn("the file holds no lattices", Place(lines.origin))
    return _tables(lattices, logs, lines.origin)


def _recognise(lines: Lines, path: str | Path) -> str:
    for _, line in lines.filled():
        if line.startswith("("):
            return "plf"
        if re.match(r"\w+=", line):
            return "slf"
    return "slf" if suffix_of(path) in (".slf", ".lat") else "plf"


def _tables(lattices: list[Lattice], logs: bool, origin: str) -> dict[str, Table]:
    words, ends = [], []
    one = 0.0 if logs else 1.0
    for lattice in lattices:
        arcs, empty_paths = without_null_arcs(lattice, logs, origin)
        example, line = lattice.example, lattice.line
        words += [(example, a.word, a.start, a.stop, a.weight, a.line) for a in arcs]
        if lattice.end:
            ends.append((example, lattice.end, one, line))
        ends += [(example, 0, weight, line) for weight in empty_paths]
    end = {"example": "BIGINT", "length": "BIGINT"}
    title = "log_weight" if logs else "weight"
    if any(weight != one for _, _, weight, _ in ends):
        end[title] = "DOUBLE"
    return {
        "word/3": replace(
            table_of({**spans_of("word"), title: "DOUBLE"}, words, origin), is_corpus=True
        ),
        "end/1": table_of(end, ends, origin),
    }
