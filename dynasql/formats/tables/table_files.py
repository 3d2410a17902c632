"""Table files: the one place that picks a format."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from dynasql.errors import DynaError, Place
from dynasql.formats.format_names import FileName
from dynasql.formats.tables.columns import IsNamed, empty_table
from dynasql.formats.tables.delimited import parse_delimited, table_of_rows
from dynasql.formats.tables.json_lines import looks_like_json, parse_json_lines
from dynasql.formats.tables.parquet_files import names_many, parquet_files
from dynasql.formats.tables.workbook_reading import is_workbook, read_sheet
from dynasql.formats.text import read_text, source_name, warn
from dynasql.formats.undecoded import ignoring_bad_bytes
from dynasql.tables import ParquetFile, Table

_PARQUET_MAGIC = b"PAR1"
_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")


@ignoring_bad_bytes
def read_table(
    path: str | Path,
    encoding: str | None = None,
    arities: Collection[int] = (),
    header: bool | None = None,
    types: Collection[Sequence[str]] = (),
    is_named: IsNamed | None = None,
) -> Table | ParquetFile:
    """The facts of one relation, from CSV, TSV, a workbook, JSON Lines or Parquet.

    `arities` are those the program uses for the relation, if known. `header` says whether the
    first row of a sheet or a CSV file names the columns; None decides from the contents. `types`
    has the declared types of the arguments, for each arity that has any.

    For rules that read columns by name, only those for which `is_named` holds get values. An empty
    cell is then NULL, and `weight` is a column like any other.
    """
    if names_many(str(path)):
        return parquet_files(str(path))
    if str(path) != "-" and is_parquet(Path(path)):
        return ParquetFile(Path(path), origin=path.query if isinstance(path, FileName) else "")
    origin = source_name(path)
    if origin.lower().endswith((".duckdb", ".ddb")):
        raise DynaError("this is a database, not a table", Place(origin), "give it as --db")
    if is_workbook(path):
        sheet = read_sheet(path, is_list=bool({0, 1} & {*arities}))
        if not sheet.rows:
            return _without_rows(origin, arities)
        return table_of_rows(sheet, origin, arities, header, types, is_named)
    text = read_text(path, encoding, exact=True)
    suffix = Path(origin.lower().removesuffix(".gz")).suffix
    if not text.strip():
        return _without_rows(origin, arities)
    if suffix == ".facts" and not header:
        from dynasql.formats.tables.fact_files import parse_fact_file

        return parse_fact_file(text, origin, arities)
    if suffix in _JSON_SUFFIXES or looks_like_json(text):
        return parse_json_lines(re.sub(r"\r*\n\ufeff?|\r", "\n", text), origin, types, is_named)
    return parse_delimited(
        text, origin, "," if suffix == ".csv" else "\t", arities, header, types, is_named
    )


def is_text_table(path: str) -> bool:
    is_other = names_many(path) or (path != "-" and is_parquet(Path(path))) or is_workbook(path)
    return not is_other and not path.lower().endswith((".duckdb", ".ddb"))


def is_parquet(path: Path) -> bool:
    try:
        if not path.is_file():  # Peeking into a pipe would lose its first bytes.
            return False
        with path.open("rb") as file:
            if file.read(4) != _PARQUET_MAGIC:
                return False
            file.seek(-4, os.SEEK_END)
            return file.read() == _PARQUET_MAGIC and file.tell() >= 12
    except OSError:
        return False  # read_text meets the same trouble, and explains it.


def _without_rows(origin: str, arities: Collection[int]) -> Table:
    if len(set(arities)) != 1:
        raise DynaError("the file is empty", Place(origin), "a table without rows needs a header")
    warn("the file is empty", Place(origin))
    return empty_table(max(arities), origin)
