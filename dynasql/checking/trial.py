"""A few small examples, and the program bound again to changed copies of their facts."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dynasql.analysis.ruleset import EXAMPLE_WEIGHT
from dynasql.checking.verdict import SkippedError, own, require_exact
from dynasql.engine.evaluation import Engine
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError
from dynasql.inference.binding import Bound, assemble
from dynasql.inference.gradients.outside import OutsideAnswers
from dynasql.inference.gradients.outside_pass import goal_query
from dynasql.inference.queries import Query, with_answers
from dynasql.plan.table_layout import argument_column
from dynasql.storage.export.results import Result
from dynasql.storage.fact_arrays import read_facts
from dynasql.storage.store import Store, Wanted
from dynasql.syntax.tree import Relation, Rule, general_item
from dynasql.syntax.values import Term, spell
from dynasql.transforms.reverse_rules import between

Tables = Mapping[Relation, pd.DataFrame]
# An example of so many facts is cheap even under the plain plan, and is not trivial.
_SMALL = 12
_MOST_DRAWS = 5


class Sample:
    def __init__(
        self,
        bound: Bound,
        outputs: Sequence[Query],
        goal: str | None,
        settings: Settings,
        size: int,
        seed: int,
    ) -> None:
        self.bound = bound
        self.outputs = outputs
        self.settings = settings
        self.seed = seed
        self.goal_text = goal
        self.examples = self._draw(size)

    def _draw(self, size: int) -> list[int]:
        """Small examples at random, then the next smallest. Those with a result come first."""
        sizes = self.bound.store.example_sizes
        order = random.Random(self.seed).sample(range(len(sizes)), len(sizes))
        order.sort(key=lambda example: max(sizes[example], _SMALL))
        ruleset = with_answers(self.bound.ruleset, self.outputs)
        store, derived = self.bound.store, list[int]()

        # This runs at least once, so that a program that cannot run is an error, and not a skip.
        for batch in [[example] for example in order[: size * _MOST_DRAWS]] or [[]]:
            results = self.bound.run(ruleset, self.settings, batch).results.values()
            if any(store.count(each) for each in results if each.per_example):
                derived += batch
            for each in results:
                store.discard(each)
            if len(derived) == size or not any(each.per_example for each in results):
                break
        return sorted(derived or order[:size])

    @cached_property
    def goal(self) -> Query:
        return goal_query(self.bound, self.goal_text)

    @cached_property
    def tables(self) -> Tables:
        store, inputs = self.bound.store, self.bound.inputs
        return {r: read_facts(store, stored, self.examples) for r, stored in inputs.items()}

    @cached_property
    def weighted(self) -> list[Relation]:
        """The inputs whose weights reach the goal."""
        ruleset = self.bound.ruleset
        live = between(ruleset, ruleset.inputs, self.goal.pattern.relation)
        return [
            relation
            for relation, table in self.tables.items()
            if relation in live and len(table) and own(relation) != EXAMPLE_WEIGHT
        ]

    def gradient(self, relation: Relation) -> pd.DataFrame:
        """For each fact: a number for its `item`, with that `gradient` and `expected_count`."""
        frame, query = self._outsides[relation], Query(general_item(relation))
        if isinstance(frame, Exception):
            raise frame
        rows = {key: n for n, key in enumerate(keys(frame, query.titles))}
        wanted = [rows.get(key, -1) for key in keys(self.tables[relation], arguments(relation))]
        columns = frame[["gradient", "expected_count"]].reindex(wanted, fill_value=0.0)
        return columns.assign(item=wanted).reset_index(drop=True)

    @cached_property
    def _outsides(self) -> Mapping[Relation, pd.DataFrame | Exception]:
        """In one pass, unless some input has no gradient."""

        def attempt(relations: list[Relation]) -> dict[Relation, pd.DataFrame | Exception]:
            try:
                frames = self.outside(bound, [Query(general_item(r)) for r in relations])
            except SkippedError as error:
                return dict.fromkeys(relations, error)
            except DynaError as error:
                if len(relations) == 1:
                    return {relations[0]: error}
                return {relation: attempt([relation])[relation] for relation in relations}
            return dict(zip(relations, frames, strict=True))

        with self.rebound(self.tables) as bound:
            return attempt(self.weighted)

    @cached_property
    def usage(self) -> Mapping[Relation, pd.Series[float]]:
        """How much the examples use each fact. Where that is not known, all count alike."""
        return {
            relation: pd.Series(1.0, index=self.tables[relation].index)
            if isinstance(found, Exception)
            else self.gradient(relation)["expected_count"].abs()
            for relation, found in self._outsides.items()
        }

    @contextmanager
    def rebound(self, tables: Tables, rules: Sequence[Rule] | None = None) -> Iterator[Bound]:
        checked, inputs = self.bound.checked, self.bound.inputs
        store = Store.new(
            checked.semiring, checked.functions, self.settings.cores, self.settings.memory_limit
        )
        with closing(store):
            wanted = {
                relation: Wanted(
                    [store.sources.given(str(own(relation)), table).stage()],
                    inputs[relation].aggregator if relation in inputs else "+=",
                    (),
                )
                for relation, table in tables.items()
            }
            stored = store.load(wanted)
            ruleset = assemble(checked, store, {r: store.measure(s) for r, s in stored.items()})
            yield Bound(checked, Engine(store), ruleset.with_rules(rules or ruleset.rules), stored)

    def inside(
        self, bound: Bound, queries: Sequence[Query], disable: Sequence[str] = ()
    ) -> list[pd.DataFrame]:
        settings = replace(self.settings, disable=(*self.settings.disable, *disable))
        ruleset = with_answers(bound.ruleset, queries)
        outcome = bound.run(ruleset, settings, self.examples if bound is self.bound else None)
        require_exact(outcome.report.approximations)
        pairs = zip(queries, outcome.results.values(), strict=True)
        return [Result.of(bound.store, stored, query.titles).frame() for query, stored in pairs]

    def outside(self, bound: Bound, queries: Sequence[Query]) -> list[pd.DataFrame]:
        answers = OutsideAnswers(bound, self.goal_text, self.settings, [])
        answers.compute(queries)
        results = [answers.result(query) for query in queries]
        require_exact([reason for _, reasons in results for reason in reasons])
        return [result.frame() for result, _ in results]

    def require_a_goal(self) -> None:
        if not self._has_goal:
            raise SkippedError(f"{self.goal} is zero in every example tried")

    @cached_property
    def _has_goal(self) -> bool:
        (totals,) = self.inside(self.bound, [self.goal])
        return bool(np.isfinite(totals["log_weight"]).any())


def arguments(relation: Relation) -> list[str]:
    return [argument_column(n) for n in range(relation.arity)]


def keys(frame: pd.DataFrame, titles: Sequence[str]) -> list[tuple[Any, ...]]:
    """Each row's example and arguments, with terms spelled as results spell them."""
    columns = [
        [spell(v) if isinstance(v, Term | tuple) else v for v in frame[title].tolist()]
        for title in ["example"] * ("example" in frame) + list(titles)
    ]
    return list(zip(*columns, strict=True)) if columns else [()] * len(frame)


def located(frame: pd.DataFrame, query: Query, key: tuple[Any, ...]) -> str:
    """A row of a query's result, for a message."""
    titles = ["example"] * ("example" in frame) + query.titles
    where = ", ".join(f"{title} {value}" for title, value in zip(titles, key, strict=True))
    return f"{query} at {where}" if where else str(query)
