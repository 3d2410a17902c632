from __future__ import annotations

import argparse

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
    flags.add_profile(parser)
    flags.add_output(parser)
    flags.add_evaluation(parser)
    flags.add_resources(parser)


def run(options: argparse.Namespace) -> None:
    from dynasql.chart.answers import Answers
    from dynasql.chart.binding import bind
    from dynasql.chart.program import with_agenda
    from dynasql.cli.inputs import read_inputs, read_program, read_queries
    from dynasql.cli.output import Destination
    from dynasql.cli.profile import print_profile

    checked = read_program(options)
    queries = read_queries(options, checked)
    destination = Destination(options, len(queries))
    settings = with_agenda(checked, flags.settings(options))
    tables = read_inputs(options, checked)
    answers = Answers(bind(checked, options.db, tables, settings), settings, queries)
    answers.start()
    results = [(str(query), query.pattern.name, answers.result(query)[0]) for query in queries]
    destination.write(results, answers.approximations)
    if options.profile:
        print_profile(answers.reports)
