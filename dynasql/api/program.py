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
    """A Dyna program whose rules have been parsed and checked.

    Args:
        text: The rules, with any facts and declarations.
        semiring: The name of a built-in semiring, or a result of `Semiring.define`. It overrides
            the semiring that the text declares.
        functions: Python functions for the rules to call, by name.

    Raises:
        DynaError: The rules have a mistake.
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
        """Read a program from a rule file.

        Args:
            path: The rule file. If there is no such file, the bundled program of this name is read,
                such as `cky.rules`.
            semiring: A semiring that overrides the one the file declares.
            functions: Python functions for the rules to call, by name.
            encoding: The file's encoding, if it is not UTF-8, UTF-16 or UTF-32.

        Returns:
            The checked program.
        """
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
            db: The path of a DuckDB file, or an open connection. The database is only read.
            facts: Tables by the name of their relation, such as `edge` or `rewrite/3`. A table is a
                DataFrame, a list of rows, an Arrow table, a DuckDB relation, or a dictionary or
                NumPy array of weights. It replaces the table of the same relation in `db`.
            outputs: The patterns to compute at once. The default is the declared outputs, or else
                `goal`. With `[]`, nothing is computed until you query the chart.
            agenda: The order in which a recursion's updates are made: `fifo`, `lifo` or `size`. By
                default the compiler chooses a schedule.
            search: Whether to stop each example as soon as its one output is final. This is
                uniform-cost search, or A* if the program declares a priority.
            tolerance: Stops a loop once it finds no new item and no value changes by more than this
                fraction of itself.
            max_rounds: Stops a loop after this many rounds.
            time_limit: Stops all loops after this many seconds.
            max_depth: The number of rounds for which a recursion may build ever larger terms or
                integers before that is an error.
            max_items: The number of items that such a recursion may build.
            disable: The optimisations to switch off, from `dynasql.OPTIMISATIONS`.
            batch_size: The number of examples that one SQL statement works on. By default it is
                chosen from the size of the examples.
            threads: The number of threads. By default every core is used.
            memory_limit: A size such as `4GB`. Beyond it, DuckDB spills to a temporary folder.
            progress: Whether to show the progress of long work, as a bar or, if standard error is
                not a terminal, as lines.

        Returns:
            The chart, from which you query the results.

        Raises:
            DynaError: The data or options do not fit the rules, or a recursion has no limit.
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
        """Load the tables that all examples share, ready for many runs on new examples.

        Args:
            db: A database, as for `run`.
            facts: Tables by relation, as for `run`. If the program makes tables with `:- initial`,
                they are made here, once, so `db` or `facts` must hold some examples.
            **options: Any keyword arguments of `run` except `outputs`. They apply to every run.

        Returns:
            The prepared program.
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
    """A program with its shared tables loaded, as `Program.prepare` returns it.

    Between runs it keeps the compiled rules, and the relations that follow from the shared tables
    alone. It compiles again only for examples of a new kind, or of twice the length.
    """

    def __init__(self, checked: Checked, prepared: Prepared, settings: Settings) -> None:
        self._checked, self._prepared, self._settings = checked, prepared, settings

    def run(
        self, facts: Mapping[str, Any] | None = None, *, outputs: str | Sequence[str] | None = None
    ) -> Chart:
        """Run the program on new facts. Any thread may call this method.

        Args:
            facts: Tables by relation, as for `Program.run`. They replace the prepared tables of the
                same relations for this run. If they have an `example` column, every prepared table
                with an `example` column is ignored.
            outputs: The patterns to compute at once, as for `Program.run`.

        Returns:
            A new chart.
        """
        queries = _queries(self._checked, outputs)
        return _chart(self._prepared.bind(_given(facts)), self._settings, queries)

    def close(self) -> None:
        """Free the memory of this program and of all its charts, as leaving a `with` block does."""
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
