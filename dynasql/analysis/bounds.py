"""Bounds on the integer arguments of derived items, inferred from those of the inputs.

This is how `K > I` for a whole chart follows from `K > I` in the data.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Mapping, Sequence

from dynasql.analysis.kinds import LARGEST_CODE, Encoding, Kind, encoding_of, kind_of_value
from dynasql.analysis.linear_forms import Linear, difference, linear
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.types import Types
from dynasql.analysis.zones import Key, Zone, hull
from dynasql.syntax.tree import Call, Const, Item, Match, Node, Op, Relation, Rule, Test, Var, walk

_ROUNDS_BEFORE_WIDENING = 2
_MOST_THRESHOLDS = 30
# A comparison as a multiple of `left - right` and a constant, which together are not negative.
_INEQUALITIES = {
    "==": ((1, 0), (-1, 0)),
    ">=": ((1, 0),),
    ">": ((1, -1),),
    "<=": ((-1, 0),),
    "<": ((-1, -1),),
}


class Bounds:
    """`relations` has a zone over argument positions, or None where there can be no items."""

    def __init__(self, ruleset: Ruleset, types: Types, inputs: Mapping[Relation, Zone | None]):
        self._terms = ruleset.terms
        self._types = types
        self._kinds = {
            rule: types.variables(rule) for rule in (*ruleset.rules, *ruleset.priorities)
        }
        makes_values = any(
            isinstance(node, Call) or (isinstance(node, Match) and node.builds)
            for rule in ruleset.rules
            for node in walk(*rule.body)
        )
        self._largest_code = LARGEST_CODE if makes_values else ruleset.terms.largest_code
        self.relations: dict[Relation, Zone | None] = dict(inputs)
        for component in ruleset.components:
            rules = ruleset.rules_of(component)
            if ruleset.is_recursive(component):
                self._iterate(component, rules)
            else:
                self.relations[component[0]] = hull(map(self.head, rules))

    def _iterate(self, component: Sequence[Relation], rules: list[Rule]) -> None:
        """Loosen until stable. A bound that keeps moving jumps to the next likely resting place."""
        self.relations.update({relation: Zone() for relation in component})
        zones = [*map(self.head, rules), *map(self.variables, rules)]
        likely = {sign * b for zone in zones if zone for b in zone.values() for sign in (1, -1)}
        ordered = sorted(likely | {-1, 0, 1})
        if len(ordered) > _MOST_THRESHOLDS:
            ordered = sorted({*ordered[:: len(ordered) // _MOST_THRESHOLDS + 1], -1, 0, 1})
        self.relations.update(dict.fromkeys(component))
        readers: dict[Relation, list[Rule]] = {}
        for rule in rules:
            for relation in rule.relations_read:
                readers.setdefault(relation, []).append(rule)
        updates = dict.fromkeys(component, 0)
        waiting = dict.fromkeys(rules)
        while waiting:
            rule = next(iter(waiting))
            del waiting[rule]
            relation = rule.head.relation
            before = self.relations[relation]
            after = hull([before, self.head(rule)])
            if after == before or after is None:
                continue
            updates[relation] += 1
            if before and updates[relation] > _ROUNDS_BEFORE_WIDENING:
                after = _widened(before, after, ordered)
            self.relations[relation] = after
            waiting.update(dict.fromkeys(readers.get(relation, ())))
        # The jumps overshoot; one more round from a safe zone is still safe, and tighter.
        by_head: dict[Relation, list[Zone | None]] = {relation: [] for relation in component}
        for rule in rules:
            by_head[rule.head.relation].append(self.head(rule))
        self.relations.update({relation: hull(heads) for relation, heads in by_head.items()})

    def variables(self, rule: Rule) -> Zone | None:
        """Bounds on the variables of every instance that counts, by name."""
        kinds = self._kinds[rule] if rule in self._kinds else self._types.variables(rule)
        if kinds is None:
            return None
        zone = Zone()
        for variable, kind in kinds.items():
            if encoding_of(kind) is Encoding.SYMBOL:
                zone.confine(variable.name, 0, self._largest_code)
        for item in rule.positive_items:
            known = self.relations.get(item.relation)
            if known is None:
                return None
            keys = self._keys(item, kinds)
            for (p, q), bound in known.items():
                if p in keys and q in keys:
                    (first, first_shift), (second, second_shift) = keys[p], keys[q]
                    zone.tighten(first, second, bound - first_shift + second_shift)
        integers = [variable.name for variable, kind in kinds.items() if kind == Kind.INTEGER]
        tests = [part for part in rule.body if isinstance(part, Test)]
        zone.close(integers)
        for _ in range(len(tests) + 1):
            if not [test for test in tests if _assume(zone, test, integers)]:
                break
            zone.close(integers)
        return None if zone.is_contradictory() else zone

    def head(self, rule: Rule) -> Zone | None:
        zone, kinds = self.variables(rule), self._kinds[rule]
        if zone is None or kinds is None:
            return None
        keys = self._keys(rule.head, kinds)
        columns = self._types.relations[rule.head.relation]
        integral = {p for p in keys if not isinstance(p, int) or columns[p] == Kind.INTEGER}
        head = Zone()
        for p, (first, first_shift) in keys.items():
            for q, (second, second_shift) in keys.items():
                if p != q and (None in (p, q) or {p, q} <= integral):
                    bound = 0 if first == second else zone.get((first, second), -math.inf)
                    head.tighten(p, q, bound + first_shift - second_shift)
        return head

    def _keys(self, item: Item, kinds: Mapping[Var, Kind]) -> dict[Key, tuple[Key, int]]:
        """Each position whose column holds its argument unconverted, as a key plus a constant."""
        keys: dict[Key, tuple[Key, int]] = {None: (None, 0)}
        for position, column in enumerate(self._types.relations[item.relation]):
            arg, encoding = item.args[position], encoding_of(column)
            if isinstance(arg, Var) and encoding is encoding_of(kinds[arg]) is not Encoding.MIXED:
                keys[position] = (arg.name, 0)
            elif (
                isinstance(arg, Const)
                and encoding is encoding_of(kind_of_value(arg.value)) is not Encoding.MIXED
            ):
                is_symbol = encoding is Encoding.SYMBOL
                keys[position] = (None, self._terms.code(arg.value) if is_symbol else arg.value)
        return keys


def corpus_bounds(ruleset: Ruleset) -> Bounds:
    """Those that hold in every example."""
    zones = {relation: facts.zone for relation, facts in ruleset.inputs.items()}
    return Bounds(ruleset, ruleset.analysed(Types), zones)


def _widened(before: Zone, after: Zone, thresholds: list[int]) -> Zone:
    widened = Zone()
    for pair, bound in after.items():
        if bound == before[pair]:
            widened[pair] = bound
        elif index := bisect.bisect_right(thresholds, bound):
            widened[pair] = thresholds[index - 1]
    return widened


def _assume(zone: Zone, test: Test, integers: list[str]) -> bool:
    """Tighten the zone by a comparison. True if that told anything new."""
    form = difference(*test.args)
    if form is not None and set(form.terms) <= set(integers):
        signs = _INEQUALITIES.get(test.name, ())
        return any([zone.assume(form.scaled(sign) + Linear({}, shift)) for sign, shift in signs])  # noqa: C419
    target, value = test.args
    if test.name != "==" or not isinstance(target, Var) or target.name not in integers:
        return False
    before = zone.interval(target.name)
    zone.confine(target.name, *_interval(value, zone, integers))
    return zone.interval(target.name) != before


def _interval(node: Node, zone: Zone, integers: list[str]) -> tuple[float, float]:
    form = linear(node)
    if form is not None and set(form.terms) <= set(integers):
        return zone.lowest(form), zone.highest(form)
    if isinstance(node, Op) and node.name in ("//", "mod", "min", "max"):
        lows, highs = zip(*(_interval(arg, zone, integers) for arg in node.args), strict=True)
        if node.name == "min":
            return min(lows), min(highs)
        if node.name == "max":
            return max(lows), max(highs)
        if node.name == "mod" and lows[1] > 0:
            return 0, highs[1] - 1
        if node.name == "//" and lows[1] > 0:
            return min(lows[0], 0), max(highs[0], 0)
    return -math.inf, math.inf
