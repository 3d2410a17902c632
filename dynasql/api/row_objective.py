"""Each example's ln|goal| as a function of the weights of the rows of some tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dynasql.analysis.ruleset import EXAMPLE_WEIGHT
from dynasql.corpus.whole import with_initial_tables
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, one_of, warn_approximate
from dynasql.inference.binding import Bound
from dynasql.inference.checked import Checked
from dynasql.inference.gradients.blocked import warn_of_blocks
from dynasql.inference.gradients.objective import Evaluated, Objective
from dynasql.inference.gradients.outside_pass import goal_query
from dynasql.inference.input_tables import readable
from dynasql.inference.prepared import Expected, Prepared
from dynasql.inference.queries import Query
from dynasql.lowering.facts import facts_of
from dynasql.plan.table_layout import Stored
from dynasql.storage.fact_arrays import one_for_each_example
from dynasql.storage.ingest.frames import as_frame
from dynasql.storage.parameter_table import ParameterTable
from dynasql.storage.weights import Vector, Weights
from dynasql.syntax.tree import Relation
from dynasql.tables import table_name

_NOT_TABLES = "inputs and facts must map names to tables"


class RowModel:
    """The program with the tables that it was made with."""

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
        if not frames:
            raise DynaError(_NOT_TABLES, hint='such as {"edge": frame}')
        if EXAMPLE_WEIGHT in checked.places:
            hint = "multiply the results by the examples' weights instead"
            raise DynaError(
                "example_weight cannot be used here", checked.places[EXAMPLE_WEIGHT], hint
            )
        self._goal, self._settings = goal, settings
        self._sizes = {name: len(frame) for name, frame in frames.items()}
        self._relations = {name: _relation(checked, name, frame) for name, frame in frames.items()}
        tables = with_initial_tables(checked, db, {**facts, **frames}, settings)
        ordered = list(self._relations.values())
        self._prepared = Prepared(checked, db, tables, settings, Expected(), True, ordered)
        self.store = self._prepared.store
        self.given = self.objective({}, {})

    def objective(self, inputs: Mapping[str, Any], facts: Mapping[str, Any]) -> RowObjective:
        """With these tables in the place of the given ones."""
        frames = _unweighted(inputs, facts)
        for name in frames:
            one_of(name, self._relations, "input", None)
        if clashes := facts.keys() & self._relations.keys():
            raise DynaError(f"{min(clashes)} is an input, so it cannot be among the facts")
        bound = self._prepared.bind({**facts, **frames})
        for name, relation in self._relations.items():
            _check_rows(bound, name, relation)
        sizes = self._sizes | {name: len(frame) for name, frame in frames.items()}
        goal, relations = goal_query(bound, self._goal), list(self._relations.values())
        if not (inputs or facts):
            warn_of_blocks(bound, goal, relations)
        return RowObjective(self._prepared, bound, goal, relations, sizes, self._settings)


class RowObjective:
    """An `Objective` whose weights are in the order of the user's rows."""

    def __init__(
        self,
        prepared: Prepared,
        bound: Bound,
        goal: Query,
        relations: Sequence[Relation],
        sizes: Mapping[str, int],
        settings: Settings,
    ) -> None:
        self._prepared, self._bound, self._goal = prepared, bound, goal
        self._relations, self.sizes, self._settings = relations, sizes, settings
        is_batched = goal.pattern.relation in bound.ruleset.batched
        self.examples = bound.store.example_ids if is_batched else None
        self._plain = self._with_shares(bound.store.create(EXAMPLE_WEIGHT, (), False, "+="))

    def _with_shares(self, shares: Stored) -> Objective:
        bound = self._bound
        described = self._prepared.describe(bound.store, shares).with_any_weights
        ruleset = replace(bound.ruleset, inputs={**bound.ruleset.inputs, EXAMPLE_WEIGHT: described})
        bound = replace(bound, ruleset=ruleset, inputs={**bound.inputs, EXAMPLE_WEIGHT: shares})
        return Objective(bound, self._goal, self._relations, self._settings)

    @cached_property
    def _weighted(self) -> tuple[Objective, ParameterTable]:
        shares = one_for_each_example(self._bound.store, EXAMPLE_WEIGHT)
        return self._with_shares(shares), self._bound.store.parameters(shares)

    def _evaluate(
        self, objective: Objective, weights: Sequence[Weights], with_gradients: bool
    ) -> tuple[Evaluated, list[Weights]]:
        """A table's later rows are the rule file's facts, which keep their weights."""
        whole = {
            relation: Weights(*np.hstack([new, np.array(table.given)[:, len(new.values) :]]))
            for (relation, table), new in zip(objective.tables.items(), weights, strict=True)
        }
        found = objective.evaluate(whole, None, with_gradients)
        rows = map(np.arange, self.sizes.values())
        return found, list(map(Weights.taken, found.gradients.values(), rows))

    def evaluate(
        self, weights: Sequence[Weights], with_gradients: bool
    ) -> tuple[Vector, list[Weights]]:
        """Each ln|goal| in the order of `examples`, and the gradients of their sum."""
        found, gradients = self._evaluate(self._plain, weights, with_gradients)
        for reason in found.approximations:
            warn_approximate(reason)
        return found.logs, gradients

    def reweighted(
        self, weights: Sequence[Weights], plain: Sequence[Weights], shares: Vector, counts: Any
    ) -> list[Weights]:
        """The gradients where each example that `counts` has its own share.

        They follow from the `plain` ones, unless the shares differ and a table is shared.
        """
        tables, distinct = self._plain.tables.values(), np.unique(shares[counts])
        if len(distinct) > 1 and not all(table.stored.per_example for table in tables):
            objective, table = self._weighted
            table.write(Weights.of(np.where(counts, shares, 0)))
            return self._evaluate(objective, weights, True)[1]
        found = []
        for table, (values, logs) in zip(tables, plain, strict=True):
            is_own = len(distinct) > 1
            scale = Weights.of(shares[table.examples[: len(values)]] if is_own else distinct.sum())
            with np.errstate(invalid="ignore"):
                found.append(
                    Weights(np.where(scale.values, values * scale.values, 0), logs + scale.logs)
                )
        return found


def _unweighted(inputs: Mapping[str, Any], facts: Mapping[str, Any]) -> dict[str, Any]:
    if not (isinstance(inputs, Mapping) and isinstance(facts, Mapping)):
        raise DynaError(_NOT_TABLES, hint='such as {"edge": frame}')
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
        raise DynaError(
            f"{name} has repeated rows, but the rules do not simply sum their weights", hint=hint
        )
