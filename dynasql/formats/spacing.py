"""Fields between spaces and tabs. To most of the field's tools, any other space is data."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator

from dynasql.formats.records import Lines
from dynasql.formats.text import warn

BLANKS = " \t\r\n\f\v"
# What Python also takes for white space, such as the no-break and the ideographic space.
OTHER_SPACE = re.compile(rf"[^\S{BLANKS}]")
KEEP_SPACES = "if only spaces and tabs separate words, pass --read-as tokens"
_FIELD = re.compile(f"[^{BLANKS}]+")


def fields(line: str) -> list[str]:
    return _FIELD.findall(line)


def fields_by_line(lines: Lines) -> Iterator[tuple[int, list[str]]]:
    """Those of each line that is not blank, with its number."""
    for n, line in enumerate(lines.lines, 1):
        if line and not line.isspace():
            yield n, line.split() if line.isprintable() else fields(line)


def note_other_spaces(lines: Lines, hint: str) -> None:
    """For text in which any white space separates words, as not every tool agrees."""
    for n, line in enumerate(lines.lines, 1):
        if not line.isprintable() and not line.isspace() and (found := OTHER_SPACE.search(line)):
            warn(f"{space_name(found[0])} is read as a space between words", lines.place(n), hint)
            return


def space_name(space: str) -> str:
    """For messages, in which the character itself would not show."""
    return f"U+{ord(space):04X} ({unicodedata.name(space, 'a control character').lower()})"
