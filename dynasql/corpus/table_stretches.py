"""A large file of rows, read a stretch at a time by the reader that reads small files whole.

Each stretch is given with the file's first lines before it, so that the reader judges the
separator, the header and the titles alike every time. The rows of those lines are then dropped.
"""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace

from dynasql.corpus.notes import kind_of
from dynasql.errors import DynaError, Place, Problem, held_warnings, raise_all, warn
from dynasql.formats.format_names import FileName
from dynasql.formats.text import further_down, read_blocks, source_name
from dynasql.tables import Table

_HEAD_LINES = 1000
_HEAD_CHARACTERS = 1 << 17
# A quote that stays open for so long is taken for an ordinary character.
_LONGEST_QUOTED = 1 << 21
_LONE_CR = re.compile(r"\r(?![\r\n])")


class IrregularError(DynaError):
    """Only reading the whole file can settle what it means."""


class TableStretches:
    def __init__(self, file: FileName, encoding: str | None) -> None:
        self._file, self._texts = file, _whole_rows(read_blocks(file, encoding, exact=True))
        self.origin = source_name(file)
        self._first = next(self._texts, "")
        self.head = _head(self._first)
        self._head_lines = self.head.count("\n")

    def irregular(self, what: str) -> IrregularError:
        return IrregularError(what, Place(self.origin))

    def tables(self, read: Callable[[FileName], Table]) -> Iterator[Table]:
        if not self.head.strip() or _LONE_CR.search(self.head):
            raise self.irregular("its first lines do not end in the usual way")
        said: set[str] = set()
        keeps_quotes: set[bool] = set()
        text, skipped, before = self._first, 0, 0
        while text:
            part = FileName(self._file)
            part.text, part.read_as = self.head + text if skipped else text, self._file.read_as
            try:
                with held_warnings() as held:
                    table = read(part)
            except DynaError as error:
                raise_all([self._placed(each, before - skipped) for each in error.problems])
            for problem, is_caveat in held:
                if (kind := kind_of(problem.message)) not in said:
                    said.add(kind)
                    warn(self._placed(problem, before - skipped), is_caveat)
            if '"' in text:
                keeps_quotes.add(_quotes_in(table) >= part.text.count('"'))
            if len(keeps_quotes) > 1:
                raise self.irregular("only some of its quotes pair up")
            start = bisect_right(table.lines or (), skipped)
            yield replace(
                table, columns=[replace(c, values=c.values[start:]) for c in table.columns]
            )
            before += text.count("\n")
            text, skipped = next(self._texts, ""), self._head_lines

    def _placed(self, problem: Problem, lines: int) -> Problem:
        is_in_head = not problem.place or problem.place.line <= self._head_lines
        return problem if is_in_head else further_down(problem, lines)


def _whole_rows(blocks: Iterator[str]) -> Iterator[str]:
    """A quoted cell may have several lines."""
    text = ""
    for block in blocks:
        text += block
        if end := len(text) if len(text) > _LONGEST_QUOTED else _end_of_rows(text, len(text)):
            yield text[:end]
            text = text[end:]
    if text:
        yield text


def _end_of_rows(text: str, end: int) -> int:
    """The last start of a line, up to this one, that is outside quotes."""
    quotes = text.count('"', 0, end)
    while quotes % 2:
        start = text.rfind("\n", 0, end - 1) + 1
        quotes, end = quotes - text.count('"', start, end), start
    return end


def _head(text: str) -> str:
    lines = text[: text.rfind("\n", 0, _HEAD_CHARACTERS) + 1].split("\n", _HEAD_LINES)[:-1]
    end = sum(map(len, lines)) + len(lines)
    closed = _end_of_rows(text, end)
    return text[: closed if 2 * closed > end else end]


def _quotes_in(table: Table) -> int:
    texts = (column.values for column in table.columns if column.type == "VARCHAR")
    return sum(
        "".join(filter(None, each)).count('"') for each in (*texts, [c.name for c in table.columns])
    )
