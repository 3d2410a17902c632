"""A program as a differentiable function of some of its inputs' weights."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dynasql.engine.compiled import CompiledProgram
from dynasql.engine.reuse import Reuse
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Problem
from dynasql.inference.binding import Bound
from dynasql.inference.gradients.criteria import LOG, Criterion
from dynasql.inference.gradients.invariants import with_invariants
from dynasql.inference.gradients.outside import left_out
from dynasql.inference.gradients.outside_pass import OutsidePass, PassResults
from dynasql.inference.queries import Query
from dynasql.lowering.facts import copy_rule, facts_of
from dynasql.plan.table_layout import Stored
from dynasql.sql.storage import parameter_vectors
from dynasql.storage.parameter_table import ParameterTable
from dynasql.storage.weights import Vector, Weights
from dynasql.syntax.roles import ANSWER, OUTSIDE
from dynasql.syntax.tree import Item, Relation, Rule, companion, general_item
from dynasql.transforms.reverse_rules import SUM

if TYPE_CHECKING:
    from dynasql.inference.gradients.replay import Replay

# A plan is chosen for so many passes.
_USUAL_PASSES = 10


@dataclass(frozen=True)
class Evaluated:
    # The sum of ln|goal|, or of goal, over the `examples` that have one, each by its weight.
    total: float
    examples: int
    # Its derivative by each fact. Empty if that was not asked for.
    gradients: Mapping[Relation, Weights]
    # Which examples were left out.
    notes: Sequence[Problem]
    approximations: Sequence[str]
    # Each example's ln|goal|, by index.
    logs: Vector


class _TablePass(NamedTuple):
    weights: Mapping[Relation, Weights]
    inputs: Mapping[Relation, Stored]
    examples: int
    notes: Sequence[Problem]


class Objective:
    """Compiled once, and evaluated under any weights for the facts of `tables`.

    That changes the bound program's inputs, so it must not belong to a chart.
    """

    def __init__(
        self,
        bound: Bound,
        goal: Query,
        relations: Iterable[Relation],
        settings: Settings,
        criterion: Criterion = LOG,
    ) -> None:
        self._goal, self._settings, self._criterion = goal, settings, criterion
        self.tables = parameter_tables(bound, relations)
        self._inputs = [table.stored.relation for table in self.tables.values()]
        inputs = bound.ruleset.inputs
        inputs = {**inputs, **{r: inputs[r].with_any_weights for r in self._inputs}}
        self._start(replace(bound, ruleset=replace(bound.ruleset, inputs=inputs)))
        self._gradients_taken = 0
        # The last pass over all examples that used the tables.
        self._whole: _TablePass | None = None
        self._replay: Replay | None = None

    def _start(self, bound: Bound) -> None:
        self._bound = bound
        self.reuse = Reuse(frozenset(self._inputs), _USUAL_PASSES if self.tables else 1)
        self._passes: dict[bool, OutsidePass] = {}

    def _pass(self, with_gradients: bool) -> OutsidePass:
        if with_gradients not in self._passes:
            wanted = self._inputs if with_gradients else []
            own = [_answer(relation) for relation in wanted if not self._is_pooled(relation)]
            self._passes[with_gradients] = OutsidePass(
                self._bound,
                self._goal,
                wanted,
                self._settings,
                True,
                own,
                self.reuse,
                self._criterion,
            )
        return self._passes[with_gradients]

    def _is_pooled(self, relation: Relation) -> bool:
        """Whether its gradient is finished only after the last batch."""
        has_batches = self._goal.pattern.relation in self._bound.ruleset.batched
        return has_batches and not self._bound.inputs[relation].per_example

    @property
    def examples(self) -> int:
        """`evaluate` knows them by index. Neighbours are of like size."""
        is_batched = self._goal.pattern.relation in self._bound.ruleset.batched
        return len(self._bound.store.example_sizes) if is_batched else 1

    def evaluate(
        self,
        weights: Mapping[Relation, Weights],
        examples: Sequence[int] | None = None,
        with_gradients: bool = True,
    ) -> Evaluated:
        self._gradients_taken += with_gradients
        if with_gradients and self._gradients_taken in (2, 3) and not self._replay:
            self._prepare_for_many_passes()
        if found := self._replayed(weights, examples, with_gradients):
            return found
        self._write(weights)
        done = self._pass(with_gradients).run(examples)
        with done.outcome:
            statement = parameter_vectors.total(done.goal, done.share, self._criterion.takes_log)
            ((total, counted),) = self._bound.store.connection.rows(statement)
            logs = np.full(self.examples, -np.inf)
            derived, found_logs = self._bound.store.connection.arrays(
                parameter_vectors.logs(done.goal)
            )
            logs[np.asarray(derived, np.intp)] = found_logs
            is_whole = examples or counted == self.examples
            notes = [] if is_whole else list(left_out(self._bound, self._goal, done))
            gradients, reasons = self._gradients(done) if with_gradients else ({}, [])
        reasons = [*done.outcome.report.approximations, *reasons]
        if examples is None:
            self._whole = _TablePass(weights, done.outcome.inputs, counted, notes)
        return Evaluated(total, counted, gradients, notes, reasons, logs)

    def _write(self, weights: Mapping[Relation, Weights]) -> None:
        for relation, each in weights.items():
            self.tables[relation].write(each)

    def _prepare_for_many_passes(self) -> None:
        """Keep what no parameter affects. If that takes a new plan, a replay must wait a pass."""
        compiled = self._pass(True).compiled
        if self._gradients_taken == 2 and compiled.repeats_work:
            kept = with_invariants(self._bound, self._goal, self._inputs, self._settings)
            if kept is not self._bound:
                self._start(kept)
                return
        if self._whole and compiled.lone_sweep:
            from dynasql.inference.gradients.replay import replay_of

            self._write(self._whole.weights)
            bound = replace(self._bound, inputs=self._whole.inputs)
            self._replay = replay_of(bound, compiled, self.reuse, self._settings)

    def _replayed(
        self,
        weights: Mapping[Relation, Weights],
        examples: Sequence[int] | None,
        with_gradients: bool,
    ) -> Evaluated | None:
        if not (self._replay and self._whole):
            return None
        chosen = examples or self._bound.store.live_examples
        found = self._replay.run(weights, chosen, with_gradients)
        # It takes the tables to say which examples are left out.
        logs = found.logs[found.logs > -np.inf] if found else np.empty(0)
        if found is None or not (examples or len(logs) == self._whole.examples):
            return None
        notes = () if examples else self._whole.notes
        return Evaluated(math.fsum(logs), len(logs), found.gradients, notes, (), found.logs)

    def _gradients(self, done: PassResults) -> tuple[dict[Relation, Weights], list[str]]:
        results, reasons = done.outcome.results, []
        pooled = [r for r in self._inputs if self._is_pooled(r)]
        filled = [r for r in pooled if self._bound.ruleset.inputs[r].rows]
        direct = _direct_parts(self._pass(True), done.outcome.compiled, tuple(filled))
        with ExitStack() as stack:
            if direct is None:
                outcome = self._pass(True).finish(done, list(map(_answer, pooled)))
                results = results | stack.enter_context(outcome).results
                reasons = list(outcome.report.approximations)
            found = {}
            for relation, table in self.tables.items():
                own = table.stored.relation
                is_direct = direct is not None and own in pooled
                parts = (direct or {}).get(own, []) if is_direct else [_answer(own).head.relation]
                found[relation] = table.total(
                    self._bound.store.connection, [results[p] for p in parts]
                )
        return found, reasons


def parameter_tables(bound: Bound, relations: Iterable[Relation]) -> dict[Relation, ParameterTable]:
    tables = {}
    for relation in relations:
        stored = bound.inputs.get(relation) or bound.inputs.get(facts_of(relation))
        if stored is None or not stored.storage.has_log:
            message = f"{relation} has no weighted facts, so it cannot be a parameter"
            raise DynaError(message, bound.checked.places.get(relation))
        tables[relation] = bound.store.parameters(stored)
    return tables


def _answer(relation: Relation) -> Rule:
    whole = general_item(relation)
    return copy_rule(
        companion(companion(whole, ANSWER), "gradient"), companion(whole, OUTSIDE), SUM
    )


def _direct_parts(
    passes: OutsidePass, compiled: CompiledProgram, relations: tuple[Relation, ...]
) -> dict[Relation, list[Relation]] | None:
    """What the batches give each of these inputs, if no shared rule lies between.

    That spares running the shared part of the outside pass at every call.
    """
    rules, found = passes.rules(compiled), {}
    for relation in relations:
        head = companion(general_item(relation), OUTSIDE)
        own = [rule for rule in rules if rule.head.relation == head.relation]
        found[relation] = sorted(r for r in compiled.extended.pooled if _copies_any(own, head, r))
        if not own or len(found[relation]) != len(own):
            return None
    return found


def _copies_any(rules: Iterable[Rule], head: Item, source: Relation) -> bool:
    return any((rule.head, rule.body) == (head, (general_item(source),)) for rule in rules)
