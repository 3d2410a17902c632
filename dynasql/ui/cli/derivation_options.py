"""What `best`, `sample` and `entropy` have in common."""

from __future__ import annotations

import argparse

from dynasql.ui.cli import asking
from dynasql.ui.cli import options as flags


def add_options(parser: argparse.ArgumentParser, with_trees: bool) -> None:
    flags.add_program(parser)
    flags.add_query(parser, "goal")
    if with_trees:
        form = parser.add_mutually_exclusive_group()
        form.add_argument(
            "--rows",
            action="store_true",
            help="print a row for each item of a derivation, instead of a bracketed tree",
        )
        form.add_argument(
            "--items",
            metavar="PATTERN",
            help="print a row for each matching item, with a column for each variable",
        )
    asking.add_options(parser)


def run(options: argparse.Namespace, method: str, *arguments: object) -> int:
    """The method of `Derivations` has the name of the command."""
    from dynasql.corpus.questions import DerivationsQuestion
    from dynasql.ui.cli.input_flags import read_program, read_queries

    if options.search:
        raise flags.UsageError(f"{method} needs every item, so --search cannot be used")
    checked = read_program(options)
    queries = read_queries(options, checked, goal_first=True)
    if len(queries) > 1:
        raise flags.UsageError("give one --query")
    question = DerivationsQuestion(queries, method, arguments)
    return asking.answer(options, checked, question, flags.settings(options))
