from __future__ import annotations

import argparse

from dynasql.ui.cli import options as flags

HELP = "explain an item's value, or why it has none"
EXAMPLES = """\
  dynasql why cky.rules --db corpus.duckdb --example 3 --item 'constit(np,0,2)'
  dynasql why cky.rules --db corpus.duckdb --example 3 --item goal --depth 3
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    flags.add_program(parser)
    parser.add_argument("--item", default="goal", help="the item to explain (default: goal)")
    parser.add_argument(
        "--example", metavar="ID", help="the example to explain; required if there are several"
    )
    parser.add_argument(
        "--depth",
        type=flags.count,
        default=1,
        metavar="N",
        help="expand N levels of antecedents (default: 1)",
    )
    parser.add_argument(
        "--edges",
        type=flags.count,
        default=10,
        metavar="N",
        help="show at most N rule instances per item (default: 10)",
    )
    flags.add_output(parser)
    flags.add_evaluation(parser)
    flags.add_resources(parser)


def run(options: argparse.Namespace) -> None:
    from dynasql.corpus.whole import load_whole
    from dynasql.inference.checked import with_agenda
    from dynasql.inference.derivations.why import listing_of, why
    from dynasql.ui.cli.destination import Destination
    from dynasql.ui.cli.input_flags import read_inputs, read_program

    checked = read_program(options)
    destination, settings = Destination(options), with_agenda(checked, flags.settings(options))
    bound = load_whole(checked, options.db, read_inputs(options, checked), settings)
    explanation = why(bound, options.item, options.example, options.depth, options.edges, settings)
    if destination.format != "table":
        destination.write([("why", "why", listing_of(explanation))], ())
        return
    destination.write_text(lambda stream: print(explanation, file=stream))
