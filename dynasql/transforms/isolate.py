"""Reduce the rules of a region to plain products of items, under conditions on arguments.

    path(T,I+1) += path(S,I) * exp(score(S,T)) * ?path(T,I) for cap(I) > 0.
becomes
    path$factor(S,T) += exp(score(S,T)).
    path$test(I) :- cap(I) > 0.
    path$present(T,I) :- path(T,I).
    path(T,I+1) += path(S,I) * path$factor(S,T) * ?path$present(T,I) * ?path$test(I).
SQL computes the first two, and the last two stay in the region.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from dynasql.analysis.products import adds, as_product, guards, product_rule, value_tests
from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.tree import (
    Const,
    Has,
    Item,
    Node,
    Op,
    Relation,
    Rule,
    general_item,
    has,
    variables,
)


@dataclass
class Isolated:
    products: list[Rule] = field(default_factory=list)
    # The rules that SQL is left with.
    helpers: list[Rule] = field(default_factory=list)
    factors: set[Relation] = field(default_factory=set)
    reciprocals: set[Relation] = field(default_factory=set)


def isolate(members: Sequence[Relation], ruleset: Ruleset, names: Names) -> Isolated:
    isolator = _Isolator(members, ruleset, names)
    for rule in ruleset.rules_of(members):
        isolator.add(rule)
    return isolator.found


class _Isolator:
    def __init__(self, members: Collection[Relation], ruleset: Ruleset, names: Names) -> None:
        self._members = frozenset(members)
        self._ruleset = ruleset
        self._names = names
        self._unary: dict[tuple[Relation, str], str] = {}
        self.found = Isolated()

    def add(self, rule: Rule) -> None:
        algebra = self._ruleset.algebra(rule.head.relation)
        product, tests = as_product(rule, algebra), value_tests(rule)
        parts = [part for item in product.factors for part in self._operand(item, rule)]
        others = list(product.others)
        for item in product.divisors:
            if item.relation in self._members:
                parts.append(self._of_each(item, "reciprocal", rule))
            else:
                others.append(Op("/", (Const(1), item)))
        identity = Const(0 if adds(algebra) else algebra.form.storage.unit_weight)
        others = [other for other in others if other != identity]
        if others and algebra.is_product:
            others = [Op("*", tuple(others))] if len(others) > 1 else others
        parts += [self._factor(other, rule) for other in others]
        for condition in rule.conditions:
            if condition in tests:
                parts.append(has(self._helper(condition, rule, "test", ":-")))
            elif isinstance(condition, Has) and algebra is not TRUTH:
                parts.append(self._presence(condition.item, rule))
            else:
                parts.append(condition)
        self.found.products.append(product_rule(rule, rule.head, parts, self._ruleset))

    def _operand(self, item: Item, rule: Rule) -> Iterator[Node]:
        ruleset = self._ruleset
        head, own = ruleset.algebra(rule.head.relation), ruleset.algebra(item.relation)
        facts = ruleset.inputs.get(item.relation)
        if own is TRUTH:
            yield has(item)
            if adds(head):
                yield self._factor(Const(1), rule)
        elif own.form is not head.form or (facts and not facts.unique):
            yield self._factor(item, rule)
        elif facts and facts.is_unweighted and not adds(head):
            yield item if item.relation in ruleset.differentiated else has(item)
        else:
            yield item

    def _presence(self, item: Item, rule: Rule) -> Has:
        """An operand's value is multiplied in, so one that only has to be present must be one."""
        is_valued = (
            item.relation in self._members and self._ruleset.algebra(item.relation) is not TRUTH
        )
        return has(self._of_each(item, "present", rule) if is_valued else item)

    def _of_each(self, item: Item, role: str, rule: Rule) -> Item:
        """The item's counterpart in a helper that has one for each item of its relation."""
        if (item.relation, role) not in self._unary:
            whole = general_item(item.relation)
            head = Item(self._names(item.relation, role), whole.args)
            self._unary[item.relation, role] = head.name
            if role == "present":
                self.found.products.append(rule.derive(head, [has(whole)], ":-"))
            else:
                self.found.products.append(rule.derive(head, [Op("/", (Const(1), whole))], "="))
                self.found.reciprocals.add(head.relation)
        return Item(self._unary[item.relation, role], item.args, occurrence=item.occurrence)

    def _factor(self, node: Node, rule: Rule) -> Node:
        head = self._helper(node, rule, "factor", rule.aggregator)
        self.found.factors.add(head.relation)
        return has(head) if self._ruleset.algebra(rule.head.relation) is TRUTH else head

    def _helper(self, part: Node, rule: Rule, role: str, aggregator: str) -> Item:
        body = [part, *(guards(part, rule, self._members) or ())]
        head = Item(self._names(rule.head.relation, role), tuple(variables(*body)))
        self.found.helpers.append(rule.derive(head, body, aggregator))
        return head
