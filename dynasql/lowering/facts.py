"""The inputs that hold the facts of a relation that is also computed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from dynasql.errors import Place
from dynasql.syntax.origins import holds_value
from dynasql.syntax.printer import show_rule
from dynasql.syntax.roles import FACTS, GIVEN_TRUTHS, GIVEN_VALUES, helper_name
from dynasql.syntax.source import Fact
from dynasql.syntax.tree import Const, Item, Relation, Rule, Truth, equals, general_item, has


def facts_of(relation: Relation) -> Relation:
    """Those with numbers."""
    return Relation(helper_name(relation.name, FACTS), relation.arity)


def values_of(relation: Relation, role: str = GIVEN_VALUES) -> Relation:
    """Those with any other values, or with truth values, which are its last argument."""
    return Relation(helper_name(relation.name, role), relation.arity + 1)


def input_of(fact: Fact) -> Relation:
    """For a fact whose value is no number."""
    return values_of(fact.item.relation, GIVEN_TRUTHS if fact.is_truth else GIVEN_VALUES)


def value_inputs(relations: Iterable[Relation]) -> dict[Relation, Relation]:
    """Each input that could give one of these its values, with that relation."""
    return {values_of(r, role): r for r in relations for role in (GIVEN_VALUES, GIVEN_TRUTHS)}


def as_rows(facts: Sequence[Fact]) -> Iterator[Fact]:
    """Each as a row of the input that holds it. Under `:=`, only an item's last fact counts."""
    last = {fact.item: fact for fact in facts if fact.aggregator == ":="}
    for fact in facts:
        if last.get(fact.item, fact) is not fact:
            continue
        if fact.value is None:
            yield fact
        else:
            name, args = input_of(fact).name, (*fact.item.args, fact.value)
            yield Fact(Item(name, args, place=fact.item.place), None, None)


def copy_rule(head: Item, body: Item, aggregator: str) -> Rule:
    return Rule(head, aggregator, (has(body) if aggregator == ":-" else body,), head.place)


def facts_rule(relation: Relation, aggregator: str, place: Place | None) -> Rule:
    head = replace(general_item(relation), place=place)
    return copy_rule(head, general_item(facts_of(relation)), aggregator)


def values_rule(given: Relation, aggregator: str, place: Place | None) -> Rule:
    row = general_item(given)
    *args, value = row.args
    if GIVEN_TRUTHS in given.roles:
        value = Truth("", (equals(value, Const("true")),))
    return Rule(
        Item(given.origin.name, tuple(args), place=place), aggregator, (value, has(row)), place
    )


def is_given(relation: Relation) -> bool:
    return not {FACTS, GIVEN_VALUES, GIVEN_TRUTHS}.isdisjoint(relation.roles)


def served_by(given: Relation) -> Relation:
    """The user's relation whose facts an input holds."""
    return Relation(given.origin.name, given.arity - holds_value(given))


def copies_facts(rule: Rule) -> bool:
    return any(map(is_given, rule.relations_read))


def show_origin(rule: Rule) -> str:
    """The rule that the user wrote, if it is one."""
    if copies_facts(rule.origin):
        return f"(the facts of {rule.origin.head.relation})"
    return show_rule(rule.origin)
