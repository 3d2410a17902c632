"""The result of running a program."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

from dynasql.engine.settings import Settings
from dynasql.errors import DynaError
from dynasql.inference.answers import Answers
from dynasql.inference.checked import GOAL
from dynasql.inference.profile import PROFILE_COLUMNS, profile_rows
from dynasql.inference.queries import Query, default_queries

if TYPE_CHECKING:
    import duckdb
    import pandas as pd

    from dynasql.inference.derivations.derivations import Derivations
    from dynasql.inference.derivations.why import Explanation
    from dynasql.inference.gradients.outside import Outside, OutsideAnswers
    from dynasql.semirings.semiring import Semiring

_STATISTICS = ("items", "rounds", "batches", "wide_examples", "swept_examples", "pivoted_examples")


class Chart:
    """A program's items and their values. `Program.run` makes one.

    It has its own copy of the inputs, and computes on demand whatever the run did not keep.
    """

    def __init__(self, answers: Answers) -> None:
        self._answers = answers
        self._outsides: dict[tuple[str | None, bool], OutsideAnswers] = {}

    def query(self, pattern: str | None = None) -> pd.DataFrame:
        """The items that match a pattern such as `constit(np,I,K)`; by default, the one output.

        The columns are `example`, the named variables, `weight` and `log_weight`. If the values
        are not exact, `attrs["approximate"]` lists the reasons.
        """
        result, approximations = self._answers.result(self._read(pattern))
        return result.frame(approximations)

    def to_arrow(self, pattern: str | None = None) -> Any:
        """Like `query`, but a `pyarrow.Table`."""
        from dynasql.storage.export.external import to_arrow

        return to_arrow(*self._answers.result(self._read(pattern)))

    def to_duckdb(
        self, pattern: str | None = None, *, connection: duckdb.DuckDBPyConnection | None = None
    ) -> duckdb.DuckDBPyRelation:
        """Like `query`, but a relation of `connection`, or of DuckDB's default connection."""
        from dynasql.storage.export.external import to_duckdb

        return to_duckdb(self._answers.result(self._read(pattern))[0], connection)

    def outside(self, goal: str | None = None, *, objective: str = "log") -> Outside:
        """Gradients, expected counts and outside weights, each computed when it is first queried.

        `goal` is the item that they are taken of, if that is not `goal`. Under the `objective`
        `log`, gradients are of the sum over examples of ln|goal|; under `sum` or `loss`, of goal.
        """
        from dynasql.inference.gradients.criteria import criterion_named
        from dynasql.inference.gradients.outside import Outside, OutsideAnswers

        criterion = criterion_named(objective)
        key = (goal, criterion.takes_log)
        if key not in self._outsides:
            answers = self._answers
            self._outsides[key] = OutsideAnswers(
                answers.bound, goal, answers.settings, answers.reports, criterion
            )
        return Outside(self._outsides[key])

    def _read(self, pattern: str | None) -> Query:
        outputs = self._answers.outputs
        if pattern is not None:
            return Query.read(pattern, self._answers.bound.checked)
        if len(outputs) != 1:
            choices = outputs or list(self._answers.bound.checked.aggregators)[:10]
            raise DynaError(
                "say which items to show", hint=f"such as {', '.join(map(str, choices))}"
            )
        return outputs[0]

    def best(
        self,
        k: int = 1,
        pattern: str | None = None,
        *,
        form: str = "tree",
        items: str | None = None,
    ) -> pd.DataFrame:
        """The `k` best derivations of the goal, or of each item that matches a pattern.

        `form` is `tree` for one line of brackets, `object` for a `Derivation`, or `rows` for a row
        for each item of each derivation. `items` is a pattern, such as `link(H,D)`: each of a
        derivation's items that match it gets a row instead, with a column for each variable.
        """
        derivations = self._derivations(pattern)
        return derivations.best(k, form, items).frame(derivations.approximations)

    def sample(
        self,
        n: int = 1,
        pattern: str | None = None,
        *,
        seed: int = 0,
        form: str = "tree",
        items: str | None = None,
    ) -> pd.DataFrame:
        """Like `best`, but `n` independent derivations, drawn in proportion to their weights."""
        derivations = self._derivations(pattern)
        return derivations.sample(n, seed, form, items).frame(derivations.approximations)

    def entropy(self, pattern: str | None = None) -> pd.DataFrame:
        """The total weight, the `entropy` in nats, and the number of `derivations`."""
        derivations = self._derivations(pattern)
        return derivations.entropy().frame(derivations.approximations)

    def why(
        self, item: str, example: object = None, *, depth: int = 1, edges: int = 10
    ) -> Explanation:
        """An item's weightiest `edges`, with their shares, down to a `depth`; or, if it has no
        value, how far each of its rules got."""
        from dynasql.inference.derivations.why import why

        return why(self._answers.bound, item, example, depth, edges, self._answers.settings)

    def assert_facts(self, name: str, facts: Any = None, *, replace: bool = False) -> None:
        """Add facts, and update the chart. If that fails, nothing changes.

        Give a relation's name and a DataFrame, or just text such as `edge(a,b) += 0.5`. A fact
        counts beside any earlier ones for the same item, unless it is to `replace` them.
        """
        self._update(name, facts, adds=True, removes=replace)

    def retract_facts(self, name: str, facts: Any = None) -> None:
        """Take facts away: with weights, one for each row; without, all those of each item."""
        self._update(name, facts, adds=False, removes=True)

    def _update(self, name: str, facts: Any, adds: bool, removes: bool) -> None:
        from dynasql.inference.updates.updating import update

        self._answers = update(self._answers, name, facts, adds, removes)
        for outside in self._outsides.values():
            outside.is_stale = True
        self._outsides = {}

    def _derivations(self, pattern: str | None) -> Derivations:
        from dynasql.inference.derivations.derivations import Derivations

        answers = self._answers
        checked = answers.bound.checked
        is_default = pattern is None and [*answers.outputs] == default_queries(checked)
        if is_default and GOAL in checked.places:
            pattern = GOAL.name
        return Derivations(answers.bound, self._read(pattern), answers.settings, answers.reports)

    @property
    def approximate(self) -> tuple[str, ...]:
        """Each reason why some result so far is not exact. Empty, and so false, if all are."""
        return self._answers.approximations

    @property
    def statistics(self) -> dict[str, int]:
        """Totals so far, such as of the `items` built and of the `rounds` and ranks."""
        return {
            name: sum(report.counts[name] for report in self._answers.reports)
            for name in _STATISTICS
        }

    def profile(self) -> pd.DataFrame:
        """The seconds, summed over cores, and the rows that each rule has taken so far."""
        import pandas as pd

        return pd.DataFrame(profile_rows(self._answers.reports), columns=list(PROFILE_COLUMNS))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the program, its facts and every relation that is not transient to a DuckDB file.

        This replaces any chart that the file holds, all or nothing, and leaves its other tables.
        """
        from dynasql.inference.persistence.saving import as_path, save

        save(self._answers, as_path(path))

    @classmethod
    def open(
        cls,
        path: str | os.PathLike[str],
        *,
        semiring: Semiring | None = None,
        functions: Mapping[str, Callable[..., Any]] | None = None,
        threads: int | None = None,
        memory_limit: str | None = None,
        progress: bool = False,
    ) -> Self:
        """A copy of a saved chart. Give again any `semiring` or `functions` defined in Python."""
        from dynasql.api.opening import reopen
        from dynasql.inference.persistence.saving import as_path

        settings = Settings(threads=threads, memory_limit=memory_limit, progress=progress)
        return cls(reopen(as_path(path), semiring, functions or {}, settings))

    def close(self) -> None:
        """Free the chart's memory now, rather than when it is garbage."""
        self._answers.bound.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _repr_html_(self) -> str:
        from dynasql.api.summaries import chart_html

        return chart_html(self._answers)

    def __repr__(self) -> str:
        bound = self._answers.bound
        outputs = ", ".join(map(str, self._answers.outputs or bound.checked.aggregators))
        examples = len(bound.store.live_examples)
        notes = [bound.checked.semiring.name, *[f"{examples:,} examples"] * (examples > 1)]
        return (
            f"<Chart of {outputs}: {', '.join(notes + ['approximate'] * bool(self.approximate))}>"
        )


def answers_of(chart: Chart) -> Answers:
    return chart._answers  # noqa: SLF001
