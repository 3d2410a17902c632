from __future__ import annotations

import argparse

from dynasql.cli import options as flags

HELP = "explain an item's value, or why it has none"
EXAMPLES = """\
  dynasql why cky.rules --db corpus.duckdb --example 3 --item 'constit(np,0,2)'
  dynasql why cky.rules --db corpus.duckdb --example 3 --item goal --depth 3
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    flags.add_program(parser)
    parser.add_argument("--item", default="goal", help="default: goal")
    parser.add_argument("--example", metavar="ID", help="needed if there are several")
    parser.add_argument("--depth", type=flags.count, default=1, metavar="N", help="default: 1")
    parser.add_argument(
        "--edges", type=flags.count, default=10, metavar="N", help="shown per item (default: 10)"
    )
    flags.add_output(parser)
    flags.add_evaluation(parser)
    flags.add_resources(parser)


def run(options: argparse.Namespace) -> None:
    from dynasql.chart.binding import bind
    from dynasql.chart.program import with_agenda
    from dynasql.chart.why import why
    from dynasql.cli.inputs import read_inputs, read_program
    from dynasql.cli.output import Destination

    checked = read_program(options)
    destination, settings = Destination(options), with_agenda(checked, flags.settings(options))
    bound = bind(checked, options.db, read_inputs(options, checked), settings)
    explanation = why(bound, options.item, options.example, options.depth, options.edges, settings)
    if destination.format != "table":
        destination.write([("why", "why", explanation._listing)], ())
        return
    with destination.text() as stream:
        stream.write(f"{explanation}\n")
