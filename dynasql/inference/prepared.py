"""A program and its shared tables, loaded and compiled once for many sets of examples."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from dynasql.analysis.kinds import Kind
from dynasql.analysis.statistics import Descriptions
from dynasql.engine.evaluation import Engine, Programs
from dynasql.engine.settings import Settings
from dynasql.inference.binding import Bound, assemble, closed_on_error, sound, warn_of_misfits
from dynasql.inference.checked import Checked
from dynasql.inference.input_tables import (
    covering_unknown_words,
    load_inputs,
    readable,
    stage_inputs,
    with_written_facts,
)
from dynasql.storage.store import Store
from dynasql.syntax.tree import Relation

# Plans allow for so many values that only the examples have, at the least.
_SPARE_CODES = 1 << 15


class Prepared:
    def __init__(
        self,
        checked: Checked,
        shared: Mapping[str, object],
        settings: Settings,
        examples: int,
        is_training: bool = False,
    ) -> None:
        """Plans are chosen for about so many `examples` at a time."""
        self._checked, self._examples, self._is_training = checked, examples, is_training
        self.store = store = Store.new(
            checked.semiring, checked.functions, settings.cores, settings.memory_limit
        )
        with closed_on_error(store):
            staged = stage_inputs(checked, store, None, shared, ())
            self._staged = staged = with_written_facts(checked, store, staged)
            staged |= covering_unknown_words(checked, store, staged, is_training)
            self._inputs = load_inputs(checked, store, staged, readable(checked))
            self._statistics = {r: store.measure(stored) for r, stored in self._inputs.items()}
        self._descriptions = Descriptions()
        self._programs = Programs(self._descriptions)
        self._functors: Mapping[Relation, tuple[Kind, ...]] = {}

    def bind(self, own: Mapping[str, object]) -> Bound:
        """With these tables too. Its store is a branch, which the caller closes."""
        checked, store = self._checked, self.store.branch()
        with closed_on_error(store):
            staged = stage_inputs(checked, store, None, own, ())
            staged = with_written_facts(checked, store, staged, only=staged)
            if staged:
                every = self._staged | staged
                staged |= covering_unknown_words(checked, store, every, self._is_training)
            inputs = load_inputs(checked, store, staged, list(staged))
            self._make_room()
            largest = store.dictionary.largest_code
            statistics = self._statistics | {
                relation: self._descriptions.covering(relation, store.measure(stored), largest)
                for relation, stored in inputs.items()
            }
            ruleset = replace(assemble(checked, store, statistics), examples=self._examples)
            engine = Engine(store, self._programs)
            bound = Bound(checked, engine, sound(checked, ruleset), self._inputs | inputs)
            warn_of_misfits(bound)
        return bound

    def _make_room(self) -> None:
        """Compiled programs rely on the number of codes, and on what terms hold."""
        dictionary = self.store.dictionary
        functors = dictionary.argument_kinds()
        if len(dictionary) > dictionary.reserved or functors != self._functors:
            dictionary.reserved = max(dictionary.reserved, 2 * len(dictionary) + _SPARE_CODES)
            self._functors = functors
            self._programs.compiled.clear()
