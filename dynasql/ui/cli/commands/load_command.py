from __future__ import annotations

import argparse
import sys
from pathlib import Path

from dynasql.ui.cli import options as flags

HELP = "read files into a database, replacing the tables of the same relations"
EXAMPLES = """\
  dynasql load corpus.duckdb --grammar grammar.lt --sentences sentences.txt
  dynasql load roads.duckdb --table edge=roads.csv
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "database", metavar="DB", help="a DuckDB file, which is created if necessary"
    )
    flags.add_semiring(
        parser, "needed if a grammar has long rules and is meant for tropical or maxmin"
    )
    flags.add_files(parser)
    flags.add_resources(parser)


def run(options: argparse.Namespace) -> None:
    from dynasql.corpus.runners import memory
    from dynasql.corpus.spool import memory_in_bytes
    from dynasql.display.progress import waiting
    from dynasql.errors import counted
    from dynasql.semirings.standard import REAL
    from dynasql.storage.database_files import check_database, save_inputs
    from dynasql.ui.cli.input_flags import read_semiring, read_tables
    from dynasql.ui.cli.stale_tables import find_stale_tables

    if not flags.input_files(options):
        raise flags.UsageError("nothing to load: give --grammar, --sentences, --table or the like")
    path, semiring = Path(options.database), read_semiring(options) or REAL
    check_database(path)
    settings, tables = flags.settings(options), read_tables(options, semiring, ())
    stale_tables = find_stale_tables(options, path, tables)
    limit = memory.for_loading(memory_in_bytes(settings.memory_limit))
    threads = memory.threads_within(limit, settings.cores)
    with waiting(settings.progress, "storing"):
        written = save_inputs(path, tables, threads, f"{limit}B", stale_tables.stale)
    stale_tables.report()
    if not options.quiet:
        filled = [f"{name} ({counted(rows, 'row')})" for name, rows in written.items() if rows]
        print(f"{options.database}: loaded {', '.join(filled) or 'no rows'}", file=sys.stderr)
