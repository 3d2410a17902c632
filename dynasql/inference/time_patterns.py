"""A time in a query matches that time, however the data spell it.

    at$answer(X) += at(X, "2020-01-31T09:00").
becomes
    at$answer(X) += at(X, T) for T >= "2020-01-31T09:00", T <= "2020-01-31T09:00".
"""

from __future__ import annotations

from dynasql.analysis.kinds import Kind
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.types import Types
from dynasql.syntax.tree import Const, FreshVariables, Item, Node, Rule, Test, rewrite
from dynasql.times import is_time, is_timestamp

_DATE = len("2020-01-31")


def matching_times(rule: Rule, pattern: Item, ruleset: Ruleset) -> Rule:
    """A plain date stays a constant, which lets the compiler skip the items of other dates."""
    if not (positions := [n for n, arg in enumerate(pattern.args) if _has_many_spellings(arg)]):
        return rule
    kinds = ruleset.analysed(Types).relations.get(pattern.relation)
    args, tests, fresh = list(pattern.args), [], FreshVariables(rule)
    for n in (n for n in positions if kinds and kinds[n] == Kind.TEXT):
        args[n] = fresh("T")
        tests += [Test(sign, (args[n], pattern.args[n])) for sign in (">=", "<=")]
    item = pattern.with_args(args)
    body = [rewrite(part, lambda node: item if node == pattern else None) for part in rule.body]
    return Rule(rule.head, rule.aggregator, (*body, *tests), rule.place)


def _has_many_spellings(node: Node) -> bool:
    if not (isinstance(node, Const) and isinstance(node.value, str) and is_time(node.value)):
        return False
    return not (is_timestamp(node.value) and len(node.value) == _DATE)
