"""A program as a differentiable function of some of its inputs' weights."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from dynasql.chart.binding import Bound, copy_rule, facts_of
from dynasql.chart.gradients import Gradients, Pass
from dynasql.chart.invariants import with_invariants
from dynasql.chart.outside import left_out
from dynasql.chart.queries import Query
from dynasql.engine.compiled import Compiled
from dynasql.engine.parameters import ParameterTable, Vector, Weights, log_likelihood, logs
from dynasql.engine.settings import Settings
from dynasql.engine.sweep.reuse import Reuse
from dynasql.errors import DynaError, Problem
from dynasql.syntax.tree import Item, Relation, Rule, general_item
from dynasql.transforms.outside import OUTSIDE, SUM, companion

if TYPE_CHECKING:
    from dynasql.chart.replay import Replay

# A plan is chosen for so many passes.
_USUAL_PASSES = 10


@dataclass(frozen=True)
class Evaluated:
    # The sum of ln|goal| over the `examples` that have a non-zero goal, each by its weight.
    log_likelihood: float
    examples: int
    # Its derivative by each fact. Empty if that was not asked for.
    gradients: Mapping[Relation, Weights]
    # Which examples were left out.
    notes: Sequence[Problem]
    approximations: Sequence[str]


class Objective:
    """Compiled once, and evaluated under any weights for the facts of `tables`.

    That changes the bound program's inputs, so it must not belong to a chart.
    """

    def __init__(
        self, bound: Bound, goal: Query, parameters: Iterable[Relation], settings: Settings
    ) -> None:
        self._goal = goal
        self._settings = settings
        self._gradients_taken = 0
        # The last pass over all examples that used the tables, and whether a replay can follow it.
        self._whole: Evaluated | None = None
        self._is_replayable = False
        self._replay: Replay | None = None
        self._directs: dict[Compiled, dict[Relation, list[Relation]] | None] = {}
        self.tables: dict[Relation, ParameterTable] = {}
        for relation in parameters:
            stored = bound.inputs.get(relation) or bound.inputs.get(facts_of(relation))
            place = bound.checked.places.get(relation)
            if stored is None or not stored.storage.has_log:
                raise DynaError(
                    f"{relation} has no weighted facts, so it cannot be a parameter", place
                )
            if stored.per_example:
                raise DynaError(
                    f"{relation} differs by example, so it cannot be a parameter", place
                )
            self.tables[relation] = ParameterTable(bound.store, stored)
        inputs = dict(bound.ruleset.inputs)
        for relation in self._inputs:
            inputs[relation] = inputs[relation].with_any_weights()
        self._reuse = Reuse(self._inputs, _USUAL_PASSES if self.tables else 1)
        self.bound = replace(bound, ruleset=replace(bound.ruleset, inputs=inputs))

    @property
    def _inputs(self) -> list[Relation]:
        return [table.stored.relation for table in self.tables.values()]

    @property
    def examples(self) -> int:
        """`evaluate` knows them by index. Neighbours are of like size."""
        is_batched = self._goal.pattern.relation in self.bound.ruleset.batched
        return len(self.bound.store.example_sizes) if is_batched else 1

    @cached_property
    def _both_passes(self) -> Gradients:
        return Gradients(
            self.bound, self._goal, self._inputs, self._settings, True, (), self._reuse
        )

    @cached_property
    def _inside_pass(self) -> Gradients:
        return Gradients(self.bound, self._goal, (), self._settings, True, (), self._reuse)

    def evaluate(
        self,
        weights: Mapping[Relation, Weights],
        examples: Sequence[int] | None = None,
        with_gradients: bool = True,
    ) -> Evaluated:
        self._gradients_taken += with_gradients
        if with_gradients and self._gradients_taken == 2:
            self._keep_invariants()
        if found := self._replayed(weights, examples, with_gradients):
            return found
        self._write(weights)
        found = self._evaluate_in_tables(examples, with_gradients)
        if examples is None:
            self._whole, self._is_replayable = found, with_gradients and self._gradients_taken < 3
        return found

    def _write(self, weights: Mapping[Relation, Weights]) -> None:
        self._is_replayable = False
        for relation, each in weights.items():
            self.tables[relation].write(each)

    def _replayed(
        self,
        weights: Mapping[Relation, Weights],
        examples: Sequence[int] | None,
        with_gradients: bool,
    ) -> Evaluated | None:
        store, whole = self.bound.store, self._whole
        if with_gradients and self._is_replayable and not self._replay:
            self._is_replayable, evaluation = False, self._both_passes.evaluation
            if evaluation.compiled.lone_sweep:
                from dynasql.chart.replay import replay_of

                self._replay = replay_of(evaluation, self._reuse, store, self._settings)
        if not (self._replay and whole):
            return None
        found = self._replay.run(weights, examples or store.live_examples, with_gradients)
        # It takes the tables to say which examples are left out.
        if found is None or not (examples or found.examples == whole.examples):
            return None
        notes = () if examples else whole.notes
        return Evaluated(found.log_likelihood, found.examples, found.gradients, notes, ())

    def _evaluate_in_tables(
        self, examples: Sequence[int] | None, with_gradients: bool
    ) -> Evaluated:
        store = self.bound.store
        passes = self._both_passes if with_gradients else self._inside_pass
        done = passes.run(examples)
        try:
            total, counted = log_likelihood(store, done.goal, done.share)
            notes = (
                []
                if examples or counted == self.examples
                else list(left_out(self.bound, self._goal, done))
            )
            gradients, reasons = self._gradients(done) if with_gradients else ({}, [])
        finally:
            for stored in done.outcome.results.values():
                store.discard(stored)
        return Evaluated(
            total, counted, gradients, notes, [*done.outcome.report.approximations, *reasons]
        )

    def _keep_invariants(self) -> None:
        """Done once it is clear that there will be more than one pass."""
        if not self._both_passes.evaluation.compiled.repeats_work:
            return
        kept = with_invariants(self.bound, self._goal, self._inputs, self._settings)
        if kept is not self.bound:
            self.bound, self._reuse = kept, Reuse(self._inputs, _USUAL_PASSES)
            self._is_replayable = False
            for compiled in ("_both_passes", "_inside_pass"):
                vars(self).pop(compiled, None)

    def goal_logs(self, weights: Mapping[Relation, Weights]) -> Vector:
        """ln|goal| of each example that has a derivation, in order."""
        self._write(weights)
        done = self._inside_pass.run()
        try:
            return logs(self.bound.store, done.goal)
        finally:
            for stored in done.outcome.results.values():
                self.bound.store.discard(stored)

    def _direct(self, compiled: Compiled) -> dict[Relation, list[Relation]] | None:
        """What the batches give each parameter, if no shared rule lies between.

        That spares running the shared part of the outside pass at every call.
        """
        if compiled not in self._directs:
            rules, found = self._both_passes.rules(compiled), {}
            filled = {relation: table for relation, table in self.tables.items() if len(table)}
            for relation, table in filled.items():
                head = companion(general_item(table.stored.relation), OUTSIDE)
                own = [rule for rule in rules if rule.head.relation == head.relation]
                parts = [r for r in compiled.extended.pooled if _copies_any(own, head, r)]
                if own and len(parts) == len(own):
                    found[relation] = sorted(parts)
            self._directs[compiled] = found if len(found) == len(filled) else None
        return self._directs[compiled]

    def _gradients(self, done: Pass) -> tuple[dict[Relation, Weights], list[str]]:
        if (direct := self._direct(done.outcome.compiled)) is not None:
            results = done.outcome.results
            return {
                relation: table.total([results[part] for part in direct.get(relation, ())])
                for relation, table in self.tables.items()
            }, []
        wholes = [general_item(relation) for relation in self._inputs]
        rules = [
            copy_rule(companion(w, "answer$gradient"), companion(w, OUTSIDE), SUM) for w in wholes
        ]
        outcome = self._both_passes.finish(done, rules)
        found = {}
        for (relation, table), values in zip(
            self.tables.items(), outcome.results.values(), strict=True
        ):
            found[relation] = table.gather(values)
            self.bound.store.discard(values)
        return found, list(outcome.report.approximations)


def _copies_any(rules: Iterable[Rule], head: Item, source: Relation) -> bool:
    return any((rule.head, rule.body) == (head, (general_item(source),)) for rule in rules)
