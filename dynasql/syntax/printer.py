"""Rule trees back to text."""

from __future__ import annotations

from collections.abc import Sequence

from dynasql.syntax.named_columns import NamedColumns, spell_path
from dynasql.syntax.names import DERIVED_AGGREGATORS
from dynasql.syntax.roles import KEY
from dynasql.syntax.tree import (
    CONDITIONS,
    Branch,
    Call,
    Compound,
    Const,
    Has,
    InstanceKey,
    Item,
    ListTerm,
    Match,
    Membership,
    Node,
    Not,
    Op,
    Rule,
    Test,
    Truth,
    Var,
    items,
)
from dynasql.syntax.values import INFIX, Term, quote, spell, spell_text

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "\\": 2, "//": 2, "mod": 2, "neg": 3, "**": 4}


def show_rule(rule: Rule) -> str:
    head = show(rule.head)
    keys = "".join(
        f" with_key {_show(p.args[0], 0, True)}" for p in rule.body if isinstance(p, InstanceKey)
    )
    parts = [part for part in rule.body if not isinstance(part, InstanceKey)]
    if rule.aggregator == ":-":
        return f"{head} :- {_conjunction(parts)}{keys}."
    has_value = rule.aggregator in DERIVED_AGGREGATORS or any(map(_is_data, rule.factors))
    hidden = CONDITIONS if has_value else (Test, Match, Not, Membership)
    factors = [part for part in parts if not isinstance(part, hidden)]
    guards = [part for part in parts if isinstance(part, hidden)]
    loose = 0 if len(factors) == 1 and rule.aggregator != "+=" else 2
    body = " * ".join(_show(factor, loose + bool(n), False) for n, factor in enumerate(factors))
    aggregator = "+=" if rule.aggregator == "sum=" else rule.aggregator
    tail = f" for {_conjunction(guards)}" if guards else ""
    return f"{head} {aggregator} {body or 'true'}{keys}{tail}."


def _is_data(node: Node) -> bool:
    is_text = isinstance(node, Const) and not isinstance(node.value, int | float)
    return is_text or isinstance(node, Compound | ListTerm)


def _conjunction(parts: Sequence[Node]) -> str:
    return ", ".join(show(p.item if isinstance(p, Has) else p) for p in parts) or "true"


def show(node: Node) -> str:
    return _show(node, 0, False)


def _show(node: Node, context: int, is_argument: bool) -> str:
    if isinstance(node, Var):
        return "_" if node.anonymous else node.name.replace("#", "")
    if isinstance(node, Const):
        return _constant(node, context, is_argument)
    assert isinstance(node, Branch)
    if isinstance(node, Has | Not):
        return ("?" if isinstance(node, Has) else "not ") + show(node.item)
    if isinstance(node, Truth):
        return _conjunction(node.args)
    if isinstance(node, Membership):
        negation = "not " * (node.name != "in")
        return f"{negation}{_show(node.args[0], 0, True)} in {show(node.args[1])}"
    if isinstance(node, Item) and node.relation.roles == (KEY,):
        return f"$key({show(Item(node.relation.origin.name, node.args))})"
    if isinstance(node, Match):
        return f"{show(node.args[0])} = {show(Compound(node.name, node.args[1:]))}"
    if isinstance(node, Test):
        return _test(node)
    if isinstance(node, ListTerm):
        *elements, tail = (_show(arg, 0, True) for arg in node.args)
        return f"[{','.join(elements)}{'' if tail == '[]' else '|' + tail}]"
    if isinstance(node, Compound) and node.name in INFIX and len(node.args) == 2:
        return _operator(Op(INFIX[node.name], node.args), context, True)
    if isinstance(node, Op) and node.name in _BINDING:
        return _operator(node, context, is_argument)
    if isinstance(node.name, NamedColumns):
        pairs = zip(node.name.columns, node.args, strict=False)
        columns = ", ".join(f"{spell_text(name)}: {_show(arg, 0, True)}" for name, arg in pairs)
        return f"{spell_path(node.name.path)}({columns})"
    holds_terms = isinstance(node, Item | Compound)
    args = ("," if holds_terms else ", ").join([_show(a, 0, holds_terms) for a in node.args])
    return f"{spell_text(node.name)}({args})" if node.args else spell_text(node.name)


def _constant(node: Const, context: int, is_argument: bool) -> str:
    value = node.value
    if isinstance(value, str) and not is_argument:
        return quote(value)
    is_infix = isinstance(value, Term) and value.functor in INFIX
    is_negative = isinstance(value, int | float) and value < 0
    wrap = (is_infix and context > 2) or (is_negative and context > 3)
    return f"({spell(value)})" if wrap else spell(value)


def _test(node: Test) -> str:
    left, right = node.args
    if node == Test("==", (Const(0), Const(1))):
        return "false"
    if node.name != "==":
        return f"{show(left)} {node.name} {show(right)}"
    if isinstance(left, Var) and (isinstance(right, Op | Call) or items(right)):
        return f"{show(left)} is {show(right)}"
    if items(node) or any(isinstance(side, Op | Call) for side in node.args):
        return f"{show(left)} == {show(right)}"
    return f"{_show(left, 0, True)} = {_show(right, 0, True)}"


def _operator(node: Op, context: int, is_argument: bool) -> str:
    binding = _BINDING[node.name]
    if node.name == "neg":
        text = "-" + _show(node.args[0], binding + 1, is_argument)
    else:
        first = binding + (node.name == "**")
        sides = [
            _show(a, binding + 1 if n else first, is_argument) for n, a in enumerate(node.args)
        ]
        text = (node.name if is_argument and node.name != "mod" else f" {node.name} ").join(sides)
    return f"({text})" if binding < context else text
