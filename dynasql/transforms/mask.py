"""Turn a negation that mixes cells and labels into a vector of the labels that it allows.

    span(X,I,K) += label(X) * cover(I,K) for not banned(X,I,K).
becomes
    banned$mask(X,I,K) :- banned(_,I,K), label(X), not banned(X,I,K).
    span(X,I,K) += label(X) * cover(I,K) for not banned(_,I,K).
    span(X,I,K) += label(X) * cover(I,K) * ?banned$mask(X,I,K).
Only the cells that ban something need a vector.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

from dynasql.analysis.products import is_mixed
from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.variable_order import binding_order
from dynasql.syntax.tree import (
    FreshVariables,
    Item,
    Node,
    Not,
    Relation,
    Rule,
    Var,
    has,
    substitute,
    variables,
)

# Each doubles the rules.
MOST_MASKS = 2


def mixed_negations(rule: Rule, labels: Collection[Var], ruleset: Ruleset) -> list[Not]:
    return [p for p in rule.body if isinstance(p, Not) and is_mixed(p.item, labels, ruleset)]


def label_sources(
    negation: Not, rule: Rule, labels: Collection[Var], swept: Collection[Relation]
) -> list[Item] | None:
    """Any finished items of the rule that give the negation's labels their values."""
    bound = binding_order(rule)[1]
    finished = [item for item in rule.positive_items if item.relation not in swept]
    wanted = [
        variable for variable in variables(negation) if variable in labels and variable in bound
    ]
    found = [next((item for item in finished if v in item.args), None) for v in wanted]
    return None if None in found else list(dict.fromkeys(filter(None, found)))


def masked(
    rule: Rule, labels: frozenset[Var], swept: Collection[Relation], ruleset: Ruleset, names: Names
) -> tuple[list[Rule], list[Rule]]:
    """The rules that take this one's place, and those of their masks."""
    bodies, masks = [list(rule.body)], []
    fresh, bound = FreshVariables(rule), binding_order(rule)[1]

    def keeping(item: Item, kept: Collection[Var]) -> Iterator[Node]:
        """Under `not`, an unbound variable matches anything, so none may be repeated."""
        for arg in item.args:
            yield substitute(arg, {v: fresh("_#") for v in variables(arg) if v not in kept})

    for negation in mixed_negations(rule, labels, ruleset):
        item = negation.item
        own = [variable for variable in variables(item) if variable in bound]
        cells = [variable for variable in own if variable not in labels]
        head = Item(names(item.relation, "mask"), tuple(own))
        sources = label_sources(negation, rule, labels, swept) or []
        body = [has(each.with_args(keeping(each, own))) for each in sources]
        masks.append(
            rule.derive(head, [has(item.with_args(keeping(item, cells))), *body, negation], ":-")
        )
        unbanned = negation.with_args([item.with_args(keeping(item, cells))])
        bodies = [
            [stand_in if part == negation else part for part in each]
            for each in bodies
            for stand_in in (unbanned, has(head))
        ]
    return [rule.derive(body=each) for each in bodies], masks
