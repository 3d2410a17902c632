"""A program and its shared tables, loaded and compiled once for many sets of examples."""

from __future__ import annotations

import threading
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from dynasql.analysis.kinds import Kind
from dynasql.analysis.statistics import Descriptions, Input
from dynasql.engine.evaluation import Engine, Programs
from dynasql.engine.residence import Residence
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError
from dynasql.inference.binding import Bound, assemble, closed_on_error, sound, warn_of_misfits
from dynasql.inference.checked import Checked
from dynasql.inference.input_tables import (
    covering_unknown_words,
    load_inputs,
    readable,
    stage_inputs,
    with_written_facts,
)
from dynasql.lowering.facts import served_by, value_inputs
from dynasql.plan.table_layout import Stored
from dynasql.storage.store import Store
from dynasql.syntax.tree import Relation

# Plans allow for so many values that only the examples have, at the least.
_SPARE_CODES = 1 << 15

_Inputs = dict[Relation, Stored]


class Expected(NamedTuple):
    """What plans are chosen for: about so many examples, each time run about so often."""

    examples: int = 1000
    runs: int = 10


class Prepared:
    def __init__(
        self,
        checked: Checked,
        db: object,
        tables: Mapping[str, object],
        settings: Settings,
        expected: Expected,
        is_training: bool = False,
        in_order: Collection[Relation] = (),
    ) -> None:
        """`is_training` is as for `bind`. The relations `in_order` keep the order of their rows."""
        self._checked, self._expected, self._is_training = checked, expected, is_training
        self.store = store = Store.new(
            checked.semiring, checked.functions, settings.cores, settings.memory_limit
        )
        with closed_on_error(store):
            given = stage_inputs(checked, store, db, tables, ())
            self._supplied = set(map(served_by, given))
            # They are the examples of a run that brings none of its own.
            self._examples = {r: given.pop(r) for r in list(given) if given[r][0].has_examples}
            self._staged = staged = with_written_facts(checked, store, given)
            staged |= covering_unknown_words(checked, store, staged, is_training)
            self._inputs = load_inputs(checked, store, staged, readable(checked), in_order)
            self._statistics = {r: store.measure(stored) for r, stored in self._inputs.items()}
        self._in_order = in_order
        self._descriptions = Descriptions()
        # Training replaces the weights of shared tables.
        residence = None if is_training else Residence(store, self._inputs.values())
        self._programs = Programs(self._descriptions, expected.runs, residence)
        self._functors: Mapping[Relation, tuple[Kind, ...]] = {}
        self._lock = threading.Lock()

    def bind(self, own: Mapping[str, object]) -> Bound:
        """With these tables too, or in the place of others. The caller closes its store."""
        with self._lock:
            store = self.store.branch()
            with closed_on_error(store):
                shared, inputs = self._load(store, own)
                self._make_room()
                statistics = {r: self.describe(store, stored) for r, stored in inputs.items()}
                statistics = {r: self._statistics[r] for r in shared} | statistics
                ruleset = assemble(self._checked, store, statistics)
                ruleset = sound(self._checked, replace(ruleset, examples=self._expected.examples))
                engine = Engine(store, self._programs)
                every = shared | inputs
                bound = Bound(self._checked.with_tables(every), engine, ruleset, every)
                warn_of_misfits(bound)
        return bound

    def describe(self, store: Store, stored: Stored) -> Input:
        """The statistics that a branch's input is compiled for."""
        facts, largest = store.measure(stored), store.dictionary.largest_code
        return self._descriptions.covering(stored.relation, facts, largest)

    def _load(self, store: Store, own: Mapping[str, object]) -> tuple[_Inputs, _Inputs]:
        """The prepared inputs that still serve, and the new ones."""
        checked = self._checked
        staged = stage_inputs(checked, store, None, own, checked.required - self._supplied)
        if not any(tables[0].has_examples for tables in staged.values()):
            staged = self._examples | staged
        replaced = set(map(served_by, staged))
        for relation in checked.required.intersection(map(served_by, self._examples)) - replaced:
            hint = "new examples need a table for each relation that differs by example"
            raise DynaError(f"{relation} has no table", checked.places[relation], hint)
        staged = with_written_facts(
            checked, store, staged, only={*replaced, *value_inputs(replaced)}
        )
        if staged:
            every = self._staged | staged
            staged |= covering_unknown_words(checked, store, every, self._is_training)
        shared = {r: stored for r, stored in self._inputs.items() if served_by(r) not in replaced}
        return shared, load_inputs(checked, store, staged, list(staged), self._in_order, shared)

    def _make_room(self) -> None:
        """Compiled programs rely on the number of codes, and on what terms hold."""
        dictionary = self.store.dictionary
        functors = dictionary.argument_kinds()
        if len(dictionary) > dictionary.reserved or functors != self._functors:
            dictionary.reserved = max(dictionary.reserved, 2 * len(dictionary) + _SPARE_CODES)
            self._functors = functors
            self._programs.compiled.clear()
