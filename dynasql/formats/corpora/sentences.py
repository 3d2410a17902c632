"""Text with one sentence a line."""

from __future__ import annotations

import re
from pathlib import Path

from dynasql.formats.corpora.trees import is_one_bracket, looks_like_trees, tree_sentences
from dynasql.formats.corpora.word_tables import Sentence, sentence_tables
from dynasql.formats.format_names import stated_format, suffix_of
from dynasql.formats.records import Lines, table_of
from dynasql.formats.spacing import KEEP_SPACES, fields, note_other_spaces
from dynasql.formats.text import read_text, source_name, warn
from dynasql.formats.undecoded import ignoring_bad_bytes
from dynasql.numerals import NUMBER
from dynasql.tables import Table

_OTHER_FORMATS = {
    r"1(-\d+)?(\t[^\t]+){9}$": ("CoNLL-U", "--conllu"),
    r"\(\(\('|VERSION=\d": ("a lattice", "--lattices"),
    r"-DOCSTART-\s": ("a CoNLL file", "--conllu"),
}


@ignoring_bad_bytes
def read_sentences(
    path: str | Path, encoding: str | None = None, format: str | None = None
) -> dict[str, Table]:
    """`word/3` and `end/1`. A sentence's `example` is its line number.

    If each line begins with a count, that is its `example_weight/0`.
    """
    format = stated_format("sentences", path, format)
    if format == "trees" or (format is None and str(path) != "-" and Path(path).is_dir()):
        return tree_sentences(path, encoding)
    text = read_text(path, encoding, stray_cr=True)
    if format is None and looks_like_trees(text, path):
        return tree_sentences(path, encoding, text)
    lines = Lines(text, source_name(path))
    if format == "tokens":
        tokens = ((n, fields(line)) for n, line in enumerate(lines.lines, 1))
        return sentence_tables(
            [Sentence(n, n, words) for n, words in tokens if words], lines.origin
        )
    sentences = [Sentence(n, n, line.split()) for n, line in lines.filled()]
    if format != "text":
        note_other_spaces(lines, KEEP_SPACES)
    if format is None and sentences:
        _warn_of_other_formats(lines)
        is_counted = suffix_of(path) == ".yld" and all(
            NUMBER.fullmatch(words[0]) for *_, words in sentences
        )
        format = "counted" if is_counted else "text"
    if format != "counted":
        return sentence_tables(sentences, lines.origin)
    counts = [(n, float(lines.number(n, words[0], "count")), n) for _, n, words in sentences]
    for n, count, _ in counts:
        if count < 0:
            lines.fault(n, "a count cannot be negative")
    lines.check()
    tables = sentence_tables([s._replace(words=s.words[1:]) for s in sentences], lines.origin)
    columns = {"example": "BIGINT", "weight": "DOUBLE"}
    return tables | {"example_weight/0": table_of(columns, counts, lines.origin)}


def _warn_of_other_formats(lines: Lines) -> None:
    n, line = next((each for each in lines.filled() if each[1][0] != "#"), (0, ""))
    if is_one_bracket(line):
        hint = "say which with --read-as trees or text"
        warn("this may be a tree, but is read as words", lines.place(n), hint)
    for sign, (kind, flag) in _OTHER_FORMATS.items():
        if re.match(sign, line):
            warn(f"this looks like {kind}, but is read as words", lines.place(n), f"use {flag}")
