"""Letting a lexicon's word classes stand in for the words that it lacks, as inputs are read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from dynasql.engine.database import Connection
from dynasql.engine.sources import Staged
from dynasql.errors import Problem, counted, warn
from dynasql.formats.word_classes import LEXICON, TEXT, is_class, stand_ins
from dynasql.sql import staging
from dynasql.syntax.tree import Relation
from dynasql.tables import RESERVED_COLUMNS

_PAIRS = "stand_ins"
_Columns = Sequence[tuple[Staged, str]]


def cover_unknown_words(
    connection: Connection, staged: Mapping[Relation, Sequence[Staged]], replace_words: bool
) -> None:
    """Give each such word a copy of its class's rules, or else put the class in its place."""
    lexicon, text = (
        list(_text_columns(staged.get(Relation(*relation), ()), position))
        for relation, position in (LEXICON, TEXT)
    )
    if not text or not any(map(is_class, _counts(connection, lexicon, "UNK"))):
        return
    classes = stand_ins(_counts(connection, lexicon), _counts(connection, text))
    if not classes:
        return
    unknown, first = counted(len(classes), "unknown word"), next(iter(classes))
    warn(Problem(f"the rules of word classes stand in for {unknown}, such as {first!r}"))
    connection.upload(_PAIRS, ["VARCHAR"] * 2, [[*classes], [*classes.values()]], temporary=True)
    for table, column in text if replace_words else lexicon:
        connection.run(
            staging.respell(table.name, column, _PAIRS)
            if replace_words
            else staging.copy_respelled(table.name, column, len(table.titles), _PAIRS)
        )


def _text_columns(tables: Sequence[Staged], position: int) -> Iterator[tuple[Staged, str]]:
    for table in tables:
        titles = (title.lower() for title in table.titles)
        index = [n for n, title in enumerate(titles) if title not in RESERVED_COLUMNS][position]
        if table.types[index] == "VARCHAR":
            yield table, f"c{index}"


def _counts(connection: Connection, columns: _Columns, prefix: str = "") -> Counter[str]:
    found: Counter[str] = Counter()
    for table, column in columns:
        found.update(dict(connection.rows(staging.text_counts(table.name, column, prefix))))
    return found
