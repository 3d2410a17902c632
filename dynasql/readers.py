"""The file readers, giving DataFrames for `Program.run(facts=...)`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from dynasql import formats
from dynasql.engine.files import read_parquet
from dynasql.semirings.semiring import Semiring
from dynasql.semirings.standard import named
from dynasql.tables import ParquetFile, Table

_DTYPES = {"BIGINT": "int64", "DOUBLE": "float64", "BOOLEAN": "bool"}


def read_grammar(
    path: str | Path, *, encoding: str | None = None, semiring: str | Semiring = "real"
) -> dict[str, pd.DataFrame]:
    """`start/1`, `rewrite/2`, `rewrite/3`, `unary/2`, `empty/1` and their pseudocounts.

    Long rules are binarised with helper rules whose weight is the `semiring`'s one.
    """
    chosen = semiring if isinstance(semiring, Semiring) else named(semiring)
    return _frames(formats.grammar_tables(formats.read_grammar(path, encoding), chosen.unit_weight))


def read_sentences(path: str | Path, *, encoding: str | None = None) -> dict[str, pd.DataFrame]:
    """`word/3` and `end/1`, from text with one sentence a line."""
    return _frames(formats.read_sentences(path, encoding))


def read_brackets(
    path: str | Path, *, encoding: str | None = None, labelled: bool = False
) -> dict[str, pd.DataFrame]:
    """`word/3`, `end/1`, `bracket/2` and `labelled_bracket/3`. Penn trees are `labelled`."""
    return _frames(formats.read_brackets(path, encoding, labelled))


def read_table(
    path: str | Path, *, encoding: str | None = None, header: bool | None = None
) -> pd.DataFrame:
    """CSV, TSV, JSON Lines or Parquet. Words such as `null` and `NA` stay text."""
    table = formats.read_table(path, encoding, (), header)
    return read_parquet(table.path) if isinstance(table, ParquetFile) else _frame(table)


def _frames(tables: Mapping[str, Table]) -> dict[str, pd.DataFrame]:
    return {name: _frame(table) for name, table in tables.items()}


def _frame(table: Table) -> pd.DataFrame:
    columns = [pd.Series(c.values, name=c.name, dtype=_DTYPES.get(c.type)) for c in table.columns]
    frame = pd.concat(columns, axis=1)
    if table.unit_weight is not None:
        frame.attrs["unit_weight"] = table.unit_weight
    return frame
