"""Letting a lexicon's word classes and spellings stand in for the words that it lacks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from dynasql.conventions import WordClasses
from dynasql.errors import Problem, counted, warn
from dynasql.sql.storage import staging
from dynasql.storage.database import Connection
from dynasql.storage.ingest.staged import Staged
from dynasql.syntax.tree import Relation
from dynasql.tables import RESERVED_COLUMNS

_PAIRS = "stand_ins"
_Columns = Sequence[tuple[Staged, str]]


def cover_unknown_words(
    connection: Connection,
    staged: Mapping[Relation, Sequence[Staged]],
    hooks: WordClasses,
    replace_words: bool,
) -> dict[Relation, list[Staged]]:
    """With `replace_words`, put each unknown word's stand-in in its place. Otherwise return the
    lexicon's tables, with more that give each such word a copy of its stand-in's rules."""
    lexicon, text = (
        list(_text_columns(staged.get(Relation(*relation), ()), position))
        for relation, position in (hooks.lexicon, hooks.text)
    )
    if not text or not _counts(connection, lexicon, hooks.prefix):
        return {}
    classes = hooks.stand_ins(_counts(connection, lexicon), _counts(connection, text))
    if not classes:
        return {}
    unknown, first = counted(len(classes), "unknown word"), next(iter(classes))
    message = f"other entries of the lexicon stand in for {unknown}"
    warn(Problem(f"{message}, such as {first!r}, which is read as {classes[first]!r}"))
    connection.upload(_PAIRS, ["VARCHAR"] * 2, [[*classes], [*classes.values()]], temporary=True)
    if replace_words:
        for table, column in text:
            connection.run(staging.respell(table.name, column, _PAIRS))
        return {}
    relation, copies = Relation(*hooks.lexicon[0]), []
    for table, column in lexicon:
        name, width = f"{table.name}_unknown", len(table.titles)
        connection.run(staging.copy_respelled(name, table.name, column, width, _PAIRS))
        copies.append(replace(table, name=name, lines=None, follows_examples=True))
    return {relation: [*staged[relation], *copies]}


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
