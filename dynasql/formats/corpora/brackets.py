"""Partly bracketed text, `((the dog) (:VP barks))`, and Penn trees."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dynasql.errors import DynaError, Place, Problem, counted, raise_all
from dynasql.formats.corpora.tree_words import has_untagged_traces, is_untagged_trace
from dynasql.formats.corpora.word_tables import Sentence, sentence_tables
from dynasql.formats.records import Lines
from dynasql.formats.spacing import OTHER_SPACE, note_other_spaces
from dynasql.formats.text import read_text, source_name, warn
from dynasql.formats.undecoded import ignoring_bad_bytes
from dynasql.tables import Column, Table

_WORD = r"(?:\\[()\\]|[^\s()])+"
_TOKEN = re.compile(rf"\((?::(?P<label>{_WORD}))?|\)|(?P<word>{_WORD})")
# A leaf may hold a no-break or other Unicode space, or be one.
_PENN_FORM = (
    r"\((?:\s*(?P<label>{0}))?|\)"
    r"|(?P<word>{0}(?:{1}++{0})*|(?<=[^\s()] ){1}++(?=\)))"
)
_PENN_TOKEN = re.compile(_PENN_FORM.format(r"[^\s()]++", OTHER_SPACE.pattern))
# NLTK also lets a backslash keep a bracket in a leaf.
_ESCAPING_TOKEN = re.compile(_PENN_FORM.format(r"(?:\\[()]|[^\s()])++", OTHER_SPACE.pattern))
_SPACED_LABEL = re.compile(rf"\([^\s()]++{OTHER_SPACE.pattern}")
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


@ignoring_bad_bytes
def read_brackets(
    path: str | Path, encoding: str | None = None, labelled: bool = False
) -> dict[str, Table]:
    """`word/3`, `end/1`, `bracket/2` and `labelled_bracket/3`.

    With `labelled` the file holds Penn trees. They may run over several lines, so `example`
    counts them from 1; otherwise it is the line number.
    """
    origin = source_name(path)
    text = read_text(path, encoding, stray_cr=True)
    parsed = parse_penn(text, origin) if labelled else _parse(text, origin, _TOKEN)
    if not labelled:
        note_other_spaces(Lines(text, origin), "if it is part of a word, write _ in its place")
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


def parse_penn(text: str, origin: str) -> list[Bracketing]:
    """A backslash is an escape only if the brackets match in no other way."""
    if not text.isascii() and _SPACED_LABEL.search(text):  # As pasted from a web page.
        text = OTHER_SPACE.sub(" ", text)
    try:
        return _parse(text, origin, _PENN_TOKEN)
    except DynaError:
        if not re.search(r"\\[()]", text):
            raise
    return _parse(text, origin, _ESCAPING_TOKEN)


def _parse(text: str, origin: str, tokens: re.Pattern[str]) -> list[Bracketing]:
    lines, penn = text.split("\n"), tokens is not _TOKEN
    is_untagged = penn and has_untagged_traces(text)
    untagged: list[tuple[str, Place]] = []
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
        for token in tokens.finditer(line):
            (label, word), words, column = token.groups(), sentences[-1].words, token.start() + 1
            name = word or label
            if name and not penn:
                name = _ESCAPE.sub(r"\1", name)
            if word:
                if penn and openings and openings[-1].label == _TRACE:
                    traces += 1
                elif is_untagged and openings and is_untagged_trace(word, openings[-1].label or ""):
                    traces += 1
                    untagged.append((word, Place(origin, number, column, len(word), line)))
                else:
                    words.append(name)
            elif label or token[0] != ")":
                openings.append(_Opening(len(words), traces, name, number, column))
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
    for word, place in untagged[:1]:
        message = (
            f"{word} is read as a trace, and dropped ({counted(len(untagged), 'trace')} in all)"
        )
        warn(
            message,
            place,
            f"to keep it as a word, tag the real traces {_TRACE}; then only those are dropped",
        )
    return sentences


def _looks_like_penn(text: str) -> bool:
    """Whether brackets nest, and every word is alone under what could be a tag."""
    return bool(re.search(r"\([A-Z][^\s()]*\s*\(", text)) and not re.search(
        r"\([a-z]|\)\s*[^\s()]|\([^\s()]+\s+[^\s()]+\s+[^\s)]", text
    )
