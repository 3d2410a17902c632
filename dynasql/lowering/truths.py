"""Items that are true or false.

    flies(X) := true for bird(X).   flies(X) := false for penguin(X).
becomes
    flies$truth(X) := "true" for bird(X).   flies$truth(X) := "false" for penguin(X).
    flies(X) :- flies$truth(X) == "true".

So a false item fails as a condition or a factor, and can still be compared, copied and queried.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from dynasql.analysis.dependency_graphs import reachable
from dynasql.analysis.ruleset import Names
from dynasql.lowering.facts import copies_facts
from dynasql.syntax.names import VALUE_AGGREGATORS
from dynasql.syntax.reading import FALSE, opposite
from dynasql.syntax.roles import TRUTH_VALUE
from dynasql.syntax.tree import (
    Const,
    Has,
    Item,
    Node,
    Not,
    Op,
    Presence,
    Relation,
    Rule,
    Test,
    Truth,
    by_head,
    companion,
    equals,
    general_item,
    has,
    items,
    rewrite,
    variables,
)

TRUE_TEXT, FALSE_TEXT = Const("true"), Const("false")
_NOT_FALSE = "passes"


def truth_values(rules: Sequence[Rule], valued: Collection[Relation], names: Names) -> list[Rule]:
    """The `valued` relations have facts that are written with values of other kinds."""
    if not any(isinstance(factor, Truth) for rule in rules for factor in rule.factors):
        return list(rules)
    truths, mixed = _truth_valued(rules, valued)
    found: list[Rule] = []
    for rule in rules:
        body = (_reading(part, rule, truths) for part in rule.body)
        reading = rule.derive(body=[_unless_false(part, mixed) for part in body])
        if rule.head.relation in truths:
            reading = reading.derive(companion(rule.head, TRUTH_VALUE), _as_truth(reading))
        found += _cases(reading, truths, names)
    for relation, (first, *_) in by_head(rules).items():
        item = replace(general_item(relation), place=first.head.place)
        if relation in truths:
            is_true = equals(companion(item, TRUTH_VALUE), TRUE_TEXT)
            found.append(first.derive(item, [is_true], ":-"))
        elif relation in mixed:
            is_not_false = Test("!=", (item, FALSE_TEXT))
            found.append(first.derive(companion(item, _NOT_FALSE), [is_not_false], ":-"))
    return found


def _truth_valued(
    rules: Sequence[Rule], valued: Collection[Relation]
) -> tuple[set[Relation], set[Relation]]:
    """Those whose every value is a truth value, and those that have other values too."""
    own = [rule for rule in rules if rule.aggregator in ("=", ":=", "&=") and not _is_neutral(rule)]
    sources = {
        relation: [rule.factors[0] if len(rule.factors) == 1 else None for rule in group]
        for relation, group in by_head(own).items()
    }
    copied = {r: [s.relation for s in found if isinstance(s, Item)] for r, found in sources.items()}
    pure = {r for r, found in sources.items() if all(isinstance(s, Item | Truth) for s in found)}
    pure -= set(valued)
    while impure := {r for r in pure if not pure.issuperset(copied[r])}:
        pure -= impure
    seeds = {r for r, found in sources.items() if any(isinstance(s, Truth) for s in found)}
    reached = {relation for relation in sources if reachable(copied, [relation]) & seeds}
    return reached & pure, reached - pure


def _unless_false(part: Node, mixed: Collection[Relation]) -> Node:
    """Beside values of other kinds, a false item still fails as a condition."""

    def tested(node: Node) -> Node | None:
        if isinstance(node, Presence) and node.item.relation in mixed:
            return node.with_args([companion(node.item, _NOT_FALSE)])
        return None

    return rewrite(part, tested)


def _reading(part: Node, rule: Rule, truths: Collection[Relation]) -> Node:
    """Where an item is compared, copied or put in a term, its truth value is read."""

    def value(node: Node) -> Node | None:
        if isinstance(node, Item):
            return companion(node, TRUTH_VALUE) if node.relation in truths else node
        return node if isinstance(node, Op | Presence) else None

    is_factor = isinstance(part, Item) and (
        rule.aggregator not in VALUE_AGGREGATORS or len(rule.factors) > 1
    )
    return part if is_factor else rewrite(part, value)


def _is_neutral(rule: Rule) -> bool:
    """Whether it copies facts that can be read as truth values, and as other values too."""
    return copies_facts(rule) and not isinstance(rule.factors[0], Truth)


def _as_truth(rule: Rule) -> Sequence[Node]:
    """A fact is true unless it is zero, or false."""
    if not _is_neutral(rule):
        return rule.body
    (value,) = rule.factors
    test = Test("!=", (value, Const(0) if isinstance(value, Item) else FALSE_TEXT))
    return [Truth("", (test,)), *rule.conditions]


def _cases(rule: Rule, truths: Collection[Relation], names: Names) -> Iterator[Rule]:
    """A rule for the instances that are true, and one for those that are false."""
    truth = rule.factors[0] if rule.factors else None
    if not isinstance(truth, Truth):
        yield rule
        return
    domain = _domain(rule, truth, truths)
    asked = [part for part in truth.args if part not in domain]
    if FALSE in asked:
        yield rule.derive(body=[FALSE_TEXT, *domain])
        return
    known = variables(rule.head, *(part for part in domain if not isinstance(part, Not)))
    # A bag would count each match of a `_`.
    has_matches = rule.aggregator == "bag=" and not set(variables(*asked)) <= set(known)
    if len(asked) > 1 or has_matches:
        holds = Item(names(rule.head.relation, "holds"), tuple(known), place=truth.place)
        yield rule.derive(holds, [*domain, *asked], ":-")
        asked = [has(holds)]
    yield rule.derive(body=[TRUE_TEXT, *domain, *asked])
    for condition in asked:
        yield rule.derive(body=[FALSE_TEXT, *domain, _failing(condition, truths)])


def _domain(rule: Rule, truth: Truth, truths: Collection[Relation]) -> list[Node]:
    """What an instance needs before it can be true or false: values for all that it compares."""
    domain: list[Node] = list(rule.conditions)
    domain += map(has, items(*(part for part in truth.args if isinstance(part, Test))))
    domain += [
        has(companion(part.item, TRUTH_VALUE))
        for part in truth.args
        if isinstance(part, Presence) and part.item.relation in truths
    ]
    for part in truth.args:
        known = set(variables(*domain))
        if isinstance(part, Has):
            binds = any(v not in known and not v.anonymous for v in variables(part)) or not domain
        else:
            is_equation = isinstance(part, Test) and part.name == "=="
            binds = is_equation and not known.union(variables(rule.head)).issuperset(
                variables(part)
            )
        if binds and variables(part):
            domain.append(part)
    return domain


def _failing(condition: Node, truths: Collection[Relation]) -> Node:
    """With no `not` where it can do without, as a recursion could pass through it."""
    if isinstance(condition, Has) and condition.item.relation in truths:
        return equals(companion(condition.item, TRUTH_VALUE), FALSE_TEXT)
    return opposite(condition)
