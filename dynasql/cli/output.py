"""Where results go. A file is replaced whole or not at all."""

from __future__ import annotations

import argparse
import gzip
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from dynasql.cli.inputs import input_files
from dynasql.cli.machines import check_machine, names_machine, write_machine
from dynasql.cli.options import UsageError
from dynasql.engine.database import StatementError
from dynasql.engine.files import is_database
from dynasql.engine.listing import Listing
from dynasql.engine.results import Result, save_results
from dynasql.errors import DynaError, Place
from dynasql.formats.printing import write_rows

_BY_SUFFIX = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".parquet": "parquet",
    ".duckdb": "database",
    ".ddb": "database",
    ".db": "database",
}
# Text under one of these names would pass for a damaged file.
_NOT_WRITTEN = {".xlsx", ".xls", ".ods", ".arrow", ".feather", ".pkl", ".sqlite", ".sqlite3"}
_NOT_WRITTEN |= {".zip", ".bz2", ".xz", ".zst"}


class Destination:
    """Checked before the work starts, so that a slip does not waste it."""

    def __init__(self, options: argparse.Namespace, results: int = 1) -> None:
        self.path = None if options.out in (None, "-", "/dev/stdout") else Path(options.out)
        self.format: str = options.format or "table"
        if self.path is None:
            if sys.stdout is None:
                raise DynaError("standard output is closed", hint="give --out")
            return
        self._is_gzipped = self.path.suffix.lower() == ".gz"
        suffix = Path(self.path.name.lower().removesuffix(".gz")).suffix
        implied = "database" if is_database(self.path) else _BY_SUFFIX.get(suffix)
        if suffix in _NOT_WRITTEN or (self._is_gzipped and implied in ("parquet", "database")):
            kinds = ".csv, .tsv or .jsonl (each also with .gz), .parquet or .duckdb"
            raise UsageError(f"cannot write a file such as {self.path}: name it {kinds}")
        if options.format and implied in ("parquet", "database"):
            raise UsageError(f"--format {options.format} does not fit {self.path}")
        self.format = options.format or implied or "table"
        if names_machine(self.path):
            check_machine(self.path, options, results)
        elif results > 1 and self.format not in ("table", "database"):
            raise UsageError(
                f"{self.path} can hold one result: give one --query, or a .duckdb file"
            )
        self._check(self.path, options)

    def _check(self, path: Path, options: argparse.Namespace) -> None:
        place, folder = Place(str(path)), path.resolve().parent
        if path.is_dir() or options.out.endswith("/"):
            raise DynaError("this is a folder, not a file", place)
        if not folder.is_dir():
            raise DynaError("the folder for this file does not exist", place)
        if not os.access(path if path.exists() else folder, os.W_OK):
            raise DynaError("there is no permission to write this file", place)
        if path.is_file() and any(
            Path(f).is_file() and path.samefile(f) for f in input_files(options)
        ):
            raise DynaError("this file is an input, and would be overwritten", place)
        if self.format == "database" and path.exists() and not is_database(path):
            raise DynaError("this file exists, and is not a DuckDB database", place)

    @contextmanager
    def replacing(self) -> Iterator[Path]:
        """A path to write, which then takes the place of the destination."""
        assert self.path
        if self.path.exists() and not self.path.is_file():
            yield self.path
            return
        target = self.path.resolve()
        partial = target.with_name(f".{target.name[:50]}.{os.getpid()}.partial")
        try:
            yield partial
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
        except (OSError, StatementError) as error:
            cause = error.strerror if isinstance(error, OSError) else error.message
            raise DynaError(f"cannot write the file: {cause}", Place(str(self.path))) from None
        finally:
            partial.unlink(missing_ok=True)

    @contextmanager
    def text(self) -> Iterator[TextIO]:
        if self.path is None:
            yield sys.stdout
        else:
            opener: Any = gzip.open if self._is_gzipped else open
            with self.replacing() as path, opener(path, "wt", encoding="utf-8", newline="") as file:
                yield file

    def write(
        self, results: Sequence[tuple[str, str, Result | Listing]], approximations: Sequence[str]
    ) -> None:
        """Each result comes with a heading for people and a name for its table."""
        if self.path and names_machine(self.path):
            write_machine(self.path, results)
        elif self.path and self.format == "database":
            named: dict[str, Result | Listing] = {}
            for _, name, result in results:
                taken = {each.lower() for each in named}
                names = [name, *(f"{name}_{n + 2}" for n in range(len(taken)))]
                named[next(each for each in names if each.lower() not in taken)] = result
            save_results(self.path, named, approximations)
        elif self.format == "parquet":
            with self.replacing() as path:
                results[0][2].write_parquet(path)
        else:
            with self.text() as stream:
                for n, (heading, _, result) in enumerate(results):
                    stream.write("\n" * (n > 0))
                    stream.write(f"{heading}\n" * (len(results) > 1 and self.format == "table"))
                    write_rows(stream, self.format, result.columns, result.rows())
