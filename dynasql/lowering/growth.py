"""Which arguments may take infinitely many values, unless a caller confines them.

The answer only chooses what is tried top-down, so it may err either way.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set

from dynasql.analysis.caps import is_capped
from dynasql.analysis.dependency_graphs import strong_components
from dynasql.analysis.ruleset import dependencies
from dynasql.analysis.variable_order import solve
from dynasql.lowering.ranges import ranges
from dynasql.syntax.terms import is_operator
from dynasql.syntax.tree import (
    Item,
    Match,
    Node,
    Relation,
    Rule,
    Test,
    Var,
    by_head,
    items,
    variables,
)

Positions = Mapping[Relation, frozenset[int]]


def open_positions(rules: Sequence[Rule]) -> Positions:
    """Takes flat rules. A relation with no such argument is left out."""
    found: dict[Relation, frozenset[int]] = {}
    grouped = by_head(rules)
    for component in strong_components(dependencies(rules)):
        own = [rule for relation in component for rule in grouped.get(relation, ())]
        changed = True
        while changed:
            changed = False
            for rule in own:
                before = found.get(rule.head.relation, frozenset())
                finite = _finite_variables(rule, component, found)
                args = enumerate(rule.head.args)
                after = before | {n for n, a in args if isinstance(a, Var) and a not in finite}
                if after != before:
                    found[rule.head.relation], changed = after, True
    return found


def _finite_variables(rule: Rule, component: Collection[Relation], known: Positions) -> set[Var]:
    def held(found: Iterable[Item]) -> set[Var]:
        return {
            arg
            for item in found
            for n, arg in enumerate(item.args)
            if isinstance(arg, Var) and n not in known.get(item.relation, ())
        }

    carried = held(rule.positive_items)
    if carried.issuperset(variables(rule.head)):
        return carried
    fixed = held(item for item in rule.positive_items if item.relation not in component)
    settled = [p for p in rule.conditions if not any(i.relation in component for i in items(p))]
    while new := set(_computed(settled, fixed)) - fixed:
        fixed |= new
    carried |= fixed
    while new := set(_kept_finite(settled, carried, fixed)) - carried:
        carried |= new
    return carried


def _computed(conditions: Sequence[Node], known: Set[Var]) -> Iterator[Var]:
    for part in conditions:
        if isinstance(part, Test) and (assignment := solve(part, known)):
            yield assignment.variable
        elif isinstance(part, Match) and (
            part.args[0] in known or known >= set(variables(*part.args[1:]))
        ):
            yield from variables(part)
    yield from (each.variable for each in ranges(conditions, known) if each.is_explicit)


def _kept_finite(conditions: Sequence[Node], carried: Set[Var], fixed: Set[Var]) -> Iterator[Var]:
    """What follows from the recursion's own arguments, and cannot grow as it goes round."""
    for part in conditions:
        if isinstance(part, Match) and part.args[0] in carried:
            yield from variables(part)
        elif isinstance(part, Test) and (assignment := solve(part, carried)):
            value = assignment.value
            shrinks = isinstance(value, Var) or is_operator(value, "mod", "//")
            if shrinks or is_capped(assignment, conditions, fixed):
                yield assignment.variable
    yield from (each.variable for each in ranges(conditions, carried) if each.is_explicit)
