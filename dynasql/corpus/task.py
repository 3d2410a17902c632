"""What is computed from a corpus: each shard is prepared and mapped, and their values combined."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from dynasql.corpus.notes import Note, merged
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError
from dynasql.inference.binding import Bound

_BYTES_PER_SHARD, _BYTES_PER_FACT = 4_000_000, 100
T = TypeVar("T")
ExampleId = int | str


class Task(ABC, Generic[T]):
    @abstractmethod
    def prepare(self, bound: Bound, settings: Settings) -> Any:
        """What `map` needs of a shard."""

    @abstractmethod
    def map(self, prepared: Any, examples: Sequence[int] | None) -> T:
        """From the shard's examples with these indexes, or from all."""

    @abstractmethod
    def combine(self, values: Sequence[T]) -> T:
        """From those of two or more separate sets of examples."""

    @property
    def kind(self) -> Hashable | None:
        """If it has one, later tasks of that kind may use what this one has prepared."""
        return None

    def size(self, prepared: Any) -> int:
        """The bytes that it takes to keep that."""
        return 0

    def forgives(self, error: DynaError) -> bool:
        """Whether a job goes on without an example that fails so."""
        return True


@dataclass(frozen=True)
class Failure:
    example: ExampleId
    reason: str


@dataclass(frozen=True)
class Done(Generic[T]):
    """What some examples gave. It has no value if all of them failed."""

    value: T | None = None
    failures: Sequence[Failure] = ()
    notes: Sequence[Note] = ()
    examples: int = 0
    seconds: float = 0
    # As in `Engine`.
    work: float = 0
    growth: int = 1
    # Where each shard has been kept.
    homes: Mapping[str, Hashable] = field(default_factory=dict)


def combined(task: Task[T], *parts: Done[T]) -> Done[T]:
    values = [part.value for part in parts if part.value is not None]
    return Done(
        task.combine(values) if len(values) > 1 else next(iter(values), None),
        sorted((each for part in parts for each in part.failures), key=lambda each: each.example),
        merged(note for part in parts for note in part.notes),
        sum(part.examples for part in parts),
        sum(part.seconds for part in parts),
        sum(part.work for part in parts),
        max((part.growth for part in parts), default=1),
        {key: home for part in parts for key, home in part.homes.items()},
    )


class Corpus(ABC):
    """A program and its examples."""

    # The program with all of its examples, or with a few.
    bound: Bound
    examples: int

    @abstractmethod
    def total(self, task: Task[T], ranks: Sequence[int] | None = None) -> T | None:
        """Over the examples with these ranks by size, or over all. None if all of them failed."""


class LoadedShard(Corpus):
    """Examples in a store. A run in one process has one such shard, and nothing more."""

    def __init__(self, bound: Bound, settings: Settings) -> None:
        self.bound, self._settings = bound, settings
        self.examples = len(bound.store.example_sizes)
        self._prepared: dict[Hashable, tuple[Task[Any], Any]] = {}

    def total(self, task: Task[T], ranks: Sequence[int] | None = None) -> T:
        if task.kind is None:
            return task.map(task.prepare(self.bound, self._settings), ranks)
        if task.kind not in self._prepared:
            self._prepared[task.kind] = task, task.prepare(self.bound, self._settings)
        return task.map(self._prepared[task.kind][1], ranks)

    @property
    def size(self) -> int:
        """About how many bytes it holds."""
        prepared = sum(task.size(each) for task, each in self._prepared.values())
        return prepared + _BYTES_PER_SHARD + _BYTES_PER_FACT * sum(self.bound.store.example_sizes)
