"""Gradients against finite differences, along one random direction for each input."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from dynasql.checking.trial import Sample, Tables
from dynasql.checking.verdict import SkippedError, Status, Verdict, judged, own, require_exact
from dynasql.errors import counted
from dynasql.inference.gradients.objective import Objective
from dynasql.storage.weights import Vector
from dynasql.syntax.tree import Relation

_STEP = 1e-5
_TOLERANCE = 1e-6


def check_gradients(sample: Sample) -> Iterator[Verdict]:
    sample.require_a_goal()
    if not sample.weighted:
        raise SkippedError(f"{sample.goal} depends on no input's weights")
    middle = _log_likelihood(sample, sample.tables)
    for relation in sample.weighted:
        yield judged("gradients", str(own(relation)), partial(_compare, sample, relation, middle))


def _compare(sample: Sample, relation: Relation, middle: float) -> tuple[Status, str]:
    table, derived = sample.tables[relation], sample.gradient(relation)
    items, gradients = derived["item"].to_numpy(), derived["gradient"].to_numpy()
    # The facts of one item move together, each in proportion to its weight.
    direction = np.random.default_rng(sample.seed).uniform(-1, 1, len(table) + 1)[items]
    is_first = ~derived["item"].duplicated().to_numpy()
    parts = direction * is_first * derived["expected_count"].to_numpy()
    # A weight of zero moves by addition, where the semiring lets it go below zero.
    is_zero = np.isneginf(table["log_weight"]) & ~derived["item"].duplicated(keep=False)
    is_zero &= np.isfinite(gradients) & sample.bound.ruleset.semiring.algebra().arithmetic
    added = np.where(is_zero, direction / np.maximum(1, np.abs(gradients)), 0)
    parts = parts + added * np.where(is_zero, gradients, 0)

    @cache
    def slope(step: float) -> float:
        moved = _moved(sample.tables, relation, step * direction, step * added)
        return (_log_likelihood(sample, moved) - middle) / step

    expected, found = float(parts.sum()), (slope(_STEP) + slope(-_STEP)) / 2
    rounding = 1e-13 * (1 + abs(middle)) / _STEP
    allowed = _TOLERANCE * float(np.abs(parts).sum()) + rounding
    figures = f"the slope is {expected:.8g} by the gradient and {found:.8g} by differences"
    if not np.isfinite(expected):
        return "failed", figures
    if abs(expected - found) <= allowed:
        if max(abs(expected), abs(found)) <= 10 * allowed:
            raise SkippedError("its weights have no measurable effect in the examples tried")
        return "passed", f"{figures}, moving {counted(len(table), 'weight')}"
    if abs(expected - found) <= abs(slope(_STEP) - slope(-_STEP)):
        sides = f"{slope(-_STEP):.6g} on one side and {slope(_STEP):.6g} on the other"
        raise SkippedError(f"there is a kink, such as a tie: the slope is {sides}")
    return "failed", figures


def _moved(tables: Tables, relation: Relation, growth: Vector, added: Vector) -> Tables:
    table = tables[relation]
    weights = table["weight"] * np.exp(growth)
    with np.errstate(divide="ignore"):
        logs = np.where(added, np.log(np.abs(added)), table["log_weight"] + growth)
    return {
        **tables,
        relation: table.assign(weight=weights.mask(added != 0, added), log_weight=logs),
    }


def _log_likelihood(sample: Sample, tables: Tables) -> float:
    with sample.rebound(tables) as bound:
        found = Objective(bound, sample.goal, (), sample.settings).evaluate(
            {}, with_gradients=False
        )
    require_exact(found.approximations)
    return found.total
