from __future__ import annotations

import argparse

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
    flags.add_profile(parser)
    flags.add_output(parser)
    flags.add_evaluation(parser)
    flags.add_resources(parser)


def run(options: argparse.Namespace) -> None:
    from dynasql.chart.binding import bind
    from dynasql.chart.outside import OUTSIDE_COLUMNS, OutsideAnswers
    from dynasql.chart.program import with_agenda
    from dynasql.chart.queries import Query
    from dynasql.cli.inputs import read_inputs, read_program
    from dynasql.cli.output import Destination
    from dynasql.cli.profile import print_profile
    from dynasql.errors import DynaError

    if options.search:
        raise flags.UsageError("the outside pass needs every item, so it cannot --search")
    checked = read_program(options)
    queries = [Query.read(text, checked, OUTSIDE_COLUMNS) for text in options.query]
    Destination(options, len(queries))
    settings = with_agenda(checked, flags.settings(options))
    bound = bind(checked, options.db, read_inputs(options, checked), settings)
    answers = OutsideAnswers(bound, options.goal, settings, [])
    queries = queries or answers.default_queries()
    if not queries:
        raise DynaError("the goal depends on no input", hint="say which items to show with --query")
    destination = Destination(options, len(queries))
    answers.compute(queries)
    found = [(query, *answers.result(query)) for query in queries]
    results = [(str(query), f"{query.pattern.name}_outside", result) for query, result, _ in found]
    destination.write(results, list(dict.fromkeys(r for *_, reasons in found for r in reasons)))
    if options.profile:
        print_profile(answers.reports)
