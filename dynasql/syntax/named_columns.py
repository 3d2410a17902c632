"""Tables that a rule reads by column name, as in `sales.orders(customer: C, amount: A)`.

Each choice of columns is an input relation of its own. Its last argument is the row's number,
so that every row is an instance of its own.
"""

from __future__ import annotations

from collections.abc import Sequence

from dynasql.syntax.roles import RESERVED
from dynasql.syntax.values import spell_text


class NamedColumns(str):
    """A relation's name. It is equal to its spelling, such as `sales.orders(customer, amount)`."""

    # The table's name, after those of its schema and database if they were written.
    path: tuple[str, ...]
    columns: tuple[str, ...]

    @property
    def table(self) -> str:
        """The name that the table has where it is read by position."""
        return ".".join(self.path)


def named_columns(path: Sequence[str], columns: Sequence[str]) -> NamedColumns:
    spelled = f"{spell_path(path)}({', '.join(map(spell_text, columns))})"
    # A header such as "Price ($)" must not pass for the name of one of the compiler's relations.
    name = NamedColumns(spelled.replace(RESERVED, r"\x24"))
    name.path, name.columns = tuple(path), tuple(columns)
    return name


def spell_path(path: Sequence[str]) -> str:
    return ".".join(map(spell_text, path))


def table_of(name: str) -> str:
    """The name of the table that a relation of this name reads, in lower case."""
    return (name.table if isinstance(name, NamedColumns) else name).lower()
