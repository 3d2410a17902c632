from __future__ import annotations

import argparse

from dynasql.ui.cli import derivation_options

HELP = "print the number of derivations of each example, and their entropy in nats"
EXAMPLES = """\
  dynasql entropy cky.rules --db corpus.duckdb
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    derivation_options.add_options(parser, with_trees=False)


def run(options: argparse.Namespace) -> int:
    return derivation_options.run(options, "entropy")
