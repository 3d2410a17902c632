"""What `best`, `sample` and `entropy` have in common."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from dynasql.cli import options as flags

if TYPE_CHECKING:
    from dynasql.chart.derivations import Derivations
    from dynasql.engine.listing import Listing


def add_options(parser: argparse.ArgumentParser, with_trees: bool) -> None:
    flags.add_program(parser)
    flags.add_query(parser, "goal")
    if with_trees:
        form = parser.add_mutually_exclusive_group()
        form.add_argument(
            "--rows",
            action="store_true",
            help="a row for each item of a derivation, in place of brackets",
        )
        form.add_argument(
            "--items",
            metavar="PATTERN",
            help="a row for each item that matches, with a column for each variable",
        )
    flags.add_profile(parser)
    flags.add_output(parser)
    flags.add_evaluation(parser)
    flags.add_resources(parser)


def run(options: argparse.Namespace, name: str, compute: Callable[[Derivations], Listing]) -> None:
    from dynasql.chart.binding import bind
    from dynasql.chart.derivations import Derivations
    from dynasql.cli.inputs import read_inputs, read_program, read_queries
    from dynasql.cli.output import Destination
    from dynasql.cli.profile import print_profile
    from dynasql.engine.report import Report

    if options.search:
        raise flags.UsageError(f"{name} needs every item, so it cannot --search")
    checked = read_program(options)
    queries = read_queries(options, checked, goal_first=True)
    if len(queries) > 1:
        raise flags.UsageError("give one --query")
    destination, settings = Destination(options), flags.settings(options)
    bound = bind(checked, options.db, read_inputs(options, checked), settings)
    reports: list[Report] = []
    derivations = Derivations(bound, queries[0], settings, reports)
    listing = compute(derivations)
    destination.write([(name, name, listing)], derivations.approximations)
    if options.profile:
        print_profile(reports)
