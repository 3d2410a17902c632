"""Grammar files: the one place that picks a format."""

from __future__ import annotations

import re
from collections import Counter
from itertools import islice
from pathlib import Path

from dynasql.formats.format_names import stated_format, suffix_of
from dynasql.formats.grammars.grammar import Grammar
from dynasql.formats.text import read_text, source_name
from dynasql.formats.undecoded import ignoring_bad_bytes

_SAMPLE_LINES = 200
SUFFIXES = {".lt": "lt", ".cfg": "cfg", ".pcfg": "pcfg", ".lines": "lines"}
_BERKELEY_SUFFIXES = (".grammar", ".binary", ".unary", ".lexicon")
# The line above the lexicon, or a header of settings.
_BUBS = re.compile(r"^[^\S\n]*+=++\s*+LEXICON\s*+=|\A(?:\w+=\S*+ +)*start=\S", re.MULTILINE)
# A line speaks for the first format that it matches.
_SIGNS = {
    "lt": r"(\S+\s+){0,2}\S+?\s*-->",
    "berkeley": r"\S+_\d+\s+(->\s+)?(\S+_\d+\s+){1,2}[\d.][\d.,eE+-]*$|\S+\s+(?!->)\S+\s+\[\d",
    "cfg": r"\S+?\s*->",
    "arrow": r"\S+\s+\S+\s+->\s",
    "lines": r"[+-]?(\.?\d|inf)\S*\s+\S",
}


@ignoring_bad_bytes
def read_grammar(
    path: str | Path, encoding: str | None = None, format: str | None = None
) -> Grammar:
    """The grammar in a file, with its weights as written."""
    origin, format = source_name(path), stated_format("grammar", path, format)
    may_be_parts = suffix_of(path) in _BERKELEY_SUFFIXES or not Path(path).exists()
    if may_be_parts and format in (None, "berkeley"):
        from dynasql.formats.grammars.berkeley import berkeley_files, parse_berkeley

        if files := berkeley_files(path):
            return parse_berkeley([(read_text(f, encoding), str(f)) for f in files], origin)
    text = read_text(path, encoding)
    format = format or _recognise(text, path)
    if format == "lt":
        from dynasql.formats.grammars.lt import parse_lt

        return parse_lt(text, origin)
    if format == "berkeley":
        from dynasql.formats.grammars.berkeley import parse_berkeley

        return parse_berkeley([(text, origin)], origin)
    if format == "bubs":
        from dynasql.formats.grammars.bubs import parse_bubs

        return parse_bubs(text, origin)
    if format.endswith("cfg"):
        from dynasql.formats.grammars.nltk import parse_nltk

        return parse_nltk(text, origin)
    from dynasql.formats.grammars.rule_lines import parse_rule_lines

    return parse_rule_lines(text, origin, {"lines-log": True, "lines-plain": False}.get(format))


def write_grammar(grammar: Grammar) -> str:
    """The text of a file in the grammar's own format, with weights at full precision."""
    from dynasql.formats.grammars import berkeley, bubs, lt, nltk, rule_lines

    writers = {
        "lt": lt.format_lt,
        "cfg": nltk.format_nltk,
        "pcfg": nltk.format_nltk,
        "berkeley": berkeley.format_berkeley,
        "bubs": bubs.format_bubs,
    }
    return writers.get(grammar.format, rule_lines.format_rule_lines)(grammar)


def format_by_name(path: str | Path) -> str:
    return SUFFIXES.get(suffix_of(path), "lt")


def _recognise(text: str, path: str | Path) -> str:
    """Most lines decide, so that a bad one is reported in the terms of the others."""
    if _BUBS.search(text):
        return "bubs"
    lines = (line.strip() for line in text.split("\n"))
    sample = islice((line for line in lines if line and line[0] not in "#%"), _SAMPLE_LINES)
    votes = Counter(
        next((name for name, sign in _SIGNS.items() if re.match(sign, line[:500])), None)
        for line in sample
    )
    del votes[None]
    best = max(votes, key=votes.__getitem__, default=None) or format_by_name(path)
    is_mistyped = best == "cfg" and suffix_of(path) == ".lt" and not re.search("['\"]", text)
    return "lt" if is_mistyped or best == "arrow" else best
