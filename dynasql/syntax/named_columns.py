"""Tables that a rule reads by column name, as in `sales.orders(customer: C, amount: A)`.

Each choice of columns is an input relation of its own. Its last argument is the row's number,
so that every row is an instance of its own.
"""

from __future__ import annotations

from collections.abc import Sequence

from dynasql.syntax.values import spell_text


class NamedColumns(str):
    """A relation's name. It is equal to its spelling, such as `sales.orders(customer, amount)`."""

    # The table's name, after those of its schema and database if they were written.
    path: tuple[str, ...]
    columns: tuple[str, ...]


def named_columns(path: Sequence[str], columns: Sequence[str]) -> NamedColumns:
    name = NamedColumns(f"{spell_path(path)}({', '.join(map(spell_text, columns))})")
    name.path, name.columns = tuple(path), tuple(columns)
    return name


def spell_path(path: Sequence[str]) -> str:
    return ".".join(map(spell_text, path))
