"""The plan of a ground graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from dynasql.plan.steps import Join, Loop, Step, WorkingTable
from dynasql.semirings.algebra import Algebra, Cycles


class Instruction(NamedTuple):
    """It combines the accumulator with a `tail`, `constant`, `literal` or `stored` value."""

    operation: str
    source: str = "literal"
    # The literal itself, or else which of its kind.
    operand: float = 0


@dataclass(frozen=True, eq=False)
class NodeBox:
    """Every combination of arguments within a table's bounds is a node, numbered by arithmetic:
    `origin` plus each argument times its stride."""

    table: WorkingTable
    origin: int
    strides: tuple[int, ...]
    # The column by which the nodes are cut into slabs.
    lead: int | None

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.table)


def shape_of(table: WorkingTable) -> tuple[int, ...]:
    return tuple(int(column.high - column.low + 1) for column in table.columns)


def nodes_in(table: WorkingTable) -> int:
    return math.prod(shape_of(table))


@dataclass(frozen=True, eq=False)
class NodeIndex:
    """The items that exist are put in `found`. Its copy `index` has the node of each as its `w`."""

    table: WorkingTable
    found: WorkingTable
    index: WorkingTable


NodeSpace = NodeBox | NodeIndex


@dataclass(frozen=True, eq=False)
class GroundRule:
    """The join's factors are the constants and then any tails in an index. Its head is the
    arguments of the rule's head and then those of any tails in a box."""

    join: Join
    head: NodeSpace
    tails: tuple[NodeSpace, ...]
    constants: int
    algebra: Algebra
    instructions: tuple[Instruction, ...]


class Slabs(NamedTuple):
    """The values of a lead argument, in an order in which none depends on a later one."""

    values: range
    nodes_each: int


@dataclass(frozen=True, eq=False)
class GroundStage:
    """One component. The nodes of its boxes follow those of the stage before."""

    spaces: tuple[NodeSpace, ...]
    rules: tuple[GroundRule, ...]
    slabs: Slabs | None
    # An estimate.
    instances: float
    # What fills the `found` tables of its indexes.
    finding: tuple[Step, ...] | None


@dataclass(frozen=True, eq=False)
class GroundGraph:
    """The first stage is the recursion. The rest are relations that follow from it."""

    stages: tuple[GroundStage, ...]
    priorities: tuple[GroundRule, ...]
    # What a cycle does, and whether items are taken best first.
    cycles: Cycles
    is_best_first: bool
    # The tables that other steps read. With a root, some keep only its best derivations' items.
    kept: tuple[WorkingTable, ...]
    root: WorkingTable | None
    marked: tuple[WorkingTable, ...]
    # An estimate.
    seconds: float

    @property
    def spaces(self) -> Mapping[WorkingTable, NodeSpace]:
        return {space.table: space for stage in self.stages for space in stage.spaces}


@dataclass(frozen=True, eq=False)
class Ground:
    """Components that SQL begins on, and hands to a kernel if they prove deep."""

    tables: tuple[WorkingTable, ...]
    # The steps of each.
    in_sql: tuple[tuple[Step, ...], ...]
    # The recursion, unless it goes by rank.
    loop: Loop | None
    # Most runs need neither, so they are planned on request.
    boxed: Callable[[], GroundGraph | None]
    indexed: Callable[[], GroundGraph | None]
    # The seconds that SQL is expected to take, where that can be told beforehand.
    expected: float
    # Those that each statement spends on the finished tables, however little it derives.
    scanning: float
