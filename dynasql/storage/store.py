"""All that a chart holds: its database, dictionary, examples and stored relations."""

from __future__ import annotations

import itertools
import operator
import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any

from dynasql.analysis.kinds import Kind, kind_of_value
from dynasql.analysis.ruleset import Function
from dynasql.analysis.statistics import Input
from dynasql.errors import DynaError, Problem, raise_all
from dynasql.plan.table_layout import Stored
from dynasql.semirings.semiring import Semiring
from dynasql.sql.arguments import PYTHON_CALL
from dynasql.sql.build import drop
from dynasql.sql.storage import administration, relations, staging
from dynasql.sql.storage.staging import Argument, StagedPart
from dynasql.storage.database import Connection, Database, StatementError
from dynasql.storage.dictionary import Dictionary
from dynasql.storage.ingest.column_reader import ColumnReader
from dynasql.storage.ingest.sources import Sources
from dynasql.storage.ingest.staged import Staged
from dynasql.storage.measuring import measure_input
from dynasql.storage.python_calls import dispatcher
from dynasql.syntax.tree import Relation

if TYPE_CHECKING:
    from dynasql.storage.parameter_table import ParameterTable

_UPLOADED = "constants"
_SERIAL = itertools.count()


@dataclass(frozen=True)
class Wanted:
    """An input to be stored."""

    tables: Sequence[Staged]
    aggregator: str
    declared_types: Sequence[str]
    # Whether the first rows stored must be those of the first table, in order.
    in_order: bool = False


