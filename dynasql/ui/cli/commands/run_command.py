from __future__ import annotations

import argparse

from dynasql.ui.cli import asking
from dynasql.ui.cli import options as flags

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
    asking.add_options(parser)


def run(options: argparse.Namespace) -> int:
    from dynasql.corpus.questions import ValuesQuestion
    from dynasql.inference.checked import with_agenda
    from dynasql.ui.cli.input_flags import read_program, read_queries

    checked = read_program(options)
    question, settings = ValuesQuestion(read_queries(options, checked)), flags.settings(options)
    return asking.answer(options, checked, question, with_agenda(checked, settings))
