"""What the name of an output says about it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dynasql import file_access
from dynasql.atomic import check_writable
from dynasql.errors import DynaError, Place
from dynasql.storage.database_files import check_database, is_database

_BY_SUFFIX = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".xlsx": "workbook",
    ".parquet": "parquet",
    ".duckdb": "database",
    ".ddb": "database",
    ".db": "database",
}
# Text under one of these names would pass for a damaged file.
_NOT_WRITTEN = {".xls", ".ods", ".arrow", ".feather", ".pkl", ".sqlite", ".sqlite3"}
_NOT_WRITTEN |= {".zip", ".bz2", ".xz", ".zst"}
_BINARY = ("workbook", "parquet", "database", "folder")
FOLDER_RECORDS = "_job"


class MisfitError(DynaError):
    """The output's name, its format and the number of results do not go together."""


@dataclass(frozen=True)
class Target:
    # With none, standard output.
    path: Path | None
    format: str
    # Whether a cell of CSV or TSV that a spreadsheet would run gets an apostrophe before it.
    escapes_formulas: bool = False

    @staticmethod
    def named(out: str | None, format: str | None, escapes_formulas: bool = False) -> Target:
        if out is None or out in ("-", "/dev/stdout"):
            return Target(None, format or "table", escapes_formulas)
        path = Path(out)
        suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        implied = "database" if is_database(path) else _BY_SUFFIX.get(suffix)
        if path.is_dir() or out.endswith(("/", os.sep)):
            implied = "folder"
        elif suffix in _NOT_WRITTEN or (path.suffix.lower() == ".gz" and implied in _BINARY):
            kinds = ".csv, .tsv or .jsonl (each also with .gz), .xlsx, .parquet or .duckdb"
            raise MisfitError(f"cannot write a file such as {path}: name it {kinds}")
        if format and implied in _BINARY:
            raise MisfitError(f"--format {format} does not fit {path}")
        return Target(path, format or implied or "table", escapes_formulas)

    @property
    def is_text(self) -> bool:
        return self.format not in _BINARY

    @property
    def is_gzipped(self) -> bool:
        return bool(self.path and self.path.suffix.lower() == ".gz")

    @property
    def records(self) -> Path | None:
        """Where a job keeps track of this output. What goes down a pipe cannot be kept track of."""
        if self.path is None:
            return None
        path = self.path.resolve()
        if self.format == "folder":
            return path / FOLDER_RECORDS
        return path.with_name(f"{path.name}.job") if path.is_file() or not path.exists() else None

    def check_count(self, results: int) -> None:
        if self.path and results > 1 and self.format not in ("table", "workbook", "database"):
            raise MisfitError(
                f"{self.path} can hold one result: give one --query, or a .duckdb file"
            )

    def check_writable(self) -> None:
        if not (path := self.path):
            return
        place = Place(str(path))
        if self.format == "folder":
            if path.exists() and not path.is_dir():
                raise DynaError("this is a file, not a folder", place)
            file_access.claim(path)
        elif self.format == "database":
            if path.exists() and not is_database(path):
                raise DynaError("this file exists, and is not a DuckDB database", place)
            check_database(path)
        elif self.records:
            check_writable(path)
        elif not os.access(path, os.W_OK):
            raise DynaError("there is no permission to write this file", place)


def table_names(names: Sequence[str]) -> list[str]:
    """For a database, in which no two may be the same in any letter case."""
    found: list[str] = []
    for name in names:
        taken = {each.lower() for each in found}
        choices = [name, *(f"{name}_{n + 2}" for n in range(len(taken)))]
        found.append(next(each for each in choices if each.lower() not in taken))
    return found
