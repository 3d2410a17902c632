"""The aggregators that others can express: `:=`, `&=`, `mean=`, `set=` and `bag=`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from dynasql.analysis.ruleset import Names
from dynasql.lowering.facts import copies_facts
from dynasql.lowering.truths import FALSE_TEXT, TRUE_TEXT
from dynasql.lowering.value_functions import BAG, SET
from dynasql.semirings.semiring import COLLECT
from dynasql.syntax.reading import opposite
from dynasql.syntax.roles import LAST
from dynasql.syntax.tree import (
    Call,
    Const,
    Has,
    Item,
    Node,
    Op,
    Rule,
    Test,
    Var,
    by_head,
    equals,
    general_item,
    has,
    items,
    renamed,
    variables,
)

_Lowering = Callable[[Sequence[Rule], Item, Names], Iterator[Rule]]


def plain_aggregators(rules: Sequence[Rule], names: Names) -> list[Rule]:
    found = [rule for rule in rules if rule.aggregator not in _LOWERINGS]
    for relation, own in by_head(r for r in rules if r.aggregator in _LOWERINGS).items():
        item = replace(general_item(relation), place=own[0].head.place)
        found += _LOWERINGS[own[0].aggregator](own, item, names)
    return found


def _last_wins(rules: Sequence[Rule], item: Item, names: Names) -> Iterator[Rule]:
    """`f$last` is the number of the last rule that applies. It asks only which items exist, so a
    recursion through `f` does not test values that are still changing."""
    if len(rules) == 1 or all(map(copies_facts, rules)):
        yield from (rule.derive(aggregator="=") for rule in rules)
        return
    last = names(item.relation, LAST)

    def existing(part: Node) -> Node:
        is_own = isinstance(part, Has) and part.item.relation == item.relation
        return has(renamed(items(part)[0], last)) if is_own else part

    for n, rule in enumerate(rules):
        number = Const(len(rules) if copies_facts(rule) else n)
        yield rule.derive(renamed(rule.head, last), [number, *map(existing, _needs(rule))], "max=")
        wins = [] if copies_facts(rule) else [equals(renamed(rule.head, last), number)]
        yield rule.derive(body=[*rule.body, *wins], aggregator="=")


def _needs(rule: Rule) -> list[Node]:
    """The conditions under which a rule has an instance."""
    parts: list[Node] = list(rule.conditions)
    for part in reversed(rule.conditions):
        if isinstance(part, Test) and part.name == "==" and isinstance(part.args[0], Var):
            rest = [other for other in parts if other is not part]
            if part.args[0] not in variables(rule.head, *rest, *rule.valued_items, part.args[1]):
                parts = [*rest, *map(has, items(part))]
    return [*map(has, rule.valued_items), *parts]


def _conjunction(rules: Sequence[Rule], item: Item, names: Names) -> Iterator[Rule]:
    """Each rule's value is by now the text `true` or `false`."""
    holds, fails = (renamed(item, names(item.relation, role)) for role in ("holds", "fails"))
    for rule in rules:
        helper = holds if rule.factors == (TRUE_TEXT,) else fails
        yield rule.derive(renamed(rule.head, helper.name), rule.conditions, ":-")
    values = {factor for rule in rules for factor in rule.factors}
    if FALSE_TEXT in values:
        yield rules[0].derive(item, [FALSE_TEXT, has(fails)], "=")
    if TRUE_TEXT in values:
        unfailed = [opposite(has(fails))] if FALSE_TEXT in values else []
        yield rules[0].derive(item, [TRUE_TEXT, has(holds), *unfailed], "=")


def _mean(rules: Sequence[Rule], item: Item, names: Names) -> Iterator[Rule]:
    total, count = (renamed(item, names(item.relation, role)) for role in ("addends", "tally"))
    for rule in rules:
        # A condition would count identical rows once.
        signs = [Op("sign", (factor,)) for factor in rule.factors]
        one = Op("+", (Op("*", (Const(0), *signs)), Const(1))) if signs else Const(1)
        yield rule.derive(renamed(rule.head, total.name), aggregator="sum=")
        yield rule.derive(renamed(rule.head, count.name), [one, *rule.conditions], "sum=")
    yield rules[0].derive(item, [Op("/", (total, count))], "=")


def _collection(rules: Sequence[Rule], item: Item, names: Names) -> Iterator[Rule]:
    every = renamed(item, names(item.relation, "all"))
    for rule in rules:
        yield rule.derive(renamed(rule.head, every.name), aggregator=COLLECT)
    yield rules[0].derive(
        item, [Call(SET if rules[0].aggregator == "set=" else BAG, (every,))], "="
    )


_LOWERINGS: Mapping[str, _Lowering] = {
    ":=": _last_wins,
    "&=": _conjunction,
    "mean=": _mean,
    "set=": _collection,
    "bag=": _collection,
}
