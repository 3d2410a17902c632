"""From flags to a program and its data."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from pathlib import Path

from dynasql import formats
from dynasql.chart.checked import Checked
from dynasql.chart.program import load_checked
from dynasql.chart.queries import Query, default_queries
from dynasql.cli.options import UsageError
from dynasql.errors import DynaError, Problem, raise_all
from dynasql.formats.text import source_name
from dynasql.semirings.semiring import Semiring
from dynasql.semirings.standard import named
from dynasql.syntax.source import read_facts
from dynasql.syntax.tree import Relation
from dynasql.tables import ParquetFile, Table

Tables = Mapping[str, Table | ParquetFile]
_SINGLE_FILES = ("rules", "grammar", "sentences", "brackets")


def input_files(options: argparse.Namespace) -> list[str]:
    files = [getattr(options, flag, None) for flag in _SINGLE_FILES]
    files += [*getattr(options, "facts", ()), *(file for _, file in options.table)]
    if files.count("-") > 1:
        raise UsageError("only one input can be standard input")
    return [file for file in files if file is not None]


def has_data(options: argparse.Namespace) -> bool:
    return bool(options.db or set(input_files(options)) - {options.rules})


def read_semiring(options: argparse.Namespace) -> Semiring | None:
    try:
        return None if options.semiring is None else named(options.semiring)
    except DynaError as error:
        raise UsageError(f"{error.message}: {error.hint}") from None


def read_program(options: argparse.Namespace) -> Checked:
    input_files(options)
    checked = load_checked(options.rules, read_semiring(options), {}, options.encoding)
    texts = [
        (formats.read_text(file, options.encoding), source_name(file)) for file in options.facts
    ]
    texts += [(text, "--fact") for text in options.fact]
    return checked.with_facts([fact for text, name in texts for fact in read_facts(text, name)])


def read_queries(options: argparse.Namespace, checked: Checked) -> list[Query]:
    queries = [Query.read(text, checked) for text in options.query] or default_queries(checked)
    if not queries:
        computed = list(checked.aggregators or checked.places)
        example = f", such as  --query {computed[-1]}" if computed else ""
        message = "the program has no goal and declares no output"
        raise DynaError(message, hint=f"say which items to show with --query{example}")
    return queries


def read_tables(
    options: argparse.Namespace, semiring: Semiring, relations: Collection[Relation]
) -> Tables:
    """Every file is read, so that all their problems are reported at once."""
    tables: dict[str, Table | ParquetFile] = {}
    problems: list[Problem] = []
    for read in _readers(options, semiring, relations):
        try:
            for name, table in read().items():
                if tables.setdefault(name, table) is not table:
                    problems.append(
                        Problem(f"{name} is given twice", hint="a relation has one source")
                    )
        except DynaError as error:
            problems += error.problems
    raise_all(problems)
    return tables


def _readers(
    options: argparse.Namespace, semiring: Semiring, relations: Collection[Relation]
) -> Iterator[Callable[[], Tables]]:
    encoding = options.encoding

    def table(name: str, file: str) -> Tables:
        arities = [r.arity for r in relations if name in (r.name, str(r), f"{r.name}_{r.arity}")]
        stem, _, digits = name.rpartition("/")
        if not arities and stem and digits.isdecimal():
            arities = [int(digits)]
        return {name: formats.read_table(Path(file), encoding, arities, options.header)}

    if options.labelled and options.brackets is None:
        raise UsageError("--labelled goes with --brackets")
    if options.grammar is not None:
        yield lambda: formats.grammar_tables(
            formats.read_grammar(options.grammar, encoding), semiring.unit_weight
        )
    if options.sentences is not None:
        yield lambda: formats.read_sentences(options.sentences, encoding)
    if options.brackets is not None:
        yield lambda: formats.read_brackets(options.brackets, encoding, options.labelled)
    yield from (partial(table, name, file) for name, file in options.table)
