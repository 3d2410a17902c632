"""Asserting and retracting facts: a bound program's inputs before, and after."""

from __future__ import annotations

import re
from dataclasses import dataclass

from dynasql.analysis.kinds import Kind
from dynasql.errors import DynaError, choose_from, raise_all, warn
from dynasql.inference.binding import Bound
from dynasql.inference.column_uses import table_uses
from dynasql.inference.input_tables import readable
from dynasql.inference.text_columns import declared_types, settle_text
from dynasql.lowering.facts import as_rows, facts_of, is_given
from dynasql.plan.table_layout import Stored
from dynasql.storage.editing import Editor
from dynasql.storage.ingest.staged import Staged
from dynasql.storage.ingest.table_choice import chosen_tables
from dynasql.syntax.named_columns import NamedColumns, table_of
from dynasql.syntax.source import Fact
from dynasql.syntax.tree import Relation


@dataclass(frozen=True)
class Change:
    inputs: dict[Relation, Stored]
    # The input that changed, and the items of it that did.
    relation: Relation
    items: Stored
    # The examples that came or went.
    turnover: set[int]


def stage(bound: Bound, name: str, data: object) -> tuple[Relation, Staged]:
    checked, sources = bound.checked, bound.store.sources
    _refuse_named(bound, re.sub(r"/\d+$", "", str(name)))
    with chosen_tables(
        sources, None, {name: data}, readable(checked), table_uses(checked)
    ) as found:
        raise_all(found.problems)
        if not found.chosen:
            hint = choose_from(str(name), {relation.name for relation in checked.places})
            raise DynaError(f"the program has no relation {name}", hint=hint)
        relation, table = next(iter(found.chosen.items()))
        _refuse_named(bound, relation.name)
        if is_given(relation):
            raise _not_numbers(relation.origin.name)
        for note in found.notes:
            warn(note)
        return relation, table.stage()


def _refuse_named(bound: Bound, name: str) -> None:
    """A chart holds only some columns of such a table, and so cannot tell its rows apart."""
    for relation, place in bound.checked.places.items():
        if isinstance(relation.name, NamedColumns) and table_of(relation.name) == table_of(name):
            message = f"{relation.name.table} is read by column name, and so cannot be updated"
            raise DynaError(message, place, "run the program again with the new table")


def _not_numbers(name: str) -> DynaError:
    message = f"these values of {name} are not weights, and only weights can be updated"
    return DynaError(message, hint="run the program again with the new facts")


def stage_written(bound: Bound, facts: list[Fact]) -> tuple[Relation, Staged]:
    """Facts of one relation, in rule syntax."""
    for name in dict.fromkeys(fact.item.name for fact in facts):
        _refuse_named(bound, name)
    for fact in (fact for fact in facts if fact.value):
        raise _not_numbers(fact.item.name)
    bound.checked.with_facts(facts)
    if len({fact.item.relation for fact in facts}) != 1:
        raise DynaError("give the facts of one relation at a time")
    staged = bound.store.sources.stage_facts(list(as_rows(facts)))
    return facts[0].item.relation, staged


def change(
    bound: Bound, relation: Relation, staged: Staged, adds: bool, removes: bool, has_weights: bool
) -> Change:
    """To both add and remove is to replace the earlier facts of the same items."""
    store, checked, editor = bound.store, bound.checked, Editor(bound.store)
    key = facts_of(relation) if relation in checked.aggregators else relation
    inputs, before = dict(bound.inputs), set(store.live_examples)
    if key not in inputs and relation not in checked.aggregators:
        message = f"the chart was computed with no table for {relation}"
        raise DynaError(message, hint="run the program again with the table")
    if key not in inputs and not adds and relation in checked.valued.values():
        raise _not_numbers(relation.name)
    if key not in inputs:
        inputs[key] = store.create(
            key, [Kind.TEXT] * key.arity, False, checked.aggregators[relation]
        )

    rows = store.count_staged(staged)
    settle_text(checked, store.connection, store.sources, {relation: [staged]}, inputs)
    given, is_weighted = editor.read(staged, inputs[key], declared_types(checked, relation), adds)
    by_weight = is_weighted and has_weights and not adds
    if given.per_example and not inputs[key].per_example and not adds:
        raise DynaError(
            f"the facts of {relation} belong to no example", hint="leave that column out"
        )
    if not adds:
        editor.check_present(inputs[key], given, by_weight, str(relation), rows)
    turnover = set(store.live_examples) - before
    for other, shared in store.everywhere.items() if turnover else ():
        inputs[other] = editor.spread(inputs[other], shared, turnover)
    if given.per_example and not inputs[key].per_example:
        store.everywhere[key] = inputs[key]
        inputs[key] = editor.union(
            [store.create(key, given.kinds, True, given.aggregator), inputs[key]]
        )

    def edited(stored: Stored) -> Stored:
        kept = editor.without(stored, given, by_weight) if removes else stored
        if not adds:
            return kept
        whole = editor.union([kept, given])
        if kept is not stored:
            store.discard(kept)
        return whole

    old, inputs[key] = inputs[key], edited(inputs[key])
    store.pass_on_estimates(old, inputs[key], not adds or (removes and store.measure(given).unique))
    if inputs[key].per_example and not given.per_example:
        empty = store.create(key, given.kinds, False, given.aggregator)
        store.everywhere[key] = edited(store.everywhere.get(key, empty))
    if given.per_example and not adds:
        turnover |= editor.drop_empty_examples(inputs, editor.examples_of(given))
    return Change(inputs, key, editor.union([given], ":-"), turnover)
