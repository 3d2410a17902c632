"""A job's inputs. Text is read a stretch at a time, by the readers that read small files whole."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dynasql import file_access, formats
from dynasql.corpus.example_starts import Cutter
from dynasql.corpus.notes import kind_of
from dynasql.errors import DynaError, Place, counted, held_warnings, raise_all, warn
from dynasql.formats.format_names import FileName
from dynasql.formats.text import further_down, read_blocks, rereadable, source_name
from dynasql.storage.export.parquet_parts import Joiner
from dynasql.tables import Column, ParquetFile, Table

_OPTIONAL = ("lemma/3", "upos/3", "xpos/3", "deprel/3", "chunk/3", "entity/3")
_CHARACTERS_PER_STRETCH = 1 << 19
_WORDS_PER_STRETCH = 100_000
_CHARACTERS_TO_JUDGE_BY = 1 << 18


@dataclass(frozen=True)
class Text:
    kind: str
    files: Sequence[str]
    encoding: str | None = None
    labelled: bool = False

    @property
    def is_query(self) -> bool:
        return isinstance(self.files[0], FileName) and bool(self.files[0].query)

    def query_tables(self, most_words: float = math.inf) -> Iterator[dict[str, Table]]:
        from dynasql.formats.corpora.sentence_rows import read_sentence_rows
        from dynasql.storage.user_queries import read_rows

        file = self.files[0]
        assert isinstance(file, FileName)
        rows = read_rows(file)
        return read_sentence_rows(next(rows), rows, file.query, file.read_as, most_words)

    def read(self, relations: Collection[str]) -> dict[str, Table]:
        """A program need not read all that a format offers."""
        file, encoding = self.files[0], self.encoding
        if self.is_query:
            (tables,) = self.query_tables()
        elif self.kind == "parallel":
            tables = formats.read_parallel(file, next(iter(self.files[1:]), None), encoding)
        elif self.kind == "brackets":
            tables = formats.read_brackets(file, encoding, self.labelled)
        else:
            tables = getattr(formats, f"read_{self.kind}")(file, encoding)
        unread = set(_OPTIONAL) - set(relations) if relations else set()
        return {name: table for name, table in tables.items() if name not in unread}


@dataclass(frozen=True)
class Inputs:
    db: object
    tables: Mapping[str, object]
    texts: Sequence[Text] = ()
    # From all the other tables, those that hide stale ones of `db`.
    hiding: Callable[[Mapping[str, Any]], Mapping[str, object]] | None = None

    def files(self, with_db: bool) -> list[str]:
        files = [file for text in self.texts for file in text.files]
        files += [f for t in self.tables.values() if isinstance(t, ParquetFile) for f in t.paths]
        db = self.db
        return files + ([os.fspath(db)] if with_db and isinstance(db, str | os.PathLike) else [])

    def note_named(self, by_table: bool = True) -> None:
        """Unless `by_table`, not even a table of the database may be replaced."""
        file_access.note_named(self.files(with_db=False))
        if isinstance(self.db, str | os.PathLike):
            file_access.note_named([self.db], by_table)

    def spooled(self, folder: Path, relations: Collection[str]) -> dict[str, object]:
        """Every table. Those of text are written to this folder."""
        tables = dict(self.tables)
        for n, text in enumerate(self.texts):
            for name, table in spool_text(text, folder / f"text{n}", relations).items():
                if tables.setdefault(name, table) is not table:
                    raise DynaError(f"{name} is given twice", hint="a relation has one source")
        return {**tables, **self.hiding(tables)} if self.hiding else tables


def spool_text(text: Text, folder: Path, relations: Collection[str]) -> dict[str, ParquetFile]:
    folder.mkdir(exist_ok=True)
    written: dict[str, list[Path]] = {}
    origins, first_shape = {}, None
    # Each stretch is written while the next is read.
    with closing(Joiner(None)) as joiner, ThreadPoolExecutor(1) as writer:
        writing: list[Future[None]] = []
        stretches = (
            text.query_tables(_WORDS_PER_STRETCH) if text.is_query else _tables(text, relations)
        )
        for n, tables in enumerate(stretches):
            shape = {name: [c.name for c in table.columns] for name, table in tables.items()}
            if shape != (first_shape := first_shape or shape):
                message = "the start of this file looks like one format, and the rest like another"
                raise DynaError(message, Place(source_name(text.files[0])), "give --read-as")
            while writing:
                writing.pop().result()
            for k, (name, table) in enumerate(tables.items()):
                written.setdefault(name, []).append(folder / f"{k}-{n}.parquet")
                writing.append(writer.submit(joiner.write_table, table, written[name][-1]))
                origins[name] = table.origin
        for each in writing:
            each.result()
    return {name: ParquetFile(f[0], tuple(f[1:]), origins[name]) for name, f in written.items()}


def _tables(text: Text, relations: Collection[str]) -> Iterator[dict[str, Table]]:
    """Those of each stretch, with its examples and lines numbered as in the whole file."""
    every = _rows(text)
    head = _head(every)
    cutter = Cutter("trees" if text.labelled else text.kind, text.files[0], [r[0] for r in head])
    lines, examples, said, keys = 0, 0, set(), set[str]()
    for rows in _stretches(itertools.chain(head, every), cutter.begins_example):
        files = [
            cutter.stretch(file, "\n".join(row[n] for row in rows))
            for n, file in enumerate(text.files)
        ]
        try:
            with held_warnings() as held:
                tables = replace(text, files=files).read(relations)
        except DynaError as error:
            raise_all([further_down(problem, lines) for problem in error.problems])
        for problem, is_caveat in held:
            if kind_of(problem.message) not in said:
                said.add(kind_of(problem.message))
                warn(further_down(problem, lines), is_caveat)
        if text.kind == "lattices":
            title = tables["word/3"].columns[-1].name
            tables["end/1"] = _weighted(tables["end/1"], title)
            # One negative weight shows that all are logs.
            if title == "log_weight" and cutter.read_as == "plf":
                cutter.read_as = "plf-log"
        if cutter.read_as == "kaldi":
            _add_new_keys(keys, tables["end/1"], lines)
            yield tables
        else:
            before = examples if cutter.counts_examples else lines
            yield {name: _renumbered(table, before) for name, table in tables.items()}
            examples += max(max(table.columns[0].values, default=0) for table in tables.values())
        lines += len(rows)


def _head(rows: Iterator[tuple[str, ...]]) -> list[tuple[str, ...]]:
    head, size = [], 0
    for row in rows:
        head.append(row)
        size += len(row[0]) + 1
        if size >= _CHARACTERS_TO_JUDGE_BY:
            break
    return head


def _add_new_keys(keys: set[str], ends: Table, before: int) -> None:
    """Two lattices with one key would silently become one example."""
    found = dict(zip(ends.columns[0].values, ends.lines or (), strict=True))
    for key in sorted(keys & found.keys())[:1]:
        raise DynaError(f"the key {key} is already used", Place(ends.origin, before + found[key]))
    keys.update(found)


def _weighted(table: Table, title: str) -> Table:
    if table.columns[-1].name == title:
        return table
    ones = Column(title, "DOUBLE", [float(title == "weight")] * len(table))
    return replace(table, columns=[*table.columns, ones])


def _renumbered(table: Table, before: int) -> Table:
    ids, *others = table.columns
    return replace(table, columns=[replace(ids, values=[n + before for n in ids.values]), *others])


def _rows(text: Text) -> Iterator[tuple[str, ...]]:
    """The lines of the files, side by side."""

    def lines(file: str) -> Iterator[str]:
        for block in read_blocks(rereadable(file), text.encoding):
            yield from block.removesuffix("\n").split("\n") if block else ()

    rows = enumerate(itertools.zip_longest(*map(lines, text.files)))
    for n, row in rows:
        if None not in row:
            yield row
        elif (line := row[0] or row[1]) and line.strip():
            shorter, longer = text.files if row[0] is None else text.files[::-1]
            raise DynaError(
                f"this file ends before line {n + 1:,}, but {longer} has"
                f" {counted(n + 1 + sum(1 for _ in rows), 'line')}",
                Place(source_name(shorter)),
                "each line must be the translation of the same line in the other file",
            )


def _stretches(
    rows: Iterator[tuple[str, ...]], may_cut_before: Callable[[tuple[str, ...]], bool]
) -> Iterator[list[tuple[str, ...]]]:
    stretch: list[tuple[str, ...]] = []
    size = 0
    for row in rows:
        if may_cut_before(row) and size >= _CHARACTERS_PER_STRETCH:
            yield stretch
            stretch, size = [], 0
        stretch.append(row)
        size += len(row[0]) + 1
    yield stretch
