"""Put a lattice's states in topological order, so that items over them have ranks.

    span(X,I,K) += tag(X,W) * word(W,I,K).
becomes, with a new input that gives each state its number within its example,
    span(X,N1,N2) += tag(X,W) * word(W,I,K) * ?word$number(I,N1) * ?word$number(K,N2) for N1 < N2.

Derived items hold numbers throughout. Outputs, and anything else that needs the state, look it up.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from dynasql.analysis.positions import Position, position_classes
from dynasql.analysis.ranks import corpus_rankings
from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.statistics import Input
from dynasql.syntax.roles import NUMBER
from dynasql.syntax.tree import (
    Const,
    FreshVariables,
    Item,
    Node,
    Relation,
    Rule,
    Test,
    Var,
    has,
    items,
    rewrite,
    variables,
)


@dataclass(frozen=True)
class States:
    """Where the values to be numbered come from."""

    columns: tuple[Position, ...]
    constants: tuple[Any, ...]
    # An input, and the positions that its arcs lead from and to.
    arcs: tuple[tuple[Relation, int, int], ...]


def numberable(ruleset: Ruleset) -> Iterator[tuple[Relation, States]]:
    """Each input of (state, number) that might give ranks, for the caller to make."""
    unranked = _unranked(ruleset)
    for positions in position_classes(ruleset) if unranked and not ruleset.prunes else ():
        states = _states(ruleset, positions)
        if states and any(relation in unranked for relation, _ in positions):
            names = Names(ruleset.rules, ruleset.inputs)
            yield Relation(names(states.arcs[0][0], NUMBER), 2), states


def number(ruleset: Ruleset, relation: Relation, states: States, facts: Input) -> Ruleset:
    """The same ruleset, unless the numbers give some recursion a rank."""
    positions = next(each for each in position_classes(ruleset) if states.columns[0] in each)
    numbered = replace(
        ruleset,
        rules=tuple(_numbered(r, positions, states, relation, ruleset) for r in ruleset.rules),
        inputs={**ruleset.inputs, relation: facts},
    )
    return numbered if len(_unranked(numbered)) < len(_unranked(ruleset)) else ruleset


def _unranked(ruleset: Ruleset) -> set[Relation]:
    """The relations without ranks where ranks would help: per example, or non-linear."""
    found: set[Relation] = set()
    for component in filter(ruleset.is_recursive, ruleset.components):
        rules = ruleset.rules_of(component)
        nonlinear = any(sum(i.relation in component for i in r.positive_items) > 1 for r in rules)
        helps = nonlinear or component[0] in ruleset.batched
        if helps and component[0] not in ruleset.analysed(corpus_rankings):
            found.update(component)
    return found


def _states(ruleset: Ruleset, positions: set[Position]) -> States | None:
    """None unless all values come from inputs and constants, and some input links them."""
    constants: dict[Any, None] = {}
    for rule in ruleset.rules:
        supplied = variables(*rule.positive_items)
        for item in (rule.head, *items(*rule.body)):
            for arg in _arguments_in(item, positions):
                if isinstance(arg, Const):
                    constants[arg.value] = None
                elif arg not in supplied and not (isinstance(arg, Var) and arg.anonymous):
                    return None
    columns = tuple(sorted(p for p in positions if p[0] in ruleset.inputs))
    pairs = [(r, p, q) for r, p in columns for other, q in columns if other == r and p < q]
    batched = [pair for pair in pairs if pair[0] in ruleset.batched]
    # The numbers are either each example's own, or shared and made from shared tables alone.
    derived = [relation for relation, _ in positions if relation not in ruleset.inputs]
    if batched and not all(relation in ruleset.batched for relation in derived):
        return None
    if not pairs or (not batched and any(r in ruleset.batched for r, _ in columns)):
        return None
    return States(columns, tuple(constants), tuple(batched or pairs))


def _arguments_in(item: Item, positions: set[Position]) -> Iterator[Node]:
    return (arg for n, arg in enumerate(item.args) if (item.relation, n) in positions)


def _numbered(
    rule: Rule, positions: set[Position], states: States, numbers: Relation, ruleset: Ruleset
) -> Rule:
    fresh = FreshVariables(rule)
    twins: dict[Node, Var] = {}
    supplied = variables(*rule.positive_items)

    def twin(arg: Node) -> Node:
        if isinstance(arg, Var) and arg not in supplied:
            return arg
        if arg not in twins:
            twins[arg] = fresh("N")
        return twins[arg]

    def renumber(node: Node) -> Item | None:
        if not isinstance(node, Item):
            return None
        if node.relation in ruleset.inputs or node.relation in ruleset.outputs:
            return node
        return node.with_args(
            twin(arg) if (node.relation, n) in positions else arg for n, arg in enumerate(node.args)
        )

    head = renumber(rule.head) or rule.head
    body = [rewrite(part, renumber) for part in rule.body]
    if not twins:
        return rule
    # These always hold. They are written out for the rank analysis to see.
    order = [
        Test("<", (twin(item.args[p]), twin(item.args[q])))
        for item in rule.positive_items
        for relation, p, q in states.arcs
        if item.relation == relation
    ]
    remaining = variables(head, *body)
    lookups = [
        has(Item(numbers.name, (state, twins[state])))
        for state in twins
        if isinstance(state, Const) or state in remaining
    ]
    return rule.derive(head, [*body, *lookups, *order])
