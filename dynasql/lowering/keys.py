"""The key of an item's best instance.

    cost(B) min= cost(A) + fare(A,B) with_key A.
gains
    cost$instance(B,A) min= cost(A) + fare(A,B).
    cost$optimum(B) min= cost$instance(B,A).
    cost$key(B) least= A for cost$instance(B,A) == cost$optimum(B).

The comparison is between copies of one stored number. `cost(B)` itself may differ from them in
its last digits, as it can be computed in another order, or by iteration.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from dynasql.analysis.ruleset import Names
from dynasql.errors import DynaError
from dynasql.syntax.names import LEAST
from dynasql.syntax.roles import KEY
from dynasql.syntax.tree import (
    Const,
    FreshVariables,
    InstanceKey,
    Item,
    ListTerm,
    Node,
    Rule,
    by_head,
    companion,
    equals,
    general_item,
    renamed,
    variables,
)

_BEST = {"argmax=": "max=", "argmin=": "min="}


def with_keys(rules: Sequence[Rule], names: Names) -> list[Rule]:
    rules = _arguments_as_keys(rules, names)
    keyed = {rule.head.relation for rule in rules if key_of(rule)}
    found = [_without_key(rule) for rule in rules]
    for own in by_head(rule for rule in rules if rule.head.relation in keyed).values():
        best = names(own[0].head.relation, "optimum")
        found += [each for rule in own for each in _key_rules(rule, best, names)]
    return found


def key_of(rule: Rule) -> Node | None:
    return next((part.args[0] for part in rule.body if isinstance(part, InstanceKey)), None)


def _without_key(rule: Rule) -> Rule:
    body = [part for part in rule.body if not isinstance(part, InstanceKey)]
    return rule if len(body) == len(rule.body) else rule.derive(body=body)


def _key_rules(rule: Rule, best: str, names: Names) -> Iterator[Rule]:
    key, plain = key_of(rule), _without_key(rule)
    if key is None:
        yield plain.derive(renamed(rule.head, best))
        return
    fresh, name = FreshVariables(rule), names(rule.head.relation, "instance")
    args = tuple(fresh("A") for _ in rule.head.args)
    instance = Item(name, (*args, *variables(key)), place=rule.place)
    yield plain.derive(instance.with_args([*rule.head.args, *variables(key)]))
    yield plain.derive(Item(best, args), [instance])
    head = companion(rule.head.with_args(args), KEY)
    yield plain.derive(head, [key, equals(instance, Item(best, args))], LEAST)


def _arguments_as_keys(rules: Sequence[Rule], names: Names) -> list[Rule]:
    """`tag(W) argmax= score(W,T)` is the key of `tag$score(W) max= score(W,T) with_key T`."""
    found = [rule for rule in rules if rule.aggregator not in _BEST]
    for relation, own in by_head(r for r in rules if r.aggregator in _BEST).items():
        item = replace(general_item(relation), place=own[0].head.place)
        score = renamed(item, names(relation, "score"))
        for rule in own:
            body = [*rule.body, *(() if key_of(rule) else [InstanceKey("", (_chosen(rule),))])]
            found.append(rule.derive(renamed(rule.head, score.name), body, _BEST[rule.aggregator]))
        found.append(own[0].derive(item, [companion(score, KEY)], "="))
    return found


def _chosen(rule: Rule) -> Node:
    free = [v for v in variables(*rule.factors) if v not in variables(rule.head)]
    if not free:
        message = f"{rule.aggregator} needs a variable that is in the value but not in the head"
        raise DynaError(
            message, rule.place, "add such a variable, or name the result, as in  ... with_key K"
        )
    return free[0] if len(free) == 1 else ListTerm("", (*free, Const(())))
