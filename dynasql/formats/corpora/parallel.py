"""Parallel text: two files whose lines correspond, or one with `source ||| target` lines."""

from __future__ import annotations

import re
from pathlib import Path

from dynasql.errors import DynaError, Place, counted
from dynasql.formats.corpora.word_tables import Sentence, sentence_tables
from dynasql.formats.format_names import stated_format
from dynasql.formats.records import Lines
from dynasql.formats.text import read_text, source_name, warn
from dynasql.tables import Table

_BARS = "|||"
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_COMMENT = re.compile(r"^;;;.*|\s#(\s.*|$)")
_Pair = tuple[int, str, str]


def read_parallel(
    path: str | Path,
    target: str | Path | None = None,
    encoding: str | None = None,
    format: str | None = None,
) -> dict[str, Table]:
    """`source_word/3`, `source_end/1`, `target_word/3` and `target_end/1`, by line number."""
    origins = source_name(path), source_name(path if target is None else target)
    text = read_text(path, encoding).rstrip("\n")
    format = stated_format("parallel", path, format)
    if target is None:
        read = _entries if format == "lexicon" else _split
        texts = read(Lines(text, origins[0]))
    elif format == "lexicon":
        raise DynaError("a lexicon is one file, not two", Place(origins[1]))
    else:
        texts = _paired(text, read_text(target, encoding), origins)
    pairs = [
        (
            n,
            _tokens(left, format in ("characters", "lexicon")),
            _tokens(right, format == "characters"),
        )
        for n, left, right in texts
        if left.strip() or right.strip()
    ]
    if lopsided := [n for n, left, right in pairs if not (left and right)]:
        message = f"one side of this pair is empty ({counted(len(lopsided), 'such pair')} in all)"
        warn(message, Place(origins[0], lopsided[0]), "are the lines in step?")
    sides = {
        "source": [Sentence(n, n, words) for n, words, _ in pairs],
        "target": [Sentence(n, n, words) for n, _, words in pairs],
    }
    return {
        f"{side}_{name}": table
        for (side, sentences), origin in zip(sides.items(), origins, strict=True)
        for name, table in sentence_tables(sentences, origin).items()
    }


def _tokens(side: str, as_characters: bool) -> list[str]:
    return list(side.strip()) if as_characters else side.split()


def _entries(lines: Lines) -> list[_Pair]:
    """A word and then its phones, as in CMUdict, where `read(2)` is a second way to say `read`."""
    entries = []
    for n, line in lines.filled():
        match _COMMENT.sub("", line).split(maxsplit=1):
            case [word, phones]:
                entries.append((n, _VARIANT.sub("", word), phones))
            case [_]:
                lines.fault(n, "expected a word and then its pronunciation")
    lines.check()
    return entries


def _paired(source: str, target: str, origins: tuple[str, str]) -> list[_Pair]:
    left, right = (text.rstrip().split("\n") for text in (source, target))
    if len(left) != len(right):
        raise DynaError(
            f"this file has {counted(len(left), 'line')}, but {origins[1]} has {len(right):,}",
            Place(origins[0]),
            "each line must be the translation of the same line in the other file",
        )
    return [(n, a, b) for n, (a, b) in enumerate(zip(left, right, strict=True), 1)]


def _split(lines: Lines) -> list[_Pair]:
    separator = _BARS if any(_BARS in line for line in lines.lines) else "\t"
    if not any(separator in line for line in lines.lines) and (top := next(lines.filled(), None)):
        message = f"no line has {_BARS} or a tab between its two sides"
        raise DynaError(message, lines.place(top[0]), "or give a file for each language")
    pairs = []
    for n, _ in lines.filled():
        sides = [side.strip() for side in lines.lines[n - 1].split(separator)]
        if len(sides) < 2 or any(sides[2:]):
            lines.fault(n, f"expected two sides, with one {separator.strip() or 'tab'} between")
        else:
            pairs.append((n, sides[0], sides[1]))
    lines.check()
    return pairs
