"""A grammar as the standard tables, and back."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from dynasql.errors import DynaError, Place, Problem, raise_all
from dynasql.formats.grammars.grammar import Grammar, Production, Shape, Symbol
from dynasql.formats.grammars.long_rules import binarise, is_helper, unbinarise
from dynasql.numerals import exp_of, in_range
from dynasql.tables import PSEUDOCOUNT_SUFFIX, RESERVED_COLUMNS, Column, Table

# For each relation, the columns that hold a rule's children. Only `word` holds terminals.
_CHILD_COLUMNS = {
    "rewrite/2": ("word",),
    "rewrite/3": ("left_child", "right_child"),
    "unary/2": ("child",),
    "empty/1": (),
}


def grammar_tables(grammar: Grammar, helper_weight: float = 1.0) -> dict[str, Table]:
    """Every table of a grammar, even those without rows, so that a reload leaves nothing stale.

    If any rule has a `log_weight`, all the rule tables hold logs. Where weights are costs, the
    helpers of long rules must be free: pass a `helper_weight` of zero.
    """
    origin = grammar.origin
    logs = any(rule.log_weight is not None for rule in grammar.rules)
    if logs:
        _refuse_negative_weights(grammar)
    groups: dict[str, list[Production]] = {relation: [] for relation in _CHILD_COLUMNS}
    for rule in binarise(grammar, helper_weight).rules:
        groups[_relation(rule)].append(rule)

    tables = {"start/1": Table([Column("symbol", "VARCHAR", [grammar.start])], origin)}
    for relation, rules in groups.items():
        if logs:
            weights = Column("log_weight", "DOUBLE", [rule.log_magnitude for rule in rules])
        else:
            weights = Column("weight", "DOUBLE", [rule.weight for rule in rules])
        tables[relation] = _rule_table(relation, rules, weights, origin)
        if not logs and any(is_helper(rule.parent) for rule in rules):
            tables[relation] = replace(tables[relation], unit_weight=helper_weight)
    for relation, rules in groups.items():
        given = [rule for rule in rules if rule.pseudocount is not None]
        counts = Column("weight", "DOUBLE", [rule.pseudocount for rule in given])
        tables[_pseudocount_relation(relation)] = _rule_table(relation, given, counts, origin)
    return tables


def grammar_from_tables(tables: Mapping[str, Table], original: Grammar | None = None) -> Grammar:
    """The grammar that the tables hold, with long rules put together again.

    Only `start/1` is required. Rules come in the order of `original`, where it is given; any
    others follow, sorted, so that the order of a database's rows does not matter.
    """
    start = _start_symbol(tables)
    rules: list[Production] = []
    for relation in _CHILD_COLUMNS:
        counts = _rules_in(tables, _pseudocount_relation(relation), relation)
        rules += _with_pseudocounts(_rules_in(tables, relation, relation), counts)
    rules = list(unbinarise(Grammar(start, rules)).rules)
    rules.sort(key=lambda rule: (rule.parent != start, rule.shape))
    if original is None:
        return Grammar(start, tuple(rules))
    return replace(original, start=start, rules=tuple(_in_order_of(original, rules)))


def _relation(rule: Production) -> str:
    if len(rule.children) == 1:
        return "rewrite/2" if rule.children[0].terminal else "unary/2"
    return "rewrite/3" if rule.children else "empty/1"


def _pseudocount_relation(relation: str) -> str:
    return relation.replace("/", f"{PSEUDOCOUNT_SUFFIX}/")


def _refuse_negative_weights(grammar: Grammar) -> None:
    raise_all(
        [
            Problem(
                "negative weights cannot be mixed with weights so small"
                " or large that they must be kept as logs",
                Place(grammar.origin, rule.line),
                "keep the size of every non-zero weight between 1e-307 and 1e308",
            )
            for rule in grammar.rules
            if math.copysign(1, rule.weight) < 0 and rule.log_magnitude > -math.inf
        ]
    )


def _rule_table(relation: str, rules: Sequence[Production], weights: Column, origin: str) -> Table:
    parents = Column("parent", "VARCHAR", [rule.parent for rule in rules])
    children = [
        Column(name, "VARCHAR", [rule.children[i].name for rule in rules])
        for i, name in enumerate(_CHILD_COLUMNS[relation])
    ]
    return Table([parents, *children, weights], origin, [rule.line for rule in rules])


def _start_symbol(tables: Mapping[str, Table]) -> str:
    starts = _rules_in(tables, "start/1", "empty/1")
    if len(starts) != 1 or not math.isclose(starts[0].weight, 1):
        raise DynaError(
            "a grammar has one start symbol, of weight one, but start/1 holds "
            + (", ".join(f"{rule.parent} ({rule.weight})" for rule in starts[:5]) or "none"),
            hint="add a new start symbol, with a unary rule for each present one" if starts else "",
        )
    return starts[0].parent


def _rules_in(tables: Mapping[str, Table], relation: str, layout: str) -> list[Production]:
    """The rows of `relation`, whose arguments are those of the relation `layout`."""
    table = tables.get(relation)
    if not table:
        return []
    terminals = [name == "word" for name in _CHILD_COLUMNS[layout]]
    named = {column.name.lower(): column.values for column in table.columns}
    if "example" in named or table.arity != 1 + len(terminals):
        found = ", ".join(column.name for column in table.columns)
        raise DynaError(
            f"the columns of {relation} ({found}) are not those of a grammar",
            hint="it takes the arguments, then weight or log_weight, and no example",
        )
    if any(v is None or v != v for column in table.columns for v in column.values):
        raise DynaError(f"{relation} holds a NULL or a NaN, which a grammar cannot contain")
    arguments = [c.values for c in table.columns if c.name.lower() not in RESERVED_COLUMNS]
    absent = [None] * len(table)
    numbers = zip(named.get("weight", absent), named.get("log_weight", absent), strict=True)
    rules = []
    for (parent, *names), pair in zip(zip(*arguments, strict=True), numbers, strict=True):
        children = tuple(map(Symbol, map(str, names), terminals))
        weight, log_weight = _weight(*pair)
        rules.append(Production(str(parent), children, weight, log_weight=log_weight))
    return rules


def _weight(weight: Any, log_weight: Any) -> tuple[float, float | None]:
    if log_weight is None or (weight is not None and in_range(weight)):
        return (1.0 if weight is None else float(weight)), None
    return (exp_of(log_weight) if weight is None else float(weight)), float(log_weight)


def _with_pseudocounts(
    rules: Sequence[Production], counts: Sequence[Production]
) -> Iterator[Production]:
    """Copies of a rule take its pseudocounts in turn, and the last copy takes all that remain."""
    remaining: dict[Shape, list[float]] = defaultdict(list)
    for count in counts:
        remaining[count.shape].append(count.weight)
    copies = Counter(rule.shape for rule in rules)
    for rule in rules:
        copies[rule.shape] -= 1
        if given := remaining.get(rule.shape):
            yield replace(rule, pseudocount=given.pop(0) if copies[rule.shape] else sum(given))
        else:
            yield rule


def _in_order_of(original: Grammar, rules: Sequence[Production]) -> Iterator[Production]:
    remaining: dict[Shape, list[Production]] = defaultdict(list)
    for rule in rules:
        remaining[rule.shape].append(rule)
    for model in original.rules:
        if copies := remaining.get(model.shape):
            yield replace(copies.pop(0), line=model.line)
    for copies in remaining.values():
        yield from copies
