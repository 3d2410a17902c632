"""Rules that bring one component up to date after a change to the relations below it.

First come the suspects: the items whose old values may no longer hold. Then every other item is
copied, and only the suspects are derived afresh. Nothing is subtracted, so nothing is left over.

    path(B) += path(A) * edge(A,B).
gives
    path$suspect(B) :- edge$changed(A,B), path$possible(A).
    path$suspect(B) :- path$suspect(A), edge(A,B).
and then
    path(B) += path$old(B) for not path$suspect(B).
    path(B) += ?path$suspect(B) * path(A) * edge(A,B).

Where an item takes the best of its derivations, only one whose best is touched is suspect. The
rules then run unguarded from the copied values, and so propagate just the gains.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from dynasql.analysis.recursion import Recursion
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.variable_order import oriented
from dynasql.semirings.algebra import Algebra, Cycles
from dynasql.syntax.roles import helper_name
from dynasql.syntax.tree import (
    Const,
    Item,
    Node,
    Not,
    Op,
    Relation,
    Rule,
    Test,
    companion,
    general_item,
    has,
    items,
    rewrite,
)

OLD, CHANGED, SUSPECT, _POSSIBLE = "old", "changed", "suspect", "possible"
_TIE = 1e-12


def renamed(relation: Relation, role: str) -> Relation:
    return companion(general_item(relation), role).relation


@dataclass(frozen=True)
class Update:
    ruleset: Ruleset
    component: Sequence[Relation]
    changed: Collection[Relation]

    @property
    def is_possible(self) -> bool:
        """A test on a value that is still changing says nothing of which items are affected."""
        return not Recursion(self.ruleset, self.component).tests_values()

    @property
    def selects(self) -> bool:
        ruleset, members = self.ruleset, self.component
        is_idempotent = all(ruleset.algebra(relation).idempotent for relation in members)
        return (
            is_idempotent
            and ruleset.is_recursive(members)
            and Recursion(ruleset, members).propagates_changes()
        )

    def suspect_rules(self) -> Iterator[Rule]:
        selects = self.selects
        for rule in self.ruleset.rules_of(self.component):
            for item in dict.fromkeys(items(*rule.body)):
                if item.relation in self.component:
                    yield self._suspect(rule, item, SUSPECT, is_old=selects)
                elif item.relation in self.changed:
                    for is_old in (True,) if selects else (True, False):
                        yield self._suspect(rule, item, CHANGED, is_old)
        for whole in map(general_item, () if selects else self.component):
            for role in (OLD, SUSPECT):
                yield Rule(companion(whole, _POSSIBLE), ":-", (has(companion(whole, role)),))

    def _suspect(self, rule: Rule, cause: Item, role: str, is_old: bool) -> Rule:
        def versioned(node: Node) -> Node | None:
            if not isinstance(node, Item):
                return None
            name = node.name
            if node.relation in self.component:
                name = helper_name(name, OLD if self.selects else _POSSIBLE)
            elif is_old and node.relation in self.changed:
                name = helper_name(name, OLD)
            return Item(name, node.args, node.occurrence)

        conditions = [part for part in rule.conditions if part != Not("not", (cause,))]
        algebra = self.ruleset.algebra(rule.head.relation)
        if self.selects and algebra.cycles is Cycles.SELECT:
            conditions.append(_is_best(rule, algebra))
        else:
            conditions += map(has, rule.valued_items)
        body = [has(companion(cause, role)), *(rewrite(part, versioned) for part in conditions)]
        return oriented(rule.derive(companion(rule.head, SUSPECT), body, ":-"))

    def repair_rules(self) -> Iterator[Rule]:
        for relation in self.component:
            whole, own = general_item(relation), self.ruleset.rules_for[relation]
            old, is_sound = companion(whole, OLD), Not("not", (companion(whole, SUSPECT),))
            yield own[0].derive(whole, [has(old) if own[0].aggregator == ":-" else old, is_sound])
            for rule in own:
                guard = [] if self.selects else [has(companion(rule.head, SUSPECT))]
                yield oriented(rule.derive(body=[*guard, *rule.body]))


def _is_best(rule: Rule, algebra: Algebra) -> Test:
    """Whether an instance is as good as its head, in ordinary arithmetic and erring towards yes."""
    is_cost = not algebra.form.operators

    def respelled(node: Node) -> Node | None:
        if algebra.arithmetic or not (isinstance(node, Op) and node.name in ("+", "*")):
            return node
        name = {"*": "+" if is_cost else "*", "+": "min" if algebra.prefers < 0 else "max"}[
            node.name
        ]
        return Op(name, tuple(rewrite(arg, respelled) for arg in node.args))

    factors = rule.factors or (Const(0 if is_cost else 1),)
    value = rewrite(Op("*", factors) if len(factors) > 1 else factors[0], respelled)
    head = Item(rule.head.name, rule.head.args, -1)
    margin = Op("*", (Const(_TIE), Op("abs", (head,))))
    if algebra.prefers < 0:
        return Test("<=", (value, Op("+", (head, margin))))
    return Test(">=", (value, Op("-", (head, margin))))
