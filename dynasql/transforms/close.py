"""Close a cycle that depends on no example once, instead of once for every span.

    span(X,I,K) += unary(X,Y) * span(Y,I,K).
becomes, with the other rules for `span` now deriving `span$base`,
    span$step(X,Y) += unary(X,Y).
    span$chain(X,Y) += span$step(X,Y).
    span$chain(X,Z) += span$step(X,Y) * span$chain(Y,Z).
    span(X,I,K) += span$base(X,I,K).
    span(X,I,K) += span$chain(X,Y) * span$base(Y,I,K).

A chain may diverge where no example would ever reach it. The run is then redone without this pass.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from dynasql.analysis.bounds import corpus_bounds
from dynasql.analysis.kinds import Kind
from dynasql.analysis.linear_forms import difference
from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.sizes import Sizes
from dynasql.analysis.types import Types
from dynasql.analysis.variable_order import binding_order
from dynasql.semirings.semiring import TRUTH
from dynasql.syntax.tree import (
    Call,
    Has,
    Item,
    Match,
    Node,
    Relation,
    Rule,
    Var,
    has,
    variables,
    walk,
)

CHAIN = "chain"
_SMALL_CHAIN = 10_000


@dataclass(frozen=True)
class _Step:
    """A rule that changes only some positions of its one recursive item, by shared tables."""

    rule: Rule
    item: Item
    others: tuple[Node, ...]
    moving: tuple[int, ...]


def close(ruleset: Ruleset) -> Ruleset:
    sizes = ruleset.analysed(Sizes)
    names = Names(ruleset.rules, ruleset.inputs)
    rules: list[Rule] = []
    for relation, own in ruleset.rules_for.items():
        steps = [step for rule in own if (step := _as_step(rule, ruleset))]
        steps = [step for step in steps if step.moving == steps[0].moving]
        if steps and _pays(relation, steps, ruleset, sizes):
            rules += _closed(relation, own, steps, names)
        else:
            rules += own
    return ruleset.with_rules(rules)


def _as_step(rule: Rule, ruleset: Ruleset) -> _Step | None:
    relation = rule.head.relation
    if not ruleset.algebra(relation).distributes or relation in ruleset.swept:
        return None
    component = ruleset.component_of[relation]
    recursive = [item for item in rule.positive_items if item.relation in component]
    if len(recursive) != 1 or (item := recursive[0]).relation != relation:
        return None
    own = has(item) if rule.aggregator == ":-" or item not in rule.body else item
    if own not in rule.body or (isinstance(own, Has) and ruleset.algebra(relation) is not TRUTH):
        return None
    others = tuple(part for part in rule.body if part != own)
    if any(read in ruleset.batched for read in rule.relations_read if read != relation):
        return None
    if any(isinstance(n, Call) or (isinstance(n, Match) and n.builds) for n in walk(*others)):
        return None
    used = variables(*others)
    moving = tuple(
        n
        for n, arg in enumerate(item.args)
        if not (isinstance(arg, Var) and arg == rule.head.args[n] and arg not in used)
        or item.args.count(arg) + rule.head.args.count(arg) > 2
    )
    ends = variables(*(atom.args[n] for atom in (rule.head, item) for n in moving))
    step = rule.derive(body=others)
    if not moving or not binding_order(step)[1] >= {*ends, *used}:
        return None
    return _Step(rule, item, others, moving)


def _pays(relation: Relation, steps: list[_Step], ruleset: Ruleset, sizes: Sizes) -> bool:
    own = ruleset.rules_for[relation]
    component = ruleset.component_of[relation]
    recursive = [rule for rule in own if any(r in component for r in rule.relations_read)]
    if relation not in ruleset.batched and len(recursive) == len(steps):
        return False
    if all(_advances(step, ruleset) for step in steps):
        return False
    shape = sizes.shape(steps[0].item)
    states = math.prod(shape.domains[n] for n in steps[0].moving)
    examples = ruleset.examples if relation in ruleset.batched else 1
    return states**2 <= max(_SMALL_CHAIN, 10 * shape.rows * examples)


def _advances(step: _Step, ruleset: Ruleset) -> bool:
    """A step along an integer is no cycle, and its chain would only add instances."""
    zone = ruleset.analysed(corpus_bounds).variables(step.rule)
    if zone is None:
        return False
    kinds = ruleset.analysed(Types).relations[step.item.relation]
    integers = (n for n in step.moving if kinds[n] == Kind.INTEGER)
    forms = (difference(step.rule.head.args[n], step.item.args[n]) for n in integers)
    return any(form and (zone.lowest(form) > 0 or zone.highest(form) < 0) for form in forms)


def _closed(relation: Relation, own: list[Rule], steps: list[_Step], names: Names) -> list[Rule]:
    first, moving = steps[0].rule, steps[0].moving
    step_name, chain_name, base_name = (names(relation, role) for role in ("step", CHAIN, "base"))
    x, y, z = (tuple(Var(f"{stem}{n + 1}") for n in moving) for stem in "XYZ")

    def whole(name: str, part: tuple[Var, ...]) -> Item:
        chosen = dict(zip(moving, part, strict=True))
        return Item(name, tuple(chosen.get(n, Var(f"A{n + 1}")) for n in range(relation.arity)))

    def made(head: Item, *body: Item) -> Rule:
        return first.derive(head, map(has, body) if first.aggregator == ":-" else body)

    looping = [step.rule for step in steps]
    return [
        *(
            step.rule.derive(
                Item(
                    step_name, tuple(a.args[n] for a in (step.rule.head, step.item) for n in moving)
                ),
                step.others,
            )
            for step in steps
        ),
        made(Item(chain_name, x + y), Item(step_name, x + y)),
        made(Item(chain_name, x + z), Item(step_name, x + y), Item(chain_name, y + z)),
        *(rule.derive(Item(base_name, rule.head.args)) for rule in own if rule not in looping),
        made(whole(relation.name, x), whole(base_name, x)),
        made(whole(relation.name, x), Item(chain_name, x + y), whole(base_name, y)),
    ]
