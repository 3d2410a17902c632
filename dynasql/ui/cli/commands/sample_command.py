from __future__ import annotations

import argparse

from dynasql.ui.cli import derivation_options
from dynasql.ui.cli import options as flags

HELP = "draw derivations of each example, in proportion to their weights"
EXAMPLES = """\
  dynasql sample cky.rules --db corpus.duckdb -n 100 --seed 7
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-n", type=flags.count, default=1, metavar="N", help="the number of samples (default: 1)"
    )
    parser.add_argument("--seed", type=int, default=0, help="the random seed (default: 0)")
    derivation_options.add_options(parser, with_trees=True)


def run(options: argparse.Namespace) -> int:
    form = "rows" if options.rows else "tree"
    return derivation_options.run(options, "sample", options.n, options.seed, form, options.items)
