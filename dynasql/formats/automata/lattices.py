"""Word lattices as `word/3` and `end/1`: the one place that picks a format."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from dynasql.errors import DynaError, Place
from dynasql.formats.automata.lattice import Lattice
from dynasql.formats.automata.null_arcs import without_null_arcs
from dynasql.formats.automata.symbols import read_symbols
from dynasql.formats.format_names import FileName, stated_format, suffix_of
from dynasql.formats.records import Lines, spans_of, table_of
from dynasql.formats.text import read_text, source_name, warn
from dynasql.formats.undecoded import ignoring_bad_bytes
from dynasql.tables import Table

# A file begins with a comment, a lattice, a field, or the key of an utterance.
_SIGNS = {"plf": r"\(", "slf": r"\w+=", "kaldi": r"\S+$|[0-9]+\s+[0-9]+\s"}


@ignoring_bad_bytes
def read_lattices(
    path: str | Path,
    encoding: str | None = None,
    format: str | None = None,
    symbols: str | Path | None = None,
) -> dict[str, Table]:
    """Positions rise along every arc, from 0 to the `end`. `symbols` is Kaldi's `words.txt`."""
    lines = Lines(read_text(path, encoding, stray_cr=True), source_name(path))
    format = stated_format("lattices", path, format) or lattice_format(lines, path)
    tables = [symbols] if symbols else path.symbols if isinstance(path, FileName) else ()
    if len(tables) > (format == "kaldi"):
        raise DynaError(
            "only Kaldi lattices take a symbol table, and only one", Place(lines.origin)
        )
    if format == "kaldi":
        from dynasql.formats.automata.kaldi import parse_kaldi

        words = read_symbols(tables[0], encoding) if tables else None
        lattices, logs = parse_kaldi(lines, words), True
    elif format == "slf":
        from dynasql.formats.automata.slf import parse_slf

        lattices, logs = parse_slf(lines), True
    else:
        from dynasql.formats.automata.plf import parse_plf

        lattices, logs = parse_plf(lines, {"plf-log": True, "plf-plain": False}.get(format))
    if not lattices:
        warn("the file holds no lattices", Place(lines.origin))
    return _tables(lattices, logs, lines.origin, "VARCHAR" if format == "kaldi" else "BIGINT")


def lattice_format(lines: Lines, path: str | Path) -> str:
    for _, line in lines.filled():
        for name, sign in () if line.startswith("#") else _SIGNS.items():
            if re.match(sign, line):
                return name
    return "slf" if suffix_of(path) in (".slf", ".lat") else "plf"


def _tables(lattices: list[Lattice], logs: bool, origin: str, key_type: str) -> dict[str, Table]:
    words, ends = [], []
    one = 0.0 if logs else 1.0
    for lattice in lattices:
        arcs, empty_paths = without_null_arcs(lattice, logs, origin)
        example, line = lattice.example, lattice.line
        words += [(example, a.word, a.start, a.stop, a.weight, a.line) for a in arcs]
        if lattice.end:
            ends.append((example, lattice.end, one, line))
        ends += [(example, 0, weight, line) for weight in empty_paths]
    end = {"example": key_type, "length": "BIGINT"}
    title = "log_weight" if logs else "weight"
    if any(weight != one for _, _, weight, _ in ends):
        end[title] = "DOUBLE"
    word = spans_of("word") | {"example": key_type, title: "DOUBLE"}
    return {
        "word/3": replace(table_of(word, words, origin), is_corpus=True),
        "end/1": table_of(end, ends, origin),
    }
