from __future__ import annotations

import argparse
import sys
from collections import Counter
from dataclasses import replace

from dynasql.ui.cli import options as flags

HELP = "test a program, and how the engine runs it, without known answers"
EXAMPLES = """\
  dynasql check cky.rules --db corpus.duckdb
  dynasql check hmm.rules --db corpus.duckdb --only transform --sides 'move(out,in)'

The exit status is 1 if a check fails, or if no check could be run.
"""
_CHECKS = ("transform", "gradients", "plans", "em")
# For each run. A transformed cycle may converge far more slowly than the user's own.
_SECONDS = 60


def _seed(text: str) -> int:
    return 0 if text == "0" else flags.count(text)


def add_options(parser: argparse.ArgumentParser) -> None:
    flags.add_program(parser)
    flags.add_goal(parser)
    flags.add_query(parser, "the declared outputs, else goal; the check `plans` compares these")
    group = parser.add_argument_group("checks")
    group.add_argument(
        "--only",
        action="append",
        choices=_CHECKS,
        help="run only this check; repeatable (default: all checks)",
    )
    group.add_argument(
        "--sides",
        action="append",
        default=[],
        metavar="PATTERN",
        help="mark the arguments to transform as in or out, such as 'rewrite(out,in,in)'",
    )
    group.add_argument(
        "--examples",
        type=flags.count,
        default=5,
        metavar="N",
        help="the number of examples to test on (default: 5)",
    )
    group.add_argument(
        "--seed", type=_seed, default=0, metavar="N", help="the random seed (default: 0)"
    )
    flags.add_output(parser, "write to a .csv, .tsv or .jsonl file")
    flags.add_evaluation(parser)
    flags.add_resources(parser)


def run(options: argparse.Namespace) -> int:
    from dynasql.checking.sides import given_sides
    from dynasql.checking.suite import run_checks
    from dynasql.checking.trial import Sample
    from dynasql.checking.verdict import Verdict
    from dynasql.corpus.whole import load_whole
    from dynasql.errors import counted
    from dynasql.formats.tables.printing import write_rows
    from dynasql.inference.checked import with_agenda
    from dynasql.inference.queries import Query
    from dynasql.ui.cli.destination import Destination
    from dynasql.ui.cli.input_flags import read_inputs, read_program, read_queries

    if options.search:
        raise flags.UsageError("the checks need every item, so --search cannot be used")
    checked = read_program(options)
    goals = [] if options.goal is None else [Query.read(options.goal, checked)]
    outputs = goals if goals and not options.query else read_queries(options, checked)
    destination = Destination(options)
    if not destination.target.is_text:
        raise flags.UsageError("--out must name a text file")
    settings = with_agenda(checked, flags.settings(options))
    settings = replace(settings, time_limit=settings.time_limit or _SECONDS)
    tables = read_inputs(options, checked)
    bound = load_whole(checked, options.db, tables, settings)
    sides = given_sides(bound, options.sides)
    sample = Sample(bound, outputs, options.goal, settings, options.examples, options.seed)
    verdicts = run_checks(sample, options.only or _CHECKS, sides)
    table = destination.format, Verdict._fields, verdicts
    destination.write_text(lambda stream: write_rows(stream, *table, options.escape_formulas))
    tally = Counter(verdict.status for verdict in verdicts)
    if tally["skipped"] == len(verdicts):
        print("error: no check could be run", file=sys.stderr)
    elif not options.quiet:
        summary = ", ".join(f"{count} {status}" for status, count in tally.items())
        total = len(bound.store.example_sizes)
        used = f", on {len(sample.examples):,} of {counted(total, 'example')}" if total else ""
        print(summary + used, file=sys.stderr)
    return int(bool(tally["failed"]) or not tally["passed"])
