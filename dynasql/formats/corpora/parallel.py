"""Parallel text: two files whose lines correspond, or one with `source ||| target` lines."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

from dynasql.errors import DynaError, Place, counted
from dynasql.formats.corpora.word_tables import Sentence, sentence_tables
from dynasql.formats.format_names import stated_format
from dynasql.formats.records import Lines
from dynasql.formats.spacing import KEEP_SPACES, fields, note_other_spaces
from dynasql.formats.text import read_text, source_name, warn
from dynasql.formats.undecoded import ignoring_bad_bytes
from dynasql.tables import Table

_BARS = "|||"
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_COMMENT = re.compile(r"^;;;.*|\s#(\s.*|$)")
_LONE_BARS = re.compile(r"(?<!\S)\|\|\|(?!\S)")
_Splitter = Callable[[str], list[str]]
_Pair = tuple[int, str, str]


@ignoring_bad_bytes
def read_parallel(
    path: str | Path,
    target: str | Path | None = None,
    encoding: str | None = None,
    format: str | None = None,
) -> dict[str, Table]:
    """`source_word/3`, `source_end/1`, `target_word/3` and `target_end/1`, by line number."""
    origins = source_name(path), source_name(path if target is None else target)
    format = stated_format("parallel", path, format)
    if target is not None and format == "lexicon":
        raise DynaError("a lexicon is one file, not two", Place(origins[1]))
    files = [
        Lines(read_text(file, encoding, stray_cr=True), source_name(file))
        for file in ((path,) if target is None else (path, target))
    ]
    if target is None:
        texts = _entries(files[0]) if format == "lexicon" else _split(files[0])
    else:
        texts = _paired(*files)
    for lines in files if format is None else ():
        note_other_spaces(lines, KEEP_SPACES)
    split_left, split_right = _SPLITTERS.get(format or "", (str.split, str.split))
    pairs = [(n, split_left(left), split_right(right)) for n, left, right in texts]
    pairs = [(n, left, right) for n, left, right in pairs if left or right]
    if lopsided := [n for n, left, right in pairs if not (left and right)]:
        message = f"one side of this pair is empty ({counted(len(lopsided), 'such pair')} in all)"
        warn(
            message,
            Place(origins[0], lopsided[0]),
            "check that the two sides are aligned line by line",
        )
    sides = {
        "source": [Sentence(n, n, words) for n, words, _ in pairs],
        "target": [Sentence(n, n, words) for n, _, words in pairs],
    }
    return {
        f"{side}_{name}": table
        for (side, sentences), origin in zip(sides.items(), origins, strict=True)
        for name, table in sentence_tables(sentences, origin).items()
    }


def _characters(side: str) -> list[str]:
    return list(side.strip())


_SPLITTERS: dict[str, tuple[_Splitter, _Splitter]] = {
    "tokens": (fields, fields),
    "characters": (_characters, _characters),
    "lexicon": (_characters, str.split),
}


def _entries(lines: Lines) -> list[_Pair]:
    """A word and then its phones, as in CMUdict, where `read(2)` is a second way to say `read`."""
    entries = []
    for n, line in lines.filled():
        entry = _COMMENT.sub("", line)
        # Before a tab, a word may hold spaces.
        match entry.split("\t", 1) if "\t" in entry.strip() else entry.split(maxsplit=1):
            case [word, phones]:
                entries.append((n, _VARIANT.sub("", word.strip()), phones))
            case [_]:
                lines.fault(n, "expected a word and then its pronunciation")
    lines.check()
    return entries


def _paired(source: Lines, target: Lines) -> list[_Pair]:
    """Blank lines at the end count only if the files then have as many lines as each other."""
    left, right = (
        each.lines[: len(each.lines) - (not each.lines[-1])] for each in (source, target)
    )
    if len(left) != len(right):
        left, right = ("\n".join(side).rstrip().split("\n") for side in (left, right))
    if len(left) != len(right):
        raise DynaError(
            f"this file has {counted(len(left), 'line')}, but {target.origin} has {len(right):,}",
            Place(source.origin),
            "each line must be the translation of the same line in the other file",
        )
    return [(n, a, b) for n, (a, b) in enumerate(zip(left, right, strict=True), 1)]


def _split(lines: Lines) -> list[_Pair]:
    separator = _BARS if any(_BARS in line for line in lines.lines) else "\t"
    if not any(separator in line for line in lines.lines) and (top := next(lines.filled(), None)):
        message = f"no line has {_BARS} or a tab between its two sides"
        raise DynaError(
            message, lines.place(top[0]), "separate the two sides, or give a file for each language"
        )
    pairs = []
    for n, _ in lines.filled():
        line = lines.lines[n - 1]
        sides = line.split(separator)
        if len(sides) > 2 and separator == _BARS:  # Bars inside a word are part of it.
            sides = _LONE_BARS.split(line)
        if len(sides) < 2 or any(map(str.strip, sides[2:])):
            lines.fault(n, f"expected two sides, with one {separator.strip() or 'tab'} between")
        else:
            pairs.append((n, sides[0], sides[1]))
    lines.check()
    return pairs
