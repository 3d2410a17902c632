"""What `:- learn` declares: the facts that are trained, as one vector, and their groups."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynasql.conventions import Conventions
from dynasql.errors import DynaError, Problem, warn
from dynasql.inference.learn_groups import group_terms, matching
from dynasql.storage.parameter_table import ParameterTable
from dynasql.storage.weights import Vector, Weights
from dynasql.syntax.declarations import Learn
from dynasql.syntax.printer import show
from dynasql.syntax.tree import Const, Item, Relation

Mask = NDArray[np.bool_]
Indexes = NDArray[np.intp]
Row = tuple[Any, ...]
_FREE = object()
# EM can double a vanishing weight's log at every step. Below this, its exponent would not be exact.
_LEAST_LOG = -1e12


def rows_of(table: ParameterTable) -> list[Row]:
    return list(zip(*table.arguments, strict=True)) if table.keys else [()] * len(table)


def spell_fact(relation: Relation, row: Row) -> str:
    return show(Item(relation.name, tuple(map(Const, row))))


class Parameters:
    """The order is that of the facts' spelling, so that no seed depends on a table's order."""

    def __init__(
        self,
        tables: Mapping[Relation, ParameterTable],
        learned: Sequence[Learn],
        conventions: Conventions,
    ) -> None:
        self._tables = tables
        self._given = {relation: table.given for relation, table in tables.items()}
        self._positions: dict[Relation, NDArray[np.intp]] = {}
        self._learned = learned
        numbers: dict[Hashable, int] = {_FREE: 0}
        groups, declared = [], []
        for relation, table in tables.items():
            own, declarations = _choose(relation, table, learned, numbers, conventions)
            order = table.spelling_order()
            at = self._positions[relation] = order[own[order] >= 0]
            groups.append(own[at])
            declared.append(declarations[at])
        # Group 0 holds the free parameters.
        self.groups = np.concatenate(groups)
        self._declared_by = np.concatenate(declared)
        if not len(self.groups):
            raise DynaError("no fact matches a learn pattern", learned[0].pattern.place)
        self._count = len(numbers)
        self.free: Mask = self.groups == 0
        self.grouped: Mask = ~self.free

    def __len__(self) -> int:
        return len(self.groups)

    @cached_property
    def facts(self) -> list[tuple[Relation, Row]]:
        rows = {relation: rows_of(table) for relation, table in self._tables.items()}
        return [(r, rows[r][n]) for r, at in self._positions.items() for n in at.tolist()]

    def refuse(self, wrong: Mask, complaint: str, hint: str = "") -> None:
        """Raise an error that names the first of these parameters, if there are any."""
        if wrong.any():
            first, others = int(wrong.argmax()), int(wrong.sum()) - 1
            more = f" (and {others:,} more like it)" if others else ""
            message = f"{spell_fact(*self.facts[first])} {complaint}{more}"
            raise DynaError(message, self._learned[self._declared_by[first]].pattern.place, hint)

    def start(self) -> Weights:
        """The given weights, with each group normalised."""
        values, logs = given = self.pick(self._given)
        negative = self.grouped & np.signbit(values) & (logs > -np.inf)
        self.refuse(negative, "is negative, so it cannot be in a group that sums to one")
        empty = self.grouped & np.isneginf(self.log_totals(logs))
        self.refuse(empty, "is in a group whose weights are all zero, so they cannot sum to one")
        self.refuse(self.free & np.isinf(values), "is too large for a free parameter")
        self._warn_of_merged_groups(values)
        return self.normalised(logs, self.grouped, given)

    def _warn_of_merged_groups(self, values: Vector) -> None:
        """`learn(move(S,T), S)` and `learn(emit(T,W), T)` share their groups, by accident if the
        weights of each already sum to one."""
        parts = self.groups * len(self._learned) + self._declared_by
        _, firsts, which, sizes = np.unique(parts, True, True, True)
        is_whole = (sizes > 1) & np.isclose(np.bincount(which, values), 1) & self.grouped[firsts]
        for a, b in itertools.pairwise(firsts[is_whole]):
            if self.groups[a] == self.groups[b]:
                one, other = (self._learned[self._declared_by[n]].pattern for n in (a, b))
                message = (
                    f"{show(one)} and {show(other)} each sum to one,"
                    " but they are in the same group and will be normalised together"
                )
                hint = (
                    "to keep them apart, give the groups different names, such as from(S) and by(T)"
                )
                warn(Problem(message, other.place, hint))
                return

    def all_equal(self, weights: Weights) -> list[Relation]:
        """The relations with several free parameters that differ by no more than rounding."""
        ends = np.cumsum([len(at) for at in self._positions.values()])
        parts = zip(np.split(weights.values, ends), np.split(self.free, ends), strict=True)
        return [
            relation
            for relation, (values, free) in zip(self._positions, parts, strict=False)
            if free.sum() > 1 and np.allclose(values[free], values[free][0], rtol=1e-12, atol=0)
        ]

    def totals(self, values: Vector) -> Vector:
        """For each parameter, the sum over its group."""
        return np.asarray(np.bincount(self.groups, values, self._count)[self.groups], dtype=float)

    def log_totals(self, logs: Vector) -> Vector:
        peaks = np.full(self._count, -np.inf)
        np.maximum.at(peaks, self.groups, logs)
        shift = np.where(np.isfinite(peaks), peaks, 0)[self.groups]
        with np.errstate(divide="ignore"):
            return shift + np.log(self.totals(np.exp(logs - shift)))

    def normalised(self, logs: Vector, where: Mask, otherwise: Weights) -> Weights:
        """The softmax in these groups. Any other, or one with nothing to share out, is kept."""
        totals = self.log_totals(logs)
        where = where & np.isfinite(totals)
        logs = logs - np.where(where, totals, 0)
        new = Weights.from_logs(np.where(logs > -np.inf, np.maximum(logs, _LEAST_LOG), logs))
        return merged(where, new, otherwise)

    def spread(self, amounts: Mapping[tuple[Relation, Row], float]) -> Vector:
        """An amount for each parameter. The copies of a repeated fact share theirs."""
        if not amounts:
            return np.zeros(len(self))
        copies = Counter(self.facts)
        return np.array([amounts.get(fact, 0.0) / copies[fact] for fact in self.facts])

    def best_copies(self, weights: Weights) -> Vector:
        """Where sums are maxima, each copy's share of a repeated fact's gradient."""
        peaks = np.full(len(self), -np.inf)
        np.maximum.at(peaks, self._first_copies, weights.logs)
        is_best = weights.logs == peaks[self._first_copies]
        ties = np.bincount(self._first_copies, is_best)[self._first_copies]
        return np.asarray(is_best / ties, dtype=float)

    @cached_property
    def _first_copies(self) -> NDArray[np.intp]:
        firsts: dict[tuple[Relation, Row], int] = {}
        return np.array([firsts.setdefault(fact, n) for n, fact in enumerate(self.facts)])

    def pick(self, whole: Mapping[Relation, Weights]) -> Weights:
        """The parameters' entries, from arrays over all the facts."""
        parts = [(whole[relation], at) for relation, at in self._positions.items()]
        return Weights(
            np.concatenate([each.values[at] for each, at in parts]),
            np.concatenate([each.logs[at] for each, at in parts]),
        )

    def place(self, weights: Weights) -> dict[Relation, Weights]:
        """Arrays over all the facts, in which those that are not trained stay as given."""
        whole, first = {}, 0
        for relation, at in self._positions.items():
            values, logs = (each.copy() for each in self._given[relation])
            values[at], logs[at] = (each[first : first + len(at)] for each in weights)
            whole[relation] = Weights(values, logs)
            first += len(at)
        return whole


