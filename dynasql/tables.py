"""Tables on their way in: what readers hand to the engine."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

# It holds the values of items that need not be numbers.
VALUE_COLUMN = "value"
RESERVED_COLUMNS = ("example", "weight", "log_weight")
# The pseudocounts of `rewrite/3` are in `rewrite_pseudocount/3`.
PSEUDOCOUNT_SUFFIX = "_pseudocount"
# It ends the name of a file's table that was read for rules that name its columns.
BY_NAME_SUFFIX = "(:)"

_ANNOTATIONS = ("lemma/3", "upos/3", "xpos/3", "deprel/3", "chunk/3", "entity/3")
_GRAMMAR = ("start/1", "rewrite/2", "rewrite/3", "unary/2", "empty/1")
# What a reader gives beside its main table, and a program need not read.
READERS_EXTRAS = {
    "edge/2": ("node/1", "node_number/2"),
    "word/3": _ANNOTATIONS,
    "tree_node/4": _GRAMMAR,
}
# The usual source of each of the readers' tables, for when one is missing.
READERS_FLAGS = {
    relation: flag
    for flag, relations in {
        "--sentences": ("word/3", "end/1"),
        "--grammar": _GRAMMAR,
        "--treebank": ("tree_node/4", "tree_child/3"),
        "--split N with --treebank": ("tree_word/3", "tree_label/3", "tree_branch/3"),
        "--brackets": ("bracket/2",),
        "--conllu": _ANNOTATIONS,
        "--parallel": ("source_word/3", "source_end/1", "target_word/3", "target_end/1"),
        "--arpa": ("ngram/3", "backoff/2", "first_history/1"),
        "--graph": ("edge/2",),
        "--fst": ("arc/4", "initial/1", "final/1"),
    }.items()
    for relation in relations
}


def arity_of(titles: Iterable[str]) -> int:
    return sum(title.lower() not in RESERVED_COLUMNS for title in titles)


def plain_title(title: str) -> str:
    """A title under which a column is an argument, even if it is called `weight`."""
    return f'"{title}"' if title.lower() in RESERVED_COLUMNS else title


def table_name(name: str, titles: Iterable[str]) -> tuple[str, int]:
    """The relation that a table called `word`, `word_3` or `word/3` holds."""
    arity = arity_of(titles)
    return name.removesuffix(f"/{arity}").removesuffix(f"_{arity}") or name, arity


@dataclass(frozen=True)
class Column:
    """`type` is VARCHAR, BIGINT, DOUBLE or BOOLEAN, or one of them followed by `[]`."""

    name: str
    type: str
    values: Sequence[Any]
    # For text from a file without types, if it spells decimals: `.` or `,`. The rules decide
    # whether it is read as numbers.
    decimal_mark: str = ""


@dataclass(frozen=True)
class Table:
    """Columns of equal length, held in memory.

    `origin` names the file for messages, and `lines` gives each row's line in it.
    """

    columns: Sequence[Column]
    origin: str = ""
    lines: Sequence[int] | None = None
    # If the reader added rows whose weight must be the semiring's one, the number that it wrote.
    unit_weight: float | None = None
    # Whether it is the text of a corpus, whose examples its reader numbered afresh.
    is_corpus: bool = False

    def __len__(self) -> int:
        return len(self.columns[0].values) if self.columns else 0

    @property
    def arity(self) -> int:
        return arity_of(column.name for column in self.columns)

    @property
    def decimal_marks(self) -> dict[str, str]:
        return {column.name: column.decimal_mark for column in self.columns if column.decimal_mark}


@dataclass(frozen=True)
class ParquetFile:
    """A file that DuckDB reads itself, with any `more` that continue it."""

    path: Path
    more: tuple[Path, ...] = ()
    # As in a `Table`, for a file that is a copy of one.
    origin: str = ""
    unit_weight: float | None = None
    # The columns that the names of its folders give, with a value for each file.
    partitions: tuple[Column, ...] = ()
    decimal_marks: Mapping[str, str] = field(default_factory=dict)

    @property
    def paths(self) -> list[str]:
        return [str(each.absolute()) for each in (self.path, *self.more)]
