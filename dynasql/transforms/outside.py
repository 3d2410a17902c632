"""The outside pass: for each antecedent of each rule, a rule that runs the other way.

    span(X,I,K) += fold(X,Y,J,K) * span(Y,I,J).
gains
    span$outside(Y,I,J) += span$outside(X,I,K) * fold(X,Y,J,K) * ?span(Y,I,J).
    fold$outside(X,Y,J,K) += span$outside(X,I,K) * span(Y,I,J) * ?fold(X,Y,J,K).

An `$outside` item is the derivative, by its item, of whatever the caller seeds. It means nothing
where that item has no value. The pass takes optimised rules, so that it runs over the same folds,
and gives rules that need no further pass.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from dynasql.analysis.binding import oriented
from dynasql.analysis.derivatives import derivative_bodies, is_zero
from dynasql.analysis.graphs import reachable
from dynasql.analysis.ruleset import Ruleset
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.tree import (
    Const,
    FreshVariables,
    Hint,
    Item,
    Match,
    Node,
    Op,
    Relation,
    Rule,
    Test,
    Var,
    general_item,
    has,
    hint,
    rewrite,
    substitute,
    variables,
)

OUTSIDE = "outside"
BEST_OUTSIDE = "completion"
SUM = "sum="
# Instances this near to their head's value are the best, and share its outside weight equally.
# Recomputing a value gives the same bits, but a loop ignores gains in the last digit.
_TIE = 1e-13


def companion(item: Item, role: str) -> Item:
    return Item(f"{item.name}${role}", item.args, place=item.place)


def between(ruleset: Ruleset, wanted: Collection[Relation], goal: Relation) -> set[Relation]:
    """The relations through whose values the wanted ones affect the goal."""
    reads: dict[Relation, list[Relation]] = {}
    readers: dict[Relation, list[Relation]] = {}
    for rule in ruleset.rules:
        for item in rule.valued_items:
            if ruleset.algebra(item.relation) is not TRUTH:
                reads.setdefault(rule.head.relation, []).append(item.relation)
                readers.setdefault(item.relation, []).append(rule.head.relation)
    return reachable(reads, [goal]) & reachable(readers, wanted)


@dataclass(frozen=True)
class Reversed:
    rules: list[Rule]
    # What each batch adds to the outside weights of shared items.
    pooled: frozenset[Relation]


def outside(ruleset: Ruleset, live: Collection[Relation], pooling: bool) -> Reversed:
    """The derivatives by the `live` relations. With `pooling`, shared ones sum over examples."""
    rules: list[Rule] = []
    pooled: dict[Relation, Rule] = {}
    for relation in reversed([r for group in ruleset.components for r in group if r in live]):
        for rule in map(_with_names, ruleset.rules_for[relation]):
            helpers, factors, tests = _share(rule, ruleset)
            rules += helpers
            for item, body in _reversals(_arithmetic(rule, ruleset), ruleset, live):
                is_pooled = (
                    pooling and relation in ruleset.batched and item.relation not in ruleset.batched
                )
                head = companion(item, "pooled" if is_pooled else OUTSIDE)
                above = companion(rule.head, OUTSIDE)
                rules.append(oriented(rule.derive(head, [above, *factors, *body, *tests], SUM)))
                if is_pooled:
                    whole = general_item(item.relation)
                    total = rule.derive(
                        companion(whole, OUTSIDE), [companion(whole, "pooled")], SUM
                    )
                    pooled[head.relation] = total
    return Reversed([*rules, *pooled.values()], frozenset(pooled))


def completions(ruleset: Ruleset, live: Collection[Relation]) -> list[Rule]:
    """Outside weights in the program's own semiring: under viterbi, an item's best context."""
    return [
        oriented(
            rule.derive(companion(item, BEST_OUTSIDE), [companion(rule.head, BEST_OUTSIDE), *body])
        )
        for rule in map(_with_names, ruleset.rules)
        if rule.head.relation in live
        for item, body in _reversals(rule, ruleset, live)
    ]


def _reversals(
    rule: Rule, ruleset: Ruleset, live: Collection[Relation]
) -> Iterator[tuple[Item, list[Node]]]:
    def repeats(item: Item) -> bool:
        return item.relation in ruleset.inputs and not ruleset.inputs[item.relation].unique

    # An outside weight given to an absent item reaches only other absent items, unless pruning
    # is why they are absent. So within a recursion it does no harm.
    recursion = () if ruleset.prunes else ruleset.component_of[rule.head.relation]
    kept = rule.derive(body=[part for part in rule.body if not isinstance(part, Hint)])
    for item, body in derivative_bodies(kept, lambda item: item.relation in live, repeats):
        is_harmless = item.relation in recursion and has(item) not in rule.body
        yield item, [hint(item) if is_harmless and part == has(item) else part for part in body]


def _arithmetic(rule: Rule, ruleset: Ruleset) -> Rule:
    """The rule with a `+` that means `max` spelled so."""

    def respelled(node: Node) -> Node | None:
        if isinstance(node, Op) and node.name in ("+", "*"):
            args = tuple(rewrite(arg, respelled) for arg in node.args)
            return Op("max" if node.name == "+" else "*", args, place=node.place)
        return node

    if ruleset.algebra(rule.head.relation).arithmetic:
        return rule
    return rule.derive(body=[rewrite(part, respelled) for part in rule.body])


def _share(rule: Rule, ruleset: Ruleset) -> tuple[list[Rule], list[Node], list[Node]]:
    """How much of its head's change one instance causes: helper rules, factors and tests."""
    name = ruleset.algebra(rule.head.relation).name
    if name == "sum":
        return [], [], []
    rule = _arithmetic(rule, ruleset)
    value = Op("*", rule.factors) if len(rule.factors) > 1 else (*rule.factors, Const(1))[0]
    conditions = [replace(p, builds=False) if isinstance(p, Match) else p for p in rule.conditions]

    def helper(role: str, aggregator: str, *body: Node) -> Rule:
        return oriented(rule.derive(companion(rule.head, role), [*body, *conditions], aggregator))

    # In a recursive rule, an antecedent may be spelled just as the head is.
    head = replace(rule.head, occurrence=-1)
    if name == "product":
        nonzero = Op("+", (value, is_zero(value)))
        helpers = [
            helper("nonzero", "*=", has(head), nonzero),
            helper("zeros", SUM, has(head), is_zero(value)),
        ]
        others = Op("/", (companion(head, "nonzero"), nonzero))
        return helpers, [others], [Test("==", (companion(head, "zeros"), is_zero(value)))]
    gap = Op("abs", (Op("-", (value, head)),))
    is_best = Test("<=", (gap, Op("*", (Const(_TIE), Op("abs", (head,))))))
    return [helper("ties", SUM, is_best)], [Op("/", (Const(1), companion(head, "ties")))], [is_best]


def _with_names(rule: Rule) -> Rule:
    """A `_` will be used twice, and so needs a name."""
    fresh = FreshVariables(rule)
    names: dict[Var, Node] = {v: fresh() for v in variables(*rule.positive_items) if v.anonymous}
    return rule.derive(body=[substitute(part, names) for part in rule.body]) if names else rule
