"""A table that may hold a relation's facts, and its copy with the columns `c0`, `c1`, ..."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from dynasql.analysis.kinds import Kind
from dynasql.errors import Place, Problem
from dynasql.tables import BY_NAME_SUFFIX, RESERVED_COLUMNS, table_name

# The position of each column to be copied, and the title that it is to have.
Projection = Sequence[tuple[int, str]]


@dataclass
class Staged:
    name: str
    titles: list[str]
    types: list[str]
    # What to call it in a message, and where its rows came from.
    origin: str
    file: str | None = None
    lines: Sequence[int] | None = None
    # The columns that were encoded on the way in, with what they hold.
    encoded: dict[int, Kind] = field(default_factory=dict)
    # Whether a NULL weight stands for one, as it does for a bare fact in a rule file.
    implies_one: bool = False
    # Whether its rows were made for the examples at hand, though they belong to none.
    follows_examples: bool = False
    # The columns of text that were dates, times or durations, and so have the standard spelling.
    times: Collection[int] = ()
    # By title, as in a `Table`.
    decimal_marks: Mapping[str, str] = field(default_factory=dict)
    # If some rows were left out: the notes that say so, and the place that each other row had.
    notes: Sequence[Problem] = ()
    source_row: Callable[[int], int] | None = None

    @property
    def arguments(self) -> list[int]:
        return [n for n, title in enumerate(self.titles) if title.lower() not in RESERVED_COLUMNS]

    @property
    def has_examples(self) -> bool:
        return "example" in map(str.lower, self.titles)

    def locate(self, row: int) -> tuple[str, Place | None]:
        row = self.source_row(row) if self.source_row else row
        if self.file and self.lines:
            return "", Place(self.file, self.lines[row])
        return f" in row {row + 1:,} of {self.origin}", Place(self.file) if self.file else None


class Stager(Protocol):
    def __call__(self, projection: Projection | None = None, /) -> Staged:
        """With a projection, only those columns are read, and any of them may hold NULL."""


@dataclass(frozen=True)
class CandidateTable:
    """A table that may hold a relation's facts."""

    name: str
    titles: list[str]
    origin: str
    stage: Stager
    # Given by name for this run, rather than found in a database.
    explicit: bool
    is_empty: bool = False
    # If some of its weights stand for "one", the number that they were written as.
    unit_weight: float | None = None
    is_corpus: bool = False
    # The same without the arguments that the names of its folders give, if there are any.
    unpartitioned: Callable[[], CandidateTable] | None = None
    # Its names with a schema, such as `sales.orders`.
    aliases: Sequence[str] = ()
    # Whether it is given, or is in the schema that goes without saying.
    is_default: bool = True
    # If not, whether rules that name its columns may still leave its schema out.
    is_searched: bool = False

    @property
    def is_by_name(self) -> bool:
        return self.name.endswith(BY_NAME_SUFFIX)

    @property
    def stems(self) -> list[str]:
        """Its name in lower case, with and without any arity."""
        name = self.name.lower().removesuffix(BY_NAME_SUFFIX)
        return [name, table_name(name, self.titles)[0]]


def projected_marks(
    marks: Mapping[str, str], titles: Sequence[str], projection: Projection | None
) -> Mapping[str, str]:
    """The decimal marks of a table with these titles, under the titles of the projection."""
    if projection is None:
        return marks
    return {title: marks[titles[n]] for n, title in projection if titles[n] in marks}
