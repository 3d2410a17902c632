"""Each example's ln|goal| as a function of the weights of the rows of some tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dynasql.analysis.ruleset import Ruleset
from dynasql.chart.binding import EXAMPLE_WEIGHT, bind, copy_rule
from dynasql.chart.checked import Checked
from dynasql.chart.gradients import Gradients, goal_query
from dynasql.chart.queries import with_answers
from dynasql.engine.evaluation import Evaluation, Outcome
from dynasql.engine.facts import example_ids, one_for_each_example
from dynasql.engine.frames import as_frame
from dynasql.engine.parameters import ParameterTable, Vector, Weights
from dynasql.engine.results import Result
from dynasql.engine.settings import Settings
from dynasql.engine.sweep.reuse import Reuse
from dynasql.errors import DynaError, warn_approximate
from dynasql.syntax.tree import Relation, Rule, general_item
from dynasql.transforms.outside import OUTSIDE, SUM, companion

# Loading reorders rows and adds the rule file's facts. So each row goes in with its number in its
# log weight, below any that a fact can have.
_FIRST_MARK = -1e6
# A plan is chosen for so many calls.
_USUAL_CALLS = 10


class Weighing:
    """Compiled once. Unlike `Objective`, it takes inputs that differ by example."""

    def __init__(
        self,
        checked: Checked,
        inputs: Mapping[str, Any],
        db: object,
        facts: Mapping[str, Any],
        goal: str | None,
        settings: Settings,
    ) -> None:
        frames, marks = _marked(inputs, facts)
        if EXAMPLE_WEIGHT in checked.places:
            hint = "multiply the results by the examples' weights instead"
            raise DynaError(
                "example_weight cannot be used here", checked.places[EXAMPLE_WEIGHT], hint
            )
        bound = bind(checked, db, {**facts, **frames}, settings)
        store, self._settings = bound.store, settings
        self._goal = goal_query(bound, goal)
        tables = [ParameterTable(store, s) for s in bound.inputs.values() if s.storage.has_log]
        self._tables = [_located(name, marks[name], tables, bound.ruleset) for name in frames]
        self.sizes = {name: len(marks[name]) for name in frames}
        is_batched = self._goal.pattern.relation in bound.ruleset.batched
        self.examples = example_ids(store) if is_batched else None
        shares = (
            one_for_each_example(store, EXAMPLE_WEIGHT)
            if is_batched
            else store.create(EXAMPLE_WEIGHT, (), False, "+=")
        )
        self._shares = ParameterTable(store, shares)
        measured = dict(bound.ruleset.inputs)
        for stored in (shares, *(table.stored for table, _ in self._tables)):
            measured[stored.relation] = store.measure(stored).with_any_weights()
        self.bound = replace(
            bound,
            ruleset=replace(bound.ruleset, inputs=measured),
            inputs={**bound.inputs, EXAMPLE_WEIGHT: shares},
        )
        varying = frozenset(table.stored.relation for table, _ in self._tables)
        self._reuse = Reuse(varying, _USUAL_CALLS)
        ruleset = replace(with_answers(self.bound.ruleset, [self._goal]), differentiated=varying)
        self._inside = Evaluation(store, ruleset, self.bound.inputs, settings, reuse=self._reuse)

    def _write(self, weights: Sequence[Weights]) -> None:
        for (table, rows), new in zip(self._tables, weights, strict=True):
            values, logs = (column.copy() for column in table.weights)
            values[rows], logs[rows] = new
            table.write(Weights(values, logs))

    def log_goals(self, weights: Sequence[Weights]) -> Vector:
        """In the order of `examples`, with minus infinity where there is no derivation."""
        self._write(weights)
        outcome = self._inside.run()
        try:
            (stored,) = outcome.results.values()
            frame = Result.of(self.bound.store, stored, ()).frame()
        finally:
            self._close(outcome)
        if "example" in frame:
            frame = frame.set_index("example").reindex(self.examples)
        logs = np.array(frame["log_weight"].fillna(-np.inf), dtype=float)
        return logs if self.examples is None else np.broadcast_to(logs, len(self.examples)).copy()

    def gradients(self, weights: Sequence[Weights], shares: Vector) -> list[Weights]:
        """Of the sum of each example's share times its ln|goal|."""
        self._write(weights)
        if self.examples is not None:
            self._shares.write(Weights.of(shares))
        done = self._both_passes.run()
        outcomes = [done.outcome]
        try:
            if shared := self._answers(pooled=True):
                outcomes.append(self._both_passes.finish(done, shared))
            results = {r: stored for each in outcomes for r, stored in each.results.items()}
            found = []
            for table, rows in self._tables:
                values, logs = table.gather(results[_answer(table.stored.relation).head.relation])
                found.append(Weights(values[rows], logs[rows]))
        finally:
            for outcome in outcomes:
                self._close(outcome)
        if self.examples is None:
            (share,), (log,) = Weights.of(shares)
            with np.errstate(invalid="ignore"):
                return [Weights(np.where(share, v * share, 0), logs + log) for v, logs in found]
        return found

    @cached_property
    def _both_passes(self) -> Gradients:
        wanted = [table.stored.relation for table, _ in self._tables]
        own = self._answers(pooled=False)
        return Gradients(self.bound, self._goal, wanted, self._settings, True, own, self._reuse)

    def _answers(self, pooled: bool) -> list[Rule]:
        """The gradients of shared inputs are finished after the last batch."""
        stored = [table.stored for table, _ in self._tables]
        is_batched = self.examples is not None
        return [_answer(s.relation) for s in stored if (is_batched and not s.per_example) == pooled]

    def _close(self, outcome: Outcome) -> None:
        for stored in outcome.results.values():
            self.bound.store.discard(stored)
        for reason in outcome.report.approximations:
            warn_approximate(reason)


