"""Text with one sentence a line."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dynasql.errors import Place
from dynasql.formats.kinds import stated_format, suffix_of
from dynasql.formats.records import Lines, table_of
from dynasql.formats.text import read_text, source_name, warn
from dynasql.formats.weights import NUMBER
from dynasql.tables import Column, Table

_OTHER_FORMATS = {
    r"1(-\d+)?(\t[^\t]+){9}$": ("CoNLL-U", "--conllu"),
    r"\(\(\('|VERSION=\d": ("a lattice", "--lattices"),
}


class Sentence(NamedTuple):
    example: int
    line: int
    words: Sequence[str]


def read_sentences(
    path: str | Path, encoding: str | None = None, format: str | None = None
) -> dict[str, Table]:
    """`word/3` and `end/1`. A sentence's `example` is its line number.

    If each line begins with a count, that is its `example_weight/0`.
    """
    from dynasql.formats.trees import looks_like_trees, tree_sentences

    format = stated_format("sentences", path, format)
    if format == "trees" or (format is None and str(path) != "-" and Path(path).is_dir()):
        return tree_sentences(path, encoding)
    text = read_text(path, encoding)
    if format is None and looks_like_trees(text):
        return tree_sentences(path, encoding, text)
    lines = Lines(text, source_name(path))
    sentences = [Sentence(n, n, line.split()) for n, line in lines.filled()]
    if format is None and sentences:
        _warn_of_other_formats(lines)
        is_counted = suffix_of(path) == ".yld" and all(
            NUMBER.fullmatch(words[0]) for *_, words in sentences
        )
        format = "counted" if is_counted else "text"
    if format != "counted":
        return sentence_tables(sentences, lines.origin)
    counts = [(n, float(lines.number(n, words[0], "count")), n) for n, _, words in sentences]
    for n, count, _ in counts:
        if count < 0:
            lines.fault(n, "a count cannot be negative")
    lines.check()
    tables = sentence_tables([s._replace(words=s.words[1:]) for s in sentences], lines.origin)
    columns = {"example": "BIGINT", "weight": "DOUBLE"}
    return tables | {"example_weight/0": table_of(columns, counts, lines.origin)}


def _warn_of_other_formats(lines: Lines) -> None:
    n, line = next((each for each in lines.filled() if each[1][0] != "#"), (0, ""))
    for sign, (kind, flag) in _OTHER_FORMATS.items():
        if re.match(sign, line):
            warn(f"this looks like {kind}, but is read as words", lines.place(n), f"use {flag}")


def sentence_tables(sentences: Sequence[Sentence], origin: str) -> dict[str, Table]:
    """`word/3` and `end/1`, for sentences from any format."""
    if not sentences:
        warn("the file holds no sentences", Place(origin))
    word = [
        Column("example", "BIGINT", [s.example for s in sentences for _ in s.words]),
        Column("word", "VARCHAR", [word for s in sentences for word in s.words]),
        Column("start", "BIGINT", [i for s in sentences for i in range(len(s.words))]),
        Column("stop", "BIGINT", [i + 1 for s in sentences for i in range(len(s.words))]),
    ]
    end = [
        Column("example", "BIGINT", [s.example for s in sentences]),
        Column("length", "BIGINT", [len(s.words) for s in sentences]),
    ]
    return {
        "word/3": Table(word, origin, [s.line for s in sentences for _ in s.words], is_corpus=True),
        "end/1": Table(end, origin, [s.line for s in sentences]),
    }
