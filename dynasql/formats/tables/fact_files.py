"""Soufflé's fact files: `edge.facts` holds `edge`, with tabs, no header and no quoting."""

from __future__ import annotations

from collections.abc import Callable, Collection
from pathlib import Path

from dynasql.errors import DynaError, Place, Problem, counted, raise_all
from dynasql.formats.format_names import suffix_of
from dynasql.formats.records import Lines
from dynasql.formats.tables.columns import CellFaults
from dynasql.formats.tables.delimited import argument_column
from dynasql.formats.text import read_text, warn
from dynasql.tables import Column, Table


def read_fact_folder(
    folder: str | Path,
    encoding: str | None = None,
    arities: Callable[[str], Collection[int]] = lambda _: (),
) -> dict[str, Table]:
    """A table for each `NAME.facts`. `arities` gives those that a program uses for a name."""
    place = Place(str(folder))
    try:
        files = sorted(Path(folder).iterdir())
    except OSError as error:
        raise DynaError(f"cannot read the folder: {error.strerror}", place) from None
    files = [f for f in files if suffix_of(f) == ".facts" and not f.name.startswith(".")]
    if not files:
        raise DynaError("this folder has no .facts files", place, "edge.facts would hold edge")
    tables: dict[str, Table] = {}
    problems: list[Problem] = []
    for file in files:
        name = file.name[: file.name.lower().rindex(".facts")]
        try:
            text = read_text(file, encoding)
            if text.strip():
                found = [parse_fact_file(text, str(file))]
            elif not (found := [_empty(arity, str(file)) for arity in arities(name)]):
                warn("the file is empty, so its arity is unknown; it is skipped", Place(str(file)))
        except DynaError as error:
            problems += error.problems
            continue
        for table in found:
            if tables.setdefault(f"{name}/{table.arity}", table) is not table:
                problems.append(Problem(f"{name} has two files", place, "remove one"))
    raise_all(problems)
    return tables


def parse_fact_file(text: str, origin: str) -> Table:
    """Every column is an argument."""
    lines = Lines(text, origin)
    rows = [(n, lines.lines[n - 1].split("\t")) for n, _ in lines.filled()]
    report = CellFaults(origin, [n for n, _ in rows])
    if all(cells == ["()"] for _, cells in rows):
        return Table([Column("weight", "DOUBLE", [1.0] * len(rows))], origin, report.lines)
    top, first = rows[0]
    width = len("\t".join(first).rstrip().split("\t"))
    width = len(first) if any("".join(cells[width:]).strip() for _, cells in rows) else width
    for n, cells in rows:
        if len(cells) < width or "".join(cells[width:]).strip():
            found = counted(len(cells), "column")
            lines.fault(
                n, f"this row has {found}, but line {top} has {width}", "tabs separate them"
            )
    lines.check()
    columns = [
        argument_column(f"column{i + 1}", [cells[i] for _, cells in rows], "", report)
        for i in range(width)
    ]
    report.check()
    return Table(columns, origin, report.lines)


def _empty(arity: int, origin: str) -> Table:
    arguments = [Column(f"column{i + 1}", "VARCHAR", []) for i in range(arity)]
    return Table([*arguments, Column("weight", "DOUBLE", [])], origin, [])
