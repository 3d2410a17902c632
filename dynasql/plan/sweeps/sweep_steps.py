"""The plan of a sweep."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from enum import Enum

from dynasql.analysis.regions import Adjoint, Region
from dynasql.plan.ground.ground_steps import Ground
from dynasql.plan.steps import Derive, Join, KeyColumn, Step, WorkingTable
from dynasql.plan.table_layout import Stored
from dynasql.syntax.tree import Relation, Rule


class Aggregate(Enum):
    """What a swept item makes of its instances."""

    SUM = "sum"
    ANY = "any"
    PRODUCT = "product"
    RECIPROCAL = "reciprocal"


@dataclass(frozen=True)
class Split:
    """A relation's argument positions, as those of its cells and, in order, those of its labels."""

    relation: Relation
    cells: tuple[int, ...]
    labels: tuple[int, ...]
    # Whether its items count as one, whatever their values.
    is_presence: bool = False


@dataclass(frozen=True, eq=False)
class Block:
    """A relation's part of the chart.

    `cells` and `labels` are its indexes: tables whose `w` numbers their rows in order, from 0 in
    each example. Where there is none, there is one cell, or one label.
    """

    split: Split
    table: WorkingTable
    cells: WorkingTable | None
    labels: WorkingTable | None

    def columns(
        self, positions: tuple[int, ...], of: WorkingTable | Stored | None = None
    ) -> list[KeyColumn]:
        """Those of its own table, or of another with the same arguments."""
        of = of or self.table
        return [of.columns[of.per_example + position] for position in positions]


@dataclass(frozen=True, eq=False)
class Index:
    """Make an index of the distinct rows that some joins give."""

    rows: Derive

    @property
    def table(self) -> WorkingTable:
        return self.rows.table


@dataclass(frozen=True, eq=False)
class InstanceJoins:
    """A join of indexes, and the slots of the head's, the left operand's and the right one's."""

    join: Join
    slots: tuple[int | None, ...]


@dataclass(frozen=True, eq=False)
class SweptRule:
    """An operand that is None is the semiring's one."""

    rule: Rule
    head: Block
    left: Block | None
    right: Block | None
    # None if there can be no instances.
    cells: InstanceJoins | None
    labels: InstanceJoins | None
    # If not, it has one label instance, which takes no join to find.
    has_labels: bool


@dataclass(frozen=True, eq=False)
class Stage:
    """One component. Its cells are joined for one example of each shape, where examples have the
    same shape if they have the same cells in all that it reads."""

    blocks: Mapping[Block, Aggregate]
    # Those examples, if the region is batched.
    shapes: WorkingTable | None
    # Each index that it reads from elsewhere, and its copy for those examples.
    copies: Mapping[WorkingTable, WorkingTable]
    steps: tuple[Step | Index, ...]
    rules: tuple[SweptRule, ...]
    is_recursive: bool


@dataclass(frozen=True, eq=False)
class Structure:
    """All of a sweep that does not depend on weights."""

    region: Region
    # The same for structures that would find the same instances.
    key: Hashable
    # What its rules read from outside: as operands, and as conditions on an example's cells.
    facts: tuple[Block, ...]
    conditions: tuple[Block, ...]
    label_steps: tuple[Step | Index, ...]
    stages: tuple[Stage, ...]

    @property
    def derived(self) -> dict[Relation, Block]:
        return {block.split.relation: block for stage in self.stages for block in stage.blocks}

    @property
    def rules(self) -> list[SweptRule]:
        return [rule for stage in self.stages for rule in stage.rules]


@dataclass(frozen=True, eq=False)
class Goal:
    """The sweep differentiates the logarithm of this, times each example's weight."""

    block: Block
    weight: WorkingTable | None
    # Gets that weight, where the goal is not zero.
    share: WorkingTable
    # As in `OwnGoal`.
    is_pooled: bool


@dataclass(frozen=True, eq=False)
class Reverse:
    adjoint: Adjoint
    seeds: Mapping[Block, WorkingTable]
    results: Mapping[Block, WorkingTable]
    goal: Goal | None


@dataclass(frozen=True, eq=False)
class Sweep:
    """Sweep each example forward, and perhaps back, and write what other steps need as rows."""

    structure: Structure
    kept: tuple[Block, ...]
    reverse: Reverse | None = None
    # With a root, these blocks keep only the items of its best derivations.
    root: Block | None = None
    marked: tuple[Block, ...] = ()
    # The facts whose weights differ from run to run. None if the instances may differ too.
    varying: frozenset[Block] | None = None
    # How many derivations besides the best are marked.
    detours: int = 0

    @property
    def tables(self) -> tuple[WorkingTable, ...]:
        """Those that it fills."""
        reverse = self.reverse
        share = [reverse.goal.share] if reverse and reverse.goal else []
        adjoints = dict.fromkeys(reverse.results.values()) if reverse else ()
        return (*(block.table for block in self.kept), *adjoints, *share)


PlanStep = Step | Sweep | Ground
