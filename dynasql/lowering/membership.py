"""`X in L`, as a relation between a list, a position and the element there."""

from __future__ import annotations

from collections.abc import Sequence

from dynasql.analysis.ruleset import Names
from dynasql.lowering.value_functions import CONTAINS, ELEMENT, SIZE
from dynasql.syntax.reading import is_whole, opposite
from dynasql.syntax.roles import MEMBER
from dynasql.syntax.tree import (
    Call,
    Const,
    FreshVariables,
    Item,
    Membership,
    Node,
    Rule,
    Test,
    Var,
    equals,
    has,
)


def list_relations(rules: Sequence[Rule], names: Names) -> list[Rule]:
    found = []
    for rule in rules:
        body, fresh = [], FreshVariables(rule)
        for part in rule.body:
            if isinstance(part, Membership):
                name = names(rule.head.relation, MEMBER)
                condition, helpers = _condition(part, name, fresh)
                found += [rule.derive(head, parts, ":-") for head, parts in helpers]
                body.append(condition)
            else:
                body.append(part)
        found.append(rule if tuple(body) == rule.body else rule.derive(body=body))
    return found


def _condition(
    part: Membership, name: str, fresh: FreshVariables
) -> tuple[Node, list[tuple[Item, list[Node]]]]:
    """What stands in its place, and the heads and bodies of the rules that this needs."""
    element, whole = part.args
    is_positive = part.name == "in"
    if isinstance(whole, Const) and isinstance(whole.value, tuple) and whole.value:
        # Written out, the elements keep their types.
        listed = [Item(name, (Const(n), Const(value))) for n, value in enumerate(whole.value)]
        found = has(Item(name, (fresh("_#p"), element), place=part.place))
        return found if is_positive else opposite(found), [(head, []) for head in listed]
    if not is_positive:
        return Test("==", (Call(CONTAINS, (whole, element)), Const(0)), place=part.place), []
    head = Item(name, (Var("List"), Var("N"), Var("X")), place=part.place)
    its_list, position, its_element = head.args
    body: list[Node] = [
        Test(">=", (position, Const(1))),
        Test("<=", (position, Call(SIZE, (its_list,)))),
        is_whole(position),
        equals(its_element, Call(ELEMENT, (its_list, position))),
    ]
    return has(head.with_args([whole, fresh("N"), element])), [(head, body)]
