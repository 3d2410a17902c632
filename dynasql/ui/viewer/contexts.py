"""The outside weights of one example's items, shared facts included."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from dynasql.engine.extraction.inspection import Entry, Value
from dynasql.errors import DynaError
from dynasql.inference.gradients.outside_pass import OutsidePass, differentiable
from dynasql.storage.export.results import Result
from dynasql.syntax.roles import ANSWER, OUTSIDE, helper_name
from dynasql.syntax.tree import Item, Relation, Rule, companion, general_item, has
from dynasql.transforms.differentiate import SCALE
from dynasql.transforms.reverse_rules import BEST_OUTSIDE, SUM, between
from dynasql.ui.viewer.subject import ID, Subject


@dataclass(frozen=True)
class Outsides:
    # For each relation that affects the goal, the stored relation of its outside weights.
    items: Mapping[Relation, Item]
    # Whether they are the weights of best contexts, rather than derivatives.
    is_best: bool = False
    approximations: Sequence[str] = ()


def run_outside(subject: Subject) -> Outsides:
    """None at all, with a note that says why, where they do not apply."""
    if subject.goal is None:
        return Outsides({})
    try:
        return _run(subject)
    except DynaError as error:
        subject.notes.append(f"No outside weights or marginals: {error.message}.")
        return Outsides({})


def _run(subject: Subject) -> Outsides:
    bound, ruleset = subject.bound, subject.bound.ruleset
    assert subject.goal
    goal = differentiable(bound, subject.goal)
    live = between(ruleset, subject.relations, goal.pattern.relation)
    is_best = not ruleset.semiring.algebra().arithmetic and all(
        ruleset.aggregator(relation) == "+=" for relation in live
    )
    rules = {}
    for n, relation in enumerate(r for r in subject.relations if r in live):
        item = general_item(relation)
        head = Item(helper_name("view", ANSWER, n), item.args)
        rules[relation] = (
            Rule(head, "+=", (companion(item, BEST_OUTSIDE),))
            if is_best
            else Rule(head, SUM, (companion(item, OUTSIDE), SCALE))
        )
    gradients = OutsidePass(bound, goal, list(rules), subject.settings, False, list(rules.values()))
    outcome = gradients.run(subject.examples).outcome
    subject.tables += outcome.results.values()
    items = {}
    for n, (relation, rule) in enumerate(rules.items()):
        items[relation] = replace(rule.head, name=helper_name("view", "context", n))
        stored = outcome.results[rule.head.relation]
        subject.bound = subject.bound.with_inputs({items[relation].relation: stored})
    return Outsides(items, is_best, tuple(outcome.report.approximations))


def look_up(subject: Subject, outsides: Outsides, entries: Sequence[Entry]) -> dict[int, Value]:
    """The outside weights of these items, by position. An unused item has none."""
    head, rules = Item(helper_name("view", "found"), (ID,)), []
    for n, (relation, outside) in enumerate(outsides.items.items()):
        if rows := [(k, *each.args) for k, each in enumerate(entries) if each.relation == relation]:
            listed = subject.add_list(helper_name("view", "shown", n), relation, rows)
            rules.append(Rule(head, SUM, (outside, has(listed))))
    if not rules:
        return {}
    bound = subject.with_rules(rules)
    ruleset = replace(bound.ruleset, outputs=(head.relation,))
    outcome = bound.run(ruleset, subject.settings, subject.examples)
    stored = outcome.results[head.relation]
    subject.tables.append(stored)
    rows_found = Result.of(bound.store, stored, [ID.name]).rows()
    return {int(row[-3]): Value(row[-2], row[-1]) for row in rows_found}


def ratio(factors: Sequence[Value], goal: Value) -> float | None:
    """Their product over the goal, by logs, since each may be beyond a double's range."""
    values = [*factors, goal]
    logs = [_log(value) for value in values]
    log = sum(logs[:-1]) - logs[-1]
    if not log < 700:
        return None
    sign = math.prod(math.copysign(1, value.weight) for value in values)
    return float(f"{sign * math.exp(log):.6g}")


def _log(value: Value) -> float:
    if value.log is not None:
        return value.log
    return math.log(abs(value.weight)) if value.weight else -math.inf
