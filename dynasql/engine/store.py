"""All that a chart holds: its database, dictionary, examples and stored relations."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

from dynasql.analysis.kinds import Encoding, Kind, kind_of_value
from dynasql.analysis.ruleset import Function, Input
from dynasql.analysis.zones import Key, Zone
from dynasql.engine.columns import ColumnReader
from dynasql.engine.database import Connection, Database, Numbers, StatementError
from dynasql.engine.dictionary import Dictionary
from dynasql.engine.functions import dispatcher
from dynasql.engine.settings import Settings
from dynasql.engine.sources import Sources, Staged
from dynasql.errors import DynaError, Problem, raise_all
from dynasql.plan.layout import Stored
from dynasql.semirings.semiring import Semiring
from dynasql.sql import session, staging, storage
from dynasql.sql.arguments import PYTHON_CALL
from dynasql.sql.build import drop
from dynasql.sql.staging import Argument, Part
from dynasql.syntax.tree import Relation

# The differences of more integer columns than this are not worth measuring.
_MOST_RELATED = 8
# In a table of more rows than this, the distinct values are estimated.
_MOST_COUNTED = 200_000
_UPLOADED = "constants"


@dataclass(frozen=True)
class Wanted:
    """An input to be stored."""

    tables: Sequence[Staged]
    aggregator: str
    declared_types: Sequence[str]


class Store:
    def __init__(self, semiring: Semiring, functions: Mapping[str, Function], settings: Settings):
        self.semiring = semiring
        self.database = Database(settings.cores, settings.memory_limit)
        self.connection = self.database.main
        self.dictionary = Dictionary(self.connection)
        self.sources = Sources(self.database, self.dictionary)
        self._serial = itertools.count()
        self._measured: dict[Stored, Input] = {}
        self._distinct: dict[Stored, dict[tuple[int, ...], int]] = {}
        self._created: set[Stored] = set()
        # By index: the user's name for each example, and its number of facts.
        self.example_ids: list[Any] = []
        self.example_sizes: list[int] = []
        self.live_examples: list[int] = []
        # Those facts of a per-example input that hold in every example, future ones included.
        self.everywhere: dict[Relation, Stored] = {}
        self.database.prepare(semiring.algebra().form)
        self._check_semiring()
        if functions:
            self.database.define(PYTHON_CALL, dispatcher(functions, self.dictionary))

    def _check_semiring(self) -> None:
        for name, template in self.semiring.written.items():
            try:
                self.connection.run(
                    session.try_operation(template, self.semiring.algebra().form, name)
                )
            except DynaError as error:
                message = f"the SQL for {name} in the semiring {self.semiring.name} is wrong"
                hint = error.message if isinstance(error, StatementError) else "it cannot be parsed"
                raise DynaError(message, hint=hint) from None

    def create(
        self, relation: Relation, kinds: Sequence[Kind], per_example: bool, aggregator: str
    ) -> Stored:
        held = self.semiring.algebra(aggregator).form.storage
        stored = Stored(
            relation, f"stored{next(self._serial)}", tuple(kinds), per_example, aggregator, held
        )
        self.connection.run(storage.create_stored(stored))
        self._created.add(stored)
        return stored

    def discard(self, stored: Stored) -> None:
        self._measured.pop(stored, None)
        self._distinct.pop(stored, None)
        self._created.discard(stored)
        self.connection.run(drop(stored.name))

    def keep_only(self, needed: Iterable[Stored]) -> None:
        for stored in self._created - {*needed, *self.everywhere.values()}:
            self.discard(stored)

    def load(self, wanted: Mapping[Relation, Wanted]) -> dict[Relation, Stored]:
        """Check, intern and store every input. This also fixes what the examples are."""
        parts = self._read_columns(wanted)
        everything = [part for found in parts.values() for part in found]
        self.intern(everything)
        numbered = [part for part in everything if part.example and self._is_filled(part)]
        has_text = any(part.example and part.example.type == "VARCHAR" for part in numbered)
        id_type = "VARCHAR" if has_text else "BIGINT"
        self.connection.run(staging.number_examples(numbered, id_type))
        self.reread_examples()
        optimisers = [name for (name,) in self.connection.rows(session.OPTIMISERS)]
        self.connection.run(session.keep_our_plans(optimisers))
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
                self.connection.run(staging.store(inputs[relation], filled, id_type))
            if per_example and (shared := [part for part in filled if not part.example]):
                self.everywhere[relation] = self.create(
                    relation, kinds, False, wanted[relation].aggregator
                )
                self.connection.run(staging.store(self.everywhere[relation], shared, id_type))
        for part in everything:
            self.connection.run(drop(part.name))
        return inputs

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
            staging.store(stored, [Part(_UPLOADED, arguments, weight=f"c{len(columns)}")], "BIGINT")
        )
        return stored

    def _is_filled(self, part: Part) -> bool:
        return bool(self.connection.run(staging.count_rows(part.name)))

    def _read_columns(self, wanted: Mapping[Relation, Wanted]) -> dict[Relation, list[Part]]:
        parts: dict[Relation, list[Part]] = {relation: [] for relation in wanted}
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

    def intern(self, parts: Sequence[Part]) -> None:
        """Small vocabularies first: their codes then span a short range, which packs well.

        Samples and ties go by the order of codes. Shared tables come before the examples' own, so
        that it is the same whichever other examples there are.
        """
        own = {part.name for part in parts if part.example}
        texts = [(p.name, arg) for p in parts for arg in p.arguments if arg.type == "VARCHAR"]
        counts = {text: self.connection.run(staging.count_values(*text)) for text in texts}
        for text in sorted(texts, key=lambda text: (text[0] in own, counts[text])):
            if counts[text]:
                self.dictionary.add(self.connection, staging.intern(*text), None, {})

    def reread_examples(self, slots: int = 0) -> None:
        """An index is never used again, so there are at least as many `slots` as before."""
        rows = self.connection.rows(storage.READ_EXAMPLES)
        slots = max(slots, rows[-1][0] + 1 if rows else 0)
        self.live_examples = [index for index, _, _ in rows]
        self.example_ids, self.example_sizes = [None] * slots, [0] * slots
        for index, id_, size in rows:
            self.example_ids[index], self.example_sizes[index] = id_, size

    def measure(self, stored: Stored) -> Input:
        if stored not in self._measured:
            examples = max(1, len(self.live_examples)) if stored.per_example else 1
            ((rows, negative, unweighted),) = self.connection.rows(storage.summary(stored))

            counts = self._distinct.setdefault(stored, {})

            def distinct(positions: tuple[int, ...]) -> float:
                if positions not in counts:
                    counts[positions] = self.connection.run(
                        storage.count_distinct(stored, positions)
                    )
                return counts[positions] / examples

            @cache
            def roughly_distinct(positions: tuple[int, ...]) -> float:
                if positions in counts:
                    return distinct(positions)
                guess = self.connection.run(storage.guess_distinct(stored, positions, True))
                return min(guess, rows) / examples

            @cache
            def overall(positions: tuple[int, ...]) -> float:
                guess = self.connection.run(storage.guess_distinct(stored, positions, False))
                return min(guess, rows)

            zone = measure_zone(self.connection, stored, None) if rows else None
            facts = Input(
                stored.kinds,
                stored.per_example,
                rows / examples,
                distinct,
                zone,
                stored.aggregator,
                not negative,
                roughly_distinct if rows > _MOST_COUNTED else None,
                overall if stored.per_example else None,
                bool(unweighted),
            )
            self._measured[stored] = facts
        return self._measured[stored]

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


def measure_zone(connection: Connection, stored: Stored, batch: Numbers | None) -> Zone | None:
    """The bounds on a relation's arguments. For the current batch, only those on its integers."""
    encodings = {n: column.encoding for n, column in enumerate(stored.arguments)}
    integers: list[Key] = [n for n, each in encodings.items() if each is Encoding.INTEGER]
    symbols = [] if batch else [n for n, each in encodings.items() if each is Encoding.SYMBOL]
    pairs: list[tuple[Key, Key]] = [
        (None, None),
        *itertools.permutations(integers[:_MOST_RELATED], 2),
    ]
    pairs += [pair for n in (*integers, *symbols) for pair in ((n, None), (None, n))]
    (bounds,) = connection.rows(storage.lower_bounds(stored, pairs, batch is not None), batch)
    return None if bounds[0] is None else Zone(zip(pairs[1:], bounds[1:], strict=True))
