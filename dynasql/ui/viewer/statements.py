"""The user's rules, each with the SQL statements that compute a part of it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dynasql.engine.showing import show_compiled
from dynasql.inference.queries import Query, with_answers
from dynasql.lowering.facts import show_origin
from dynasql.syntax.printer import show_rule
from dynasql.syntax.tree import Rule, general_item
from dynasql.ui.viewer.subject import Subject

RuleKey = tuple[object, Rule]


def rule_key(rule: Rule) -> RuleKey:
    """A rule that is written twice is two rules."""
    return rule.origin.place, rule.origin


def rule_contents(subject: Subject, rules: Sequence[Rule]) -> dict[str, Any]:
    """The SQL is that of a run for the goal, and for whatever the goal does not need."""
    bound, behind = subject.bound, subject.behind_goal
    others = [r for r in subject.relations if r in bound.ruleset.rules_for and r not in behind]
    queries = [*filter(None, [subject.goal]), *(Query(general_item(r)) for r in others)]
    statements: list[str] = []
    own: dict[RuleKey, list[int]] = {}
    if queries:
        compiled = bound.compile(with_answers(bound.ruleset, queries), subject.settings)
        # The listing names, in a comment above each statement, the optimised rules behind it.
        origins = {
            f"-- line {rule.place.line}: {show_rule(rule)}": rule_key(rule)
            for rule in compiled.ruleset.rules
            if rule.place
        }
        for text in dict.fromkeys(show_compiled(compiled, "sql", subject.settings.batch_size)):
            if keys := {origins[line] for line in text.splitlines() if line in origins}:
                for key in keys:
                    own.setdefault(key, []).append(len(statements))
                statements.append(text.rstrip())
    described = [
        {
            "text": show_origin(rule),
            "line": rule.place.line if rule.place else None,
            "sql": own.get(rule_key(rule), []),
        }
        for rule in rules
    ]
    return {"rules": described, "statements": statements}
