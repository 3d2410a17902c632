"""The flags of jobs, and whether a command is run as one."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Iterable, Mapping
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynasql.atomic import write_json
from dynasql.errors import DynaError, Place, counted
from dynasql.formats.format_names import CORPORA
from dynasql.formats.tables.parquet_files import names_many
from dynasql.ui.cli import options as flags

if TYPE_CHECKING:
    from dynasql.corpus.job_inputs import Inputs
    from dynasql.corpus.job_options import JobOptions
    from dynasql.formats import Grammar
    from dynasql.inference.checked import Checked

SOME_FAILED = 3
_ASKING = ("scheduler", "shard", "shard_size", "example_timeout", "summary", "overwrite")
# A corpus is large from so many rows. A smaller file is not opened to count them.
_LARGE_TABLE = 3_000_000
_SMALL_FILE = 1_000_000


def _share(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
    if not found or not int(found[2]) or int(found[1]) > int(found[2]):
        raise argparse.ArgumentTypeError(f"{text!r} is not I/N, with I from 0 to N, such as 3/8")
    return int(found[1]) % int(found[2]), int(found[2])


def add_job(parser: argparse.ArgumentParser, with_results: bool = True) -> None:
    group = parser.add_argument_group(
        "large corpora (--out FOLDER/ is a folder of Parquet files)"
        if with_results
        else "large corpora"
    )
    if with_results:
        group.add_argument(
            "--resume", action="store_true", help="compute only what --out still lacks"
        )
        group.add_argument(
            "--retry-failed", action="store_true", help="with --resume, try failed examples again"
        )
        add_overwrite(group)
        group.add_argument(
            "--shard",
            type=_share,
            metavar="I/N",
            help="run share I of N; `dynasql merge` joins the shares",
        )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run the shards on this Dask cluster")
    group.add_argument(
        "--example-timeout",
        type=flags.amount,
        metavar="SECONDS",
        help="give up on any example that takes longer than this",
    )
    group.add_argument(
        "--shard-size",
        type=flags.count,
        metavar="N",
        help="the number of examples per shard (default: a few seconds of work)",
    )
    add_summary(group)


def add_overwrite(group: argparse._ActionsContainer) -> None:
    group.add_argument("--overwrite", action="store_true", help="replace an earlier job's --out")


def add_summary(group: argparse._ActionsContainer) -> None:
    group.add_argument("--summary", metavar="FILE", help="write counts, failures and times as JSON")


def is_asked_for(options: argparse.Namespace) -> bool:
    return any(getattr(options, flag, None) not in (None, False) for flag in _ASKING)


def is_large(options: argparse.Namespace, checked: Checked) -> bool:
    """A time limit is for a whole run, and so keeps it in one piece."""
    from dynasql.ui.cli.input_flags import large_files, texts_of
    from dynasql.ui.cli.query_flags import run_queries

    run_queries(options)
    if any(names_many(file) for _, file in options.table):
        return True
    if options.time_limit:
        return False
    if large_files(options).are_large(file for text in texts_of(options) for file in text.files):
        return True

    def is_long(file: str | None) -> bool:
        return bool(file and Path(file).is_file() and Path(file).stat().st_size >= _SMALL_FILE)

    tables = {name: file for name, file in options.table if is_long(file)}
    if not tables and not is_long(options.db):
        return False
    from dynasql.corpus.spool import has_many_facts

    return has_many_facts(options.db, tables, checked.mentioned, _LARGE_TABLE)


def read_streams(
    options: argparse.Namespace, checked: Checked, grammar: Grammar | None = None
) -> Inputs:
    """Only the inputs that are not a corpus are read now."""
    from dynasql.corpus.job_inputs import Inputs
    from dynasql.ui.cli.input_flags import read_inputs, texts_of
    from dynasql.ui.cli.query_flags import run_queries
    from dynasql.ui.cli.stale_tables import hiding_stale_tables

    run_queries(options)
    rest = argparse.Namespace(
        **{**vars(options), **dict.fromkeys([*CORPORA, "db"]), "parallel": []}
    )
    rest.labelled = options.labelled and not options.brackets
    tables: dict[str, Any] = dict(read_inputs(rest, checked, grammar))

    def hiding(given: Mapping[str, Any]) -> Mapping[str, object]:
        return hiding_stale_tables(options, given, checked.mentioned) if options.db else {}

    return Inputs(options.db, tables, texts_of(options), hiding)


def job_options(options: argparse.Namespace) -> JobOptions:
    from dynasql.corpus.job_options import JobOptions

    return JobOptions(
        options.scheduler, options.shard_size, options.example_timeout, not options.quiet
    )


def check_summary(options: argparse.Namespace, others: Iterable[str | None]) -> None:
    """`others` are the other files that the command writes."""
    from dynasql.atomic import check_writable

    if options.summary is not None:
        path = Path(options.summary)
        if path.resolve() in {Path(file).resolve() for file in others if file}:
            raise DynaError("this file is an output already", Place(options.summary))
        check_writable(path)


def conclude(options: argparse.Namespace, summary: Mapping[str, Any], is_told: bool) -> int:
    """Gives the exit status."""

    if options.summary:
        write_json(Path(options.summary), summary)
    counts = summary["counts"]
    if is_told and not options.quiet:
        resumed = counts.get("resumed_shards")
        said = f"{counted(counts['examples'], 'example')} in {counted(counts['shards'], 'shard')}"
        said += f", of which {resumed:,} were done before" if resumed else ""
        time = timedelta(seconds=round(summary["seconds"]["total"]))
        print(f"done in {time}: {said}; {counts['failed']:,} failed", file=sys.stderr)
    return SOME_FAILED if counts["failed"] else 0
