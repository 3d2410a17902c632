from __future__ import annotations

import argparse

from dynasql.ui.cli import asking
from dynasql.ui.cli import options as flags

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
    flags.add_objective(parser)
    asking.add_options(parser)


def run(options: argparse.Namespace) -> int:
    from dynasql.corpus.questions import OutsideQuestion
    from dynasql.inference.checked import with_agenda
    from dynasql.inference.gradients.criteria import CRITERIA
    from dynasql.inference.gradients.outside import OUTSIDE_COLUMNS
    from dynasql.inference.queries import Query
    from dynasql.ui.cli.input_flags import read_program

    if options.search:
        raise flags.UsageError("the outside pass needs every item, so --search cannot be used")
    checked = read_program(options)
    queries = [Query.read(text, checked, OUTSIDE_COLUMNS) for text in options.query]
    settings = with_agenda(checked, flags.settings(options))
    question = OutsideQuestion(queries, options.goal, CRITERIA[options.objective])
    return asking.answer(options, checked, question, settings)
