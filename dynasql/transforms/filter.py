"""Keep only those rows of a fold that the rest of its rule could use.

    span$fold(X,Y,J,K) += rule(X,Y,Z) * span(Z,J,K).
    span(X,I,K) += span$fold(X,Y,J,K) * span(Y,I,J).
Here the fold gains `?span$maybe(Y,J)`. As `span` is not finished when the fold runs, that comes
from a coarser program, which forgets where spans start and so derives too much, never too little:
    span$maybe(X,K) :- rule(X,_,Z), span$maybe(Z,K).
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.sizes import Sizes, join
from dynasql.syntax.roles import FOLD
from dynasql.syntax.tree import Const, Item, Relation, Rule, Var, general_item, has, hint, variables

# A filter must be this many times smaller than the join that it thins out.
_WORTH = 4
_MOST_PROJECTIONS = 12
# A smaller table may well be full by chance.
_FULL_TABLE = 100

_Projection = tuple[Relation, tuple[int, ...]]


def filter_folds(ruleset: Ruleset) -> Ruleset:
    sizes = ruleset.analysed(Sizes)
    relaxer = _Relaxer(ruleset)
    guards: dict[Relation, list[Item]] = {}
    for rule in ruleset.rules:
        for helper in () if rule.head.relation in ruleset.swept else rule.positive_items:
            if _is_fold(helper.relation, ruleset) and helper.relation in ruleset.batched:
                for other, positions in _worthwhile(rule, helper, ruleset, sizes):
                    if guard := relaxer.guard(other, positions):
                        guards.setdefault(helper.relation, []).append(guard)
    guarded = [
        rule.derive(body=[*rule.body, *map(hint, guards.get(rule.head.relation, ()))])
        for rule in ruleset.rules
    ]
    return ruleset.with_rules([*relaxer.rules, *guarded])


def _is_fold(relation: Relation, ruleset: Ruleset) -> bool:
    """A fold has one rule and one use, and the same variables in both."""
    rules = ruleset.rules_for.get(relation, [])
    return FOLD in relation.roles and len(rules) == 1 and rules[0].origin.head != rules[0].head


def _worthwhile(
    rule: Rule, helper: Item, ruleset: Ruleset, sizes: Sizes
) -> Iterator[tuple[Item, tuple[int, ...]]]:
    (definition,) = ruleset.rules_for[helper.relation]
    work = join([sizes.shape(item) for item in definition.positive_items]).rows
    for other in rule.positive_items:
        shared = [variable for variable in variables(other) if variable in helper.args]
        if other is helper or other.relation not in ruleset.batched or len(shared) < 2:
            continue
        is_small = sizes.shape(other).distinct(shared) * _WORTH <= work
        if is_small and not _is_full(other.relation, ruleset, sizes):
            kept = [isinstance(arg, Const) or arg in shared for arg in other.args]
            yield other, tuple(n for n, keep in enumerate(kept) if keep)


def _is_full(relation: Relation, ruleset: Ruleset, sizes: Sizes) -> bool:
    """Whether the shared tables behind it allow everything, so that a filter would drop nothing."""
    behind = (ruleset.needed_for([relation]) & ruleset.inputs.keys()) - ruleset.batched
    shapes = [sizes.shape(general_item(each)) for each in behind if each.arity > 1]
    return bool(shapes) and all(
        shape.rows >= max(_FULL_TABLE, math.prod(shape.domains) / 2) for shape in shapes
    )


class _Relaxer:
    """Makes boolean relations that hold at least the projections of others."""

    def __init__(self, ruleset: Ruleset) -> None:
        self._ruleset = ruleset
        self._names = Names(ruleset.rules, ruleset.inputs)
        self._made: dict[_Projection, str] = {}
        self.rules: list[Rule] = []

    def guard(self, item: Item, positions: tuple[int, ...]) -> Item | None:
        made, count = dict(self._made), len(self.rules)
        guard = self._projected(item, positions)
        if guard is None:
            self._made = made
            del self.rules[count:]
        return guard

    def _projected(self, item: Item, positions: tuple[int, ...]) -> Item | None:
        key = (item.relation, positions)
        if key not in self._made:
            if len(self._made) >= _MOST_PROJECTIONS:
                return None
            self._made[key] = self._names(item.relation, "maybe")
            if not self._define(item.relation, positions):
                return None
        return Item(self._made[key], tuple(item.args[n] for n in positions))

    def _define(self, relation: Relation, positions: tuple[int, ...]) -> bool:
        name = self._made[relation, positions]
        component = self._ruleset.component_of.get(relation)
        if component is None or not self._ruleset.is_recursive(component):
            args = tuple(Var(f"A{n + 1}") for n in range(relation.arity))
            head = Item(name, tuple(args[n] for n in positions))
            self.rules.append(Rule(head, ":-", (has(Item(relation.name, args)),)))
            return True
        if len(positions) == relation.arity:
            return False
        for rule in self._ruleset.rules_for[relation]:
            head = Item(name, tuple(rule.head.args[n] for n in positions))
            body = self._unfolded(rule)
            finished = [item for item in body if item.relation not in component]
            wanted = variables(head)
            relaxed = list(finished)
            for item in body:
                if item.relation in component and any(arg in wanted for arg in item.args):
                    matter = variables(head, *finished)
                    guard = self._projected(
                        item, tuple(n for n, a in enumerate(item.args) if a in matter)
                    )
                    if guard is None:
                        return False
                    relaxed.append(guard)
            if not set(wanted) <= set(variables(*relaxed)):
                return False
            self.rules.append(rule.derive(head, map(has, relaxed), ":-"))
        return True

    def _unfolded(self, rule: Rule) -> list[Item]:
        found: list[Item] = []
        for item in rule.positive_items:
            definitions = self._ruleset.rules_for.get(item.relation, [])
            is_fold = _is_fold(item.relation, self._ruleset) and definitions[0].head == item
            found += self._unfolded(definitions[0]) if is_fold else [item]
        return found
