"""Changing a store's facts. Stored relations are never altered: each change makes new ones."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from dynasql.analysis.kinds import Kind
from dynasql.errors import DynaError, Problem, counted, warn
from dynasql.plan.table_layout import Stored
from dynasql.sql.build import drop
from dynasql.sql.storage import edits as sql
from dynasql.sql.storage import staging
from dynasql.storage.ingest.column_reader import ColumnReader
from dynasql.storage.ingest.staged import Staged
from dynasql.storage.store import Store
from dynasql.syntax.tree import Relation


class Editor:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._run = store.connection.run

    @contextmanager
    def undoing_on_error(self) -> Iterator[None]:
        """Only the examples, and the facts that hold in all of them, are changed in place."""
        store = self._store
        everywhere, sizes = dict(store.everywhere), store.example_sizes
        self._run(sql.BACK_UP_EXAMPLES)
        try:
            yield
        except BaseException:
            self._run(sql.RESTORE_EXAMPLES)
            store.everywhere = everywhere
            store.reread_examples(len(sizes))
            raise

    def read(
        self, staged: Staged, like: Stored, types: Sequence[str], adds: bool
    ) -> tuple[Stored, bool]:
        """Store facts for a relation; if it `adds` them, with their examples. Also gives whether
        they came with weights."""
        store = self._store
        part = ColumnReader(store.connection, store.sources, staged).part(like.storage, types)
        store.intern([part])
        ids = [store.example_ids[index] for index in store.live_examples[:1]]
        id_type = "VARCHAR" if ids and isinstance(ids[0], str) else "BIGINT"
        if part.example and adds:
            if part.example.type == "VARCHAR" and id_type == "BIGINT":
                self._run(sql.RETYPE_EXAMPLES)
            id_type = "VARCHAR" if part.example.type == "VARCHAR" else id_type
            self._run(sql.add_examples(part, id_type), {"first": len(store.example_sizes)})
            store.reread_examples(len(store.example_sizes))
        elif part.example and part.example.type == "VARCHAR" and id_type == "BIGINT":
            raise DynaError("the chart's examples are integers, but these are text")
        stored = store.create(
            like.relation, [arg.kind for arg in part.arguments], bool(part.example), like.aggregator
        )
        self._run(staging.store(stored, [part], id_type))
        self._run(drop(part.name))
        return stored, bool(part.weight or part.log_weight)

    def _like(
        self, sources: Sequence[Stored], aggregator: str | None = None, per_example: bool = False
    ) -> tuple[Stored, list[Stored]]:
        """An empty relation that can hold all of these, and those of them that have rows."""
        filled = [stored for stored in sources if self._store.count(stored)]
        first = sources[0]
        kinds = [Kind.NONE if filled else Kind.TEXT] * len(first.kinds)
        for stored in filled:
            kinds = [a | b for a, b in zip(kinds, stored.kinds, strict=True)]
        per_example = per_example or any(stored.per_example for stored in sources)
        return self._store.create(
            first.relation, kinds, per_example, aggregator or first.aggregator
        ), filled

    def union(self, sources: Sequence[Stored], aggregator: str | None = None) -> Stored:
        target, filled = self._like(sources, aggregator)
        for stored in filled:
            self._run(sql.copy(target, stored))
        return target

    def without(self, stored: Stored, unwanted: Stored, by_weight: bool) -> Stored:
        target, filled = self._like([stored])
        self._run(sql.find_victims(stored, unwanted, by_weight))
        for each in filled:
            self._run(sql.copy(target, each, "victims"))
        return target

    def check_present(
        self, stored: Stored, unwanted: Stored, by_weight: bool, name: str, rows: int
    ) -> None:
        absent = self._run(sql.count_unmatched(stored, unwanted, False))
        if by_weight and (
            mismatched := self._run(sql.count_unmatched(stored, unwanted, True)) - absent
        ):
            message = (
                f"the weights of {counted(mismatched, 'row')} are not those of the facts of {name}"
            )
            raise DynaError(
                message, hint="leave the weights out, to retract every fact of each item"
            )
        if absent := absent + rows - self._store.count(unwanted):
            warn(Problem(f"{name} has no fact for {counted(absent, 'row')} to be retracted"))

    def differences(self, old: Stored, new: Stored) -> Stored:
        target, filled = self._like([old, new], ":-")
        if filled:
            self._run(
                sql.differences(target, *filled)
                if len(filled) == 2
                else sql.copy(target, filled[0])
            )
        return target

    def examples_of(self, stored: Stored) -> set[int]:
        if not stored.per_example:
            return set(self._store.live_examples)
        return {index for (index,) in self._store.connection.rows(sql.examples_of(stored))}

    def _choose(self, examples: Iterable[int]) -> None:
        self._store.connection.upload(sql.CHOSEN, ["INTEGER"], [sorted(examples)], temporary=True)

    def spliced(self, old: Stored, new: Stored | None, examples: Collection[int]) -> Stored:
        """The old rows of all other examples, and the new rows of these."""
        target, filled = self._like([old, new] if new else [old])
        self._choose(examples)
        for stored in filled:
            self._run(sql.copy(target, stored, "without" if stored is old else "within"))
        return target

    def spread(self, stored: Stored, shared: Stored, examples: Collection[int]) -> Stored:
        """The relation, with the shared facts added to these examples."""
        target, filled = self._like([stored, shared])
        self._choose(examples)
        for each in filled:
            self._run(sql.copy(target, each, "all" if each is stored else "within"))
        return target

    def drop_empty_examples(
        self, inputs: Mapping[Relation, Stored], examples: Collection[int]
    ) -> set[int]:
        """Forget those of these examples that have no facts of their own left, and give them."""
        store = self._store
        self._choose(examples)
        counts = dict(
            store.connection.rows(
                sql.count_by_example([s for s in inputs.values() if s.per_example])
            )
        )
        shared = sum(map(store.count, store.everywhere.values()))
        empty = {index for index in examples if counts.get(index, 0) <= shared}
        self._choose(empty)
        self._run(sql.DROP_CHOSEN_EXAMPLES)
        store.reread_examples(len(store.example_sizes))
        return empty
