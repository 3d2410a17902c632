"""A program joined to its data: every input found, checked, stored and measured."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from dynasql.analysis.mismatches import idle_constants, repeats_read_singly, type_errors
from dynasql.analysis.pitfalls import (
    baseless_recursions,
    repeats_counted_once,
    unknown_functions,
    weights_made_true,
)
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.statistics import Input
from dynasql.analysis.types import Types
from dynasql.engine.compiled import CompiledProgram
from dynasql.engine.compiler import Request, intern_constants
from dynasql.engine.evaluation import Engine, Outcome
from dynasql.engine.extraction.wanted import Extraction
from dynasql.engine.settings import Settings
from dynasql.errors import Problem, raise_all, warn
from dynasql.inference.checked import GOAL, Checked
from dynasql.inference.diagnosis import identical_rivals, split_integers
from dynasql.inference.input_tables import (
    covering_unknown_words,
    load_inputs,
    readable,
    stage_inputs,
    with_written_facts,
)
from dynasql.lowering.facts import facts_of, facts_rule, is_given, served_by
from dynasql.lowering.stages import bottom_up
from dynasql.plan.table_layout import Stored
from dynasql.storage.store import Store
from dynasql.syntax.terms import holds_infinity
from dynasql.syntax.tree import Item, Relation, Rule


@dataclass(frozen=True)
class Bound:
    """A program with its data."""

    checked: Checked
    engine: Engine
    # It has no outputs yet.
    ruleset: Ruleset
    inputs: Mapping[Relation, Stored]

    @property
    def store(self) -> Store:
        return self.engine.store

    def fact_counts(self) -> Counter[Relation]:
        """For each of the user's relations that has an input."""
        counts = Counter[Relation]()
        for relation, stored in self.inputs.items():
            counts[served_by(relation)] += self.store.count(stored)
        return counts

    def compile(self, ruleset: Ruleset, settings: Settings) -> CompiledProgram:
        return self.engine.compile(Request.of(ruleset, settings), self.inputs)

    def run(
        self,
        ruleset: Ruleset,
        settings: Settings,
        examples: Sequence[int] | None = None,
        extraction: Extraction | None = None,
    ) -> Outcome:
        """A ruleset that was made from this one's, on the examples with these indexes, or all."""
        request = Request.of(ruleset, settings)
        return self.engine.run(request, self.inputs, settings, examples, extraction)

    def with_inputs(self, tables: Mapping[Relation, Stored]) -> Bound:
        """With these as inputs, in place of any rules that they have."""
        ruleset = self.ruleset
        ruleset = replace(
            ruleset,
            rules=tuple(rule for rule in ruleset.rules if rule.head.relation not in tables),
            inputs={**ruleset.inputs, **{r: self.store.measure(s) for r, s in tables.items()}},
            prunes=tuple(prune for prune in ruleset.prunes if prune.pattern.relation not in tables),
            priorities=tuple(r for r in ruleset.priorities if r.head.relation not in tables),
        )
        return replace(self, ruleset=ruleset, inputs={**self.inputs, **tables})


def bind(
    checked: Checked,
    db: object,
    given: Mapping[str, object],
    settings: Settings,
    is_training: bool = False,
) -> Bound:
    """With no initial tables. In training no parameter may be added, so an unknown word is
    replaced by its class."""
    store = Store.new(checked.semiring, checked.functions, settings.cores, settings.memory_limit)
    with closed_on_error(store):
        staged = stage_inputs(checked, store, db, given, checked.required)
        staged = with_written_facts(checked, store, staged)
        staged |= covering_unknown_words(checked, store, staged, is_training)
        inputs = load_inputs(checked, store, staged, readable(checked))
        store.drop_staged(table for tables in staged.values() for table in tables)
        bound = measured(checked, Engine(store), inputs)
    warn_of_misfits(bound)
    return bound


@contextmanager
def closed_on_error(store: Store) -> Iterator[None]:
    try:
        yield
    except BaseException:
        store.close()
        raise


def warn_of_misfits(bound: Bound) -> None:
    idle = idle_constants(bound.ruleset, bound.ruleset.analysed(Types))
    ruleset = bound.ruleset
    doubts = [*repeats_read_singly(ruleset), *repeats_counted_once(ruleset)]
    doubts += [*identical_rivals(bound.store, ruleset, bound.inputs), *baseless_recursions(ruleset)]
    doubts += unknown_functions(bound.checked.source.rules, bound.checked.source.reader.absent)
    for problem in dict.fromkeys([*idle, *doubts, *weights_made_true(ruleset, GOAL)]):
        warn(problem)
    for problem in split_integers(bound.store, bound.ruleset, bound.inputs):
        warn(problem, is_caveat=True)


def measured(checked: Checked, engine: Engine, inputs: Mapping[Relation, Stored]) -> Bound:
    store, checked = engine.store, checked.with_tables(inputs)
    ruleset = assemble(checked, store, {r: store.measure(s) for r, s in inputs.items()})
    return Bound(checked, engine, sound(checked, ruleset), inputs)


def sound(checked: Checked, ruleset: Ruleset) -> Ruleset:
    """The same, unless its rules do not fit its data."""
    mismatches = type_errors(ruleset, ruleset.analysed(Types), checked.source.declarations.types)
    hint = f"{checked.semiring.name} needs weights of zero or more"
    raise_all([*mismatches, *negative_weights(ruleset, ruleset.rules, hint)])
    return ruleset


def assemble(checked: Checked, store: Store, inputs: Mapping[Relation, Input]) -> Ruleset:
    checked = checked.with_tables(inputs)
    raise_all(list(checked.lacking(inputs)))
    rules = [rule for rule in checked.rules if all(map(inputs.__contains__, _given(rule)))]
    uncopied = inputs.keys() - {relation for rule in rules for relation in _given(rule)}
    rules += [
        facts_rule(relation, aggregator, checked.places[relation])
        for relation, aggregator in checked.aggregators.items()
        if facts_of(relation) in uncopied
    ]
    ruleset = Ruleset(
        tuple(rules),
        inputs,
        (),
        checked.semiring,
        store.dictionary,
        checked.functions,
        max(1, len(store.live_examples)),
        tuple(checked.source.declarations.prunes),
        checked.priorities,
        has_infinity=any(holds_infinity(*rule.body) for rule in rules),
    )
    intern_constants(store, ruleset)
    return bottom_up(ruleset)[0]


def _given(rule: Rule) -> Iterator[Relation]:
    return filter(is_given, rule.relations_read)


def negative_weights(ruleset: Ruleset, rules: Iterable[Rule], hint: str) -> Iterator[Problem]:
    """Two negative factors would make the worst derivation the best."""
    for rule in rules:
        if ruleset.algebra(rule.head.relation).nonnegative:
            for item in rule.factors:
                facts = ruleset.inputs.get(item.relation) if isinstance(item, Item) else None
                if facts and not facts.nonnegative and isinstance(item, Item):
                    message = f"{item.relation.origin} has a negative weight"
                    logs = "; logs belong in a column called log_weight"
                    yield Problem(message, item.place or rule.place, hint + logs)
