"""The best derivations, samples, and the entropy and number of derivations, for every example."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from dynasql.analysis.ruleset import Ruleset
from dynasql.chart.binding import Bound, negative_weights
from dynasql.chart.derivation_rows import Layout
from dynasql.chart.queries import Query, with_answers
from dynasql.chart.ranking import Ranking
from dynasql.chart.readings import ranked_reading, summed_reading
from dynasql.chart.trees import Drawer
from dynasql.engine.diagnosis import starvation, underived
from dynasql.engine.evaluation import Evaluation, Outcome
from dynasql.engine.forest import Edge, Explorer, Forest, Root
from dynasql.engine.lane import Lane
from dynasql.engine.listing import Listing
from dynasql.engine.report import Report
from dynasql.engine.results import Result, shown_value, sort_key
from dynasql.engine.settings import Settings
from dynasql.engine.watch import EndlessError
from dynasql.errors import DynaError, Problem, raise_all, warn, warn_approximate
from dynasql.garbage import without_collecting
from dynasql.plan.steps import Explore
from dynasql.syntax.tree import Item, Rule, general_item
from dynasql.transforms.derivations import (
    DERIVED,
    Reading,
    derivation_rules,
    entropy_rules,
    leaf_checks,
    log_rules,
)
from dynasql.transforms.outside import companion

_ENTROPY_COLUMNS = ("weight", "log_weight", "entropy", "derivations")

Found = tuple[Forest, Iterable[tuple[Root, Iterable[Sequence[Edge]]]]]


class Derivations:
    """Each method runs the inside pass again, in the semiring that it needs."""

    def __init__(
        self,
        bound: Bound,
        query: Query,
        settings: Settings,
        reports: list[Report],
        examples: Sequence[int] | None = None,
    ) -> None:
        self._bound = bound
        self._examples = examples
        self._query = query
        self._settings = replace(settings, search=False, agenda=None)
        self._reports = reports
        self._ruleset = replace(with_answers(bound.ruleset, [query]), priorities=())
        (self._answer,) = self._ruleset.outputs
        self.approximations: list[str] = []

    def best(self, count: int, form: str, items: str | None = None) -> Listing:
        def find(explorer: Explorer) -> Found:
            for ties in (False, True):
                forest = explorer.best(count, ties)
                ranking = Ranking(forest, ties)
                if ranking.is_complete:
                    break
            else:
                raise DynaError(
                    "a best derivation goes through an item that was pruned after its use"
                )
            return forest, (
                (root, itertools.islice(ranking.derivations(root.node), count))
                for root in explorer.roots
            )

        _check_count("k", count)
        reading = ranked_reading(self._ruleset, self._query)
        return self._listed(reading, find, "rank", form, items, only_best=count == 1)

    def sample(self, count: int, seed: int, form: str, items: str | None = None) -> Listing:
        def find(explorer: Explorer) -> Found:
            forest, samples = explorer.sample(count, seed)
            if forest.broken:
                raise DynaError("a sample goes through an item that was pruned after its use")
            for root in (root for root, found in samples.items() if not found):
                where = "" if root.example is None else f" in example {root.example}"
                warn(Problem(f"{self._query} has weight zero{where}, and so no samples"))
            return forest, samples.items()

        _check_count("n", count)
        reading = summed_reading(self._ruleset, self._query, "sampling")
        return self._listed(reading, find, "sample", form, items)

    def entropy(self) -> Listing:
        self._query.checked(_ENTROPY_COLUMNS)
        whole = general_item(self._answer)
        total, entropy = companion(whole, DERIVED), companion(whole, "entropy")
        reading = summed_reading(self._ruleset, self._query, "entropy")
        copies = derivation_rules(self._ruleset, self._answer, reading)
        ruleset = self._with(
            copies, [total, entropy], [*log_rules(copies), *entropy_rules(total, entropy)]
        )
        weights, entropies, *_ = self._run(ruleset, None).results.values()
        store, titles = self._bound.store, self._query.titles
        rows = list(Result.of(store, weights, titles, {"entropy": entropies}).rows())
        keys = weights.per_example + len(titles)
        counts = self._counts(keys)
        columns = [*["example"] * weights.per_example, *titles, *_ENTROPY_COLUMNS]
        found = [
            (*row[:-1], max(row[-1], 0.0), None if counts is None else counts.get(row[:keys], 0))
            for row in rows
        ]
        return Listing(store, columns, found)

    def _counts(self, keys: int) -> dict[tuple[Any, ...], int] | None:
        copies = derivation_rules(self._ruleset, self._answer, Reading("count="))
        ruleset = self._with(copies, [companion(general_item(self._answer), DERIVED)])
        try:
            (counts,) = self._run(ruleset, None, with_note=False).results.values()
        except EndlessError as error:
            warn(Problem(f"derivations are not counted: {error.message}"))
            return None
        return {
            row[:keys]: row[keys]
            for row in Result.of(self._bound.store, counts, self._query.titles).rows()
        }

    def _with(
        self, copies: Sequence[Rule], outputs: Sequence[Item], more: Sequence[Rule] = ()
    ) -> Ruleset:
        ruleset, heads = self._ruleset, {rule.head.relation for rule in copies}
        prunes = [
            replace(prune, pattern=companion(prune.pattern, DERIVED)) for prune in ruleset.prunes
        ]
        checks = leaf_checks(ruleset, copies)
        ruleset = replace(
            ruleset,
            rules=(*ruleset.rules, *copies, *more, *checks),
            outputs=tuple(item.relation for item in (*outputs, *(rule.head for rule in checks))),
            prunes=(
                *ruleset.prunes,
                *(prune for prune in prunes if prune.pattern.relation in heads),
            ),
        )
        raise_all(
            list(negative_weights(ruleset, copies, "a derivation's weight must be zero or more"))
        )
        return ruleset

    def _run(
        self,
        ruleset: Ruleset,
        visit: Callable[[Lane, Explore], None] | None,
        with_note: bool = True,
    ) -> Outcome:
        bound = self._bound
        evaluation = Evaluation(bound.store, ruleset, bound.inputs, self._settings, visit=visit)
        outcome = evaluation.run(self._examples)
        self._reports.append(outcome.report)
        for reason in outcome.report.approximations:
            if reason not in self.approximations:
                self.approximations.append(reason)
                warn_approximate(reason)
        answer = outcome.results[ruleset.outputs[0]]
        if with_note and answer.per_example and self._examples is None:
            if note := underived(
                bound.store, answer, self._query.pattern, bound.ruleset, bound.inputs
            ):
                warn(note)
        elif with_note and not bound.store.count(answer):
            hint = starvation(self._ruleset, self._answer)
            warn(Problem(f"{self._query} has no derivation", hint=hint))
        return outcome

    def _listed(
        self,
        reading: Reading,
        find: Callable[[Explorer], Found],
        counter: str,
        form: str,
        items: str | None,
        only_best: bool = False,
    ) -> Listing:
        layout = Layout.of(self._query, self._bound.checked, reading, counter, form, items)
        copies = derivation_rules(self._ruleset, self._answer, reading)
        ruleset = self._with(copies, [copies[0].head])
        shapes = self._bound.checked.source.declarations.shapes
        blocks: dict[tuple[Any, ...], list[tuple[Any, ...]]] = {}

        @without_collecting()
        def visit(lane: Lane, step: Explore) -> None:
            forest, found = find(Explorer(lane, step))
            drawer = Drawer(forest, shapes, reading)
            for root, derivations in found:
                key = (*[root.example] * step.tables[0].per_example, *map(shown_value, root.args))
                rows = [
                    (*key, n, *row)
                    for n, edges in enumerate(derivations, 1)
                    for row in layout.rows(drawer, edges)
                ]
                # Text sorts beside a term that is spelled the same.
                blocks[(*map(sort_key, key), *(isinstance(a, str) for a in root.args))] = rows

        (answer,) = self._run(ruleset.exploring(copies, only_best), visit).results.values()
        self._bound.store.discard(answer)
        columns = [*["example"] * answer.per_example, *self._query.titles, counter, *layout.columns]
        return Listing(
            self._bound.store, columns, [row for key in sorted(blocks) for row in blocks[key]]
        )


def _check_count(name: str, count: object) -> None:
    if not (hasattr(count, "__index__") and 0 < count.__index__() < 2**31):
        raise DynaError(f"{name} must be a whole number, 1 or more, not {count!r}")
