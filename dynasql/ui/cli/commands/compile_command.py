from __future__ import annotations

import argparse
from dataclasses import replace

from dynasql.ui.cli import options as flags

HELP = "show what a program is compiled to, without running it"
EXAMPLES = """\
  dynasql compile cky.rules --db corpus.duckdb --show rules
  dynasql compile cky.rules --db corpus.duckdb --show sql

Folds, ranks and join orders are chosen from the data, so give the inputs of the real run.
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    flags.add_program(parser)
    parser.add_argument(
        "--show",
        choices=("rules", "outside", "plan", "sql"),
        default="sql",
        help="print the optimised rules, the outside pass's rules, the plan or the SQL (default)",
    )
    flags.add_query(parser)
    flags.add_goal(parser)
    flags.add_objective(parser)
    flags.add_output(parser, "write to this text file")
    flags.add_evaluation(parser)
    flags.add_resources(parser)


def run(options: argparse.Namespace) -> None:
    from dynasql.corpus.whole import load_whole
    from dynasql.engine.showing import show_compiled
    from dynasql.errors import Problem, warn
    from dynasql.inference.checked import with_agenda
    from dynasql.inference.gradients.criteria import CRITERIA
    from dynasql.inference.gradients.outside import OutsideAnswers
    from dynasql.inference.placeholders import bind_placeholders
    from dynasql.inference.queries import Query, default_queries, with_answers
    from dynasql.syntax.printer import show_rule
    from dynasql.syntax.tree import general_item
    from dynasql.ui.cli.destination import Destination
    from dynasql.ui.cli.input_flags import has_data, read_inputs, read_program, read_queries

    checked = read_program(options)
    destination = Destination(options)
    if not destination.target.is_text:
        raise flags.UsageError("--out must name a text file")
    if options.query or default_queries(checked):
        queries = read_queries(options, checked)
    else:
        queries = [Query(general_item(relation)) for relation in checked.aggregators]
    settings = with_agenda(checked, flags.settings(options))
    if has_data(options) or not checked.required:
        bound = load_whole(checked, options.db, read_inputs(options, checked), settings)
    else:
        hint = "with --db or other inputs, this shows the plan of the real run"
        warn(Problem("no data was given, so its types and sizes are guessed", hint=hint))
        bound = bind_placeholders(checked, settings)
    if options.show == "outside":
        # A sweep has no rules for its way back.
        in_sql = replace(settings, disable=(*settings.disable, "kernels"))
        outside = OutsideAnswers(bound, options.goal, in_sql, [], CRITERIA[options.objective])
        gradients = outside.gradients(queries if options.query else outside.default_queries())
        lines = [show_rule(rule) for rule in gradients.rules()]
    else:
        compiled = bound.compile(with_answers(bound.ruleset, queries), settings)
        lines = list(show_compiled(compiled, options.show, settings.batch_size))
    destination.write_text(lambda stream: stream.writelines(f"{line}\n" for line in lines))
