"""JSON Lines: one object a line, whose keys are the columns."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Sequence
from typing import Any

from dynasql.errors import DynaError, Place
from dynasql.formats.tables.columns import (
    IGNORED,
    WEIGHT_COLUMNS,
    CellFaults,
    IsNamed,
    column_names,
    integers,
    nullable_column,
    reserved_name,
    types_by_name,
    weight_column,
)
from dynasql.tables import Column, Table

_FORM = 'each line holds one object, such as {"source": "a", "target": "b", "weight": 0.5}'
_SURROGATE = re.compile("[\ud800-\udfff]")


class _Number(str):
    """A number as it was written, so that 1e-400 and long integers lose nothing."""

    __slots__ = ()


def looks_like_json(text: str) -> bool:
    return bool(re.match(r'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:', text))


def parse_json_lines(
    text: str, origin: str, types: Collection[Sequence[str]] = (), is_named: IsNamed | None = None
) -> Table:
    """The first object fixes the order of the columns. The text must not be blank."""
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip()}
    report = CellFaults(origin, list(lines))
    keys, cells = _cells(list(lines.values()), report, may_vary=bool(is_named))
    names = column_names(keys, Place(origin, report.lines[0]))
    columns, declared = [], types_by_name(names, types)
    for name, values in zip(names, cells, strict=True):
        if (is_named and name != "example") or (declared.get(name) == IGNORED and None in values):
            is_read = not is_named or is_named(name)
            rows = [n for n, value in enumerate(values) if value is not None] if is_read else []
            columns.append(nullable_column(name, values, rows, report, _argument_column))
        elif name in WEIGHT_COLUMNS:
            texts = [v if isinstance(v, str) else json.dumps(v) for v in values]
            columns.append(weight_column(name, texts, names, report))
        else:
            columns.append(_argument_column(name, values, report))
    report.check()
    return Table(columns, origin, report.lines)


def _cells(
    lines: Sequence[str], report: CellFaults, may_vary: bool
) -> tuple[list[str], list[list[Any]]]:
    """If the keys `may_vary`, one that a line lacks is null there."""
    decoder = json.JSONDecoder(parse_float=_Number, parse_int=_Number, parse_constant=_Number)
    columns: dict[str, list[Any]] = {}
    if lines[0].lstrip().startswith("[") and looks_like_json("".join(lines[:3])):
        raise DynaError("this is one JSON array, not JSON Lines", report.place(0), _FORM)
    for row, line in enumerate(lines):
        try:
            record = decoder.decode(line)
        except (json.JSONDecodeError, RecursionError) as error:
            reason = getattr(error, "msg", "nested too deeply")
            report.add(row, f"this line is not JSON: {reason}", _FORM)
            if line.strip() in ("[", "{"):
                break  # Indented JSON, of which every line would fail.
            continue
        if not isinstance(record, dict) or not record:
            report.add(row, "this line is not an object with keys", _FORM)
            continue
        if record.keys() != columns.keys():
            record = {_standard_key(key, record): value for key, value in record.items()}
            columns = columns or {key: [] for key in record}
            if may_vary:
                columns |= {key: [None] * row for key in record if key not in columns}
                record = dict.fromkeys(columns) | record
        if record.keys() != columns.keys():
            message = f"expected the keys {', '.join(columns)}, found {', '.join(record)}"
            report.add(row, message, "every line needs the same keys")
            continue
        if "\\u" in line and _SURROGATE.search(json.dumps(record, ensure_ascii=False)):
            report.add(row, "a \\u escape gives only half of a character")
        for key, value in record.items():
            columns[key].append(value)
    report.check()
    return list(columns), list(columns.values())


def _standard_key(key: str, record: dict[str, Any]) -> str:
    name = reserved_name(key)
    # Two spellings of one name stay apart, to be reported.
    return name if name and sum(reserved_name(other) == name for other in record) == 1 else key


def _argument_column(name: str, values: list[Any], report: CellFaults) -> Column:
    lists = isinstance(values[0], list) and name != "example"
    if lists or not set(map(type, values)) <= {str, _Number, bool}:
        for row, value in enumerate(values):
            items = value if isinstance(value, list) else [value]
            if None in items:
                report.add(row, f"{name} holds a null", "give a value, or remove the row")
            elif isinstance(value, list) != lists or any(isinstance(v, list | dict) for v in items):
                expected = "a flat list" if lists else "a single value"
                report.add(row, f"expected {expected} for {name}")
        if report.problems:
            return Column(name, "VARCHAR", [])
    kind, typed = _typed([item for value in values for item in value] if lists else values)
    if kind == "DOUBLE" and name == "example":
        return Column(name, "VARCHAR", list(map(str, values)))
    if kind == "DOUBLE":
        for row, value in enumerate(values):
            if "NaN" in (value if lists else [value]):
                report.add(row, f"{name} holds a NaN", "give a value, or remove the row")
    if kind == "BOOLEAN" and name == "example":
        report.add(0, "example must be an integer or text")
    if not lists:
        return Column(name, kind, typed)
    remaining = iter(typed)
    return Column(name, f"{kind}[]", [[next(remaining) for _ in value] for value in values])


def _typed(values: list[Any]) -> tuple[str, Sequence[Any]]:
    kinds = set(map(type, values))
    if kinds == {bool}:
        return "BOOLEAN", values
    if kinds == {_Number}:
        if whole := integers(values):
            return "BIGINT", whole
        if not all(value.lstrip("-").isdigit() for value in values):
            return "DOUBLE", list(map(float, values))
    return "VARCHAR", [json.dumps(v) if isinstance(v, bool) else str(v) for v in values]