class Store:
    """A `branch` of it has examples and relations of its own, and can read these too."""

    def __init__(self, semiring: Semiring, database: Database, trunk: Store | None = None) -> None:
        self.semiring, self.database, self._trunk = semiring, database, trunk
        self._schema = f"branch{next(_SERIAL)}" if trunk else None
        if self._schema:
            database.main.run(administration.create_schema(self._schema))
        self._is_closed = False
        self.connection = self.connect() if trunk else database.main
        self.dictionary: Dictionary = trunk.dictionary if trunk else Dictionary(self.connection)
        self.sources = Sources(self.connection, self.dictionary)
        self._measured: dict[Stored, Input] = {}
        self._distinct: dict[Stored, dict[tuple[int, ...], int]] = {}
        self._parameters: dict[Stored, ParameterTable] = {}
        self._created: set[Stored] = set()
        self._branches: dict[str, weakref.ref[Store]] = {}
        self._own_codes = 0
        # By index: the user's name for each example, and its number of facts.
        self.example_ids: list[Any] = []
        self.example_sizes: list[int] = []
        self.live_examples: list[int] = []
        # Those facts of a per-example input that hold in every example, future ones included.
        self.everywhere: dict[Relation, Stored] = {}

    @staticmethod
    def new(
        semiring: Semiring, functions: Mapping[str, Function], threads: int, memory: str | None
    ) -> Store:
        store = Store(semiring, Database(threads, memory))
        store.database.prepare(semiring.algebra().form)
        _check_semiring(semiring, store.connection)
        if functions:
            store.database.define(PYTHON_CALL, dispatcher(functions, store.dictionary))
        return store

    def branch(self) -> Store:
        """With no other branch open, its values get the same codes whatever came before."""
        if not self.is_open:
            raise DynaError("the model has been closed")
        had_branches = bool(self._branches)
        for schema, reference in list(self._branches.items()):
            if not ((branch := reference()) and branch.is_open):
                self.connection.run(administration.drop_schema(schema))
                del self._branches[schema]
        if not had_branches:
            self._own_codes = len(self.dictionary)
        elif not self._branches:
            self.dictionary.truncate(self._own_codes, self.connection)
        branch = Store(self.semiring, self.database, self)
        self._branches[str(branch._schema)] = weakref.ref(branch)
        return branch

    def connect(self) -> Connection:
        if self._is_closed:
            raise DynaError("the chart has been closed")
        connection = self.database.connect()
        if self._schema:
            connection.run(administration.search_first(self._schema))
        return connection

    @property
    def is_open(self) -> bool:
        return self.database.close.alive and not self._is_closed

    def close(self) -> None:
        """A branch's tables are dropped when the next branch is made."""
        self._is_closed = True
        if self._trunk:
            self.connection.close()
        else:
            self.database.close()

    def create(
        self, relation: Relation, kinds: Sequence[Kind], per_example: bool, aggregator: str
    ) -> Stored:
        held = self.semiring.algebra(aggregator).form.storage
        stored = Stored(
            relation, f"stored{next(_SERIAL)}", tuple(kinds), per_example, aggregator, held
        )
        self.connection.run(relations.create_stored(stored))
        self._created.add(stored)
        return stored

    def discard(self, stored: Stored) -> None:
        self._measured.pop(stored, None)
        self._distinct.pop(stored, None)
        self._parameters.pop(stored, None)
        self._created.discard(stored)
        self.connection.run(drop(stored.name))

    def keep_only(self, needed: Iterable[Stored]) -> None:
        for stored in self._created - {*needed, *self.everywhere.values()}:
            self.discard(stored)

    def load(
        self, wanted: Mapping[Relation, Wanted], constants: Iterable[Any] = ()
    ) -> dict[Relation, Stored]:
        """Check, intern and store every input. This also fixes what the examples are."""
        parts = self._read_columns(wanted)
        everything = [part for found in parts.values() for part in found]
        late = {t.name for want in wanted.values() for t in want.tables if t.follows_examples}
        own = [part for part in everything if part.example or part.name in late]
        # Samples and ties go by the order of codes, so no example may affect the codes of what
        # all examples share.
        self.intern([part for part in everything if part not in own])
        for value in constants:
            self.dictionary.pin(value)
        self.intern(own)
        numbered = [part for part in everything if part.example and self._is_filled(part)]
        has_text = any(part.example and part.example.type == "VARCHAR" for part in numbered)
        id_type = "VARCHAR" if has_text else "BIGINT"
        self.connection.run(staging.number_examples(numbered, id_type))
        self.reread_examples()
        optimisers = [name for (name,) in self.connection.rows(administration.OPTIMISERS)]
        self.connection.run(administration.keep_our_plans(optimisers))
        inputs = {}
        for relation, found in parts.items():
            filled = [part for part in found if self._is_filled(part)]
            kinds = [Kind.NONE if filled else Kind.TEXT] * relation.arity
            for part in filled:
                kinds = [kind | arg.kind for kind, arg in zip(kinds, part.arguments, strict=True)]
            per_example = any(part.example for part in found)
            inputs[relation] = self.create(
                relation, kinds, per_example, wanted[relation].aggregator
            )
            if filled:
                self.connection.run(
                    staging.store(inputs[relation], filled, id_type, wanted[relation].in_order)
                )
            if per_example and (shared := [part for part in filled if not part.example]):
                self.everywhere[relation] = self.create(
                    relation, kinds, False, wanted[relation].aggregator
                )
                self.connection.run(staging.store(self.everywhere[relation], shared, id_type))
        return inputs

    def drop_staged(self, tables: Iterable[Staged]) -> None:
        for staged in tables:
            self.connection.run(drop(staged.name))

    def tabulate(
        self,
        relation: Relation,
        rows: Sequence[Sequence[Any]],
        weights: Sequence[float | None],
        aggregator: str,
    ) -> Stored:
        """Store values that are known to be sound."""
        columns = list(zip(*rows, strict=True))
        kinds = [reduce(operator.or_, map(kind_of_value, column)) for column in columns]
        encoded = [list(map(self.dictionary.mixed, column)) for column in columns]
        self.connection.upload(
            _UPLOADED, ["DOUBLE"] * (len(columns) + 1), [*encoded, weights], temporary=True
        )
        arguments = tuple(Argument(f"c{n}", "DOUBLE", kind) for n, kind in enumerate(kinds))
        stored = self.create(relation, kinds, False, aggregator)
        self.connection.run(
            staging.store(
                stored, [StagedPart(_UPLOADED, arguments, weight=f"c{len(columns)}")], "BIGINT"
            )
        )
        return stored

    def _is_filled(self, part: StagedPart) -> bool:
        return bool(self.connection.run(staging.count_rows(part.name)))

    def _read_columns(self, wanted: Mapping[Relation, Wanted]) -> dict[Relation, list[StagedPart]]:
        parts: dict[Relation, list[StagedPart]] = {relation: [] for relation in wanted}
        problems: list[Problem] = []
        for relation, want in wanted.items():
            held = self.semiring.algebra(want.aggregator).form.storage
            for staged in want.tables:
                try:
                    reader = ColumnReader(self.connection, self.sources, staged)
                    parts[relation].append(reader.part(held, want.declared_types))
                except DynaError as error:
                    problems += error.problems
        raise_all(problems)
        return parts

    def intern(self, parts: Sequence[StagedPart]) -> None:
        """Small vocabularies first: their codes then span a short range, which packs well."""
        own = {part.name for part in parts if part.example}
        texts = [(p.name, arg) for p in parts for arg in p.arguments if arg.type == "VARCHAR"]
        counts = {text: self.connection.run(staging.count_values(*text)) for text in texts}
        for text in sorted(texts, key=lambda text: (text[0] in own, counts[text])):
            if counts[text]:
                self.dictionary.add(self.connection, staging.intern(*text), None, {})

    def reread_examples(self, slots: int = 0) -> None:
        """An index is never used again, so there are at least as many `slots` as before."""
        rows = self.connection.rows(relations.READ_EXAMPLES)
        slots = max(slots, rows[-1][0] + 1 if rows else 0)
        self.live_examples = [index for index, _, _ in rows]
        self.example_ids, self.example_sizes = [None] * slots, [0] * slots
        for index, id_, size in rows:
            self.example_ids[index], self.example_sizes[index] = id_, size

    def measure(self, stored: Stored) -> Input:
        if stored not in self._measured:
            examples = max(1, len(self.live_examples)) if stored.per_example else 1
            counts = self._distinct.setdefault(stored, {})
            self._measured[stored] = measure_input(self.connection, stored, examples, counts)
        return self._measured[stored]

    def parameters(self, stored: Stored) -> ParameterTable:
        """The one view of an input's weights, through which they are also replaced."""
        if self._trunk and stored not in self._created:
            return self._trunk.parameters(stored)
        if stored not in self._parameters:
            from dynasql.storage.parameter_table import ParameterTable

            self._parameters[stored] = ParameterTable(self.connection, self.dictionary, stored)
        return self._parameters[stored]

    def pass_on_estimates(self, old: Stored, new: Stored, adds_no_repeats: bool) -> None:
        """After a small change, the old distinct counts are near enough to plan by. Whether any
        item repeats must be exact, so that is passed on only where it is certain."""
        before, after = self.count(old), self.count(new)
        if abs(after - before) * 10 < before and old.per_example == new.per_example:
            counts = self._distinct[new] = dict(self._distinct.get(old, {}))
            whole = tuple(range(len(old.kinds)))
            counts.pop(whole, None)
            if adds_no_repeats and self.measure(old).unique:
                counts[whole] = after

    def count(self, stored: Stored) -> int:
        return self.connection.run(staging.count_rows(stored.name))

    def count_staged(self, staged: Staged) -> int:
        return self.connection.run(staging.count_rows(staged.name))


def _check_semiring(semiring: Semiring, connection: Connection) -> None:
    for name, template in semiring.written.items():
        try:
            connection.run(administration.try_operation(template, semiring.algebra().form, name))
        except DynaError as error:
            message = f"the SQL for {name} in the semiring {semiring.name} is wrong"
            hint = error.message if isinstance(error, StatementError) else "it cannot be parsed"
            raise DynaError(message, hint=hint) from None