def _answer(relation: Relation) -> Rule:
    whole = general_item(relation)
    return copy_rule(companion(whole, "answer$gradient"), companion(whole, OUTSIDE), SUM)


def _marked(
    inputs: Mapping[str, Any], facts: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Vector]]:
    if not (isinstance(inputs, Mapping) and inputs and isinstance(facts, Mapping)):
        raise DynaError("inputs and facts must map names to tables", hint='such as {"edge": frame}')
    frames, marks, taken = {}, {}, 0
    for name, data in inputs.items():
        if name in facts:
            raise DynaError(f"{name} is among both the inputs and the facts")
        frame = as_frame(name, data)
        if not len(frame):
            raise DynaError(f"the input {name} has no rows", hint="give it among the facts")
        marks[name] = _FIRST_MARK - np.arange(taken, taken + len(frame), dtype=float)
        taken += len(frame)
        kept = [str(title).lower() not in ("weight", "log_weight") for title in frame.columns]
        frames[name] = frame.loc[:, kept].assign(log_weight=marks[name])
    return frames, marks


def _located(
    name: str, marks: Vector, tables: Sequence[ParameterTable], ruleset: Ruleset
) -> tuple[ParameterTable, Any]:
    """The table that a frame went into, and where each of its rows is."""
    for table in tables:
        logs, relation = table.weights.logs, table.stored.relation
        rows = np.flatnonzero((logs <= marks[0]) & (logs >= marks[-1]))
        if len(rows) != len(marks):
            continue
        # Repeated facts get their item's gradient, which is theirs only if they are just added.
        is_added = all(
            ruleset.algebra(rule.head.relation).name == "sum" and item in rule.factors
            for rule in ruleset.rules
            for item in rule.valued_items
            if item.relation == relation
        )
        if not (is_added or ruleset.inputs[relation].unique):
            hint = "add an argument that tells them apart"
            raise DynaError(f"{name} has repeated rows, which the rules do not just add", hint=hint)
        return table, rows[np.argsort(-logs[rows])]
    raise DynaError(f"the program reads no weights from the input {name}")
