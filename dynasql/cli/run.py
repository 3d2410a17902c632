from __future__ import annotations

import argparse

from dynasql.cli import answering
from dynasql.cli import options as flags

HELP = "run a program and print its results"
EXAMPLES = """\
  dynasql run cky.rules --db corpus.duckdb
  dynasql run cky.rules --grammar g.lt --sentences s.txt --query 'constit(np,I,K)'
  dynasql run cky.rules --db corpus.duckdb --semiring count --out parses.csv
  dynasql run paths.rules --table edge=roads.csv --fact 'source(1)' --query 'path(X)'
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    flags.add_program(parser)
    flags.add_query(parser)
    answering.add_options(parser)


def run(options: argparse.Namespace) -> int:
    from dynasql.chart.program import with_agenda
    from dynasql.cli.inputs import read_program, read_queries
    from dynasql.jobs.questions import Values

    checked = read_program(options)
    question, settings = Values(read_queries(options, checked)), flags.settings(options)
    return answering.answer(options, checked, question, with_agenda(checked, settings))
