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
    parser.add_argument("database", metavar="DB", help="a DuckDB file, made if it does not exist")
    flags.add_semiring(parser, "needed if a grammar with long rules holds costs or grades")
    flags.add_files(parser)
    flags.add_resources(parser)


def run(options: argparse.Namespace) -> None:
    from dynasql.errors import counted
    from dynasql.semirings.standard import REAL
    from dynasql.storage.database_files import save_inputs
    from dynasql.ui.cli.input_flags import input_files, read_semiring, read_tables
    from dynasql.ui.cli.stale_tables import find_stale_tables

    if not input_files(options):
        raise flags.UsageError("nothing to load: give --grammar, --sentences, --table or the like")
    tables = read_tables(options, read_semiring(options) or REAL, ())
    settings = flags.settings(options)
    path = Path(options.database)
    stale_tables = find_stale_tables(options, path, tables)
    written = save_inputs(path, tables, settings.cores, settings.memory_limit, stale_tables.stale)
    stale_tables.report()
    if not options.quiet:
        filled = [f"{name} ({counted(rows, 'row')})" for name, rows in written.items() if rows]
        print(f"{options.database}: loaded {', '.join(filled) or 'no rows'}", file=sys.stderr)
