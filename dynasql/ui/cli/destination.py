"""Where results go. A file is replaced whole or not at all."""

from __future__ import annotations

import argparse
import gzip
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from dynasql.atomic import replacing, write_error, write_or_keep
from dynasql.corpus.output.target import MisfitError, Target, table_names
from dynasql.errors import DynaError, Place
from dynasql.formats.tables.printing import write_results
from dynasql.formats.tables.workbook_writing import write_workbook
from dynasql.storage.database import StatementError
from dynasql.storage.export.listing import Listing
from dynasql.storage.export.results import Result, save_results
from dynasql.ui.cli.machines import check_machine, names_machine, write_machine
from dynasql.ui.cli.options import UsageError


@contextmanager
def as_usage() -> Iterator[None]:
    try:
        yield
    except MisfitError as error:
        raise UsageError(error.message) from None


Results = Sequence[tuple[str, str, Result | Listing]]
Printer = Callable[[TextIO], object]


class Destination:
    """Checked before the work starts, so that a slip does not waste it."""

    def __init__(
        self, options: argparse.Namespace, results: int = 1, takes_folder: bool = False
    ) -> None:
        self._options = options
        with as_usage():
            self.target = Target.named(options.out, options.format, options.escape_formulas)
        self.path, self.format = self.target.path, self.target.format
        self.check_count(results)
        if self.path is None and sys.stdout is None:
            raise DynaError("standard output is closed", hint="give --out")
        if self.format == "folder" and not takes_folder:
            raise DynaError("this is a folder, not a file", Place(str(self.path)))
        self.target.check_writable()

    def check_count(self, results: int) -> None:
        with as_usage():
            if self.path and names_machine(self.path):
                check_machine(self.path, self._options, results)
            else:
                self.target.check_count(results)

    def write_text(self, printer: Printer) -> None:
        if self.path is None:
            printer(sys.stdout)
        else:
            write_or_keep(self.path, partial(self._print_to, printer))

    def _print_to(self, printer: Printer, path: Path) -> None:
        opener: Any = gzip.open if self.target.is_gzipped else open
        with replacing(path) as new, opener(new, "wt", encoding="utf-8", newline="") as file:
            printer(file)

    def write(self, results: Results, approximations: Sequence[str]) -> None:
        """Each result comes with a heading for people and a name for its table."""

        def printer(stream: TextIO) -> None:
            tables = [(heading, each.columns, each.rows()) for heading, _, each in results]
            write_results(stream, self.format, tables, self.target.escapes_formulas)

        if self.path and names_machine(self.path):
            write_or_keep(self.path, lambda path: write_machine(path, results))
        elif self.path and not self.target.is_text:
            # A database holds what is too large for a workbook.
            suffix = ".duckdb" if self.format == "workbook" else None
            write_or_keep(self.path, partial(self._store, results, approximations), suffix)
        else:
            self.write_text(printer)

    def _store(self, results: Results, approximations: Sequence[str], path: Path) -> None:
        if self.format == "parquet":
            try:
                with replacing(path) as new:
                    results[0][2].write_parquet(new)
            except StatementError as error:
                raise write_error(path, error.message) from None
        elif self.format == "workbook" and path == self.path:
            with replacing(path) as new:
                write_workbook(new, [(name, e.columns, e.rows()) for _, name, e in results])
        else:
            names = table_names([name for _, name, _ in results])
            named = {name: each[2] for name, each in zip(names, results, strict=True)}
            save_results(path, named, approximations)
