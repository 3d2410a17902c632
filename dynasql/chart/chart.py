"""The result of running a program."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from dynasql.chart.answers import Answers
from dynasql.chart.profile import PROFILE_COLUMNS, profile_rows
from dynasql.chart.queries import Query
from dynasql.errors import DynaError

if TYPE_CHECKING:
    import pandas as pd

    from dynasql.chart.outside import Outside

_STATISTICS = ("items", "rounds", "batches", "wide_examples")


class Chart:
    """A program's items and their values. `Program.run` makes one.

    It has its own copy of the inputs, and computes on demand whatever the run did not keep.
    """

    def __init__(self, answers: Answers) -> None:
        self._answers = answers
        self._outsides: dict[str | None, Outside] = {}

    def query(self, pattern: str | None = None) -> pd.DataFrame:
        """The items that match a pattern such as `constit(np,I,K)`; by default, the one output.

        The columns are `example`, the named variables, `weight` and `log_weight`. If the values
        are not exact, `attrs["approximate"]` lists the reasons.
        """
        result, approximations = self._answers.result(self._read(pattern))
        return result.frame(approximations)

    def outside(self, goal: str | None = None) -> Outside:
        """Gradients, expected counts and outside weights, each computed when it is first queried.

        `goal` is the item that they are taken of, if that is not `goal`.
        """
        from dynasql.chart.outside import Outside, OutsideAnswers

        if goal not in self._outsides:
            answers = self._answers
            self._outsides[goal] = Outside(
                OutsideAnswers(answers.bound, goal, answers.settings, answers.reports)
            )
        return self._outsides[goal]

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

    @property
    def approximate(self) -> tuple[str, ...]:
        """Each reason why some result so far is not exact. Empty, and so false, if all are."""
        return self._answers.approximations

    @property
    def statistics(self) -> dict[str, int]:
        """Totals so far: `items` built, `rounds` and ranks, `batches` and `wide_examples`."""
        return {
            name: sum(report.counts[name] for report in self._answers.reports)
            for name in _STATISTICS
        }

    def profile(self) -> pd.DataFrame:
        """The seconds, summed over cores, and the rows that each rule has taken so far."""
        import pandas as pd

        return pd.DataFrame(profile_rows(self._answers.reports), columns=list(PROFILE_COLUMNS))

    def close(self) -> None:
        """Free the chart's memory now, rather than when it is garbage."""
        self._answers.bound.store.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        bound = self._answers.bound
        outputs = ", ".join(map(str, self._answers.outputs or bound.checked.aggregators))
        examples = len(bound.store.example_sizes)
        notes = [bound.checked.semiring.name, *[f"{examples:,} examples"] * (examples > 1)]
        return (
            f"<Chart of {outputs}: {', '.join(notes + ['approximate'] * bool(self.approximate))}>"
        )
