"""What can go wrong, as records with a place and a hint."""

from __future__ import annotations

import difflib
import sys
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

_EXCERPT_WIDTH = 100
_MOST_SHOWN = 20


@dataclass(frozen=True)
class Place:
    """A stretch of one line of a file. Lines and columns count from 1; 0 is unknown."""

    file: str
    line: int = 0
    column: int = 0
    width: int = 1
    text: str = ""

    def __str__(self) -> str:
        return ":".join([self.file, *(str(n) for n in (self.line, self.column) if n)])

    def excerpt(self) -> list[str]:
        """The line, cut to a readable width, with carets under the stretch."""
        if not self.text.strip():
            return []
        start = max(0, self.column - 1 - _EXCERPT_WIDTH * 2 // 3)
        shown = self.text[start : start + _EXCERPT_WIDTH]
        shown = "".join(c if c.isprintable() else " " for c in shown)
        lines = [f"{self.line:>5} | {shown}"]
        if self.column:
            offset = self.column - 1 - start
            carets = "^" * max(1, display_width(shown[offset : offset + self.width]))
            lines.append(f"{'':>5} | {' ' * display_width(shown[:offset])}{carets}")
        return lines


@dataclass(frozen=True)
class Problem:
    """One error or warning."""

    message: str
    place: Place | None = None
    hint: str = ""

    def __str__(self) -> str:
        lines = [self.message]
        if self.place:
            lines = [f"{self.place}: {self.message}", *self.place.excerpt()]
        if self.hint:
            lines.append(f"  hint: {self.hint}")
        return "\n".join(lines)


class DynaError(Exception):
    """The error that bad rules, data or options raise. Printing it shows each problem's place.

    Attributes:
        message (str): What the first problem is.
        hint (str): How to mend the first problem. It may be empty.
        file (str | None): The file that has the first problem, if it is known.
        line (int | None): The problem's line, from 1, if it is known.
        column (int | None): The problem's column, from 1, if it is known.
        problems (tuple): All the problems that the failing stage found. Each can be printed.
    """

    def __init__(self, message: str, place: Place | None = None, hint: str = "") -> None:
        super().__init__(message, place, hint)
        self.problems: tuple[Problem, ...] = (Problem(message, place, hint),)
        self.message = message
        self.hint = hint
        self.file = place.file if place else None
        self.line = (place.line or None) if place else None
        self.column = (place.column or None) if place else None

    def __str__(self) -> str:
        return "\n".join(self.paragraphs())

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback, which would bury the place in the rules."""
        return [f"DynaError: {paragraph}" for paragraph in self.paragraphs()]

    def adding(self, remark: str) -> DynaError:
        """This error, with more in its last hint."""
        *others, last = self.problems
        self.problems = (*others, replace(last, hint="; ".join(filter(None, [last.hint, remark]))))
        self.hint = self.problems[0].hint
        return self

    def paragraphs(self) -> list[str]:
        shown = [str(problem) for problem in self.problems[:_MOST_SHOWN]]
        if len(self.problems) > _MOST_SHOWN:
            shown.append(f"and {len(self.problems) - _MOST_SHOWN} more")
        return shown


class DynaWarning(UserWarning):
    """The warning about an inexact result, or about something allowed but probably not meant."""


class CaveatWarning(DynaWarning):
    """A result is not exact, or is very likely not the one meant. Even `--quiet` shows this."""


_HELD: ContextVar[list[tuple[Problem, bool]] | None] = ContextVar("held", default=None)
_GIVEN: ContextVar[set[str] | None] = ContextVar("given", default=None)


@contextmanager
def held_warnings() -> Iterator[list[tuple[Problem, bool]]]:
    """Gathers this thread's warnings, each with whether it is a caveat, in place of giving them."""
    held: list[tuple[Problem, bool]] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


@contextmanager
def warning_once() -> Iterator[None]:
    """Drops repeated warnings, for work that reads the same inputs several times."""
    token = _GIVEN.set(set())
    try:
        yield
    finally:
        _GIVEN.reset(token)


def warn(problem: Problem, is_caveat: bool = False) -> None:
    """Warn at the line of the caller's own code."""
    if (held := _HELD.get()) is not None:
        held.append((problem, is_caveat))
        return
    if (given := _GIVEN.get()) is not None:
        if str(problem) in given:
            return
        given.add(str(problem))
    frame = sys._getframe(1)  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("dynasql."):
        frame = frame.f_back
    # With no registry, a warning is not held back just because the same line gave it before.
    category = CaveatWarning if is_caveat else DynaWarning
    warnings.warn_explicit(
        str(problem),
        category,
        frame.f_code.co_filename,
        frame.f_lineno,
        frame.f_globals.get("__name__"),
    )


def warn_approximate(reason: str) -> None:
    warn(Problem(f"the result is approximate: {reason}"), is_caveat=True)


def raise_all(problems: Sequence[Problem]) -> None:
    """Raise one error holding every problem, if there are any."""
    if problems:
        first = problems[0]
        error = DynaError(first.message, first.place, first.hint)
        error.problems = tuple(dict.fromkeys(problems))
        raise error


def near_miss(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a slip for."""
    by_folded = {candidate.casefold(): candidate for candidate in sorted(known)}
    matches = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.7)
    return by_folded[matches[0]] if matches else None


def choose_from(name: str, known: Iterable[str]) -> str:
    """A hint for an unknown name: the near miss, if there is one, and the choices."""
    choices = sorted(known)
    guess = near_miss(name, choices)
    return (f"did you mean {guess}? " if guess else "") + f"choose from {', '.join(choices)}"


def one_of(name: str, known: Collection[str], what: str, place: Place | None) -> str:
    if name not in known:
        raise DynaError(f"unknown {what} {name}", place, choose_from(str(name), known))
    return name


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def display_width(text: str) -> int:
    """How many terminal cells the text fills."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
    )
