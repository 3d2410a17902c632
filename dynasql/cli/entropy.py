from __future__ import annotations

import argparse

from dynasql.cli import derivations

HELP = "print the entropy, in nats, and the number of each example's derivations"
EXAMPLES = """\
  dynasql entropy cky.rules --db corpus.duckdb
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    derivations.add_options(parser, with_trees=False)


def run(options: argparse.Namespace) -> int:
    return derivations.run(options, "entropy")
