"""Bounds on integers and on their differences."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from dynasql.analysis.linear_forms import Linear
from dynasql.syntax.tree import Const, Item, Node, Op, Test

# A variable's name, an argument position, or None for the number zero.
Key = str | int | None


class Zone(dict[tuple[Key, Key], int]):
    """`zone[p, q]` is a number that `p - q` is never below. A missing pair is unbounded."""

    def tighten(self, p: Key, q: Key, bound: float) -> bool:
        if bound <= self.get((p, q), -math.inf):
            return False
        self[p, q] = int(bound)
        return True

    def confine(self, key: Key, low: float, high: float) -> None:
        self.tighten(key, None, low)
        self.tighten(None, key, -high)

    def interval(self, key: Key) -> tuple[float, float]:
        return self.get((key, None), -math.inf), -self.get((None, key), -math.inf)

    def close(self, keys: Sequence[Key]) -> None:
        """Derive all that follows among these keys and zero."""
        everything = [None, *keys]
        for middle in everything:
            above = [(p, self[p, middle]) for p in everything if (p, middle) in self]
            below = [(q, self[middle, q]) for q in everything if (middle, q) in self]
            for p, first in above:
                for q, second in below:
                    if p != q or first + second > 0:
                        self.tighten(p, q, first + second)

    def is_contradictory(self) -> bool:
        return any(
            bound > 0 if p == q else bound + self.get((q, p), -math.inf) > 0
            for (p, q), bound in self.items()
        )

    def lowest(self, form: Linear) -> float:
        """A number that the form is never below."""
        if sum(map(abs, form.terms.values())) > 8:
            return form.constant + sum(
                c * self.interval(name)[c < 0] for name, c in form.terms.items()
            )
        added = [name for name, c in form.terms.items() for _ in range(c)]
        taken = [name for name, c in form.terms.items() for _ in range(-c)]
        return form.constant + self._best_pairing(added, taken)

    def highest(self, form: Linear) -> float:
        return -self.lowest(form.scaled(-1))

    def _best_pairing(self, added: list[str], taken: list[str]) -> float:
        if not added:
            return sum(self.get((None, name), -math.inf) for name in taken)
        first, rest = added[0], added[1:]
        best = self.get((first, None), -math.inf) + self._best_pairing(rest, taken)
        for n, name in enumerate(taken):
            if (first, name) in self:
                others = self._best_pairing(rest, taken[:n] + taken[n + 1 :])
                best = max(best, self[first, name] + others)
        return best

    def assume(self, form: Linear) -> bool:
        """Take in that the form is not negative. True if that told anything new."""
        added = [None, *(name for name, c in form.terms.items() if c == 1)]
        taken = [None, *(name for name, c in form.terms.items() if c == -1)]
        news = False
        for p in added:
            for q in taken:
                rest = form.without(*(name for name in (p, q) if name))
                if (p or q) or not form.terms:
                    news |= self.tighten(p, q, -self.highest(rest))
        for name, c in form.terms.items():
            if abs(c) > 1 and math.isfinite(rest_high := self.highest(form.without(name))):
                bound = -(int(rest_high) // abs(c))
                news |= (
                    self.tighten(name, None, bound) if c > 0 else self.tighten(None, name, bound)
                )
        return news


def hull(zones: Iterable[Mapping[tuple[Key, Key], int] | None]) -> Zone | None:
    """The bounds that hold in all of the zones. None is the empty zone."""
    present = [zone for zone in zones if zone is not None]
    if not present:
        return None
    shared = [pair for pair in present[0] if all(pair in zone for zone in present)]
    return Zone({pair: min(zone[pair] for zone in present) for pair in shared})


def difference_tests(zone: Zone, item: Item, integers: Sequence[int]) -> Iterator[Node]:
    """What a zone over an item's positions says of their differences, beyond their own bounds."""
    for p, q in itertools.permutations(integers, 2):
        bound = zone.get((p, q), -math.inf)
        if bound > zone.interval(p)[0] - zone.interval(q)[1]:
            yield Test(">=", (Op("-", (item.args[p], item.args[q])), Const(bound)))
