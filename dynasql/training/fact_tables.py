"""Facts as tables that read back as the same facts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dynasql.errors import DynaError
from dynasql.inference.checked import Checked
from dynasql.inference.text_columns import declared_types
from dynasql.storage.ingest.copies import Copy
from dynasql.storage.weights import Weights
from dynasql.syntax.source import Fact, read_term
from dynasql.syntax.tree import Const, Relation
from dynasql.syntax.values import spell
from dynasql.tables import RESERVED_COLUMNS, Column, Table

Columns = dict[str, Sequence[Any]]
_TYPES = {str: "VARCHAR", int: "BIGINT", float: "DOUBLE", bool: "BOOLEAN"}


def argument_titles(relation: Relation, copy: Copy | None) -> list[str]:
    """Those of the table that came in, if one did."""
    if copy:
        return [title for title in copy.staged.titles if title.lower() not in RESERVED_COLUMNS]
    return [f"argument_{n + 1}" for n in range(relation.arity)]


def weight_columns(weights: Weights) -> Columns:
    """Logs are added only where a double cannot hold some weight."""
    values, logs = weights
    is_held = (np.abs(logs) < -math.log(np.finfo(float).tiny)) | np.isneginf(logs)
    return {"weight": values.tolist(), **({} if is_held.all() else {"log_weight": logs.tolist()})}


def with_facts(relation: Relation, copy: Copy | None, facts: Sequence[Fact]) -> Columns:
    """A table's columns, with more facts below."""
    titles = argument_titles(relation, copy)
    given = zip(copy.staged.titles, copy.columns(), strict=True) if copy else ()
    columns = {t.lower() if t.lower() in RESERVED_COLUMNS else t: cells for t, cells in given}
    if not facts:
        return dict(columns)
    if "example" in columns or "log_weight" in columns:
        message = (
            f"cannot write one table for {relation}: its input table has an example or log_weight"
        )
        message += " column, which these facts lack"
        raise DynaError(
            message,
            facts[0].item.place,
            "put all of its facts in that table, or all in the rule file",
        )
    rows = len(next(iter(columns.values()), ()))
    for n, title in enumerate(titles):
        args = [fact.item.args[n] for fact in facts]
        columns.setdefault(title, []).extend(arg.value for arg in args if isinstance(arg, Const))
    weights = [float(weight) for weight in columns.get("weight", [1] * rows)]
    columns["weight"] = weights + [1.0 if fact.weight is None else fact.weight for fact in facts]
    return dict(columns)


def as_table(checked: Checked, relation: Relation, columns: Columns, unit: float | None) -> Table:

    types = iter(declared_types(checked, relation))
    found = []
    for title, cells in columns.items():
        if title in RESERVED_COLUMNS[1:]:
            found.append(Column(title, "DOUBLE", [float(cell) for cell in cells]))
            continue
        is_term = title != "example" and next(types, None) == "term"
        type_name = _type_of(cells)
        if type_name and not (is_term and type_name == "VARCHAR"):
            found.append(Column(title, type_name, cells))
            continue
        spelled = {cell: _as_text(cell) for cell in cells} if is_term else {}
        if not is_term or None in spelled.values():
            raise DynaError(
                f"the column {title} of {relation} holds terms, or values of several kinds,"
                " that would not read back from a database",
                checked.places.get(relation),
                "declare a column of terms, as in  :- type(theta(term)).  and keep numbers apart",
            )
        found.append(Column(title, "VARCHAR", [spelled[cell] for cell in cells]))
    return Table(found, unit_weight=unit)


def _type_of(cells: Sequence[Any]) -> str | None:
    kinds = set(map(type, cells)) or {str}
    if kinds <= {tuple, list}:
        inner = _type_of([element for cell in cells for element in cell])
        return inner and f"{inner}[]"
    if kinds == {int, float}:
        return "DOUBLE"
    return _TYPES.get(kinds.pop()) if len(kinds) == 1 else None


def _as_text(value: Any) -> str | None:
    for text in [value] * isinstance(value, str) + [spell(value)]:
        with suppress(DynaError):
            if read_term(text) == value:
                return str(text)
    return None
