"""The outside pass: for each antecedent of each rule, a rule that runs the other way.

    span(X,I,K) += fold(X,Y,J,K) * span(Y,I,J).
gains
    span$outside(Y,I,J) += span$outside(X,I,K) * fold(X,Y,J,K) * ?span(Y,I,J).
    fold$outside(X,Y,J,K) += span$outside(X,I,K) * span(Y,I,J) * ?fold(X,Y,J,K).

An `$outside` item is the derivative, by its item, of whatever the caller seeds. It means nothing
where that item has no value. The pass takes optimised rules, so that it runs over the same folds,
and gives rules that need no further pass. The rules of a swept region are not reversed, since its
sweep runs backwards.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from dynasql.analysis.dependency_graphs import reachable
from dynasql.analysis.derivatives import derivative_bodies, is_zero
from dynasql.analysis.regions import Adjoint, OwnGoal, Reversal
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.variable_order import oriented
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.roles import OUTSIDE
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
    companion,
    general_item,
    has,
    hint,
    rewrite,
    substitute,
    variables,
)

BEST_OUTSIDE = "completion"
SUM = "sum="
# Instances this near to their head's value are the best, and share its outside weight equally.
# Recomputing a value gives the same bits, but a loop ignores gains in the last digit.
_TIE = 1e-13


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
    pooled: frozenset[Relation] = frozenset()
    reversals: tuple[Reversal, ...] = ()


def passed_to(item: Item, role: str, ruleset: Ruleset) -> Item:
    """Where rules add to an item's adjoint. A swept item gets the rest of that from its sweep."""
    adjoint = companion(item, role)
    return companion(adjoint, "seed") if item.relation in ruleset.swept else adjoint


def outside(
    ruleset: Ruleset, live: Collection[Relation], pooling: bool, goal: Relation, own: OwnGoal | None
) -> Reversed:
    """The derivatives by the `live` relations. With `pooling`, shared ones sum over examples.

    The caller seeds the goal, unless that is a sweep's `own`.
    """
    rules: list[Rule] = []
    pooled: dict[Relation, Rule] = {}

    def is_pooled(item: Item, reader: Relation) -> bool:
        return pooling and reader in ruleset.batched and item.relation not in ruleset.batched

    def total(relation: Relation, part: Relation, like: Rule) -> Rule:
        head = passed_to(general_item(relation), OUTSIDE, ruleset)
        return like.derive(head, [general_item(part)], SUM)

    for relation in reversed([r for group in ruleset.components for r in group if r in live]):
        for rule in () if relation in ruleset.swept else ruleset.rules_for[relation]:
            rule = _with_names(rule)
            helpers, factors, tests = _share(rule, ruleset)
            rules += helpers
            for item, body in _reversals(_arithmetic(rule, ruleset), ruleset, live):
                head = passed_to(item, OUTSIDE, ruleset)
                if is_pooled(item, relation):
                    head = companion(item, "pooled")
                    pooled[head.relation] = total(item.relation, head.relation, rule)
                above = companion(rule.head, OUTSIDE)
                rules.append(oriented(rule.derive(head, [above, *factors, *body, *tests], SUM)))
    reversals = []
    for reversal, outlines, leaves in _sweeps(ruleset, live, goal, own, Adjoint.DERIVATIVE):
        reversals.append(reversal)
        rules += outlines
        for item, rule in leaves:
            result = reversal.results[item.relation]
            gathering = total(item.relation, result, rule)
            if is_pooled(item, rule.head.relation):
                pooled[result] = gathering
            else:
                rules.append(gathering)
    return Reversed([*rules, *pooled.values()], frozenset(pooled), tuple(reversals))


def completions(ruleset: Ruleset, live: Collection[Relation], goal: Relation) -> Reversed:
    """Outside weights in the program's own semiring: under viterbi, an item's best context."""
    top = general_item(goal)
    rules = [Rule(passed_to(top, BEST_OUTSIDE, ruleset), "+=", (has(top),))]
    for rule in map(_with_names, ruleset.rules):
        if rule.head.relation in live and rule.head.relation not in ruleset.swept:
            above = companion(rule.head, BEST_OUTSIDE)
            for item, body in _reversals(rule, ruleset, live):
                head = passed_to(item, BEST_OUTSIDE, ruleset)
                rules.append(oriented(rule.derive(head, [above, *body])))
    reversals = []
    for reversal, outlines, leaves in _sweeps(ruleset, live, goal, None, Adjoint.BEST_CONTEXT):
        reversals.append(reversal)
        rules += outlines
        for item, rule in leaves:
            whole = general_item(item.relation)
            result = replace(whole, name=reversal.results[item.relation].name)
            rules.append(rule.derive(passed_to(whole, BEST_OUTSIDE, ruleset), [result], "+="))
    return Reversed(rules, reversals=tuple(reversals))


def _sweeps(
    ruleset: Ruleset,
    live: Collection[Relation],
    goal: Relation,
    own: OwnGoal | None,
    adjoint: Adjoint,
) -> Iterator[tuple[Reversal, list[Rule], list[tuple[Item, Rule]]]]:
    """Each region's reverse sweep, the outlines of its results, and the live items that it reads
    from outside, with a rule that does."""
    role, aggregator = (OUTSIDE, SUM) if adjoint is Adjoint.DERIVATIVE else (BEST_OUTSIDE, "+=")
    for number, region in enumerate(ruleset.regions, 1):
        members = [r for r in region.labels if r in live and r in ruleset.swept]
        has_goal = own is not None and goal in region.labels
        leaves = {
            item.relation: (item, rule)
            for rule in ruleset.rules_of(members)
            for item in rule.valued_items
            if item.relation in live and item.relation not in region.labels
        }
        readers = (r for r in ruleset.rules if r.head.relation not in region.labels)
        read = {i.relation for r in readers if r.head.relation in live for i in r.valued_items}
        seeds = {
            relation: passed_to(general_item(relation), role, ruleset).relation
            for relation in members
            if relation in read or (relation == goal and not has_goal)
        }
        results = {r: companion(general_item(r), role).relation for r in members}
        results |= {
            r: companion(companion(general_item(r), role), "swept", number).relation for r in leaves
        }
        # Naming a seeded relation keeps all that lies below it from being trimmed.
        sources = [(own.share,)] if own and has_goal else seeds.items()
        outlines = [
            Rule(replace(whole, name=result.name), aggregator, (has(whole), *map(_has_any, source)))
            for relation, result in results.items()
            for whole in [general_item(relation)]
            for source in sources
        ]
        if members or has_goal:
            reversal = Reversal(region, adjoint, seeds, results, own if has_goal else None)
            yield reversal, outlines, list(leaves.values())


def _has_any(relation: Relation) -> Node:
    args = tuple(Var(f"_#{relation.name}#{n}") for n in range(relation.arity))
    return has(Item(relation.name, args))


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
    algebra = ruleset.algebra(rule.head.relation)
    if algebra.is_sum:
        return [], [], []
    rule = _arithmetic(rule, ruleset)
    value = Op("*", rule.factors) if len(rule.factors) > 1 else (*rule.factors, Const(1))[0]
    conditions = [replace(p, builds=False) if isinstance(p, Match) else p for p in rule.conditions]

    def helper(role: str, aggregator: str, *body: Node) -> Rule:
        return oriented(rule.derive(companion(rule.head, role), [*body, *conditions], aggregator))

    # In a recursive rule, an antecedent may be spelled just as the head is.
    head = replace(rule.head, occurrence=-1)
    if algebra.is_product:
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
