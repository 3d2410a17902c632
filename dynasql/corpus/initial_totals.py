"""Making the tables of `:- initial`, from totals over a whole corpus."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from dynasql.corpus.datasets import Dataset
from dynasql.corpus.task import Corpus, Task
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Problem
from dynasql.inference import initial_tables
from dynasql.inference.binding import Bound
from dynasql.inference.checked import Checked
from dynasql.syntax.declarations import Initial


@dataclass(frozen=True)
class _Totals:
    # A source that depends on no example is the same in every shard, and counts once.
    shared: initial_tables.Totals
    own: initial_tables.Totals


@dataclass(frozen=True)
class _Totalling(Task[_Totals]):
    wanted: Sequence[Initial]

    def prepare(self, bound: Bound, settings: Settings) -> tuple[Bound, Settings]:
        return bound, settings

    def map(self, prepared: tuple[Bound, Settings], examples: object) -> _Totals:
        bound, settings = prepared
        own = [each for each in self.wanted if each.source.relation in bound.ruleset.batched]
        shared = [each for each in self.wanted if each not in own]
        return _Totals(
            *(initial_tables.totals_of(bound, e, settings) if e else {} for e in (shared, own))
        )

    def combine(self, values: Sequence[_Totals]) -> _Totals:
        return _Totals(values[0].shared, _added([value.own for value in values]))

    def forgives(self, error: DynaError) -> bool:
        """A table that lacked some examples would change the results of all the others."""
        return False


def _added(parts: Sequence[initial_tables.Totals]) -> initial_tables.Totals:
    whole: initial_tables.Totals = {}
    for part in parts:
        for relation, rows in part.items():
            total = whole.setdefault(relation, defaultdict(float))
            for row, weight in rows.items():
                total[row] += weight
    return whole


def add_initial_tables(checked: Checked, dataset: Dataset, settings: Settings) -> None:
    """A table for each relation that is declared initial, and has no table and no facts."""
    places = {e.pattern.relation: e.pattern.place for e in checked.source.declarations.initial}
    waiting = initial_tables.missing(checked, dataset.copied(checked, places)) if places else []
    exact = replace(
        settings, agenda=None, search=False, tolerance=None, max_rounds=None, time_limit=None
    )
    finished: set[Hashable] = set()
    empty = []
    while waiting:
        wanted = initial_tables.ready(checked, waiting)
        corpus = _estimating(checked, wanted, dataset, exact)
        totals = corpus.total(_Totalling(wanted))
        assert totals
        found = _added([totals.shared, totals.own])
        for relation, frame in initial_tables.initial_frames(
            checked, wanted, found, finished
        ).items():
            dataset.add(relation, frame)
            empty += [e.pattern for e in wanted if e.pattern.relation == relation and frame.empty]
        waiting = [each for each in waiting if each not in wanted]
    initial_tables.warn_of_empty(empty)


def _estimating(
    checked: Checked, wanted: Sequence[Initial], dataset: Dataset, settings: Settings
) -> Corpus:
    try:
        return dataset.corpus(initial_tables.estimator(checked, wanted), settings, "initial tables")
    except DynaError as error:
        names = " and ".join(dict.fromkeys(str(each.pattern.relation) for each in wanted))
        message = f"{names} must be given as a table, or computed from the data by this declaration"
        error.problems = (*error.problems, Problem(message, wanted[0].pattern.place))
        raise
