"""Rule files, read and checked, with the functions and conventions of the readers' tables."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dynasql import file_access
from dynasql.analysis.pitfalls import (
    calls_as_terms,
    false_as_no_value,
    items_as_arguments,
    names_as_arguments,
    null_as_text,
)
from dynasql.analysis.safety import counted_matches, lone_variables, numbers_read_as_one
from dynasql.errors import DynaError, warn
from dynasql.formats import bundled
from dynasql.formats.charsets import UNDECODED
from dynasql.formats.grammars.grammar_conventions import GrammarConventions
from dynasql.formats.grammars.text_functions import called_in
from dynasql.formats.text import read_text, source_name
from dynasql.formats.undecoded import ignoring_bad_bytes
from dynasql.inference.checked import Checked, check
from dynasql.semirings.semiring import Semiring
from dynasql.semirings.standard import SEMIRINGS, named
from dynasql.syntax.full_stops import PRIMED_VARIABLE
from dynasql.syntax.source import ReadFile, Source, read_program

Functions = Mapping[str, Callable[..., Any]]

_QUOTED_OR_COMMENT = re.compile(PRIMED_VARIABLE + r"""|(["'])(?:\\.|(?!\1)[^\\\n])*+\1?|%.*""")


def read_checked(
    text: str,
    file: str,
    semiring: str | Semiring | None,
    functions: Functions,
    encoding: str | None = None,
    read_file: ReadFile | None = None,
) -> Checked:
    if not isinstance(text, str):
        raise DynaError(
            f"a program is text, not a {type(text).__name__}", hint="Program.load reads a file"
        )
    if text.endswith(".rules") and not set(text) & set("\n%"):
        raise DynaError(f"{text} looks like the name of a file", hint=f"use Program.load({text!r})")

    def read(chosen: Semiring | None) -> Checked:
        callable_names = {*functions, *(chosen.constructors if chosen else ())}
        included = read_file or (lambda path: read_included(path, encoding, file))
        source = read_program(text, file, callable_names, included)
        if chosen is None:
            declared = source.declarations.semiring
            chosen = named(declared.value, declared.place) if declared else SEMIRINGS["real"]
            if chosen.constructors:
                return read(chosen)
        return check_source(source, chosen, functions)

    checked = read(
        semiring if semiring is None or isinstance(semiring, Semiring) else named(semiring)
    )
    rules, chosen = checked.source.rules, checked.semiring
    defined = {*checked.aggregators, *(fact.item.relation for fact in checked.source.facts)}
    for problem in dict.fromkeys(
        [
            *lone_variables([*rules, *checked.source.initial_rules]),
            *numbers_read_as_one(rules, chosen),
            *counted_matches(rules, chosen),
            *items_as_arguments(rules, defined),
            *calls_as_terms(rules, defined),
            *names_as_arguments(rules, checked.source.facts),
            *false_as_no_value(rules),
            *null_as_text(rules),
        ]
    ):
        warn(problem)
    return checked


@ignoring_bad_bytes
def read_rule_text(path: str | Path, encoding: str | None) -> str:
    """The text of rules or facts. Bytes that do not decode may stand in its comments."""

    def mended(token: re.Match[str]) -> str:
        return UNDECODED.sub("\ufffd", token[0]) if token[0][0] == "%" else token[0]

    text = read_text(path, encoding)
    return _QUOTED_OR_COMMENT.sub(mended, text) if UNDECODED.search(text) else text


def read_included(path: Path, encoding: str | None, program: str) -> str:
    """`program` is the file that the user named."""
    file_access.note_indirect(path, "an include", program, bundled.folder())
    return read_rule_text(path, encoding)


def load_checked(
    path: str | Path, semiring: str | Semiring | None, functions: Functions, encoding: str | None
) -> Checked:
    found = bundled.find_rules(path)
    return read_checked(
        read_rule_text(found, encoding), source_name(found), semiring, functions, encoding
    )


def check_source(source: Source, semiring: Semiring, functions: Functions) -> Checked:
    rules = [*source.rules, *source.initial_rules, *source.declarations.priorities]
    possible = [relation.name for relation in source.possible_tables]
    return check(
        source, semiring, {**called_in(rules, possible), **functions}, GrammarConventions()
    )
