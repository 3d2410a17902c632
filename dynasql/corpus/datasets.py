"""A program's input tables, held in either of two ways, and the corpora that are made of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING

from dynasql.corpus.task import Corpus, LoadedShard
from dynasql.engine.settings import Settings
from dynasql.errors import Place, raise_all
from dynasql.inference.binding import bind
from dynasql.inference.checked import Checked
from dynasql.inference.column_uses import table_uses
from dynasql.inference.input_tables import readable, require_mapping
from dynasql.lowering.facts import served_by
from dynasql.storage.ingest.copies import Copies, Copy
from dynasql.storage.ingest.matching import match
from dynasql.syntax.named_columns import table_of
from dynasql.syntax.tree import Relation

if TYPE_CHECKING:
    from dynasql.corpus.driver import Driver


class Dataset(ABC):
    @abstractmethod
    def copied(
        self, checked: Checked, relations: Mapping[Relation, Place | None]
    ) -> dict[Relation, Copy]:
        """The tables that it has for these relations, as they were given."""

    @abstractmethod
    def add(self, relation: Relation, table: object) -> None: ...

    @abstractmethod
    def corpus(
        self, checked: Checked, settings: Settings, title: str, is_training: bool = False
    ) -> Corpus: ...


class InMemory(Dataset):
    """Its corpus is one shard, in this process."""

    def __init__(
        self, db: object, tables: Mapping[str, object], settings: Settings, stack: ExitStack
    ) -> None:
        require_mapping(tables)
        self.db, self.tables = db, dict(tables)
        self._settings, self._stack = settings, stack

    def copied(
        self, checked: Checked, relations: Mapping[Relation, Place | None]
    ) -> dict[Relation, Copy]:
        stems = tuple(name for r in relations for name in (r.name.lower(), table_of(r.name)))
        likely = {k: data for k, data in self.tables.items() if str(k).lower().startswith(stems)}
        copies = Copies(
            self.db,
            likely,
            relations,
            self._settings.cores,
            self._settings.memory_limit,
            table_uses(checked),
        )
        self._stack.callback(copies.close)
        return copies.tables

    def add(self, relation: Relation, table: object) -> None:
        self.tables[str(relation)] = table

    def corpus(
        self, checked: Checked, settings: Settings, title: str, is_training: bool = False
    ) -> Corpus:
        bound = bind(checked, self.db, self.tables, settings, is_training)
        self._stack.callback(bound.store.close)
        return LoadedShard(bound, settings)


class Spooled(Dataset):
    """Its corpus is on disk, and is run as a job."""

    def __init__(self, driver: Driver, copies: Copies) -> None:
        self._driver, self.copies = driver, copies

    def copied(
        self, checked: Checked, relations: Mapping[Relation, Place | None]
    ) -> dict[Relation, Copy]:
        return {r: copy for r, copy in self.copies.tables.items() if served_by(r) in relations}

    def add(self, relation: Relation, table: object) -> None:
        self.copies.add(relation, table)

    def corpus(
        self, checked: Checked, settings: Settings, title: str, is_training: bool = False
    ) -> Corpus:
        from dynasql.corpus.sharded import Sharded

        self._require(checked)
        return Sharded(self._driver, checked, self.copies, settings, title, is_training)

    def _require(self, checked: Checked) -> None:
        candidates = [copy.candidate for copy in self.copies.tables.values()]
        raise_all(match(candidates, readable(checked), checked.required).problems)
