"""The tables of `:- initial`, from totals over the whole corpus."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass

from dynasql.chart.binding import Bound
from dynasql.chart.checked import Checked
from dynasql.chart.initial import Totals, bind_estimator, estimator, initial_tables, totals_of
from dynasql.engine.copies import Copies
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError
from dynasql.jobs.driver import Driver, Sharded
from dynasql.jobs.progress import Meter
from dynasql.jobs.shards import Task
from dynasql.syntax.declarations import Initial


@dataclass(frozen=True)
class _Totalling(Task[Totals]):
    wanted: Sequence[Initial]
    # The sources that depend on no example count once, and the others in every shard.
    per_example: bool

    def forgives(self, error: DynaError) -> bool:
        """A table that lacked some examples would change the results of all the others."""
        return False

    def bind(self, checked: Checked, tables: Mapping[str, object], settings: Settings) -> Bound:
        return bind_estimator(checked, self.wanted, None, tables, settings)

    def __call__(self, bound: Bound, settings: Settings) -> Totals:
        batched = bound.ruleset.batched
        chosen = [e for e in self.wanted if (e.source.relation in batched) == self.per_example]
        return totals_of(bound, chosen, settings) if chosen else {}


def _add(parts: Sequence[Totals]) -> Totals:
    whole: Totals = {}
    for part in parts:
        for relation, rows in part.items():
            total = whole.setdefault(relation, defaultdict(float))
            for row, weight in rows.items():
                total[row] += weight
    return whole


def add_initial_tables(driver: Driver, copies: Copies) -> None:
    checked = driver.checked
    relations = {
        str(e.pattern.relation): e.pattern.relation for e in checked.source.declarations.initial
    }

    def keep(tables: Mapping[str, object]) -> None:
        for name, table in tables.items():
            if relations[name] not in copies.tables:
                copies.add(relations[name], table)

    def total(
        _: Checked, wanted: Sequence[Initial], __: object, made: Mapping[str, object], ___: Settings
    ) -> Totals:
        keep(made)
        sharded = Sharded(driver, estimator(checked, wanted), copies)
        whole = sharded.probe(_Totalling(wanted, False), lambda _: 0)[0].values[0]
        # These are usually plain counts, so shards are cut by their facts.
        cuts = sharded.cuts(0)
        with closing(
            Meter(driver.terms.progress, sharded.corpus.examples, "initial tables")
        ) as meter:
            for _shards, done in sharded.totals(_Totalling(wanted, True), cuts, _add):
                whole = _add([whole, *done.values])
                meter.advance(done.examples)
        return {each.pattern.relation: whole.get(each.pattern.relation, {}) for each in wanted}

    if relations:
        given = {k: copies.tables[r].data() for k, r in relations.items() if r in copies.tables}
        with driver.workplace.entered():
            keep(initial_tables(checked, None, given, driver.settings, total))
