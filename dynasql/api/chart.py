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
    """A program's items and their values, as `Program.run` returns them.

    A chart has its own copy of the inputs, and computes on demand whatever the run did not keep.
    """

    def __init__(self, answers: Answers) -> None:
        self._answers = answers
        self._outsides: dict[tuple[str | None, bool], OutsideAnswers] = {}

    def query(self, pattern: str | None = None) -> pd.DataFrame:
        """Find the items that match a pattern.

        Args:
            pattern: A pattern such as `constit(np,I,K)`, or the bare name of a relation. Items that
                differ only at a `_` are combined. The default is the program's one output.

        Returns:
            A table with the column `example` if the items depend on one, a column for each named
                variable, `weight` and, under `real` and `viterbi`, `log_weight`. If the values are
                not exact, the table's `attrs["approximate"]` lists the reasons.
        """
        result, approximations = self._answers.result(self._read(pattern))
        return result.frame(approximations)

    def to_arrow(self, pattern: str | None = None) -> Any:
        """Find the items that match a pattern, as an Arrow table. This needs pyarrow.

        Args:
            pattern: A pattern, as for `query`.

        Returns:
            A `pyarrow.Table` with the columns of `query`. If the values are not exact, its schema's
                metadata has the reasons under `approximate`.
        """
        from dynasql.storage.export.external import to_arrow

        return to_arrow(*self._answers.result(self._read(pattern)))

    def to_duckdb(
        self, pattern: str | None = None, *, connection: duckdb.DuckDBPyConnection | None = None
    ) -> duckdb.DuckDBPyRelation:
        """Find the items that match a pattern, as a DuckDB relation.

        Args:
            pattern: A pattern, as for `query`.
            connection: The connection that gets a copy of the rows. The default is DuckDB's default
                connection.

        Returns:
            A relation with the columns of `query`.
        """
        from dynasql.storage.export.external import to_duckdb

        return to_duckdb(self._answers.result(self._read(pattern))[0], connection)

    def outside(self, goal: str | None = None, *, objective: str = "log") -> Outside:
        """Differentiate the goal, under the semiring `real` or `viterbi`.

        Args:
            goal: The item to differentiate, which may have `_` but no variables. The default is
                `goal`, or else the one declared output without variables.
            objective: With `log`, gradients are those of the sum over examples of ln|goal|. With
                `sum` or `loss`, they are those of the sum of the goal itself.

        Returns:
            An object to query for gradients, expected counts and outside weights. Each is computed
                when it is first queried.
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
        """Find the best derivations of each example.

        Args:
            k: The number of derivations to find for each item.
            pattern: The items whose derivations are wanted. The default is the goal.
            form: `tree` for a line of brackets in the column `tree`, `object` for a `Derivation` in
                the column `derivation`, or `rows` for a row for each item of each derivation.
            items: A pattern such as `link(H,D)`. The result then has a row for each use of a
                matching item in a derivation, and a column for each named variable.

        Returns:
            The derivations with their weights, numbered from 1 in the column `rank`.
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
        """Draw independent derivations of each example, in proportion to their weights.

        Args:
            n: The number of derivations to draw for each item.
            pattern: The items whose derivations are wanted. The default is the goal.
            seed: The random seed.
            form: `tree`, `object` or `rows`, as for `best`.
            items: A pattern for the items to list in place of whole derivations, as for `best`.

        Returns:
            The derivations with their weights, numbered in the column `sample`.
        """
        derivations = self._derivations(pattern)
        return derivations.sample(n, seed, form, items).frame(derivations.approximations)

    def entropy(self, pattern: str | None = None) -> pd.DataFrame:
        """Measure how ambiguous each example is.

        Args:
            pattern: The items whose derivations are measured. The default is the goal.

        Returns:
            Each item's total weight, the `entropy` in nats of the distribution over its
                derivations, and the number of its `derivations`.
        """
        derivations = self._derivations(pattern)
        return derivations.entropy().frame(derivations.approximations)

    def why(
        self, item: str, example: object = None, *, depth: int = 1, edges: int = 10
    ) -> Explanation:
        """Explain an item's value, or why the item has no value.

        Args:
            item: An item without variables, such as `constit("NP",0,2)`.
            example: The example that is meant. It is needed if the item depends on the example and
                the chart has several.
            depth: The number of levels of antecedents to explain.
            edges: The number of edges (rule instances) to show for each item, largest first.

        Returns:
            The item's edges with their shares of its value or, if it has no value, how far the body
                of each of its rules matched.
        """
        from dynasql.inference.derivations.why import why

        return why(self._answers.bound, item, example, depth, edges, self._answers.settings)

    def assert_facts(self, name: str, facts: Any = None, *, replace: bool = False) -> None:
        """Add facts, and update the chart. If the update fails, the chart stays as it was.

        Args:
            name: The name of a relation. Without `facts`, it is instead the text of facts of one
                relation, such as `edge(a,b) += 0.5`.
            facts: A table of the relation's new facts, such as a DataFrame or a list of rows.
            replace: Whether to remove the earlier facts for the same items. By default the new
                facts count in addition to them.
        """
        self._update(name, facts, adds=True, removes=replace)

    def retract_facts(self, name: str, facts: Any = None) -> None:
        """Remove facts, and update the chart. If the update fails, the chart stays as it was.

        Args:
            name: The name of a relation, or the text of facts, as for `assert_facts`.
            facts: A table of the facts to remove. A row without a weight removes every fact of its
                item. A row with a weight removes one fact of that weight.

        Raises:
            DynaError: A row has a weight that no fact of its item has.
        """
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
        """The reasons why any result so far is not exact. It is empty if all are exact."""
        return self._answers.approximations

    @property
    def statistics(self) -> dict[str, int]:
        """Counts of the work done so far, over all passes.

        The keys are `items` (the items built), `rounds`, `batches`, `wide_examples` (the examples
        that were redone with a wider exponent), `swept_examples` (those that a sweep kernel
        computed) and `pivoted_examples`, which is always 0.
        """
        return {
            name: sum(report.counts[name] for report in self._answers.reports)
            for name in _STATISTICS
        }

    def profile(self) -> pd.DataFrame:
        """Report what each rule has cost so far.

        Returns:
            A table of `seconds` (summed over cores), `rows`, `statements`, `line` and `rule`.
        """
        import pandas as pd

        return pd.DataFrame(profile_rows(self._answers.reports), columns=list(PROFILE_COLUMNS))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the program, its facts and every relation that is not transient to a DuckDB file.

        Args:
            path: The file. Any chart that it holds is replaced, whole or not at all. Its other
                tables are left alone.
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
        """Read a chart that `save` wrote, without computing it again.

        Args:
            path: The DuckDB file.
            semiring: The chart's semiring, if it was made with `Semiring.define`.
            functions: The Python functions that the rules call, which a file cannot hold.
            threads: The number of threads, as for `Program.run`.
            memory_limit: A size such as `4GB`, as for `Program.run`.
            progress: Whether to show the progress of long work.

        Returns:
            A copy of the saved chart.
        """
        from dynasql.api.opening import reopen
        from dynasql.inference.persistence.saving import as_path

        settings = Settings(threads=threads, memory_limit=memory_limit, progress=progress)
        return cls(reopen(as_path(path), semiring, functions or {}, settings))

    def close(self) -> None:
        """Free the chart's memory at once, as leaving a `with` block does."""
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
