"""Sums that the data make misleading: one that loses an instance as an operand has no value, and
one that is split into rules which then add to a base case.

Each suspect gets a rule, a probe, whose items are the evidence.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from dynasql.analysis.ruleset import Names, Ruleset, is_helper
from dynasql.analysis.variable_order import binding_order, oriented
from dynasql.errors import Problem
from dynasql.plan.table_layout import Stored
from dynasql.sql.storage import relations
from dynasql.storage.store import Store
from dynasql.syntax.printer import show
from dynasql.syntax.tree import (
    Call,
    Const,
    Item,
    Node,
    Not,
    Op,
    Relation,
    Rule,
    has,
    items,
    variables,
    walk,
)

# Probes make every relation that they read a table, which is too slow beyond so many facts.
_MOST_FACTS = 100_000


class Probe(NamedTuple):
    rules: Sequence[Rule]
    # The item that its rows are the arguments of, and what to say of the first.
    item: Item
    complaint: str
    hint: str

    @property
    def relation(self) -> Relation:
        return self.rules[-1].head.relation

    def problem(self, store: Store, found: Stored) -> Problem | None:
        for row in store.connection.rows(relations.first_item(found)):
            held = zip(row, found.arguments, found.kinds, strict=False)
            args = (
                store.dictionary.decode(cell, column.encoding, kind) for cell, column, kind in held
            )
            item = show(Item(self.item.name, tuple(map(Const, args))))
            return Problem(f"{item} {self.complaint}", self.item.place, self.hint)
        return None


def probes(ruleset: Ruleset, wanted: Collection[Relation]) -> list[Probe]:
    """For the rules behind these relations."""
    facts = (
        each.rows * (ruleset.examples if each.per_example else 1)
        for each in ruleset.inputs.values()
    )
    if sum(facts) > _MOST_FACTS or ruleset.prunes:
        return []
    behind, names = ruleset.needed_for(wanted), Names(ruleset.rules, ruleset.inputs)
    found: list[Probe] = []
    for relation in (r for r in ruleset.rules_for if r in behind and not is_helper(r)):
        found += _splits(relation, ruleset, names)
        for rule in ruleset.rules_for[relation]:
            found += _operands(rule, ruleset, names)
    return found


def _summed(node: Node, is_within_product: bool, is_sum: bool) -> Iterator[Item]:
    """The items that are added or subtracted, where one might be taken for zero when missing.
    Under min= and max=, a bare sum is the usual way to join antecedents."""
    if not isinstance(node, Op):
        return
    if node.name in ("+", "-") and (is_sum or is_within_product):
        if sum(bool(items(arg)) for arg in node.args) > 1:
            yield from items(node)
    elif node.name in ("*", "+", "-", "neg"):
        for arg in node.args:
            yield from _summed(arg, is_within_product or node.name == "*", is_sum)


def _present(rule: Rule, without: Item | None) -> list[Node]:
    """The rule's body as conditions, less all that mentions one item."""
    conditions = [part for part in rule.conditions if without not in items(part)]
    return [*(has(item) for item in rule.valued_items if item != without), *conditions]


def _operands(rule: Rule, ruleset: Ruleset, names: Names) -> Iterator[Probe]:
    algebra = ruleset.algebra(rule.head.relation)
    if not algebra.arithmetic or algebra.single_valued:
        return
    component = ruleset.component_of[rule.head.relation]
    is_recursive = any(item.relation in component for item in rule.positive_items)
    for item in dict.fromkeys(
        _summed(
            Op("*", rule.factors) if len(rule.factors) != 1 else rule.factors[0],
            False,
            algebra.is_sum,
        )
    ):
        body = _present(rule, item)
        others = variables(*rule.derive(body=body).positive_items)
        # A recursion rightly ends where its data do, and so does a shift along a sequence.
        if not set(variables(item)) <= set(others) or (
            is_recursive and item.relation not in component
        ):
            continue
        if any(isinstance(node, Call) for node in walk(*body)):
            continue
        probe = rule.derive(
            Item(names(item.relation, "missing"), item.args), [*body, Not("not", (item,))], ":-"
        )
        if binding_order(probe)[1] >= set(variables(*body)) - set(
            variables(*(p for p in body if isinstance(p, Not)))
        ):
            hint = (
                "to treat it as zero, give it a default value,"
                " or write each part of the sum as a rule"
            )
            yield Probe(
                [oriented(probe)],
                item,
                "has no value, so a whole instance of this rule is dropped",
                hint,
            )


def _splits(relation: Relation, ruleset: Ruleset, names: Names) -> Iterator[Probe]:
    """The parts of a top-level sum share their head's place."""
    rules, component = ruleset.rules_for[relation], ruleset.component_of[relation]
    looping = [rule for rule in rules if relation in rule.relations_read]
    places = Counter(rule.place for rule in looping)
    parts = [rule for rule in looping if rule.place and places[rule.place] > 1]
    bases = [rule for rule in rules if not set(rule.relations_read) & set(component)]
    if not (parts and bases) or any(isinstance(n, Call) for r in parts for n in walk(*r.body)):
        return
    base, both = names(relation, "start"), names(relation, "overlap")
    made = [rule.derive(Item(base, rule.head.args), _present(rule, None), ":-") for rule in bases]
    for rule in parts:
        body = [*_present(rule, None), has(Item(base, rule.head.args))]
        made.append(oriented(rule.derive(Item(both, rule.head.args), body, ":-")))
    complaint = (
        "is a base case, but a part of this sum adds to it,"
        " since a top-level + makes separate rules"
    )
    yield Probe(
        made,
        parts[0].head,
        complaint,
        "put the sum in parentheses, or exclude the base cases with a condition",
    )
