"""Items whose values may be text or terms keep them in a last argument.

    home = "oslo".   goal += cost(H) for H is home.
becomes
    home$value("oslo") :- true.   home :- home$value(_).   home$single same= V for home$value(V).
    goal += cost(H) for home$value(H), home$single.

`home$single` is an error where an item has two values.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Set
from dataclasses import replace

from dynasql.analysis.kinds import Kind
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.types import Types
from dynasql.analysis.variable_order import oriented
from dynasql.lowering.schedule import plain
from dynasql.lowering.value_functions import LEAST_OF
from dynasql.semirings.semiring import COLLECT, SAME
from dynasql.syntax.names import LEAST
from dynasql.syntax.roles import GIVEN_VALUES, MEMBER, SINGLE, VALUE, WANTED, helper_name
from dynasql.syntax.terms import is_number
from dynasql.syntax.tree import (
    Call,
    Const,
    Encoded,
    FreshVariables,
    Item,
    Match,
    Node,
    Op,
    Presence,
    Relation,
    Rule,
    Test,
    Var,
    companion,
    equals,
    general_item,
    has,
    items,
    renamed,
    rewrite,
)

# A variable that these give values may hold anything. Any other that can be a number must be one.
_OF_ANY_KIND = frozenset({VALUE, GIVEN_VALUES, MEMBER, WANTED})
_CANDIDATE = "candidate"


def value_of(relation: Relation) -> Relation:
    return Relation(helper_name(relation.name, VALUE), relation.arity + 1)


def reading_value(item: Item, value: Node, checked: Collection[Relation]) -> list[Node]:
    """The conditions under which an item has this value. Those `checked` may have several."""
    found = Item(value_of(item.relation).name, (*item.args, value), place=item.place)
    return [has(found), *([has(companion(item, SINGLE))] if item.relation in checked else [])]


def values_as_arguments(ruleset: Ruleset) -> Ruleset:
    """Takes and gives flat rules."""
    symbolic = {rule.head.relation for rule in ruleset.rules if rule.aggregator == LEAST}
    while True:
        lowered = _Lowering(ruleset, symbolic).ruleset
        numeric = (r for r in lowered.rules if r.aggregator == "=" and len(r.factors) == 1)
        found = {rule.head.relation for rule in numeric if _may_be_no_number(rule, lowered)}
        if not found:
            return _with_least(lowered)
        symbolic |= found


def _may_be_no_number(rule: Rule, ruleset: Ruleset) -> bool:
    (value,) = rule.factors
    if isinstance(value, Const):
        return not is_number(value)
    if isinstance(value, Call) and value.name in ruleset.functions:
        return not ruleset.functions[value.name].returns & Kind.NUMBER
    if not isinstance(value, Var):
        return False
    holders = {role for i in rule.positive_items if value in i.args for role in i.relation.roles}
    is_term = any(isinstance(part, Match) and part.args[0] == value for part in rule.body)
    if is_term or VALUE in holders:
        return True
    kinds = ruleset.analysed(Types).variables(rule.derive(body=rule.conditions))
    if kinds is None or kinds[value].within(Kind.NUMBER):
        return False
    roles = {role for relation in rule.relations_read for role in relation.roles}
    results = (p.args[0] for p in rule.body if isinstance(p, Test) and isinstance(p.args[1], Call))
    return not kinds[value] & Kind.NUMBER or bool(roles & _OF_ANY_KIND and value not in results)


class _Lowering:
    def __init__(self, ruleset: Ruleset, symbolic: Set[Relation]) -> None:
        self._symbolic = symbolic
        self._checked = {r for r in symbolic if ruleset.aggregator(r) != LEAST}
        rules = [self._giving(self._reading(rule)) for rule in ruleset.rules]
        for relation in sorted(symbolic):
            rules += self._helpers(ruleset.rules_for[relation][0])
        self.ruleset = ruleset.with_rules(rules)

    def _reading(self, rule: Rule) -> Rule:
        if self._symbolic.isdisjoint(rule.relations_read):
            return rule
        # A relation is checked once it is complete, and not while it or its demand is computed.
        is_demand = WANTED in rule.head.relation.roles
        checked = () if is_demand else self._checked - {rule.head.relation}
        fresh = FreshVariables(rule)
        stand_ins: dict[Item, Node] = {}
        body: list[Node] = []

        def value(node: Node) -> Node | None:
            if isinstance(node, Item) and node.relation in self._symbolic:
                return stand_ins.setdefault(plain(node), fresh("V", node.place))
            return node if isinstance(node, Presence) else None

        for part in rule.body:
            sides = part.args if isinstance(part, Test) and part.name == "==" else ()
            read = [s for s in sides if isinstance(s, Item) and s.relation in self._symbolic]
            if read and (named := [side for side in sides if isinstance(side, Var | Const)]):
                body += reading_value(read[0], named[0], checked)
            else:
                body.append(rewrite(part, value))
        body += [c for item, v in stand_ins.items() for c in reading_value(item, v, checked)]
        return oriented(rule.derive(body=body))

    def _giving(self, rule: Rule) -> Rule:
        if rule.aggregator != COLLECT and rule.head.relation not in self._symbolic:
            return rule
        value: Node = (
            Op("*", rule.factors) if len(rule.factors) > 1 else (*rule.factors, Const(1))[0]
        )
        body = list(rule.conditions)
        if not isinstance(value, Var | Const):
            body.append(equals(result := FreshVariables(rule)("V"), value))
            value = result
        if rule.aggregator == COLLECT:
            return rule.derive(body=[Encoded("code", (value,)), *body])
        role = _CANDIDATE if rule.aggregator == LEAST else VALUE
        head = companion(rule.head.with_args([*rule.head.args, value]), role)
        return rule.derive(head, body, ":-")

    def _helpers(self, first: Rule) -> Iterator[Rule]:
        item = replace(general_item(first.head.relation), place=first.head.place)
        value = Var("Value")
        (holding,) = reading_value(item, value, ())
        yield first.derive(item, [holding], ":-")
        if first.aggregator == LEAST:
            (own,) = items(holding)
            yield first.derive(own, [has(renamed(own, helper_name(item.name, _CANDIDATE)))], ":-")
        else:
            yield first.derive(companion(item, SINGLE), [Encoded("code", (value,)), holding], SAME)


def _with_least(ruleset: Ruleset) -> Ruleset:
    """So far, every candidate is taken. How the least is found depends on their kinds."""
    rules: list[Rule] = []
    for rule in ruleset.rules:
        candidate = next(
            (i for i in rule.positive_items if i.relation.roles[-1:] == (_CANDIDATE,)), None
        )
        if candidate is None:
            rules.append(rule)
            continue
        *args, value = candidate.args
        least = companion(candidate.with_args(args), "least")
        kinds = ruleset.analysed(Types).relations.get(candidate.relation)
        if kinds is None or kinds[-1].within(Kind.NUMBER):
            rules.append(rule.derive(least, [value, has(candidate)], "min="))
            rules.append(rule.derive(body=[has(candidate), equals(value, least)]))
        else:
            chosen = companion(candidate, "chosen")
            rules.append(rule.derive(least, [Encoded("code", (value,)), has(candidate)], COLLECT))
            rules.append(rule.derive(chosen, [equals(value, Call(LEAST_OF, (least,)))]))
            rules.append(rule.derive(body=[has(candidate), has(chosen)]))
    return ruleset.with_rules(rules)
