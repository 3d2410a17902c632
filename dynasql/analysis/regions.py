"""The parts of a program that kernels sweep.

Each argument of a swept relation is part of its cell or part of its label. SQL joins the cells, and
joins the labels, and a rule's instances are the product of those two joins.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum

from dynasql.semirings.algebra import Algebra, Kernel
from dynasql.syntax.declarations import Prune
from dynasql.syntax.tree import Relation, Rule, Var


@dataclass(frozen=True, eq=False)
class Region:
    """Relations that are swept together. Each of their rules has at most two operands."""

    # Of its recursions, in the fast form and in the wide one.
    algebras: tuple[Algebra, Algebra]
    # For each of its relations, the positions that hold the label.
    labels: Mapping[Relation, tuple[int, ...]]
    # For each of their rules, the variables that range over labels.
    label_variables: Mapping[Rule, frozenset[Var]]
    # Its relations whose one rule is `1 / item`.
    reciprocals: frozenset[Relation]
    # Relations outside it that hold factors of its rules. They may have items that no instance
    # reads, so a value there that is no number is not yet an error.
    factors: frozenset[Relation]
    # For some recursive relations, coefficients of the arguments, and the least that they sum to.
    floors: Mapping[Relation, tuple[tuple[int, ...], int]]
    # An estimate of the rows that SQL joins for each example, some of which share theirs.
    joined_rows: float
    # Each prunes the labels of one cell at a time.
    prunes: Mapping[Relation, Prune]

    @property
    def kernel(self) -> Kernel:
        assert self.algebras[0].kernel
        return self.algebras[0].kernel


class Adjoint(Enum):
    """What a reverse sweep finds for an item."""

    DERIVATIVE = "derivatives"
    BEST_CONTEXT = "best contexts"


@dataclass(frozen=True, eq=False)
class Reversal:
    """A reverse sweep. The relations that it fills have rules too, which say only what items they
    may have and what they depend on."""

    region: Region
    adjoint: Adjoint
    # For relations of the region, those that hold what the rest of the program passes back.
    seeds: Mapping[Relation, Relation]
    # For relations of the region, and those that it reads, where their adjoints go.
    results: Mapping[Relation, Relation]
    # In place of seeds, the sweep may differentiate the logarithm of a goal of its own. That spares
    # a second forward sweep.
    goal: OwnGoal | None = field(default=None)

    @property
    def filled(self) -> tuple[Relation, ...]:
        return (*self.results.values(), *([self.goal.share] if self.goal else ()))


@dataclass(frozen=True)
class OwnGoal:
    relation: Relation
    # The input that says how much each example counts.
    weight: Relation
    # Gets that weight, for each example whose goal is not zero.
    share: Relation
    # If not, adjoints are not multiplied by that weight, and a goal of zero passes back one.
    is_pooled: bool
