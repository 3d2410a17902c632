"""A program joined to its data: every input found, checked, stored and measured."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from dynasql.analysis.mismatches import idle_constants, repeats_read_singly, type_errors
from dynasql.analysis.ruleset import Input, Ruleset, as_written, has_role
from dynasql.analysis.types import Types
from dynasql.chart.checked import Checked
from dynasql.chart.unknown_words import cover_unknown_words
from dynasql.engine.diagnosis import split_integers
from dynasql.engine.evaluation import intern_constants
from dynasql.engine.matching import match
from dynasql.engine.settings import Settings
from dynasql.engine.sources import Offer, Staged
from dynasql.engine.store import Store, Wanted
from dynasql.errors import DynaError, Place, Problem, raise_all, warn
from dynasql.plan.layout import Stored
from dynasql.syntax.declarations import word
from dynasql.syntax.source import Fact
from dynasql.syntax.tree import Item, Relation, Rule, general_item, has

EXAMPLE_WEIGHT = Relation("example_weight", 0)


@dataclass(frozen=True)
class Bound:
    checked: Checked
    store: Store
    # It has no outputs yet.
    ruleset: Ruleset
    inputs: Mapping[Relation, Stored]


def facts_of(relation: Relation) -> Relation:
    """The input that holds the facts of a relation that is also computed."""
    return Relation(f"{relation.name}$facts", relation.arity)


def reads_facts(rule: Rule) -> bool:
    """Whether this is the compiler's rule that copies in a computed relation's facts."""
    return any(has_role(relation, "facts") for relation in rule.relations_read)


def copy_rule(head: Item, body: Item, aggregator: str) -> Rule:
    return Rule(head, aggregator, (has(body) if aggregator == ":-" else body,), head.place)


def bind(
    checked: Checked,
    db: object,
    given: Mapping[str, object],
    settings: Settings,
    is_training: bool = False,
) -> Bound:
    """In training no parameter may be added, so an unknown word is replaced by its class."""
    if not isinstance(given, Mapping):
        raise DynaError("facts must map names to tables", hint='such as  facts={"edge": frame}')
    if checked.source.declarations.initial:
        from dynasql.chart.initial import initial_tables

        given = {**given, **initial_tables(checked, db, given, settings)}
    store = Store(checked.semiring, checked.functions, settings)
    try:
        staged = _stage(checked, store, db, given)
        cover_unknown_words(store.connection, staged, is_training)
        inputs = store.load(_wanted(checked, staged))
        bound = measured(checked, store, inputs)
    except BaseException:
        store.database.close()
        raise
    idle = idle_constants(bound.ruleset, Types(bound.ruleset))
    for problem in dict.fromkeys([*idle, *repeats_read_singly(bound.ruleset)]):
        warn(problem)
    for problem in split_integers(store, bound.ruleset, inputs):
        warn(problem, is_caveat=True)
    return bound


def rebound(bound: Bound, inputs: Mapping[Relation, Stored]) -> Bound:
    return measured(bound.checked, bound.store, inputs)


def measured(checked: Checked, store: Store, inputs: Mapping[Relation, Stored]) -> Bound:
    ruleset = assemble(checked, store, {r: store.measure(s) for r, s in inputs.items()})
    mismatches = type_errors(ruleset, Types(ruleset), checked.source.declarations.types)
    hint = f"{checked.semiring.name} needs weights of zero or more"
    raise_all([*mismatches, *negative_weights(ruleset, ruleset.rules, hint)])
    return Bound(checked, store, ruleset, inputs)


def assemble(checked: Checked, store: Store, inputs: Mapping[Relation, Input]) -> Ruleset:
    copies = []
    for relation, aggregator in checked.aggregators.items():
        if facts_of(relation) in inputs:
            head = Item(relation.name, general_item(relation).args, place=checked.places[relation])
            copies.append(copy_rule(head, general_item(facts_of(relation)), aggregator))
    ruleset = Ruleset(
        (*checked.rules, *copies),
        inputs,
        (),
        checked.semiring,
        store.dictionary,
        checked.functions,
        max(1, len(store.live_examples)),
        tuple(checked.source.declarations.prunes),
        checked.priorities,
    )
    intern_constants(store, ruleset)
    return ruleset


def _stage(
    checked: Checked, store: Store, db: object, given: Mapping[str, object]
) -> dict[Relation, list[Staged]]:
    written: dict[Relation, list[Fact]] = {}
    for fact in checked.source.facts:
        written.setdefault(fact.item.relation, []).append(fact)
    offers = [store.sources.given(str(name), data) for name, data in given.items()]
    with store.sources.in_database(db) as found:
        matching = match([*offers, *found], readable(checked), checked.required, checked.mentioned)
        raise_all([*matching.problems, *_foreign_units(checked, matching.chosen)])
        staged = {relation: [offer.stage()] for relation, offer in matching.chosen.items()}
    for note in matching.notes:
        warn(note)
    for relation, facts in written.items():
        staged.setdefault(relation, []).append(store.sources.stage_facts(facts))
    return staged


def readable(checked: Checked) -> dict[Relation, Place | None]:
    return {**checked.places, EXAMPLE_WEIGHT: checked.places.get(EXAMPLE_WEIGHT)}


def _wanted(checked: Checked, staged: Mapping[Relation, list[Staged]]) -> dict[Relation, Wanted]:
    wanted = {}
    for relation in readable(checked):
        declared = checked.source.declarations.types.get(relation)
        types = [word(arg) for arg in declared.args] if declared else []
        if relation not in checked.aggregators:
            wanted[relation] = Wanted(staged.get(relation, ()), "+=", types)
        elif relation in staged:
            wanted[facts_of(relation)] = Wanted(
                staged[relation], checked.aggregators[relation], types
            )
    return wanted


def _foreign_units(checked: Checked, chosen: Mapping[Relation, Offer]) -> Iterator[Problem]:
    semiring = checked.semiring
    for offer in chosen.values():
        if offer.unit_weight not in (None, semiring.unit_weight):
            yield Problem(
                f"{offer.origin} has helper rows of weight {offer.unit_weight:g},"
                f" which is not one under {semiring.name}",
                hint=f"load the grammar again, with the semiring {semiring.name}",
            )
            return


def negative_weights(ruleset: Ruleset, rules: Iterable[Rule], hint: str) -> Iterator[Problem]:
    """Two negative factors would make the worst derivation the best."""
    for rule in rules:
        if ruleset.algebra(rule.head.relation).nonnegative:
            for item in rule.factors:
                facts = ruleset.inputs.get(item.relation) if isinstance(item, Item) else None
                if facts and not facts.nonnegative and isinstance(item, Item):
                    message = f"{as_written(item.relation)} has a negative weight"
                    logs = "; logs belong in a column called log_weight"
                    yield Problem(message, item.place or rule.place, hint + logs)
