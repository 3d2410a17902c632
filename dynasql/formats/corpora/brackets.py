"""Partly bracketed text, `((the dog) (:VP barks))`, and Penn trees."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dynasql.errors import Place, Problem, raise_all
from dynasql.formats.corpora.word_tables import Sentence, sentence_tables
from dynasql.formats.text import read_text, source_name, warn
from dynasql.tables import Column, Table

_WORD = r"(?:\\[()\\]|[^\s()])+"
_TOKEN = re.compile(rf"\((?::(?P<label>{_WORD}))?|\)|(?P<word>{_WORD})")
_PENN_TOKEN = re.compile(r"\(\s*(?P<label>[^\s()]+)?|\)|(?P<word>[^\s()]+)")
_ESCAPE = re.compile(r"\\([()\\])")
_TRACE = "-NONE-"
_PENN_HINT = "for Penn trees, where a label follows each opening bracket, pass --labelled"


class _Bracket(NamedTuple):
    start: int
    stop: int
    label: str | None


class _Opening(NamedTuple):
    start: int
    traces: int
    label: str | None
    line: int
    column: int


@dataclass
class Bracketing:
    line: int
    words: list[str] = field(default_factory=list)
    brackets: list[_Bracket] = field(default_factory=list)


def read_brackets(
    path: str | Path, encoding: str | None = None, labelled: bool = False
) -> dict[str, Table]:
    """`word/3`, `end/1`, `bracket/2` and `labelled_bracket/3`.

    With `labelled` the file holds Penn trees. They may run over several lines, so `example`
    counts them from 1; otherwise it is the line number.
    """
    origin = source_name(path)
    text = read_text(path, encoding)
    parsed = parse_brackets(text.split("\n"), origin, labelled)
    if not labelled and _looks_like_penn(text):
        warn(
            "these look like labelled trees, but labels are read as words",
            Place(origin),
            _PENN_HINT,
        )
    examples = {n if labelled else b.line: b for n, b in enumerate(parsed, 1)}
    tables = sentence_tables([Sentence(n, b.line, b.words) for n, b in examples.items()], origin)
    # A repeated bracket would be a repeated fact, and so double the weight of a parse.
    spans = {(n, i, k): b.line for n, b in examples.items() for i, k, _ in b.brackets}
    labels = {(n, x, i, k): b.line for n, b in examples.items() for i, k, x in b.brackets if x}
    for name, rows, names in (
        ("bracket/2", spans, ("example", "start", "stop")),
        ("labelled_bracket/3", labels, ("example", "label", "start", "stop")),
    ):
        columns = [
            Column(column, "VARCHAR" if column == "label" else "BIGINT", [row[i] for row in rows])
            for i, column in enumerate(names)
        ]
        tables[name] = Table(columns, origin, list(rows.values()))
    return tables


def parse_brackets(lines: Sequence[str], origin: str, penn: bool) -> list[Bracketing]:
    sentences: list[Bracketing] = []
    openings: list[_Opening] = []
    problems: list[Problem] = []
    traces = 0  # Dropped so far. A bracket that held only traces goes with them.

    def report(message: str, line: int, column: int, hint: str = "") -> None:
        problems.append(Problem(message, Place(origin, line, column, text=lines[line - 1]), hint))

    word_hint = "write a bracket that is a word as " + ("-LRB- or -RRB-" if penn else r"\( or \)")
    for number, line in enumerate(lines, 1):
        if line.strip() and not openings:
            sentences.append(Bracketing(number))
        for token in (_PENN_TOKEN if penn else _TOKEN).finditer(line):
            (label, word), words, column = token.groups(), sentences[-1].words, token.start() + 1
            text = word or label
            if text and not penn:
                text = _ESCAPE.sub(r"\1", text)
            if word:
                if penn and openings and openings[-1].label == _TRACE:
                    traces += 1
                else:
                    words.append(text)
            elif label or token[0] != ")":
                openings.append(_Opening(len(words), traces, text, number, column))
            elif not openings:
                report("this bracket closes nothing", number, column, word_hint)
            elif (opening := openings.pop()).start < len(words):
                sentences[-1].brackets.append(_Bracket(opening.start, len(words), opening.label))
            elif opening.traces == traces:
                report("these brackets hold no words", opening.line, opening.column, word_hint)
        if openings and (not penn or number == len(lines)):
            hint = word_hint if penn else f"{word_hint}; {_PENN_HINT}"
            report("this bracket is never closed", openings[0].line, openings[0].column, hint)
            openings.clear()
    raise_all(problems)
    return sentences


def _looks_like_penn(text: str) -> bool:
    """Whether brackets nest, and every word is alone under what could be a tag."""
    return bool(re.search(r"\([A-Z][^\s()]*\s*\(", text)) and not re.search(
        r"\([a-z]|\)\s*[^\s()]|\([^\s()]+\s+[^\s()]+\s+[^\s)]", text
    )
