"""Turn many rules that differ only in their constants into one rule and a table.

    span(s,I,K) += 0.7 * span(np,I,J) * span(vp,J,K).
    span(np,I,K) += 0.4 * span(det,I,J) * span(n,J,K).
    ...
becomes
    span(C1,I,K) += span$table(C1,C2,C3) * span(C2,I,J) * span(C3,J,K).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dynasql.analysis.kinds import LARGEST_MIXED_INTEGER
from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.syntax.tree import (
    Const,
    FreshVariables,
    Item,
    Node,
    Relation,
    Rule,
    Test,
    has,
    items,
    rewrite,
)

_FEWEST_RULES = 8
_BLANK = Node()


@dataclass(frozen=True, eq=False)
class Constants:
    """The rows of a new input, and their weights. None is one."""

    rows: Sequence[Sequence[Any]]
    weights: Sequence[float | None]
    aggregator: str


def tabulate(ruleset: Ruleset) -> tuple[Ruleset, dict[Relation, Constants]]:
    """The caller stores the tables, and adds them to the inputs."""
    groups: dict[Rule, list[Rule]] = {}
    for rule in ruleset.rules:
        groups.setdefault(
            _rewritten(rule, lambda _: _BLANK, [_BLANK] * bool(_weights(rule))), []
        ).append(rule)
    names, tables = Names(ruleset.rules, ruleset.inputs), {}
    rules: list[Rule] = []
    for alike in groups.values():
        # An item in a test reads the row of an equal factor, which variables would hide.
        tests = [part for part in alike[0].body if isinstance(part, Test)]
        if len(alike) < _FEWEST_RULES or items(*tests):
            rules += alike
        else:
            rule, table, tables[table] = _merged(alike, names)
            rules.append(rule)
    return ruleset.with_rules(rules if tables else ruleset.rules), tables


def _merged(alike: list[Rule], names: Names) -> tuple[Rule, Relation, Constants]:
    first, fresh = alike[0], FreshVariables(alike[0])
    columns = list(zip(*map(_constants, alike), strict=True))
    # Positions that always agree share a variable, which keeps them joined.
    varying = {column: fresh("C") for column in dict.fromkeys(columns) if len(set(column)) > 1}
    args: Iterator[Node] = (varying.get(column, column[0]) for column in columns)
    table = Item(names(first.head.relation, "table"), tuple(varying.values()), place=first.place)
    rows = [[column[n].value for column in varying] for n in range(len(alike))]
    weights = [float(found[0].value) if (found := _weights(rule)) else None for rule in alike]
    # Repeated rules count twice in a sum or a product. Otherwise a row need only be present.
    plain = {"+=": "+=", "sum=": "sum=", "*=": "sum="}.get(first.aggregator, ":-")
    aggregator = "sum=" if _weights(first) else plain
    merged = _rewritten(first, lambda _: next(args), [])
    read = has(table) if aggregator == ":-" else table
    facts = Constants(rows, weights, aggregator)
    return merged.derive(body=[read, *merged.body]), table.relation, facts


def _weights(rule: Rule) -> list[Const]:
    """The first factor that is a number."""
    return [factor for factor in rule.factors if isinstance(factor, Const)][:1]


def _constants(rule: Rule) -> list[Const]:
    found: list[Const] = []

    def note(constant: Const) -> Node:
        found.append(constant)
        return constant

    _rewritten(rule, note, [])
    return found


def _rewritten(rule: Rule, change: Callable[[Const], Node], weight: list[Node]) -> Rule:
    """The rule with each constant argument changed, and `weight` in place of its number."""

    def argument(arg: Node) -> Node:
        if not isinstance(arg, Const):
            return arg
        is_huge = isinstance(arg.value, int) and abs(arg.value) > LARGEST_MIXED_INTEGER
        return arg if is_huge else change(arg)

    def item(node: Node) -> Item | None:
        return (
            node.with_args([argument(arg) for arg in node.args]) if isinstance(node, Item) else None
        )

    body = list(rule.body)
    for number in _weights(rule):
        body.remove(number)
    return rule.derive(item(rule.head), [*weight, *(rewrite(part, item) for part in body)])
