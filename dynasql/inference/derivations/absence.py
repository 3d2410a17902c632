"""Why an item has no value: how far each of its rules got."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dynasql.analysis.variable_order import binding_order, oriented
from dynasql.engine.settings import Settings
from dynasql.inference.binding import Bound
from dynasql.lowering.value_columns import value_of
from dynasql.storage.export.results import Result
from dynasql.syntax.origins import as_written
from dynasql.syntax.printer import show
from dynasql.syntax.roles import BOOKKEEPING, helper_name
from dynasql.syntax.tree import (
    Compound,
    Const,
    Has,
    Item,
    Match,
    Node,
    Rule,
    Var,
    equals,
    has,
    items,
    rewrite,
    variables,
)

_MOST_SHOWN = 3


@dataclass(frozen=True)
class Attempt:
    """The parts of a rule that held together, in how many `ways`, and what some of those lacked."""

    rule: Rule
    matched: tuple[str, ...]
    ways: int
    # Empty if the whole body held, and the item was then pruned.
    missing: tuple[str, ...]


def attempts(
    bound: Bound, item: Item, examples: Sequence[int] | None, settings: Settings
) -> list[Attempt]:
    """Rules whose heads cannot be this ground item are left out."""
    ruleset = bound.ruleset
    rules = ruleset.rules_for.get(value_of(item.relation)) or ruleset.rules_for.get(
        item.relation, []
    )
    staged = [(rule, *_stages(rule, item)) for rule in rules]
    probes = [
        [
            _probe(
                rule,
                helper_name(helper_name("why", "rule", n), "part", length),
                [*fitting, *parts[:length]],
            )
            for length in range(len(parts) + 1)
        ]
        for n, (rule, fitting, parts) in enumerate(staged)
    ]
    added = [probe for each in probes for probe in each]
    asked = replace(
        ruleset, rules=(*ruleset.rules, *added), outputs=tuple(p.head.relation for p in added)
    )
    results = bound.run(asked, settings, examples).results if added else {}
    found = []
    for (rule, _, parts), each in zip(staged, probes, strict=True):
        counts = list(
            itertools.takewhile(bool, (bound.store.count(results[p.head.relation]) for p in each))
        )
        if counts:
            held, probe = len(counts) - 1, each[len(counts) - 1]
            stored, names = results[probe.head.relation], probe.head.args
            rows = Result.of(bound.store, stored, [f"v{n}" for n in range(len(names))]).arguments()
            values = [
                dict(zip(names, row, strict=True)) for row in itertools.islice(rows, 100)
            ] or [{}]
            missing = dict.fromkeys(
                _shown(part, rule, v) for part in parts[held : held + 1] for v in values
            )
            matched = tuple(_shown(part, rule, {}) for part in parts[:held] if _is_written(part))
            found.append(Attempt(rule, matched, counts[-1], tuple(missing)[:_MOST_SHOWN]))
    for stored in results.values():
        bound.store.discard(stored)
    return found


def _is_written(part: Node) -> bool:
    roles = (role for item in items(part) for role in item.relation.roles)
    return not isinstance(part, Match) and BOOKKEEPING.isdisjoint(roles)


def _stages(rule: Rule, item: Item) -> tuple[list[Node], list[Node]]:
    """What makes the head this item; then each antecedent, followed by the tests that it allows."""
    fitting: list[Node] = [equals(*pair) for pair in zip(rule.head.args, item.args, strict=False)]
    waiting = [part for part in rule.conditions if not isinstance(part, Has)]
    parts: list[Node] = []

    def allowed() -> Iterator[Node]:
        for part in list(waiting):
            trial = rule.derive(body=[*fitting, *parts, part])
            known = {*binding_order(trial)[1], *(v for v in variables(part) if v not in supplied)}
            if known >= set(variables(part)) and all(has(i) in parts for i in trial.positive_items):
                waiting.remove(part)
                yield part

    written = set(variables(rule.origin.head, *rule.origin.body))
    supplied = binding_order(rule)[1]
    for antecedent in (None, *dict.fromkeys(rule.positive_items)):
        parts += [has(antecedent)] if antecedent else []
        while part := next(allowed(), None):
            is_of_head = not antecedent and not set(variables(part)) <= written
            (fitting if is_of_head else parts).append(part)
    return fitting, parts


def _probe(rule: Rule, name: str, body: list[Node]) -> Rule:
    bound = binding_order(rule.derive(body=body))[1]
    head = Item(name, tuple(variable for variable in variables(*body) if variable in bound))
    return oriented(rule.derive(head, body, ":-"))


def _shown(part: Node, rule: Rule, values: dict[Node, Any]) -> str:
    """A part as the user wrote it, with these values in place of variables."""
    terms = {
        p.args[0]: Compound(p.name, p.args[1:])
        for p in rule.body
        if isinstance(p, Match) and p is not part
    }

    def filled(node: Node) -> Node | None:
        if node in values and isinstance(node, Var):
            return Const(values[node])
        return rewrite(terms.pop(node), filled) if node in terms else None

    whole = rewrite(part.item if isinstance(part, Has) else part, filled)
    return show(rewrite(whole, lambda node: as_written(node) if isinstance(node, Item) else None))
