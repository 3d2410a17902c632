"""Values that become arguments. An argument has no derivative, so a gradient stops there."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from dynasql.analysis.dependency_graphs import reachable
from dynasql.analysis.ruleset import Ruleset
from dynasql.errors import Problem, warn
from dynasql.inference.binding import Bound
from dynasql.inference.queries import Query, focused
from dynasql.lowering.facts import facts_of
from dynasql.syntax.origins import holds_value
from dynasql.syntax.terms import is_operator
from dynasql.syntax.tree import Item, Node, Op, Relation, Rule, Test, Var, items, variables

_STEP_FUNCTIONS = ("floor", "ceil", "round", "sign", "//")


def warn_of_blocks(bound: Bound, goal: Query, wanted: Collection[Relation]) -> None:
    bound, goal = focused(bound, goal)
    for problem in blocked_gradients(bound.ruleset, wanted, goal.pattern.relation):
        warn(problem)


def blocked_gradients(
    ruleset: Ruleset, wanted: Collection[Relation], goal: Relation
) -> list[Problem]:
    """One for each rule at which a wanted relation's effect on the goal is left out."""
    readers: dict[Relation, list[Relation]] = {}
    for rule in ruleset.rules:
        for item in rule.valued_items:
            readers.setdefault(item.relation, []).append(rule.head.relation)
    varying = {
        relation
        for relation in reachable(readers, [*wanted, *map(facts_of, wanted)])
        if relation in ruleset.rules_for or relation in ruleset.inputs
        if ruleset.algebra(relation).is_weighted and not ruleset.algebra(relation).holds_codes
    }
    needed = ruleset.needed_for([goal])
    found = {
        rule.place: _problem(rule, item)
        for rule in ruleset.rules
        if rule.head.relation in needed
        for item in _made_arguments(rule)
        if item.relation in varying
    }
    return list(found.values())


def _made_arguments(rule: Rule) -> Iterator[Item]:
    arguments = variables(rule.head, *items(*rule.body))
    for test in rule.conditions:
        if isinstance(test, Test) and test.name == "==":
            for variable, value in (test.args, test.args[::-1]):
                if isinstance(variable, Var) and variable in arguments:
                    yield from _smoothly_read(value)


def _smoothly_read(node: Node) -> Iterator[Item]:
    if isinstance(node, Item):
        yield node
    elif isinstance(node, Op) and not is_operator(node, *_STEP_FUNCTIONS):
        yield from (item for arg in node.args for item in _smoothly_read(arg))


def _problem(rule: Rule, item: Item) -> Problem:
    if holds_value(rule.head.relation):
        cause = f"{rule.head.relation.origin.name} also has values that are not numbers"
        hint = "keep the numbers in a relation of their own"
    else:
        cause = f"the value of {item.relation.origin} becomes an argument"
        hint = "use it as a factor, or pass it to a function whose recursion leaves it unchanged"
    return Problem(f"no gradient passes through this rule, since {cause}", rule.place, hint)
