"""The instances that earlier runs have joined, for runs in which only weights differ."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from dynasql.syntax.tree import Relation

if TYPE_CHECKING:
    from dynasql.engine.sweep.joining import Joined

# The share of the memory limit that kept instances may take.
KEPT_SHARE = 0.25


@dataclass(frozen=True)
class _Kept:
    # Each example's place in its batch.
    places: Mapping[int, int]
    joined: Mapping[Hashable, Joined]


@dataclass
class Reuse:
    # The inputs whose weights change from run to run.
    varying: frozenset[Relation]
    # About how many runs there will be.
    runs: int
    _kept: list[_Kept] = field(default_factory=list)

    @property
    def size(self) -> int:
        """In bytes."""
        return sum(each.size for kept in self._kept for each in kept.joined.values())

    def keep(self, examples: Sequence[int], joined: Mapping[Hashable, Joined], memory: int) -> None:
        if self.size + sum(each.size for each in joined.values()) <= KEPT_SHARE * memory:
            self._kept.append(_Kept({example: n for n, example in enumerate(examples)}, joined))

    def shared(self, keys: Collection[Hashable]) -> dict[Hashable, Joined]:
        """The instances of structures that depend on no example. Empty unless all are kept."""
        found = (kept for kept in self._kept if kept.joined.keys() >= set(keys))
        return next((dict(kept.joined) for kept in found), {})

    def batches(
        self, keys: Collection[Hashable], examples: Collection[int]
    ) -> Iterator[tuple[list[int], dict[Hashable, Joined]]]:
        """Those of the examples for which all these structures' instances are kept."""
        waiting = set(examples)
        for kept in [kept for kept in self._kept if kept.joined.keys() >= set(keys)]:
            if batch := sorted(waiting & kept.places.keys()):
                waiting.difference_update(batch)
                places = [kept.places[example] for example in batch]
                yield batch, {key: kept.joined[key].of_examples(places) for key in keys}
