"""What integers the arguments of a relation can hold, whatever its callers ask for."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

from dynasql.analysis.bounds import corpus_bounds
from dynasql.analysis.kinds import Kind
from dynasql.analysis.linear_forms import difference
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.statistics import Input
from dynasql.analysis.types import Types
from dynasql.analysis.variable_order import Assignment, binding_order
from dynasql.analysis.zones import Zone
from dynasql.lowering.schedule import plain
from dynasql.syntax.roles import helper_name
from dynasql.syntax.tree import (
    Const,
    Item,
    Node,
    Op,
    Relation,
    Rule,
    Test,
    Var,
    has,
    items,
    variables,
)

_ANYTHING = Relation(helper_name("", "anything"), 1)

# For each relation of a recursion, the position that never falls as the recursion goes on; or,
# with the sign -1, that never rises.
Progress = tuple[int, tuple[tuple[Relation, int], ...]]


class Reach:
    def __init__(self, ruleset: Ruleset) -> None:
        self._ruleset = ruleset

    @cached_property
    def _relaxed(self) -> Ruleset:
        anything = Input((Kind.ANY,), False, 1, len, Zone())
        rules = tuple(dict.fromkeys(map(_relaxed, self._ruleset.rules)))
        inputs = {**self._ruleset.inputs, _ANYTHING: anything}
        return replace(self._ruleset, rules=rules, inputs=inputs, priorities=())

    def tests(self, item: Item, positions: Iterable[int]) -> Iterator[Test]:
        """Those that every item of its relation passes. They stop demand at the base cases."""
        kinds = self._relaxed.analysed(Types).relations.get(item.relation)
        zone = self._relaxed.analysed(corpus_bounds).relations.get(item.relation)
        for n in sorted(positions) if kinds and zone else ():
            if kinds and zone and kinds[n] == Kind.INTEGER and isinstance(item.args[n], Var):
                for sign, end in zip((">=", "<="), zone.interval(n), strict=True):
                    if math.isfinite(end):
                        yield Test(sign, (item.args[n], Const(int(end))))

    def progress(self, entry: Relation, position: int) -> Progress | None:
        """If there is any, items beyond a given one cannot contribute to it."""
        for sign in (1, -1):
            if (chosen := self._monotone(entry, position, sign)) is not None:
                return sign, tuple(sorted(chosen.items()))
        return None

    def _monotone(self, entry: Relation, position: int, sign: int) -> dict[Relation, int] | None:
        chosen, waiting = {entry: position}, [entry]
        while waiting:
            relation = waiting.pop()
            for rule in self._ruleset.rules_for[relation]:
                for item in items(*rule.body):
                    if item.relation not in self._ruleset.component_of[entry]:
                        continue
                    found = self.positions_behind(rule, chosen[relation], item, sign)
                    if item.relation not in chosen and found:
                        chosen[item.relation] = found[0]
                        waiting.append(item.relation)
                    if chosen.get(item.relation) not in found:
                        return None
        return chosen

    def positions_behind(self, rule: Rule, position: int, item: Item, sign: int) -> list[int]:
        """The item's positions that never lie beyond this one of the head, the same one first."""
        relaxed = _relaxed(rule)
        zone = self._relaxed.analysed(corpus_bounds).variables(relaxed)
        kinds = self._relaxed.analysed(Types).variables(relaxed)
        order = sorted(range(len(item.args)), key=lambda n: n != position)
        if zone is None or kinds is None:
            return order
        integers = {variable for variable, kind in kinds.items() if kind == Kind.INTEGER}
        steps = binding_order(relaxed)[0]
        values = {s.variable: s.value for s in steps if isinstance(s, Assignment) and s.exact}
        equations = [p.args for p in relaxed.body if isinstance(p, Test) and p.name == "=="]
        shifts = [gap for a, b in equations for gap in (difference(a, b), difference(b, a)) if gap]

        def is_at_least(more: Node, less: Node) -> bool:
            gap = difference(more, less)
            # What an equation says holds of any numbers, and not only of integers.
            if gap and any(s.terms == gap.terms and gap.constant >= s.constant for s in shifts):
                return True
            if gap and integers.issuperset(variables(more, less)) and zone.lowest(gap) >= 0:
                return True
            if isinstance(less, Op) and less.name == "//":
                whole, divisor = less.args
                shrinks = is_at_least(whole, Const(0)) and is_at_least(divisor, Const(1))
                return shrinks and is_at_least(more, whole)
            if isinstance(more, Var) and more in values and is_at_least(values[more], less):
                return True
            return isinstance(less, Var) and less in values and is_at_least(more, values[less])

        own = rule.head.args[position]

        def is_behind(arg: Node) -> bool:
            forms = [arg, *(value for variable, value in equations if variable == arg)]
            return own == arg or any(is_at_least(*(own, form)[::sign]) for form in forms)

        return [n for n in order if is_behind(item.args[n])]


def _relaxed(rule: Rule) -> Rule:
    """A rule that derives at least the same items, and needs no caller and no values."""
    tests = [part for part in rule.body if isinstance(part, Test) and not items(part)]
    relaxed = rule.derive(
        body=[*(has(plain(i)) for i in rule.positive_items), *tests], aggregator=":-"
    )
    for variable in variables(rule.head, *relaxed.body):
        if variable not in binding_order(relaxed)[1]:
            relaxed = relaxed.derive(body=[*relaxed.body, has(Item(_ANYTHING.name, (variable,)))])
    return relaxed
