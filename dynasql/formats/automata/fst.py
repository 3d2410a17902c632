"""AT&T text transducers: arcs `from to input output [cost]` and final states `state [cost]`."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dynasql.errors import DynaError, Place, counted
from dynasql.formats.automata.att_lines import Row, recognise, split_lines
from dynasql.formats.automata.labels import LabelSide, escaped, label_names
from dynasql.formats.automata.symbols import EPSILON, format_symbols, read_symbols
from dynasql.formats.format_names import FileName, sibling, stated_format, suffix_of
from dynasql.formats.records import WHOLE, Lines, table_of
from dynasql.formats.tables.columns import integers
from dynasql.formats.text import read_text, source_name, warn
from dynasql.formats.undecoded import ignoring_bad_bytes
from dynasql.tables import RESERVED_COLUMNS, Table

_FORM = "a line is an arc, from to input output [cost], or a final state, state [cost]"
_ENDINGS = (".fst.txt", ".txt", ".att", ".fst")
_SYMBOL_ENDINGS = ((".isyms", ".input.syms", ".syms"), (".osyms", ".output.syms", ".syms"))
_OTHER_FILES = {
    "--": ("several machines, or sections, follow one another here", "give each its own file"),
    "\\data\\": ("this is an ARPA language model", "give it with --arpa, as to ngram.rules"),
}


@ignoring_bad_bytes
def read_fst(
    path: str | Path,
    encoding: str | None = None,
    format: str | None = None,
    name: str = "",
    symbols: Sequence[str | Path] = (),
) -> dict[str, Table]:
    """`arc/4`, `initial/1` and `final/1`, each after `name_`. A cost is a negated `log_weight`.

    `symbols` is one symbol table for both sides, or one for each.
    """
    prefix, origin = _prefix(name), source_name(path)
    lines = Lines(read_text(path, encoding), origin)
    format = stated_format("fst", path, format)
    rows = split_lines(lines, format)
    if not rows:
        warn("the file holds no states", Place(origin))
    files = _symbol_files(path, symbols)
    tables = {file: read_symbols(file, encoding) for file in dict.fromkeys(files) if file}
    format = format or recognise(rows, lines, tables.get(files[1] or ""))
    width = 3 if format == "acceptor" else 4
    _check_shapes(rows, format, width, lines)

    def log_weight(n: int, cost: list[str]) -> float:
        return 0.0 - float(lines.number(n, cost[0], "cost", math.inf)) if cost else 0.0

    arcs = [(n, cells) for n, cells in rows if len(cells) > 2]
    sides = []
    for i, file in zip((2, width - 1), (files[0], files[width - 3]), strict=True):
        labels = {cells[i]: n for n, cells in reversed(arcs)}
        sides.append(LabelSide(labels, tables.get(file or ""), source_name(file or "")))
    inputs, outputs = label_names(sides, lines)
    arc = [
        (int(c[0]), int(c[1]), inputs[c[2]], outputs[c[width - 1]], log_weight(n, c[width:]), n)
        for n, c in arcs
    ]
    # As in OpenFst, the last line about a state counts, and an infinite cost means no fact.
    final = {int(c[0]): (int(c[0]), log_weight(n, c[1:]), n) for n, c in rows if len(c) <= 2}
    lines.check()
    state, weight = {"state": "BIGINT"}, {"log_weight": "DOUBLE"}
    columns = {"source": "BIGINT", "target": "BIGINT", "input": "VARCHAR", "output": "VARCHAR"}
    return {
        f"{prefix}arc/4": table_of(columns | weight, _possible(arc), origin),
        f"{prefix}initial/1": table_of(state, [(int(c[0]), n) for n, c in rows[:1]], origin),
        f"{prefix}final/1": table_of(state | weight, _possible([*final.values()]), origin),
    }


def format_fst(tables: Mapping[str, Table], name: str = "", costs: bool = False) -> tuple[str, str]:
    """The text of a machine and that of its symbol table. With `costs`, a `weight` is a cost."""
    prefix = _prefix(name)
    arcs, initial, final = (
        _weighted_rows(tables, prefix + relation, costs)
        for relation in ("arc/4", "initial/1", "final/1")
    )
    if not initial:
        return "", format_symbols(())
    states = [*(row[0] for row in initial + final), *(s for row in arcs for s in row[:2])]
    states = list(dict.fromkeys(map(str, states)))
    own = integers(states)
    numbers = dict(zip(states, own if own and min(own) >= 0 else range(len(states)), strict=True))
    rows: list[tuple[Any, ...]]
    rows = [(numbers[str(a)], numbers[str(b)], _label(i), _label(o), c) for a, b, i, o, c in arcs]
    start = numbers[str(initial[0][0])]
    if len(initial) > 1 or initial[0][1]:  # The format has one initial state, of no cost.
        start = max(numbers.values()) + 1
        rows += [(start, numbers[str(state)], EPSILON, EPSILON, c) for state, c in initial]
    symbols = {symbol for row in rows for symbol in row[2:4]}
    numerals = integers([*symbols - {EPSILON}])
    if numerals and 0 < min(numerals) <= max(numerals) < 2**31:
        # Labels that are numbers stay those numbers, with the symbol table or without it.
        rows = [(a, b, *("0" if s == EPSILON else s for s in (i, o)), c) for a, b, i, o, c in rows]
        table = "".join(f"{n}\t{n}\n" for n in [0, *sorted(numerals)])
    else:
        table = format_symbols(symbols)
    ends = {numbers[str(state)]: cost for state, cost in final}
    if len(ends) < len(final):
        raise DynaError(f"{prefix}final/1 lists a state twice", hint="combine its weights first")
    lines: list[tuple[Any, ...]] = [*rows, *ends.items()]
    if all(line[0] != start for line in lines):
        lines.append((start, math.inf))
    lines.sort(key=lambda line: (line[0] != start, line[0]))
    text = "".join("\t".join([*map(str, row[:-1]), _spell(row[-1])]) + "\n" for row in lines)
    return text, table


def warn_of_other_tools(path: str | Path, text: str) -> None:
    """A written machine is spelled for OpenFst, but `.att` is the ending of foma and HFST."""
    if suffix_of(path) != ".att":
        return
    labels = {label for line in text.split("\n") for label in line.split("\t")[2:4]}
    is_numeric = all(map(WHOLE.fullmatch, labels))
    if (epsilon := "0" if is_numeric else EPSILON) in labels:
        hint = f"replace it with @0@, or use hfst-txt2fst -e '{epsilon}'"
        warn(f"foma and HFST will not read {epsilon} as epsilon", Place(str(path)), hint)
    if any("@_SPACE_@" in label for label in labels):
        warn("foma will not read @_SPACE_@ as a space", Place(str(path)), "HFST does")


def symbols_path(path: str | Path) -> Path:
    """Where `read_fst` looks for a table that serves both sides."""
    name = str(path).removesuffix(".gz")
    return Path(name.removesuffix(_ending(name)) + ".syms")


def _prefix(name: str) -> str:
    if name and not re.fullmatch(r"[a-z][A-Za-z0-9_]*", name):
        hint = "a name must begin with a lowercase letter, and have only letters, digits and _"
        raise DynaError(f"{name!r} cannot name a transducer", hint=hint)
    return f"{name}_" if name else ""


def _check_shapes(rows: Sequence[Row], format: str, width: int, lines: Lines) -> None:
    for n, cells in rows:
        if other := _OTHER_FILES.get(cells[0]):
            raise DynaError(other[0], lines.place(n), other[1])
        if len(cells) not in (1, 2, width, width + 1):
            found = counted(len(cells), "field")
            hint = "write a label that is a tab as @_TAB_@" * ("\t\t\t" in lines.lines[n - 1])
            lines.fault(
                n, f"this line has {found}, but the file is read as {format}", hint or _FORM
            )
        elif not all(map(WHOLE.fullmatch, cells[: 2 if len(cells) > 2 else 1])):
            lines.fault(n, "a state must be a whole number", _FORM)
    lines.check()


def _ending(name: str) -> str:
    return next((name[-len(end) :] for end in _ENDINGS if name.lower().endswith(end)), "")


def _symbol_files(path: str | Path, given: Sequence[str | Path]) -> list[str | Path | None]:
    given = given or (path.symbols if isinstance(path, FileName) else ())
    if len(given) > 2:
        raise DynaError("a transducer has at most two symbol tables: for input, and for output")
    ending = _ending(str(path).removesuffix(".gz"))
    found: list[str | Path | None] = [*given]
    found = found or [sibling(path, ending, *endings) for endings in _SYMBOL_ENDINGS]
    return [found[0], found[-1]]


def _label(value: object) -> str:
    if (label := escaped(str(value))) is None:
        raise DynaError(f"cannot write the label {value!r}: it would not read back as one")
    return label


def _possible(rows: Sequence[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    return [row for row in rows if row[-2] > -math.inf]


def _weighted_rows(tables: Mapping[str, Table], relation: str, costs: bool) -> list[Any]:
    """The arguments of each row, and then its cost."""
    table = tables.get(relation)
    if table is None:
        raise DynaError(f"a transducer needs the table {relation}")
    named = {column.name.lower(): column.values for column in table.columns}
    if len(set(named.get("example", ()))) > 1:
        raise DynaError(f"{relation} holds several examples", hint="write one at a time")
    if any(v is None or v != v for column in table.columns for v in column.values):
        raise DynaError(f"{relation} holds a NULL or a NaN, which a transducer cannot contain")
    weights = [float(weight) for weight in named.get("weight", [not costs] * len(table))]
    if not costs and min(weights, default=0) < 0:
        raise DynaError(f"{relation} has a negative weight, which cannot be written as a cost")
    if "log_weight" in named:
        weights = [0.0 - log for log in named["log_weight"]]
    elif not costs:
        weights = [0.0 - math.log(weight) if weight else math.inf for weight in weights]
    arguments = [c.values for c in table.columns if c.name.lower() not in RESERVED_COLUMNS]
    return list(zip(*arguments, weights, strict=True))


def _spell(cost: float) -> str:
    return repr(float(cost)).replace("inf", "Infinity")
