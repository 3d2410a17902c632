"""A recursion that follows the results of a top-down relation, such as its back-pointers.

    on(I,K) :- on(I,J), K is $key(f(I,J)).

What it asks of `f` depends on what `f` has answered, so the two form one slow loop. But it seldom
asks for more than its first call has had to compute. So each call reads `f$either`, which holds

- the items that are *ready*: all that the calls of `on$start`, its base cases, lead to; and
- the *rest*, for any other call. Only these are in the loop.

`on$first` follows the ready items alone, and usually leaves that loop nothing to do.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from dynasql.analysis.dependency_graphs import reachable
from dynasql.analysis.ruleset import dependencies
from dynasql.lowering.facts import copy_rule
from dynasql.lowering.modes import Modes
from dynasql.syntax.names import LEAST
from dynasql.syntax.reading import opposite
from dynasql.syntax.roles import KEY
from dynasql.syntax.tree import (
    Item,
    Node,
    Not,
    Relation,
    Rule,
    companion,
    general_item,
    has,
    items,
    renamed,
    rewrite,
)

START, _FIRST = "start", "first"


@dataclass
class Traceback:
    # The truth-valued relations through which its calls depend on each other.
    members: Collection[Relation]
    # For each relation that it reads in two parts, the name of the ready part.
    ready: dict[str, str] = field(default_factory=dict)

    def at_start(self, body: Sequence[Node]) -> list[Node] | None:
        """These conditions for the base cases. None if they need an earlier call's result."""
        if any(item.name in self.ready for item in items(*body)):
            return None
        return [rewrite(part, partial(self._in_copy, START)) for part in body]

    def _in_copy(self, role: str, node: Node) -> Node | None:
        if not isinstance(node, Item):
            return None
        if node.relation in self.members:
            return companion(node, role)
        return renamed(node, self.ready.get(node.name, node.name))

    def copies(self, rules: Sequence[Rule]) -> Iterator[Rule]:
        """The rules of `on$start` and `on$first`. Leaving a rule out only loses items."""
        graph = dependencies(rules)
        for rule in (rule for rule in rules if rule.head.relation in self.members):
            others = [
                r for r in rule.relations_read if r not in self.members and r.name not in self.ready
            ]
            negated = items(*(part for part in rule.body if isinstance(part, Not)))
            if reachable(graph, others).intersection(self.members) or any(
                item.relation in self.members or item.name in self.ready for item in negated
            ):
                continue
            calls = any(relation.name in self.ready for relation in rule.relations_read)
            for role in (_FIRST,) if calls else (_FIRST, START):
                body = [rewrite(part, partial(self._in_copy, role)) for part in rule.body]
                yield rule.derive(companion(rule.head, role), body)
            whole = general_item(rule.head.relation)
            yield rule.derive(whole, [has(companion(whole, _FIRST))])


def basis(relation: Relation, modes: Modes) -> Relation | None:
    """The top-down recursion that has an item for each of this relation's, with its arguments."""
    if relation not in modes.open:
        return None
    if modes.is_recursive(modes.component_of[relation]):
        return relation
    keyed = (r for r in modes.open if companion(general_item(r), KEY).relation == relation)
    rule, *others = modes.rules_for[relation]
    copied = (item.relation for item in rule.positive_items if item.args == rule.head.args)
    found = (basis(each, modes) for each in itertools.chain(keyed, () if others else copied))
    return next(filter(None, found), None)


def either_rules(rule: Rule, item: Item, ready: str, rest: str, aggregator: str) -> list[Rule]:
    """For `item`, from its two parts."""
    aggregator = "=" if aggregator == LEAST else aggregator
    first, second = (
        copy_rule(item, renamed(item, name), aggregator).body for name in (ready, rest)
    )
    is_new = opposite(has(renamed(item, ready)))
    return [rule.derive(item, first, aggregator), rule.derive(item, [*second, is_new], aggregator)]


def without_empty(rules: Sequence[Rule], inputs: Collection[Relation]) -> list[Rule]:
    """Without the rules that read a relation which has been left with none."""
    while True:
        known = {*inputs, *(rule.head.relation for rule in rules)}
        kept = [r for r in rules if all(item.relation in known for item in r.positive_items)]
        if len(kept) == len(rules):
            break
        rules = kept
    return [
        rule.derive(body=[p for p in rule.body if all(i.relation in known for i in items(p))])
        for rule in kept
    ]
