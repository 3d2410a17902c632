"""What is known of an input's facts, which is all that a compiled program relies on."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property

from dynasql.analysis.kinds import Encoding, Kind, encoding_of
from dynasql.analysis.zones import Key, Zone, hull
from dynasql.syntax.tree import Relation

# A relaxed upper bound is at least this.
_LEAST_ROOM = 64
# Beyond so many arguments, only single columns and whole rows are counted in advance.
_MOST_COMBINED = 4
Distinct = Callable[[tuple[int, ...]], float]


@dataclass(frozen=True, eq=False)
class Input:
    """What was measured of a relation's facts. Counts are averages per example."""

    kinds: tuple[Kind, ...]
    per_example: bool
    rows: float
    # The number of distinct rows once all but these argument positions are dropped.
    distinct: Distinct
    # None if there are no facts.
    zone: Zone | None
    # Decides how the weights are held.
    aggregator: str = "+="
    nonnegative: bool = True
    # Near enough to `distinct` to plan by, and much quicker on a large table.
    roughly_distinct: Distinct | None = None
    # For facts that differ by example: as `distinct`, but among all examples together.
    distinct_overall: Distinct | None = None
    # Whether every weight is the semiring's one.
    is_unweighted: bool = False

    @cached_property
    def with_any_weights(self) -> Input:
        """For weights that will change: no plan may rely on those that they start with."""
        return replace(self, nonnegative=False, is_unweighted=False)

    @property
    def unique(self) -> bool:
        return self.distinct(tuple(range(len(self.kinds)))) == self.rows

    @property
    def signature(self) -> Hashable:
        """All that decides whether a plan is right, but for the bounds."""
        flags = (self.per_example, self.nonnegative, self.is_unweighted, self.unique)
        return self.kinds, self.aggregator, bool(self.rows), flags

    def detached(self) -> Input:
        """With every count made now, so that it outlives the table that was measured."""
        rough, overall, arity = self.roughly_distinct, self.distinct_overall, len(self.kinds)
        items = self.distinct(tuple(range(arity)))
        return replace(
            self,
            distinct=_counted(self.distinct, arity, items) if arity else lambda _: items,
            roughly_distinct=rough and _counted(rough, arity, items),
            distinct_overall=overall and _counted(overall, arity, math.inf),
        )


def _counted(distinct: Distinct, arity: int, rows: float) -> Distinct:
    sizes = range(arity + 1) if arity <= _MOST_COMBINED else (1, arity)
    subsets = (each for size in sizes for each in itertools.combinations(range(arity), size))
    counts = {positions: distinct(positions) for positions in subsets if positions}

    def known(positions: tuple[int, ...]) -> float:
        guess = min(rows, math.prod(counts[n,] for n in positions))
        return counts.get(tuple(sorted(positions)), guess)

    return known


class Descriptions:
    """Statistics that hold for one table after another, so that one plan serves for them all.

    Tables fall into classes by the width of their integers, so that one long example does not
    change the plan for short ones. A class has the estimates of its first table.
    """

    def __init__(self) -> None:
        self._known: dict[Hashable, Input] = {}

    def covering(self, relation: Relation, facts: Input, largest_code: int) -> Input:
        """The very object that was given before, if that is true of these facts too."""
        relaxed = _relaxed(facts, largest_code)
        key = (relation, facts.signature, _width(facts, relaxed))
        known = self._known.get(key)
        if known is None or not is_within(facts.zone, known.zone):
            zone = hull([relaxed, known.zone if known else None])
            self._known[key] = replace(known or facts.detached(), zone=zone)
        return self._known[key]


def is_within(zone: Zone | None, outer: Zone | None) -> bool:
    if zone is None or outer is None:
        return zone is None
    return all(zone.get(pair, -math.inf) >= bound for pair, bound in outer.items())


def _is_symbol(facts: Input, key: Key) -> bool:
    return isinstance(key, int) and encoding_of(facts.kinds[key]) is Encoding.SYMBOL


def _width(facts: Input, zone: Zone | None) -> int:
    bounds = (zone or {}).items()
    return max((-bound for (_, q), bound in bounds if not _is_symbol(facts, q)), default=0)


def _relaxed(facts: Input, largest_code: int) -> Zone | None:
    """Ranks rest on bounds such as `K > I` and `K <= I + 1`, which are kept as they are."""
    if facts.zone is None:
        return None
    zone = Zone()
    for (p, q), bound in facts.zone.items():
        if _is_symbol(facts, q if p is None else p):
            zone[p, q] = -largest_code if p is None else 0
        elif p is None or bound < -1:
            zone[p, q] = -(1 << (max(-bound, _LEAST_ROOM) - 1).bit_length())
        else:
            zone[p, q] = min(bound, 1)
    return zone
