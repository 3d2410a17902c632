"""Tables on their way in: what readers hand to the engine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

RESERVED_COLUMNS = ("example", "weight", "log_weight")


@dataclass(frozen=True)
class Column:
    """`type` is VARCHAR, BIGINT, DOUBLE or BOOLEAN, or one of them followed by `[]`."""

    name: str
    type: str
    values: Sequence[Any]


@dataclass(frozen=True)
class Table:
    """Columns of equal length, held in memory.

    `origin` names the file for messages, and `lines` gives each row's line in it.
    """

    columns: Sequence[Column]
    origin: str = ""
    lines: Sequence[int] | None = None

    def __len__(self) -> int:
        return len(self.columns[0].values) if self.columns else 0

    @property
    def arity(self) -> int:
        return sum(column.name.lower() not in RESERVED_COLUMNS for column in self.columns)


@dataclass(frozen=True)
class ParquetFile:
    """A file that DuckDB reads itself."""

    path: Path
