"""The plan: tables, the joins that fill them, and the loops that repeat those."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum

from dynasql.analysis.kinds import Encoding, Kind
from dynasql.analysis.ranks import Ranking
from dynasql.semirings.algebra import Algebra, Cycles
from dynasql.syntax.declarations import Prune
from dynasql.syntax.tree import Call, Node, Relation, Rule, Test, Var, walk

EXAMPLE = Var("$example")
# Known when a statement runs: the rank being computed.
RANK = Var("$rank")
WANTED_SLOT = -1


@dataclass(frozen=True)
class KeyColumn:
    name: str
    encoding: Encoding
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True, eq=False)
class WorkingTable:
    """A relation's items: `columns`, led by the example if it has one, then the value `w`.

    The table of a functor's terms has no value, and so no algebra.
    """

    relation: Relation
    name: str
    columns: tuple[KeyColumn, ...]
    algebra: Algebra | None
    per_example: bool = False
    # Private to the connection that works on one batch.
    temporary: bool = False
    # The coefficient of each column in the rank, which is then stored too.
    rank: tuple[int, ...] | None = None
    # Only an input may hold an item twice.
    unique: bool = True

    @property
    def values(self) -> Algebra:
        assert self.algebra is not None
        return self.algebra


class Version(Enum):
    """Which of a relation's values a scan reads."""

    CURRENT = "current"
    # What the last round changed.
    DELTA = "delta"
    # The values before that change.
    OLD = "old"
    # What the last round put on the agenda.
    PENDING = "pending"
    # What the last round of a recursive statement changed.
    FRONTIER = "frontier"
    # Every value within the bounds of its one column. There is no table.
    RANGE = "range"


@dataclass(frozen=True)
class Slot(Node):
    """The value of the row that a scan has read."""

    index: int


@dataclass(frozen=True)
class Scan:
    """Join a table. Without a slot, only the presence of its items matters."""

    table: WorkingTable
    args: tuple[Node, ...]
    slot: int | None = None
    version: Version = Version.CURRENT
    # The least and the most by which the rank being computed exceeds that of the rows read.
    window: tuple[float, float] | None = None
    # Tests that need no other table.
    tests: tuple[Test, ...] = ()


@dataclass(frozen=True)
class Assign:
    variable: Var
    value: Node
    # Whether a later scan joins on it.
    is_key: bool


@dataclass(frozen=True)
class Exclude:
    """`not`: drop the instances that match a row."""

    table: WorkingTable
    args: tuple[Node, ...]


Action = Scan | Assign | Test | Exclude


@dataclass(frozen=True, eq=False)
class Join:
    """The instances of one rule. The first scan streams; each later one is a hash table."""

    rule: Rule
    actions: tuple[Action, ...]
    head: tuple[Node, ...]
    factors: tuple[Node, ...]
    kinds: Mapping[Var, Kind]
    ranges: Mapping[Var, tuple[float, float]]
    # Terms to add to their tables before the join runs.
    builds: tuple[Build, ...] = ()
    # If the first scan is of a few wanted heads: the slots of the antecedents. The joins so far
    # are then the hash table, and each later scan streams.
    tails: tuple[int, ...] = ()
    # The least and the greatest rank that its head can have.
    ranks: tuple[float, float] = (-math.inf, math.inf)
    # Whether every head is wanted, so that it is an ordinary join.
    is_bulk: bool = False

    @property
    def is_wanted(self) -> bool:
        return not self.is_bulk and any(scan.slot == WANTED_SLOT for scan in self.scans[:1])

    @property
    def scans(self) -> list[Scan]:
        return [action for action in self.actions if isinstance(action, Scan)]


@dataclass(frozen=True, eq=False)
class Build:
    """Make sure that the terms exist whose arguments are the join's head.

    With no table, the join only makes its calls. What they return is then in the dictionary's
    tables before any statement takes it apart or orders it.
    """

    table: WorkingTable | None
    join: Join

    @property
    def has_calls(self) -> bool:
        """If so, its statement cannot number the terms, as the calls' results take codes too."""
        nodes = [a.value if isinstance(a, Assign) else a for a in self.join.actions]
        parts = walk(*(node for node in nodes if isinstance(node, Node)))
        return any(isinstance(part, Call) for part in parts)


@dataclass(frozen=True, eq=False)
class Load:
    """Copy an input's facts, or one batch's share of them, into working form."""

    table: WorkingTable


@dataclass(frozen=True, eq=False)
class Create:
    table: WorkingTable


@dataclass(frozen=True, eq=False)
class Derive:
    """Aggregate the joins' results, and this rank's `seeds`, into the table."""

    table: WorkingTable
    joins: tuple[Join, ...]
    seeds: WorkingTable | None = None

    def keeping(self, positions: tuple[int, ...]) -> Derive:
        """With only these of its joins."""
        return replace(self, joins=tuple(self.joins[n] for n in positions))


