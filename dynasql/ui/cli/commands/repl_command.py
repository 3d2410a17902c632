from __future__ import annotations

import argparse
import sys
import warnings

from dynasql.errors import DynaError, DynaWarning
from dynasql.ui.cli import options as flags

HELP = "try rules, facts and queries at a prompt"
EXAMPLES = """\
  dynasql repl
  dynasql repl cky.rules --grammar grammar.lt --sentences sentences.txt
  echo 'why goal --example 3' | dynasql repl cky.rules --db corpus.duckdb
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    flags.add_program(parser, is_optional=True)
    flags.add_evaluation(parser)
    flags.add_resources(parser)


def run(options: argparse.Namespace) -> int:
    from dynasql.formats.bundled import find_rules
    from dynasql.formats.rule_files import read_rule_text
    from dynasql.formats.tables.printing import write_rows
    from dynasql.syntax.full_stops import closed
    from dynasql.syntax.source import read_facts
    from dynasql.ui.cli.input_flags import read_inputs, read_semiring
    from dynasql.ui.repl.conversation import converse
    from dynasql.ui.repl.draft import Draft
    from dynasql.ui.repl.prompt_state import PromptInputs, PromptState

    if options.search:
        raise flags.UsageError("repl takes any query, so --search cannot be used")
    if "-" in flags.input_files(options):
        raise flags.UsageError("repl reads what you type from standard input, so no file can be -")
    if sys.stdin is None or sys.stdout is None:
        raise DynaError("standard input or output is closed")
    draft, semiring, encoding = Draft(), read_semiring(options), options.encoding
    if options.rules:
        path = find_rules(options.rules)
        draft = draft.with_text(str(path), read_rule_text(path, encoding))
    facts = {str(file): read_rule_text(file, encoding) for file in options.facts}
    facts |= {f"<--fact {n}>": text for n, text in enumerate(options.fact, 1)}
    for name, text in facts.items():
        read_facts(text, name)
        draft = draft.with_text(name, closed(text))
    # The workspace reads the program again, and gives its warnings then.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DynaWarning)
        checked = draft.checked(semiring, encoding, ())
    options.rules_may_follow = True
    tables = read_inputs(options, checked)
    inputs = PromptInputs(options.db, tables, semiring, encoding, flags.settings(options))
    workspace = PromptState(draft, inputs)
    try:
        return converse(workspace, lambda *table: write_rows(sys.stdout, "table", *table))
    finally:
        workspace.forget_chart()
