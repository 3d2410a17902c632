from __future__ import annotations

import argparse

from dynasql.cli import answering
from dynasql.cli import options as flags

HELP = "print gradients, expected counts and outside weights"
EXAMPLES = """\
  dynasql outside cky.rules --db corpus.duckdb --query 'rewrite(X,Y,Z)'
  dynasql outside cky.rules --db corpus.duckdb --query 'constit(_,I,K)' --out spans.parquet
  dynasql outside cky.rules --db corpus.duckdb --query 'constit(X,I,K)' --semiring viterbi
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    flags.add_program(parser)
    flags.add_query(parser, "the parameters, else the inputs")
    flags.add_goal(parser)
    answering.add_options(parser)


def run(options: argparse.Namespace) -> int:
    from dynasql.chart.outside import OUTSIDE_COLUMNS
    from dynasql.chart.program import with_agenda
    from dynasql.chart.queries import Query
    from dynasql.cli.inputs import read_program
    from dynasql.jobs.questions import Gradients

    if options.search:
        raise flags.UsageError("the outside pass needs every item, so it cannot --search")
    checked = read_program(options)
    queries = [Query.read(text, checked, OUTSIDE_COLUMNS) for text in options.query]
    settings = with_agenda(checked, flags.settings(options))
    return answering.answer(options, checked, Gradients(queries, options.goal), settings)
