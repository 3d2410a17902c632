from __future__ import annotations

import argparse

from dynasql.ui.cli import options as flags

HELP = "write one example's chart as a page to explore in a browser"
EXAMPLES = """\
  dynasql view cky.rules --db corpus.duckdb --example 3 --out chart.html
  dynasql view paths.rules --graph roads.txt --goal 'path(home)' --out chart.html
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    flags.add_program(parser)
    group = parser.add_argument_group("the page")
    group.add_argument("--out", required=True, metavar="PATH", help="the .html file to write")
    group.add_argument("--example", metavar="ID", help="the example to show (default: the first)")
    group.add_argument(
        "--goal",
        metavar="ITEM",
        help="the item that the marginals and the tree refer to (default: goal)",
    )
    group.add_argument(
        "--items",
        type=flags.count,
        default=2000,
        metavar="N",
        help="include the antecedents of at most N items (default: 2000)",
    )
    group.add_argument(
        "--edges",
        type=flags.count,
        default=10,
        metavar="N",
        help="keep at most N rule instances per item (default: 10)",
    )
    parser.set_defaults(format=None, escape_formulas=False)
    flags.add_evaluation(parser)
    flags.add_resources(parser)


def run(options: argparse.Namespace) -> None:
    from dynasql.corpus.whole import load_whole
    from dynasql.inference.checked import with_agenda
    from dynasql.ui.cli.destination import Destination
    from dynasql.ui.cli.input_flags import read_inputs, read_program
    from dynasql.ui.viewer.page import build_page

    checked = read_program(options)
    destination, settings = Destination(options), with_agenda(checked, flags.settings(options))
    if destination.format != "table":
        raise flags.UsageError(f"a page cannot go in {options.out}: name an .html file")
    bound = load_whole(checked, options.db, read_inputs(options, checked), settings)
    page = build_page(bound, settings, options.goal, options.example, options.items, options.edges)
    destination.write_text(lambda stream: stream.write(page))
