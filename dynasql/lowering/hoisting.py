"""Take values out of arguments: `f($key(g(X)))` becomes `f(V) for V is $key(g(X))`."""

from __future__ import annotations

from dynasql.syntax.tree import (
    Call,
    Compound,
    FreshVariables,
    Item,
    ListTerm,
    Node,
    Op,
    Rule,
    Var,
    equals,
    items,
    rewrite,
)


def hoisted(rule: Rule) -> Rule:
    fresh = FreshVariables(rule)
    stand_ins: dict[Node, Var] = {}

    def outside(node: Node) -> Node | None:
        if isinstance(node, Item | Compound | ListTerm):
            return node.with_args([inside(arg) for arg in node.args])
        return None

    def inside(node: Node) -> Node:
        node = rewrite(node, outside)
        if isinstance(node, Item) or (isinstance(node, Op | Call) and items(node)):
            return stand_ins.setdefault(node, fresh("V", node.place))
        return node

    head = rule.head.with_args(map(inside, rule.head.args))
    body = [rewrite(part, outside) for part in rule.body]
    equations = [equals(variable, value) for value, variable in stand_ins.items()]
    return rule.derive(head, [*body, *equations]) if equations else rule
