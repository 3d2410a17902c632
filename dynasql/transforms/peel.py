"""Treat apart an antecedent's smallest items, where only they can have most of its labels.

    span(X,I,K) += rule(X,Y,Z) * span(Y,I,J) * span(Z,J,K).
becomes, if only single words have tags, and tags are most of what `Y` may be,
    span(X,I,K) += rule(X,Y,Z) * span(Y,I,J) * span(Z,J,K) for J == I + 1.
    span(X,I,K) += rule$peeled(X,Y,Z) * span(Y,I,J) * span(Z,J,K) for J > I + 1.
    rule$peeled(X,Y,Z) += rule(X,Y,Z) * ?span$larger(Y).
    span$larger(X) :- rule(X,_,_).
Each can then be folded in its own way: the first once for each word, the second with fewer labels.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

from dynasql.analysis.bounds import Bounds
from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.sizes import Sizes
from dynasql.analysis.types import Types
from dynasql.analysis.zones import Zone, hull
from dynasql.syntax.tree import Const, Item, Node, Op, Rule, Test, Var, has, variables

# The share of the labels that larger items may have, at the most.
MOST_LEFT = 0.6
# A smaller table is not worth the statements of another rule.
LEAST_ROWS = 2_000


def peel(ruleset: Ruleset) -> Ruleset:
    peeler = _Peeler(ruleset)
    return ruleset.with_rules(new for rule in ruleset.rules for new in peeler.rules(rule))


class _Peeler:
    def __init__(self, ruleset: Ruleset) -> None:
        self._ruleset = ruleset
        self._names = Names(ruleset.rules, ruleset.inputs)

    @cached_property
    def _sizes(self) -> Sizes:
        return Sizes(self._ruleset)

    @cached_property
    def _bounds(self) -> Bounds:
        zones = {relation: facts.zone for relation, facts in self._ruleset.inputs.items()}
        return Bounds(self._ruleset, Types(self._ruleset), zones)

    def rules(self, rule: Rule) -> list[Rule]:
        ruleset, relation = self._ruleset, rule.head.relation
        own = [item for item in rule.valued_items if item.relation == relation]
        if len(own) < 2 or not ruleset.algebra(relation).distributes or rule.aggregator == ":-":
            return [rule]
        return next((found for item in own for found in self._ways(rule, item)), [rule])

    def _ways(self, rule: Rule, item: Item) -> Iterator[list[Rule]]:
        component = self._ruleset.component_of[item.relation]
        own = self._ruleset.rules_for[item.relation]
        larger = [each for each in own if set(each.relations_read) & set(component)]
        for position, label in enumerate(item.args):
            table = self._source(rule, label)
            sources = [self._source(each, each.head.args[position]) for each in larger]
            if table is None or rule.factors.count(table) != 1 or None in sources:
                continue
            given = [(s, r.head.args[position]) for s, r in zip(sources, larger, strict=True) if s]
            left = sum(self._domain(source, arg) for source, arg in given)
            is_worth = self._sizes.shape(table).rows >= LEAST_ROWS
            if is_worth and left <= MOST_LEFT * self._domain(table, label):
                for tests in self._divisions(item, [r for r in own if r not in larger], larger):
                    yield self._peeled(rule, table, label, given, tests)

    def _source(self, rule: Rule, arg: Node) -> Item | None:
        """A shared input that gives this variable its values."""
        shared = self._ruleset.inputs.keys() - self._ruleset.batched
        found = (i for i in rule.positive_items if i.relation in shared and arg in variables(i))
        return next(found, None)

    def _domain(self, item: Item, arg: Node) -> float:
        return self._sizes.shape(item).domains[item.args.index(arg)]

    def _divisions(
        self, item: Item, smallest: Sequence[Rule], larger: Sequence[Rule]
    ) -> Iterator[tuple[Test, Test]]:
        """By two arguments that are a fixed way apart in the smallest items, and no others."""
        below, above = (hull(map(self._bounds.head, each)) or Zone() for each in (smallest, larger))
        for (p, q), width in below.items():
            if not (isinstance(p, int) and isinstance(q, int) and below.get((q, p)) == -width):
                continue
            ends = item.args[p], item.args[q]
            if above.get((p, q), width) > width and all(isinstance(end, Var) for end in ends):
                sides = (ends[0], Op("+", (ends[1], Const(width))))
                yield Test("==", sides), Test(">", sides)

    def _peeled(
        self,
        rule: Rule,
        table: Item,
        label: Node,
        given: Sequence[tuple[Item, Node]],
        tests: tuple[Test, Test],
    ) -> list[Rule]:
        labels = self._names(rule.head.relation, "larger")
        fewer = Item(self._names(table.relation, "peeled"), tuple(variables(table)))
        return [
            rule.derive(body=[*rule.body, tests[0]]),
            rule.derive(body=[*(fewer if part == table else part for part in rule.body), tests[1]]),
            rule.derive(fewer, [table, has(Item(labels, (label,)))]),
            *(rule.derive(Item(labels, (arg,)), [has(source)], ":-") for source, arg in given),
        ]
