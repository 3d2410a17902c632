"""Where results go. A file is replaced whole or not at all."""

from __future__ import annotations

import argparse
import gzip
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from dynasql.atomic import replacing
from dynasql.corpus.output.target import MisfitError, Target, table_names
from dynasql.errors import DynaError, Place
from dynasql.formats.tables.printing import write_results
from dynasql.formats.tables.workbook_writing import write_workbook
from dynasql.storage.database import StatementError
from dynasql.storage.export.listing import Listing
from dynasql.storage.export.results import Result, save_results
from dynasql.ui.cli.input_flags import input_files
from dynasql.ui.cli.machines import check_machine, names_machine, write_machine
from dynasql.ui.cli.options import UsageError


@contextmanager
def as_usage() -> Iterator[None]:
    try:
        yield
    except MisfitError as error:
        raise UsageError(error.message) from None


class Destination:
    """Checked before the work starts, so that a slip does not waste it."""

    def __init__(
        self, options: argparse.Namespace, results: int = 1, takes_folder: bool = False
    ) -> None:
        with as_usage():
            self.target = target = Target.named(
                options.out, options.format, options.escape_formulas
            )
            self.path, self.format = target.path, target.format
            if self.path and names_machine(self.path):
                check_machine(self.path, options, results)
            else:
                target.check_count(results)
        if self.path is None and sys.stdout is None:
            raise DynaError("standard output is closed", hint="give --out")
        if self.format == "folder" and not takes_folder:
            raise DynaError("this is a folder, not a file", Place(str(self.path)))
        target.check_writable(input_files(options))

    @contextmanager
    def text(self) -> Iterator[TextIO]:
        if self.path is None:
            yield sys.stdout
        else:
            opener: Any = gzip.open if self.target.is_gzipped else open
            with (
                replacing(self.path) as path,
                opener(path, "wt", encoding="utf-8", newline="") as file,
            ):
                yield file

    def write(
        self, results: Sequence[tuple[str, str, Result | Listing]], approximations: Sequence[str]
    ) -> None:
        """Each result comes with a heading for people and a name for its table."""
        if self.path and names_machine(self.path):
            write_machine(self.path, results)
        elif self.path and self.format == "database":
            names = table_names([name for _, name, _ in results])
            named = {name: each[2] for name, each in zip(names, results, strict=True)}
            save_results(self.path, named, approximations)
        elif self.path and self.format == "workbook":
            with replacing(self.path) as path:
                write_workbook(path, [(name, e.columns, e.rows()) for _, name, e in results])
        elif self.path and self.format == "parquet":
            try:
                with replacing(self.path) as path:
                    results[0][2].write_parquet(path)
            except StatementError as error:
                place = Place(str(self.path))
                raise DynaError(f"cannot write the file: {error.message}", place) from None
        else:
            with self.text() as stream:
                tables = [(heading, each.columns, each.rows()) for heading, _, each in results]
                write_results(stream, self.format, tables, self.target.escapes_formulas)
