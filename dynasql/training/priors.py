"""Priors: pseudocounts on groups, and penalties on free parameters."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dynasql.errors import DynaError, Problem, warn
from dynasql.inference.binding import Bound
from dynasql.inference.checked import Checked
from dynasql.lowering.facts import facts_of
from dynasql.storage.weights import Vector, Weights
from dynasql.syntax.tree import Relation, general_item
from dynasql.tables import PSEUDOCOUNT_SUFFIX
from dynasql.training.parameters import Mask, Parameters, Row, rows_of, spell_fact
from dynasql.training.training_options import TrainingOptions


@dataclass(frozen=True)
class Prior:
    # The Dirichlet's parameters, less one. Zero where it does not apply.
    pseudocounts: Vector
    free: Mask
    l1: float
    l2: float

    @property
    def is_flat(self) -> bool:
        return not (self.l1 or self.l2 or self.pseudocounts.any())

    def log_density(self, weights: Weights) -> float:
        """Up to a constant, and among the weights that are not zero."""
        logs, free = np.where(np.isfinite(weights.logs), weights.logs, 0), weights.values[self.free]
        penalty = self.l1 * np.abs(free).sum() + self.l2 / 2 * np.square(free).sum()
        return float((self.pseudocounts * logs).sum() - penalty)


def _companion(relation: Relation) -> Relation:
    return Relation(relation.name + PSEUDOCOUNT_SUFFIX, relation.arity)


def with_pseudocounts(checked: Checked) -> Checked:
    """The program, with its parameters' pseudocounts among its optional inputs."""
    old = checked.source.declarations
    relations = list(dict.fromkeys(each.pattern.relation for each in old.learned))
    optional = [*old.optional, *(general_item(_companion(relation)) for relation in relations)]
    types = {_companion(r): old.types[r] for r in relations if r in old.types} | old.types
    declarations = replace(old, optional=optional, types=types)
    return replace(checked, source=replace(checked.source, declarations=declarations))


def read_prior(
    bound: Bound, relations: Iterable[Relation], parameters: Parameters, options: TrainingOptions
) -> Prior:
    if (options.l1 or options.l2) and not parameters.free.any():
        hint = "for groups, use add or dirichlet"
        raise DynaError("l1 and l2 apply to free parameters, and there are none", hint=hint)
    everywhere = (options.add or 0) + (0 if options.dirichlet is None else options.dirichlet - 1)
    if everywhere and not parameters.grouped.any():
        hint = "for free parameters, use l1 or l2"
        raise DynaError("add and dirichlet apply to groups, and there are none", hint=hint)
    given: dict[tuple[Relation, Row], float] = defaultdict(float)
    for relation in relations:
        companion = _companion(relation)
        stored = bound.inputs.get(companion) or bound.inputs.get(facts_of(companion))
        has_rules = any(rule.head.relation == companion for rule in bound.checked.rules)
        if stored is None or has_rules or stored.per_example or not stored.storage.has_log:
            message = f"{companion} must be weighted facts that all examples share"
            raise DynaError(message, bound.checked.places[companion])
        table = bound.store.parameters(stored)
        for row, amount in zip(rows_of(table), table.weights.values, strict=True):
            given[relation, row] += amount
    members = zip(parameters.facts, parameters.grouped, strict=True) if given else ()
    grouped = {fact for fact, is_grouped in members if is_grouped}
    if idle := [fact for fact in given if fact not in grouped]:
        more = f" (and {len(idle) - 1:,} more like it)" if idle[1:] else ""
        message = f"{spell_fact(*idle[0])} is in no learn group, so its pseudocount is not used"
        warn(Problem(message + more))
    pseudocounts = np.where(parameters.grouped, parameters.spread(given) + everywhere, 0)
    return Prior(pseudocounts, parameters.free, options.l1 or 0, options.l2 or 0)
