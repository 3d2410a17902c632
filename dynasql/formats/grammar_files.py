"""Grammar files: the one place that picks a format."""

from __future__ import annotations

from pathlib import Path

from dynasql.formats.grammar import Grammar
from dynasql.formats.lt import format_lt, parse_lt
from dynasql.formats.text import read_text, source_name


def read_grammar(path: str | Path, encoding: str | None = None) -> Grammar:
    """The grammar in a `.lt` file, with its weights as written."""
    return parse_lt(read_text(path, encoding), source_name(path))


def write_grammar(grammar: Grammar) -> str:
    """The text of a `.lt` file, with weights at full precision."""
    return format_lt(grammar)
