"""Each swept rule's operands, and the order of every operand's labels.

A kernel takes each present label of the left operand in turn, and then runs along the right
operand. So the right one's labels are sorted first by the variables that the left one fixes, and
then as the head's are.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from dynasql.analysis.products import is_operand, parts_of
from dynasql.analysis.regions import Region
from dynasql.analysis.ruleset import Ruleset
from dynasql.plan.sweeps.sweep_steps import Split
from dynasql.syntax.tree import Has, Item, Node, Relation, Rule, Var, items


@dataclass(frozen=True)
class Operand:
    item: Item
    split: Split


@dataclass(frozen=True)
class SplitRule:
    rule: Rule
    head: Operand
    left: Operand | None
    right: Operand | None
    # The rest of the body.
    conditions: tuple[Node, ...]
    labels: frozenset[Var]


class Splitter:
    def __init__(self, region: Region, rules: Sequence[Rule], ruleset: Ruleset) -> None:
        self._region, self._ruleset = region, ruleset
        self._operands = {rule: self._sorted_operands(rule) for rule in rules}
        uses = Counter(i.relation for r in rules for i in items(*self._operands[r]))
        # A relation that is read once, on the right, is laid out for that reader.
        self._readers = {
            item.relation: rule
            for rule in rules
            for item in items(*self._operands[rule][-1:])
            if uses[item.relation] == 1 and item.relation in region.labels
        }
        self._splits: dict[Relation, Split] = {}

    def _sorted_operands(self, rule: Rule) -> list[Node]:
        labels, ruleset = self._region.label_variables[rule], self._ruleset
        found = [p for p in parts_of(rule) if is_operand(p, labels, self._region.labels, ruleset)]
        if ruleset.algebra(rule.head.relation).is_product:
            # Only the right operand is a factor.
            return sorted(found, key=lambda part: isinstance(part, Item))
        return sorted(found, key=lambda part: len(self._label_positions(part, rule)))

    def _label_positions(self, part: Node, rule: Rule) -> tuple[int, ...]:
        (item,), labels = items(part), self._region.label_variables[rule]
        if item.relation in self._region.labels:
            return self._region.labels[item.relation]
        return tuple(n for n, arg in enumerate(item.args) if arg in labels)

    def of_relation(self, relation: Relation) -> Split:
        if relation not in self._splits:
            # This order stands if the reader's own depends on it.
            self._splits[relation] = _split(relation, self._region.labels[relation])
            if rule := self._readers.get(relation):
                self._splits[relation] = self._for_right(rule, is_presence=False)
        return self._splits[relation]

    def _of_operand(self, part: Node, rule: Rule, is_right: bool) -> Split:
        (item,) = items(part)
        if item.relation in self._region.labels:
            return self.of_relation(item.relation)
        if is_right:
            return self._for_right(rule, isinstance(part, Has))
        return _split(item.relation, self._label_positions(part, rule), isinstance(part, Has))

    def _for_right(self, rule: Rule, is_presence: bool) -> Split:
        *left, right = self._operands[rule]
        order = [
            item.args[n]
            for part in left
            for item in items(part)
            for n in self._of_operand(part, rule, is_right=False).labels
        ]
        order += [rule.head.args[n] for n in self.of_relation(rule.head.relation).labels]
        (item,) = items(right)
        positions = sorted(
            self._label_positions(right, rule),
            key=lambda n: order.index(item.args[n]) if item.args[n] in order else len(order),
        )
        return _split(item.relation, tuple(positions), is_presence)

    def of_rule(self, rule: Rule) -> SplitRule:
        parts = self._operands[rule]
        operands: list[Operand | None] = [
            Operand(items(part)[0], self._of_operand(part, rule, n == len(parts) - 1))
            for n, part in enumerate(parts)
        ]
        is_product = self._ruleset.algebra(rule.head.relation).is_product
        if is_product and not rule.valued_items:
            operands.append(None)
        left, right = [None, None, *operands][-2:]
        return SplitRule(
            rule,
            Operand(rule.head, self.of_relation(rule.head.relation)),
            left,
            right,
            tuple(part for part in rule.conditions if part not in parts),
            self._region.label_variables[rule],
        )


def _split(relation: Relation, labels: tuple[int, ...], is_presence: bool = False) -> Split:
    cells = tuple(n for n in range(relation.arity) if n not in labels)
    return Split(relation, cells, labels, is_presence)
