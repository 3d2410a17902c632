"""Dimensions, and whether the rules use one only as a tensor index.

A change of basis cancels where each variable of the dimension joins just two positions: the head
and one factor, or two factors.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from dynasql.analysis.dependency_graphs import Partition, reachable
from dynasql.analysis.ruleset import Ruleset
from dynasql.checking.verdict import SkippedError, cited, own
from dynasql.syntax.printer import show
from dynasql.syntax.tree import (
    Const,
    Has,
    Item,
    Match,
    Node,
    Op,
    Relation,
    Rule,
    Var,
    items,
    variables,
    walk,
)


class IndexSlot(NamedTuple):
    relation: Relation
    position: int

    def __str__(self) -> str:
        marks = ["*" if n == self.position else "_" for n in range(self.relation.arity)]
        return f"{own(self.relation).name}({','.join(marks)})"


class Link(NamedTuple):
    """Two positions that one variable joins: on the same side if one is the head's."""

    one: IndexSlot
    other: IndexSlot
    opposite: bool
    rule: Rule


class Wiring(NamedTuple):
    links: list[Link]
    # Positions that some rule sums over alone. The matrix must keep those sums.
    summed: set[IndexSlot]
    # Labels that a rule names. The matrix must leave them as they are.
    named: set[Any]


def slots_of(*found: Item) -> Iterator[tuple[IndexSlot, Node]]:
    for item in found:
        for position, argument in enumerate(item.args):
            yield IndexSlot(item.relation, position), argument


def firing(ruleset: Ruleset) -> list[Rule]:
    """The rules that the output needs, less those that read an input with no facts."""
    empty = {relation for relation, facts in ruleset.inputs.items() if not facts.rows}
    rules = [r for r in ruleset.rules if not any(i.relation in empty for i in r.positive_items)]
    needed = ruleset.with_rules(rules).needed_for(ruleset.outputs)
    return [rule for rule in rules if rule.head.relation in needed]


def dimensions(rules: Sequence[Rule]) -> list[list[IndexSlot]]:
    """The sets of argument positions that variables connect."""
    partition, slots = Partition(), dict[IndexSlot, None]()
    for number, rule in enumerate(rules):
        for slot, argument in slots_of(rule.head, *items(*rule.body)):
            slots[slot] = None
            if isinstance(argument, Var):
                partition.unite(slot, (number, argument))
    found: dict[Hashable, list[IndexSlot]] = {}
    for slot in slots:
        found.setdefault(partition.find(slot), []).append(slot)
    return list(found.values())


def wiring(
    rules: Sequence[Rule], dimension: Collection[IndexSlot], inputs: Collection[Relation]
) -> Wiring:
    """Raises SkippedError, naming the rule, if a change of basis would not cancel."""
    found = Wiring([], set(), set())
    readers: dict[Relation, list[Relation]] = {}
    for rule in rules:
        _wire(rule, dimension, inputs, found)
        for item in rule.valued_items:
            readers.setdefault(item.relation, []).append(rule.head.relation)
    # The transform gives these relations new items, whose values cancel to zero.
    changed = reachable(readers, [slot.relation for slot in dimension])
    for rule in rules:
        for part in rule.body:
            read = [item for item in items(part) if item.relation in changed]
            if read and not _tolerates(rule, part, read[0], inputs):
                how = "in more than a sum of products" if part in rule.factors else "in a condition"
                raise refusal(rule, f"{own(read[0].relation)} is used {how}")
    return found


def refusal(rule: Rule, why: str) -> SkippedError:
    return SkippedError(f"{cited(rule)} does not admit the transform: {why}")


def _wire(
    rule: Rule, dimension: Collection[IndexSlot], inputs: Collection[Relation], found: Wiring
) -> None:
    places: dict[Var, list[IndexSlot]] = {}
    for slot, argument in slots_of(rule.head, *items(*rule.body)):
        if slot in dimension and isinstance(argument, Var):
            places.setdefault(argument, []).append(slot)
        elif slot in dimension and isinstance(argument, Const):
            found.named.add(argument.value)
    uses = Counter(node for node in walk(rule.head, *rule.body) if isinstance(node, Var))
    for variable, slots in places.items():
        name = show(variable)
        if any(isinstance(p, Match) and variable in variables(p) for p in rule.conditions):
            raise refusal(rule, f"{slots[0]} holds a term, or a part of one")
        if uses[variable] > len(slots):
            raise refusal(rule, f"{slots[0]} is used in arithmetic or a comparison")
        if len(slots) == 1 and rule.aggregator == ":-" and slots[0].relation in inputs:
            continue
        if rule.aggregator != "+=":
            raise refusal(rule, f"{name} stands in a rule with {rule.aggregator}, not +=")
        if variable in variables(*rule.conditions):
            raise refusal(rule, f"{name} is used in a condition")
        if len(slots) > 2:
            raise refusal(rule, f"{name} joins {len(slots)} positions, and only two would cancel")
        if len(slots) == 1:
            found.summed.add(slots[0])
        else:
            found.links.append(Link(slots[0], slots[1], variable not in rule.head.args, rule))


def _tolerates(rule: Rule, part: Node, item: Item, inputs: Collection[Relation]) -> bool:
    if isinstance(part, Has):
        return rule.aggregator == ":-" and item.relation in inputs
    # A total that is divided by, or whose log is taken, is not zero.
    is_of_totals = all(
        node.name in ("*", "/", "log") if isinstance(node, Op) else not variables(node)
        for node in walk(part)
    )
    is_factor = isinstance(part, Item) or (isinstance(part, Op) and is_of_totals)
    return is_factor and rule.aggregator == "+="
