"""A program: rules that have been read and checked."""

from __future__ import annotations

import copy
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

from dynasql.api.chart import Chart
from dynasql.corpus.whole import load_whole, with_initial_tables
from dynasql.engine.settings import Settings
from dynasql.errors import counted
from dynasql.formats.rule_files import Functions, load_checked, read_checked
from dynasql.inference.answers import Answers
from dynasql.inference.binding import Bound
from dynasql.inference.checked import Checked, with_agenda
from dynasql.inference.prepared import Expected, Prepared
from dynasql.inference.queries import Query
from dynasql.semirings.semiring import Semiring

P = TypeVar("P", bound="Program")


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
        return with_checked(
            cls.__new__(cls), load_checked(path, semiring, functions or {}, encoding)
        )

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
            progress: During long work, show a bar, or lines if standard error is no terminal.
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
        settings, queries = with_agenda(self._checked, settings), _queries(self._checked, outputs)
        return _chart(load_whole(self._checked, db, _given(facts), settings), settings, queries)

    def prepare(
        self,
        db: str | os.PathLike[str] | Any = None,
        facts: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> PreparedProgram:
        """Load the tables that all examples share, for many runs on new examples.

        The arguments are those of `run`, except `outputs`.
        """
        settings = with_agenda(self._checked, Settings().with_options(options))
        tables = with_initial_tables(self._checked, db, _given(facts), settings)
        prepared = Prepared(self._checked, db, tables, settings, Expected())
        return PreparedProgram(self._checked, prepared, settings)

    def _repr_html_(self) -> str:
        from dynasql.api.summaries import program_html

        return program_html(self._checked)

    def __repr__(self) -> str:
        source = self._checked.source
        sizes = f"{counted(len(source.rules), 'rule')}, {counted(len(source.facts), 'fact')}"
        return f"<Program: {sizes}, {self._checked.semiring.name}>"


class PreparedProgram:
    """A program that is loaded and compiled once. `Program.prepare` makes one."""

    def __init__(self, checked: Checked, prepared: Prepared, settings: Settings) -> None:
        self._checked, self._prepared, self._settings = checked, prepared, settings

    def run(
        self, facts: Mapping[str, Any] | None = None, *, outputs: str | Sequence[str] | None = None
    ) -> Chart:
        """A chart for these facts, which replace any prepared tables of the same relations.

        If they have examples, none of the prepared examples' tables is read.
        """
        queries = _queries(self._checked, outputs)
        return _chart(self._prepared.bind(_given(facts)), self._settings, queries)

    def close(self) -> None:
        """Free its memory now. That closes its charts too."""
        self._prepared.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _given(facts: Mapping[str, Any] | None) -> Mapping[str, Any]:
    return {} if facts is None else facts


def _queries(checked: Checked, outputs: str | Sequence[str] | None) -> list[Query] | None:
    patterns = [outputs] if isinstance(outputs, str) else outputs
    return None if patterns is None else [Query.read(pattern, checked) for pattern in patterns]


def _chart(bound: Bound, settings: Settings, queries: list[Query] | None) -> Chart:
    answers = Answers(bound, settings, queries)
    if queries != []:
        answers.start()
    return Chart(answers)


def checked_of(program: Program) -> Checked:
    return program._checked  # noqa: SLF001


def with_checked(program: P, checked: Checked) -> P:
    """A copy that has these rules."""
    program = copy.copy(program)
    program._checked = checked  # noqa: SLF001
    return program
