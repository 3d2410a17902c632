"""Soufflé's fact files: `edge.facts` holds `edge`, with tabs, no header and no quoting."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from dynasql.errors import DynaError, Place, Problem, counted, raise_all
from dynasql.formats.format_names import suffix_of
from dynasql.formats.records import Lines
from dynasql.formats.tables.columns import CellFaults, empty_table, integers
from dynasql.formats.tables.delimited import argument_column, warn_of_kept_spaces
from dynasql.formats.tables.line_ends import unify_row_ends
from dynasql.formats.text import read_text, warn
from dynasql.formats.undecoded import ignoring_bad_bytes
from dynasql.tables import Column, Table


def fact_files(folder: str | Path) -> dict[Path, str]:
    """Each `NAME.facts`, with its name."""
    place = Place(str(folder))
    try:
        files = sorted(Path(folder).iterdir())
    except OSError as error:
        raise DynaError(f"cannot read the folder: {error.strerror}", place) from None
    files = [f for f in files if suffix_of(f) == ".facts" and not f.name.startswith(".")]
    if not files:
        raise DynaError("this folder has no .facts files", place, "edge.facts would hold edge")
    return {file: file.name[: file.name.lower().rindex(".facts")] for file in files}


@ignoring_bad_bytes
def read_fact_folder(
    folder: str | Path,
    encoding: str | None = None,
    arities: Callable[[str], Collection[int]] = lambda _: (),
    skipped: Collection[Path] = (),
) -> dict[str, Table]:
    """A table for each `NAME.facts`. `arities` gives those that a program uses for a name."""
    place = Place(str(folder))
    tables: dict[str, Table] = {}
    problems: list[Problem] = []
    for file, name in fact_files(folder).items():
        if file in skipped:
            continue
        try:
            text = read_text(file, encoding, exact=True)
            if text.strip():
                found = [parse_fact_file(text, str(file), arities(name))]
            elif not (found := [empty_table(arity, str(file)) for arity in arities(name)]):
                warn("the file is empty, so its arity is unknown; it is skipped", Place(str(file)))
        except DynaError as error:
            problems += error.problems
            continue
        for table in found:
            if tables.setdefault(f"{name}/{table.arity}", table) is not table:
                problems.append(Problem(f"{name} has two files", place, "remove one"))
    raise_all(problems)
    return tables


def parse_fact_file(text: str, origin: str, arities: Collection[int] = ()) -> Table:
    """Every column is an argument. The text's line ends are as in the file."""
    lines = Lines(unify_row_ends(text, origin, has_quotes=False), origin)
    rows = [(n, line.split("\t")) for n, line in enumerate(lines.lines, 1) if line.strip("\t")]
    filled = [(n, cells) for n, cells in rows if "".join(cells).strip(" ")]
    if all("".join(cells).strip() == "()" for _, cells in filled):
        return Table([Column("weight", "DOUBLE", [1.0] * len(filled))], origin, [*dict(filled)])
    top, first = filled[0]
    width = _width([cells for _, cells in filled], arities)
    for n, cells in filled:
        if len(cells) < width or "".join(cells[width:]).strip():
            found = counted(len(cells), "column")
            lines.fault(
                n, f"this row has {found}, but line {top} has {len(first)}", "tabs separate them"
            )
    lines.check()
    # A space is a symbol, so a row of spaces is a fact wherever it could be one.
    numbered = dict(filled)
    spaces = {n: cells for n, cells in rows if n not in numbered and len(cells) == width}
    if spaces and not any(integers([row[i].strip() for _, row in filled]) for i in range(width)):
        warn("this row holds only spaces, and is read as a fact", Place(origin, min(spaces)))
        numbered |= spaces
    report = CellFaults(origin, sorted(numbered))
    columns = [
        _column(f"column{i + 1}", [numbered[n][i] for n in report.lines], report)
        for i in range(width)
    ]
    report.check()
    return Table(columns, origin, report.lines)


def _width(rows: Sequence[Sequence[str]], arities: Collection[int]) -> int:
    """Tabs at the end of every row are dropped, unless the relation needs those columns."""
    whole, filled = len(rows[0]), len("\t".join(rows[0]).rstrip(" \t").split("\t"))
    is_needed = whole in arities and filled not in arities
    return whole if is_needed or any("".join(row[filled:]).strip() for row in rows) else filled


def _column(name: str, cells: list[str], report: CellFaults) -> Column:
    """As in Soufflé, a symbol keeps its spaces."""
    if whole := integers(cells) or integers([cell.strip(" ") for cell in cells]):
        return Column(name, "BIGINT", whole)
    warn_of_kept_spaces(cells, report)
    return argument_column(name, cells, frozenset(cells), report)
