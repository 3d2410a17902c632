"""Queries in the place of files, as in `--table 'edge=SELECT ...'`."""

from __future__ import annotations

import argparse
import os
import re
from pathlib import Path

from dynasql import file_access
from dynasql.corpus.large_tables import LargeFiles
from dynasql.display.progress import waiting
from dynasql.formats.format_names import FileName
from dynasql.ui.cli.options import UsageError, settings

_QUERY = re.compile(r"(\s|\(|--.*\n|/\*(?s:.*?)\*/)*+(SELECT|WITH|FROM|VALUES)[\s(*\"']", re.I)


def is_query(text: str | None) -> bool:
    """A file may have any name, and comes first."""
    return bool(text and _QUERY.match(text) and not os.path.lexists(text))


def run_queries(options: argparse.Namespace) -> None:
    """Put the file of its rows in the place of each query."""
    options.table = [
        (name, as_file(options, file, f"the query for {name}")) for name, file in options.table
    ]
    if options.sentences:
        options.sentences = as_file(options, options.sentences, "the query for --sentences")


def as_file(options: argparse.Namespace, text: str, origin: str) -> str:
    if not is_query(text):
        return text
    from dynasql.storage.user_queries import run_query

    if not getattr(options, "db", None):
        remedy = "needs --db" if "db" in options else "cannot be loaded: give it to run, with --db"
        raise UsageError(f"{origin} {remedy}")
    read_as = getattr(text, "read_as", None)
    if read_as not in (None, "text", "tokens"):
        raise UsageError(f"{origin} can be read as text or tokens, but not as {read_as}")
    if "learn" in options:
        # A trained model replaces tables, among which may be those that the query reads.
        file_access.note_read(options.db)
    chosen = settings(options)
    target = LargeFiles(chosen.memory_limit, options.cleanup).new_folder() / "rows.parquet"
    with waiting(chosen.progress, "querying"):
        run_query(text, origin, Path(options.db), target, chosen.cores, chosen.memory_limit)
    file = FileName(target)
    file.query, file.read_as = origin, read_as
    return file
