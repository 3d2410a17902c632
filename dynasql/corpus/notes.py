"""Warnings from many shards, each kind said once."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from dynasql.errors import Problem, warn
from dynasql.inference.diagnosis import Underived

_PARTICULARS = re.compile(r"""(?s)\d[\d,.e+-]*( examples?| unknown words?)?|['"].*|\n.*""")
_MOST_NAMED = 5
# Any counts in such a warning are those of the first shard that gave it.
_IN_SHARDS = "in one shard or more: "


def kind_of(message: str) -> str:
    return _PARTICULARS.sub("", message)


@dataclass(frozen=True)
class Note:
    text: str
    is_caveat: bool = False
    # For examples with no derivation, of the item in `text`: how many, the first few, and a hint.
    underived: int = 0
    first: Sequence[str] = ()
    hint: str = ""

    @staticmethod
    def of(problem: Problem, is_caveat: bool = False) -> Note:
        if isinstance(problem, Underived):
            return Note(problem.item, is_caveat, problem.count, problem.first, problem.hint)
        return Note(str(problem), is_caveat)

    @property
    def kind(self) -> str:
        return self.text if self.underived else kind_of(self.text)

    def problem(self, examples: int) -> Problem:
        if self.underived:
            return Underived.of(self.text, self.underived, self.first, examples, self.hint)
        return Problem(self.text)


def merged(notes: Iterable[Note]) -> list[Note]:
    kinds: dict[str, Note] = {}
    for note in notes:
        if (old := kinds.get(note.kind)) is None:
            kinds[note.kind] = note
        else:
            count, first = old.underived + note.underived, _earliest([*old.first, *note.first])
            kinds[note.kind] = replace(
                old, underived=count, first=first, hint=old.hint or note.hint
            )
    return list(kinds.values())


def _earliest(ids: Sequence[str]) -> list[str]:
    are_numbers = all(re.fullmatch(r"-?[0-9]+", each) for each in ids)
    return sorted(ids, key=int if are_numbers else str)[:_MOST_NAMED]


class Announcer:
    def __init__(self) -> None:
        self.said: dict[str, Problem] = {}

    def say(self, notes: Iterable[Note], examples: int, is_partial: bool) -> None:
        """Those of a new kind. They are `partial` if there are several shards."""
        for note in notes:
            if note.kind not in self.said:
                problem = note.problem(examples)
                if is_partial and not note.underived:
                    problem = replace(problem, message=_IN_SHARDS + problem.message)
                self.said[note.kind] = problem
                warn(problem, note.is_caveat)
