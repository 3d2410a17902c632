"""What the tables that a reader makes mean beyond their rows. The defaults mean nothing more."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

# A relation's name and arity, and a position among its arguments.
Position = tuple[tuple[str, int], int]


@dataclass(frozen=True)
class WordClasses:
    """Entries of a lexicon that stand in for the words that it lacks."""

    lexicon: Position
    text: Position
    # Every class begins so.
    prefix: str
    # From how many entries each word of the lexicon has, and some words: each unknown one's class.
    stand_ins: Callable[[Mapping[str, int], Iterable[str]], dict[str, str]]


class Conventions:
    word_classes: WordClasses | None = None
    # Those that any program may call without being given them.
    functions: ClassVar[Mapping[str, Callable[..., Any]]] = {}

    def is_made_up(self, symbol: object) -> bool:
        """Whether a reader made it up to cut a long rule in pieces, so that it is never shown."""
        return False

    def stands_for(self, symbol: Any) -> Sequence[Any]:
        """The symbols that a made-up one replaces. Any other stands for itself."""
        return [symbol]

    def is_piece(self, args: Sequence[Any]) -> bool:
        """Whether an item is a made-up symbol's rule, or one of its constituents."""
        return bool(args) and self.is_made_up(args[0])

    def restored(self, args: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(part for arg in args for part in self.stands_for(arg))
