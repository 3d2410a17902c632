"""Each example's ln|goal| as a function of the weights of the rows of some tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dynasql.analysis.ruleset import EXAMPLE_WEIGHT
from dynasql.corpus.whole import with_initial_tables
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, warn_approximate
from dynasql.inference.binding import Bound, bind
from dynasql.inference.checked import Checked
from dynasql.inference.gradients.objective import Objective
from dynasql.inference.gradients.outside_pass import goal_query
from dynasql.inference.input_tables import facts_of, readable
from dynasql.storage.fact_arrays import one_for_each_example
from dynasql.storage.ingest.frames import as_frame
from dynasql.storage.weights import Vector, Weights
from dynasql.syntax.tree import Relation
from dynasql.tables import table_name


class RowObjective:
    """An `Objective` whose weights are in the order of the user's rows, and whose examples' shares
    change from call to call."""

    def __init__(
        self,
        checked: Checked,
        inputs: Mapping[str, Any],
        db: object,
        facts: Mapping[str, Any],
        goal: str | None,
        settings: Settings,
    ) -> None:
        frames = _unweighted(inputs, facts)
        if EXAMPLE_WEIGHT in checked.places:
            hint = "multiply the results by the examples' weights instead"
            raise DynaError(
                "example_weight cannot be used here", checked.places[EXAMPLE_WEIGHT], hint
            )
        self.sizes = {name: len(frame) for name, frame in frames.items()}
        self._relations = [_relation(checked, name, frame) for name, frame in frames.items()]
        tables = with_initial_tables(checked, db, {**facts, **frames}, settings)
        bound = bind(checked, db, tables, settings, is_training=True, in_order=self._relations)
        self.store, query = bound.store, goal_query(bound, goal)
        for name, relation in zip(frames, self._relations, strict=True):
            _check_rows(bound, name, relation)
        is_batched = query.pattern.relation in bound.ruleset.batched
        self.examples = bound.store.example_ids if is_batched else None
        if is_batched:
            shares = one_for_each_example(bound.store, EXAMPLE_WEIGHT)
        else:
            shares = bound.store.create(EXAMPLE_WEIGHT, (), False, "+=")
        self._shares = bound.store.parameters(shares)
        described = bound.store.measure(shares).with_any_weights
        ruleset = replace(bound.ruleset, inputs={**bound.ruleset.inputs, EXAMPLE_WEIGHT: described})
        bound = replace(bound, ruleset=ruleset, inputs={**bound.inputs, EXAMPLE_WEIGHT: shares})
        self._objective = Objective(bound, query, self._relations, settings)

    def _whole(self, weights: Sequence[Weights]) -> dict[Relation, Weights]:
        """A table's later rows are the rule file's facts, which keep their weights."""
        given = (self._objective.tables[relation].given for relation in self._relations)
        return {
            relation: Weights(*np.hstack([new, np.array(old)[:, len(new.values) :]]))
            for relation, new, old in zip(self._relations, weights, given, strict=True)
        }

    def log_goals(self, weights: Sequence[Weights]) -> Vector:
        """In the order of `examples`, with minus infinity where there is no derivation."""
        logs, approximations = self._objective.goal_logs(self._whole(weights))
        for reason in approximations:
            warn_approximate(reason)
        return logs

    def gradients(self, weights: Sequence[Weights], shares: Vector) -> list[Weights]:
        """Of the sum of each example's share times its ln|goal|."""
        if self.examples is not None:
            self._shares.write(Weights.of(shares))
        gradients = self._objective.evaluate(self._whole(weights)).gradients.values()
        found = list(map(Weights.taken, gradients, map(np.arange, self.sizes.values())))
        if self.examples is not None:
            return found
        (share,), (log,) = Weights.of(shares)
        with np.errstate(invalid="ignore"):
            return [Weights(np.where(share, v * share, 0), logs + log) for v, logs in found]


def _unweighted(inputs: Mapping[str, Any], facts: Mapping[str, Any]) -> dict[str, Any]:
    if not (isinstance(inputs, Mapping) and inputs and isinstance(facts, Mapping)):
        raise DynaError("inputs and facts must map names to tables", hint='such as {"edge": frame}')
    frames = {}
    for name, data in inputs.items():
        if name in facts:
            raise DynaError(f"{name} is among both the inputs and the facts")
        frame = as_frame(name, data)
        if not len(frame):
            raise DynaError(f"the input {name} has no rows", hint="give it among the facts")
        kept = [str(title).lower() not in ("weight", "log_weight") for title in frame.columns]
        frames[name] = frame.loc[:, kept].assign(weight=1.0)
    return frames


def _relation(checked: Checked, name: str, frame: Any) -> Relation:
    titles = [str(title) for title in frame.columns]
    stem, arity = table_name(str(name), titles)
    namesakes = [r for r in readable(checked) if r.name.lower() in (stem.lower(), name.lower())]
    # A table with the wrong number of columns is reported when it is loaded.
    relation = min(namesakes, key=lambda r: (r.arity != arity, r.name != stem), default=None)
    if relation is None or checked.aggregators.get(relation) == ":-":
        raise DynaError(f"the program reads no weights from the input {name}")
    return relation


def _check_rows(bound: Bound, name: str, relation: Relation) -> None:
    """Repeated facts get their item's gradient, which is theirs only if they are just added."""
    ruleset = bound.ruleset
    relation = relation if relation in ruleset.inputs else facts_of(relation)
    is_added = all(
        ruleset.algebra(rule.head.relation).is_sum and item in rule.factors
        for rule in ruleset.rules
        for item in rule.valued_items
        if item.relation == relation
    )
    if not (is_added or ruleset.inputs[relation].unique):
        hint = "add an argument that tells them apart"
        raise DynaError(f"{name} has repeated rows, which the rules do not just add", hint=hint)