def merged(where: Mask, these: Weights, others: Weights) -> Weights:
    return Weights(
        np.where(where, these.values, others.values), np.where(where, these.logs, others.logs)
    )


def _choose(
    relation: Relation,
    table: ParameterTable,
    learned: Sequence[Learn],
    numbers: dict[Hashable, int],
    conventions: Conventions,
) -> tuple[Indexes, Indexes]:
    """For each fact, its group and its declaration, or -1 if it is not trained."""
    chosen, declared = np.full((2, len(table)), -1, dtype=np.intp)
    if not len(table):
        return chosen, declared
    is_piece = np.zeros(len(table), dtype=bool)
    if table.keys:
        # A long rule's weight is on its first piece. The pieces that rules share stay at one.
        is_piece = table.vocabularies[0].map(conventions.is_made_up)
        is_piece &= table.weights.logs == 0
    for index, learn in enumerate(learned):
        if learn.pattern.relation != relation:
            continue
        is_match = matching(learn.pattern, table)
        if not is_match.any():
            warn(Problem(f"no fact matches {show(learn.pattern)}", learn.pattern.place))
        at = np.flatnonzero(is_match & ~is_piece)
        terms, which = ([_FREE], 0) if learn.group is None else group_terms(learn, table, at)
        own = np.array([numbers.setdefault(term, len(numbers)) for term in terms], np.intp)[which]
        if (clashes := (chosen[at] >= 0) & (chosen[at] != own)).any():
            fact = spell_fact(relation, rows_of(table)[at[clashes.argmax()]])
            message = f"{fact} matches two learn patterns with different groups"
            raise DynaError(
                message,
                learn.pattern.place,
                "a parameter must be either free or in exactly one group",
            )
        declared[at] = np.where(chosen[at] >= 0, declared[at], index)
        chosen[at] = own
    return chosen, declared
