"""Programs as rule text. A ground term prints as results show it."""

import re

from oracle.rules import (
    BOOLEAN_AGGREGATORS,
    NIL,
    Compare,
    Has,
    Item,
    Not,
    Op,
    Var,
    split_list,
)

INFIX = ("+", "-", "*", "/", "**", "//", "mod")


def show_program(rules, facts=()):
    aggregators = {rule.head.relation: rule.aggregator for rule in rules}
    lines = [show_rule(rule) for rule in rules]
    for fact in facts:
        aggregator = aggregators.get(fact.item.relation, "+=")
        bare = fact.weight is None or aggregator in BOOLEAN_AGGREGATORS
        lines.append(show(fact.item) + ("." if bare else f" {aggregator} {fact.weight}."))
    return "\n".join(lines) + "\n"


def show_rule(rule):
    text = f"{show(rule.head)} {rule.aggregator} {show(rule.body)}"
    if rule.guards:
        text += ", " if rule.keyword == "," else f" {rule.keyword} "
        text += ", ".join(map(show, rule.guards))
    return text + "."


def show(node):
    match node:
        case Var(name) | Item(name, ()):
            return name
        case Item(name, args):
            return f"{name}({','.join(map(show, args))})"
        case Has(item, "SIDE"):
            return f"SIDE({show(item)})"
        case Has(item, spelling):
            return spelling + show(item)
        case Not(item):
            return f"not {show(item)}"
        case Compare(left, op, right):
            return f"{show(left)} {op} {show(right)}"
        case Op(",", args):
            return ", ".join(map(_operand, args))
        case Op("-", (operand,)):
            return f"-{_operand(operand)}"
        case Op(op, args) if op in INFIX:
            return f" {op} ".join(_operand(arg, bare="*" if op == "+" else None) for arg in args)
        case Op(function, args):
            return f"{function}({', '.join(map(show, args))})"
        case ("cons", _, _):
            elements, tail = split_list(node)
            return f"[{','.join(map(show, elements))}{'' if tail == NIL else '|' + show(tail)}]"
        case ("slash", left, ("slash", _, _) as right):
            return f"{_part(left)}/({show(right)})"
        case ("slash", left, right):
            return f"{_part(left)}/{_part(right)}"
        case (functor, *args):
            return f"{functor}({','.join(map(show, args))})"
        case str() if node == NIL:
            return "[]"
        case str():
            return node if re.fullmatch(r"[a-z]\w*", node) else f'"{node}"'
    return str(node)


def _part(node):
    return f"({show(node)})" if isinstance(node, Op) else show(node)


def _operand(node, bare=None):
    """Parenthesised so that nothing hangs on precedence, but that of a product in a sum."""
    compound = isinstance(node, Op) and node.op in INFIX and node.op != bare
    negative = isinstance(node, int | float) and node < 0
    return f"({show(node)})" if compound or negative else show(node)
