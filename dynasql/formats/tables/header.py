"""Whether the first row of a table names its columns."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from dynasql.formats.tables.columns import WEIGHT_COLUMNS, is_number, reserved_name, truth_values
from dynasql.tables import VALUE_COLUMN


class HeaderGuess(NamedTuple):
    header: bool
    certain: bool


def judge_header(columns: Sequence[Sequence[str]], arities: Collection[int]) -> HeaderGuess:
    """`columns` still hold the first row."""
    first = [column[0].strip() for column in columns]
    reserved = [reserved_name(cell) for cell in first]
    numeric = [len(column) > 1 and _all_numbers(column[1:]) for column in columns]
    tops = list(zip(first, reserved, numeric, strict=True))
    if any(name in WEIGHT_COLUMNS and numbers for _, name, numbers in tops):
        return HeaderGuess(header=True, certain=True)
    if "weight" in reserved and truth_values(columns[reserved.index("weight")][1:]):
        return HeaderGuess(header=True, certain=True)
    is_one_too_many = len(first) - 1 in arities and len(first) not in arities
    if is_one_too_many and first[-1].lower() == VALUE_COLUMN:
        return HeaderGuess(header=True, certain=True)
    word_over_numbers = any(cell and numbers and not is_number(cell) for cell, _, numbers in tops)

    # pandas numbers the columns of a frame that has no names.
    counting = [str(i) for i in range(len(first))]
    if len(first) > 1 and first in (counting, ["", *counting[:-1]]):
        over_words = len(columns[0]) > 1 and not all(numeric)
        return HeaderGuess(header=over_words, certain=False)
    if any(map(is_number, first)):
        return HeaderGuess(header=False, certain=not word_over_numbers)
    if word_over_numbers:
        return HeaderGuess(header=True, certain=True)
    if any(reserved):
        # `weight` and `example` are also words that a lexicon may begin with.
        only_as_data = len(first) in arities and reserved.count(None) not in arities
        return HeaderGuess(header=not only_as_data, certain=not only_as_data)
    return HeaderGuess(header=True, certain=False)


def _all_numbers(cells: Sequence[str]) -> bool:
    """Gaps and infinities do not count against a column, but it needs more than those."""
    seen = False
    for cell in cells[:1000]:
        if is_number(cell):
            seen = True
        elif cell.strip().lstrip("+-").lower() not in ("", "inf", "infinity"):
            return False
    return seen
