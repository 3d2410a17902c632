from __future__ import annotations

import argparse

from dynasql.ui.cli import derivation_options
from dynasql.ui.cli import options as flags

HELP = "print the best derivations of each example"
EXAMPLES = """\
  dynasql best cky.rules --db corpus.duckdb
  dynasql best cky.rules --db corpus.duckdb -k 50 --out parses.parquet
  dynasql best paths.rules --table edge=roads.csv --query 'path(rome)' -k 3
  dynasql best eisner.rules --db parser.duckdb --query all --items 'head(D,H)'
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-k",
        type=flags.count,
        default=1,
        metavar="N",
        help="the number of derivations (default: 1)",
    )
    derivation_options.add_options(parser, with_trees=True)


def run(options: argparse.Namespace) -> int:
    form = "rows" if options.rows else "tree"
    return derivation_options.run(options, "best", options.k, form, options.items)
