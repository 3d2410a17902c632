from __future__ import annotations

import argparse
import sys
from pathlib import Path

from dynasql.cli import options as flags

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
    from dynasql.cli.inputs import input_files, read_semiring, read_tables
    from dynasql.cli.leftovers import find_leftovers
    from dynasql.engine.files import save_inputs
    from dynasql.errors import counted
    from dynasql.semirings.standard import REAL

    if not input_files(options):
        raise flags.UsageError("nothing to load: give --grammar, --sentences, --table or the like")
    tables = read_tables(options, read_semiring(options) or REAL, ())
    settings = flags.settings(options)
    path = Path(options.database)
    leftovers = find_leftovers(options, path, tables)
    written = save_inputs(path, tables, settings.cores, settings.memory_limit, leftovers.stale)
    leftovers.report()
    if not options.quiet:
        filled = [f"{name} ({counted(rows, 'row')})" for name, rows in written.items() if rows]
        print(f"{options.database}: loaded {', '.join(filled) or 'no rows'}", file=sys.stderr)
