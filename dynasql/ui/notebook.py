"""The `%%dynasql` cell magic, which `%load_ext dynasql` registers."""

from __future__ import annotations

import argparse
import keyword
import shlex
from collections.abc import Mapping
from typing import Any, NoReturn

import pandas as pd

from dynasql.api.chart import answers_of
from dynasql.api.program import Program, checked_of
from dynasql.errors import DynaError
from dynasql.inference.input_tables import readable
from dynasql.semirings.semiring import Semiring
from dynasql.syntax.named_columns import NamedColumns

_USAGE = "%%dynasql [NAME] [--semiring S] [--query PATTERN] [--facts DICT] [--db DB] [--no-run]"


class _MagicParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise DynaError(message, hint=f"write  {_USAGE}")


def _options(line: str) -> argparse.Namespace:
    parser = _MagicParser(add_help=False, allow_abbrev=False)
    parser.add_argument("name", nargs="?")
    for flag in ("--semiring", "--query", "--facts", "--db"):
        parser.add_argument(flag)
    parser.add_argument("--no-run", action="store_true")
    try:
        options = parser.parse_args(shlex.split(line))
    except ValueError as error:
        parser.error(str(error).lower())
    if options.name and (not options.name.isidentifier() or keyword.iskeyword(options.name)):
        parser.error(f"{options.name} cannot be the name of a variable")
    if options.no_run and (options.query or options.facts or options.db):
        parser.error("--no-run takes no --query, --facts or --db")
    return options


def _is_table(value: object) -> bool:
    kind = type(value)
    others = {("pyarrow", "Table"), ("duckdb", "DuckDBPyRelation"), ("polars", "DataFrame")}
    package = kind.__module__.split(".")[0].lstrip("_")
    return isinstance(value, pd.DataFrame) or (package, kind.__name__) in others


def _tables(
    program: Program, variables: Mapping[str, Any], given: Mapping[str, Any]
) -> dict[str, Any]:
    """A variable named after a relation that has rules is most likely an earlier result of it."""
    checked, found = checked_of(program), dict(given)
    inputs = readable(checked).keys() - {rule.head.relation for rule in checked.source.rules}
    for relation in inputs:
        names = [f"{relation.name}_{relation.arity}", relation.name]
        if isinstance(relation.name, NamedColumns):
            names = [relation.name.table]
        if not given.keys() & {str(relation), *names}:
            found |= {name: variables[name] for name in names if _is_table(variables.get(name))}
    return found


def run_cell(line: str, cell: str, variables: dict[str, Any]) -> object:
    options = _options(line)
    semiring = variables.get(options.semiring)
    # The blank line stands for the magic's own, so that errors give the cell's line numbers.
    program = Program(f"\n{cell}", semiring if isinstance(semiring, Semiring) else options.semiring)
    made: object = program
    shown: object = program
    if not options.no_run:
        given = variables.get(options.facts) if options.facts else {}
        if not isinstance(given, Mapping):
            raise DynaError(
                f"--facts must name a dictionary of tables, which {options.facts} is not"
            )
        db, facts = variables.get(options.db, options.db), _tables(program, variables, given)
        made = chart = program.run(db, facts, outputs=options.query, progress=True)
        shown = chart.query() if len(answers_of(chart).outputs) == 1 else chart
    if options.name:
        variables[options.name] = made
    return shown


def register(shell: Any) -> None:
    def dynasql(line: str, cell: str) -> object:
        """Run the cell's rules on the notebook's DataFrames, and show the output.

        %%dynasql [NAME] [--semiring S] [--query PATTERN] [--facts DICT] [--db DB] [--no-run]

        NAME is given the chart or, with --no-run, the program. --facts names a dictionary of more
        tables, and --db a DuckDB file or a variable that holds a connection.
        """
        return run_cell(line, cell, shell.user_ns)

    # IPython would otherwise substitute variables for $ and braces in a query.
    dynasql._ipython_magic_no_var_expand = True  # type: ignore[attr-defined]  # noqa: SLF001
    shell.register_magic_function(dynasql, "cell")
