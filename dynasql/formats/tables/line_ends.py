"""Which carriage returns end a row of a table, and which are part of a value."""

from __future__ import annotations

import re
from collections import Counter

from dynasql.errors import Place
from dynasql.formats.text import warn_of_stray_cr

QUOTED_CELL = re.compile(r'(?<![^\t,;|\r\n ])("(?:[^"]|"")*+")(?![^\t,;|\r\n])')
_SEPARATOR = re.compile(r"[\t,;|]")


def unify_row_ends(text: str, origin: str, has_quotes: bool = True) -> str:
    """The text with a newline after each row. Quoted cells stay exactly as they are."""
    if "\r" not in text and "\ufeff" not in text:
        return text
    # The odd parts are the quoted cells.
    parts = QUOTED_CELL.split(text) if has_quotes and '"' in text else [text]
    # A zero byte, which no text file has, stands in for each.
    bare = "\0".join(parts[::2]).replace("\r\r\n", "\n").replace("\r\n", "\n")
    if "\r" in bare and _are_row_ends(bare):
        bare = bare.replace("\r", "\n")
    # Joined files keep a byte-order mark at the start of each part.
    parts[::2] = bare.replace("\n\ufeff", "\n").removesuffix("\r").split("\0")
    stray = next((n for n in range(0, len(parts), 2) if "\r" in parts[n]), None)
    if stray is not None:
        before = "".join(parts[:stray]) + parts[stray].partition("\r")[0]
        warn_of_stray_cr(Place(origin, before.count("\n") + 1))
    return "".join(parts)


def _are_row_ends(text: str) -> bool:
    """They are if most rows end so, or if they only divide lines into rows like the others."""
    lines = text.rstrip("\r\n").split("\n")
    broken = [line for line in lines if "\r" in line]
    widths = Counter(_width(line) for line in lines if "\r" not in line and line.strip())
    pieces = {_width(piece) for line in broken for piece in line.split("\r") if piece.strip()}
    if not widths:
        return len(lines) == 1 or len(pieces) == 1
    usual = max(widths, key=widths.__getitem__)
    if usual > 1 and all(_width(line) == usual for line in broken):
        return False
    return text.count("\r") > text.count("\n") or (usual > 1 and pieces == {usual})


def _width(line: str) -> int:
    separators = len(_SEPARATOR.findall(line))
    return separators + 1 if separators else len(line.strip().split(" "))
