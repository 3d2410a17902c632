"""A program: rules that have been read and checked."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from dynasql.analysis.safety import counted_matches, lone_variables, numbers_read_as_one
from dynasql.chart.answers import Answers
from dynasql.chart.binding import bind
from dynasql.chart.bundled import find_rules
from dynasql.chart.chart import Chart
from dynasql.chart.checked import Checked, check
from dynasql.chart.queries import Query
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, counted, warn
from dynasql.formats.text import read_text, source_name
from dynasql.semirings.semiring import Semiring
from dynasql.semirings.standard import SEMIRINGS, named
from dynasql.syntax.source import ReadFile, read_program

Functions = Mapping[str, Callable[..., Any]]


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
        included = read_file or (lambda path: read_text(path, encoding))
        source = read_program(text, file, callable_names, included)
        if chosen is None:
            declared = source.declarations.semiring
            chosen = named(declared.value, declared.place) if declared else SEMIRINGS["real"]
            if chosen.constructors:
                return read(chosen)
        return check(source, chosen, functions)

    checked = read(
        semiring if semiring is None or isinstance(semiring, Semiring) else named(semiring)
    )
    rules, chosen = checked.source.rules, checked.semiring
    for problem in dict.fromkeys(
        [
            *lone_variables([*rules, *checked.source.initial_rules]),
            *numbers_read_as_one(rules, chosen),
            *counted_matches(rules, chosen),
        ]
    ):
        warn(problem)
    return checked


def load_checked(
    path: str | Path, semiring: str | Semiring | None, functions: Functions, encoding: str | None
) -> Checked:
    found = find_rules(path)
    return read_checked(
        read_text(found, encoding), source_name(found), semiring, functions, encoding
    )


def with_agenda(checked: Checked, settings: Settings) -> Settings:
    """The file's agenda, unless one was asked for. Priorities and search need one."""
    needs_one = settings.search or checked.priorities
    agenda = (
        settings.agenda or checked.source.declarations.agenda or ("size" if needs_one else None)
    )
    if settings.search and agenda != "size":
        raise DynaError(f"search takes the best update first, so it cannot use the agenda {agenda}")
    return replace(settings, agenda=agenda)


class Program:
    """Rules in Dyna.

    `semiring` overrides the text's. `functions` are Python functions for the rules to call.
    """

    def __init__(
        self,
        text: str,
        semiring: str | Semiring | None = None,
        *,
        functions: Functions | None = None,
    ) -> None:
        self._checked = read_checked(text, "<rules>", semiring, functions or {})

    @classmethod
    def load(
        cls,
        path: str | Path,
        semiring: str | Semiring | None = None,
        *,
        functions: Functions | None = None,
        encoding: str | None = None,
    ) -> Self:
        """Read a rule file or, where there is no such file, a bundled program."""
        program = cls.__new__(cls)
        program._checked = load_checked(path, semiring, functions or {}, encoding)
        return program

    def run(
        self,
        db: str | os.PathLike[str] | Any = None,
        facts: Mapping[str, Any] | None = None,
        *,
        outputs: str | Sequence[str] | None = None,
        agenda: str | None = None,
        search: bool = False,
        tolerance: float | None = None,
        max_rounds: int | None = None,
        time_limit: float | None = None,
        max_depth: int | None = None,
        max_items: int | None = None,
        disable: Collection[str] = (),
        batch_size: int | None = None,
        threads: int | None = None,
        memory_limit: str | None = None,
        progress: bool = False,
    ) -> Chart:
        """Compute the program's outputs for every example.

        Args:
            db: A DuckDB file, which is only read, or an open connection.
            facts: DataFrames by relation, such as `{"edge": frame}`. They replace tables of `db`.
            outputs: The patterns to compute now. By default the declared outputs, else `goal`.
                With `[]`, nothing is computed until it is asked for.
            agenda: The order of updates: `fifo`, `lifo` or `size`.
            search: Stop as soon as the one output is final (uniform-cost search, or A*).
            tolerance: Stop a loop once no value changes by more than this share of itself.
            max_rounds: Stop a loop after so many rounds.
            time_limit: Stop all loops after so many seconds.
            max_depth: The rounds for which computed arguments may grow before that is an error.
            max_items: Likewise, the items that such a loop may make.
            disable: Optimisations to switch off, from `dynasql.OPTIMISATIONS`.
            batch_size: Examples per statement. By default it follows from their size.
            threads: By default, every core.
            memory_limit: Such as `4GB`. Beyond it DuckDB spills to a temporary folder.
            progress: Show a bar on standard error during long work.
        """
        settings = Settings(
            tuple([disable] if isinstance(disable, str) else disable),
            agenda,
            search,
            tolerance,
            max_rounds,
            time_limit,
            max_depth,
            max_items,
            batch_size,
            threads,
            memory_limit,
            progress,
        )
        settings = with_agenda(self._checked, settings)
        patterns = [outputs] if isinstance(outputs, str) else outputs or ()
        queries = [Query.read(pattern, self._checked) for pattern in patterns]
        answers = Answers(
            bind(self._checked, db, {} if facts is None else facts, settings), settings, queries
        )
        if outputs is None or patterns:
            answers.start()
        return Chart(answers)

    def _repr_html_(self) -> str:
        from dynasql.chart.display import program_html

        return program_html(self._checked)

    def __repr__(self) -> str:
        source = self._checked.source
        sizes = f"{counted(len(source.rules), 'rule')}, {counted(len(source.facts), 'fact')}"
        return f"<Program: {sizes}, {self._checked.semiring.name}>"
