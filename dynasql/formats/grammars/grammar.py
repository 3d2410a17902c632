"""A context-free grammar in the shape its author gave it, whatever the file format."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dynasql.numerals import log_of


class Symbol(NamedTuple):
    """Terminals and nonterminals are separate name spaces."""

    name: str
    terminal: bool = False


Shape = tuple[str, tuple[Symbol, ...]]


@dataclass(frozen=True)
class Production:
    """`log_weight` is set where the source held a log, or a weight that no double can hold.

    It is then the log of the true magnitude, and `weight` is only the nearest double.
    """

    parent: str
    children: tuple[Symbol, ...]
    weight: float = 1.0
    pseudocount: float | None = None
    line: int = 0
    log_weight: float | None = None

    @property
    def shape(self) -> Shape:
        """The rule without its numbers."""
        return self.parent, self.children

    @property
    def log_magnitude(self) -> float:
        return log_of(self.weight) if self.log_weight is None else self.log_weight


@dataclass(frozen=True)
class Grammar:
    """`origin` names the file for messages, and `format` is the one to write it back in."""

    start: str
    rules: Sequence[Production]
    origin: str = ""
    format: str = "lt"
