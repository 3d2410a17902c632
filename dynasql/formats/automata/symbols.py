"""OpenFst's symbol tables: a symbol and its number on each line. Number 0 is epsilon."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from dynasql.formats.records import WHOLE, Lines
from dynasql.formats.spacing import fields_by_line
from dynasql.formats.text import read_text, source_name

EPSILON = "<eps>"


def read_symbols(path: str | Path, encoding: str | None) -> dict[str, int]:
    lines = Lines(read_text(path, encoding), source_name(path))
    numbers: dict[str, int] = {}
    for n, found in fields_by_line(lines):
        cells = found if len(found) == 2 else _around_a_space(lines.lines[n - 1])
        if len(cells) != 2 or not WHOLE.fullmatch(cells[1]):
            lines.fault(n, "expected a symbol and its number")
        elif numbers.setdefault(cells[0], int(cells[1])) != int(cells[1]):
            lines.fault(n, f"{cells[0]} already has the number {numbers[cells[0]]}")
    lines.check()
    return numbers


def _around_a_space(line: str) -> list[str]:
    """A symbol that is or holds a space stands before a tab."""
    symbol, tab, number = line.rstrip().rpartition("\t")
    return [symbol, number] if tab and symbol else line.split()


def format_symbols(symbols: Iterable[str]) -> str:
    ordered = [EPSILON, *sorted(set(symbols) - {EPSILON})]
    return "".join(f"{symbol}\t{number}\n" for number, symbol in enumerate(ordered))