@dataclass(frozen=True, eq=False)
class Cut:
    """Prune a table, or its current rank."""

    table: WorkingTable
    prune: Prune


@dataclass(frozen=True, eq=False)
class Member:
    """One relation of a loop. Joins that most runs never need are planned on request."""

    # Its first values. In a naive loop, also all later ones.
    start: Derive
    # One join for each recursive antecedent of each rule, reading its delta.
    changes: tuple[Join, ...]
    whole: Callable[[], Derive]
    # For each recursive antecedent, its table and a join whose head is the consequent's
    # arguments and then the antecedent's. The value is the instance's or, if asked, its slope.
    edges: Callable[[bool], tuple[tuple[WorkingTable, Join], ...]]
    cuts: tuple[Cut, ...] = ()
    priorities: tuple[Join, ...] = ()
    # Whether its updates wait their turn on an agenda.
    waits: bool = False
    # If its arguments may grow without end, the columns that cannot.
    finite: tuple[KeyColumn, ...] | None = None

    @property
    def table(self) -> WorkingTable:
        return self.start.table


@dataclass(frozen=True, eq=False)
class Recursive:
    """A loop as one statement, for relations that keep their best values and are read once in each
    rule."""

    # For each relation that the statement holds: its first values, and its next from the frontiers.
    starts: tuple[Derive, ...]
    steps: tuple[Derive, ...]
    # Relations on the way from one frontier to the next.
    helpers: tuple[Derive, ...]
    # Terminates only if no weight in these tables is better than its paired bound (default: one).
    bounded: tuple[tuple[WorkingTable, float | None], ...]
    # Helpers that other rules read, to be filled afterwards.
    afterwards: tuple[Derive, ...]
    # Whether each item has many instances.
    is_crowded: bool


@dataclass(frozen=True, eq=False)
class Loop:
    """Repeat until nothing changes."""

    members: tuple[Member, ...]
    # Recompute everything each round, rather than propagate changes.
    naive: bool
    cycles: Cycles
    polynomial: bool
    linear: bool
    agenda: str | None = None
    # Stop once this table's item is final. Those in `bounded` must then hold nothing above one.
    goal: WorkingTable | None = None
    bounded: tuple[WorkingTable, ...] = ()
    recursive: Recursive | None = None


@dataclass(frozen=True, eq=False)
class Onward:
    """A relation of a linear recursion that has a rank, in one statement for all ranks."""

    table: WorkingTable
    seeds: WorkingTable | None
    # From the items that have just been finished: to heads of the same rank, and to later ones.
    level: tuple[Join, ...]
    rising: tuple[Join, ...]


@dataclass(frozen=True, eq=False)
class AllRanks:
    # In the order of work within a rank.
    relations: tuple[Onward, ...]
    # Whether every seed has one rank, and each rule rises by exactly none or exactly one.
    is_lockstep: bool


@dataclass(frozen=True, eq=False)
class ByRank:
    """Run the body for each rank in turn. `seeds` hold what the non-recursive rules derive."""

    ranking: Ranking
    tables: tuple[WorkingTable, ...]
    seeds: tuple[WorkingTable, ...]
    body: tuple[Derive | Loop | Cut, ...]
    # Finished tables of which each rank reads a part, with the sum of columns that picks it.
    slices: tuple[tuple[WorkingTable, tuple[int, ...]], ...] = ()
    at_once: AllRanks | None = None


@dataclass(frozen=True, eq=False)
class Verify:
    """Make sure that the finished values are in range and that `=` rules agree."""

    tables: tuple[WorkingTable, ...]
    single_valued: tuple[Derive, ...] = ()


@dataclass(frozen=True, eq=False)
class Expansion:
    """The instances behind those items of a table that are put in `wanted`."""

    table: WorkingTable
    wanted: WorkingTable
    joins: tuple[Join, ...]
    # The same, in the order that suits wanting every item.
    in_bulk: Callable[[], tuple[Join, ...]]


@dataclass(frozen=True, eq=False)
class Explore:
    """Walk down from the first table. The `tables` start with those of the `expansions`."""

    tables: tuple[WorkingTable, ...]
    expansions: tuple[Expansion, ...]
    joins: tuple[Join, ...]
    # The tables in which a sweep leaves only the items of best derivations.
    marked: tuple[WorkingTable, ...] = ()
    # An estimate of the instances that an item has.
    fan_in: float = 1


@dataclass(frozen=True, eq=False)
class Collect:
    """Add an output to the results."""

    table: WorkingTable


@dataclass(frozen=True, eq=False)
class Drop:
    table: WorkingTable


Step = Load | Create | Derive | Cut | Loop | ByRank | Verify | Explore | Collect | Drop
