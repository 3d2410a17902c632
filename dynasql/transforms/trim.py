"""Drop the rules that no output needs, and those that can derive nothing from this data.

With no `unary` facts, `span(X,I,K) += unary(X,Y) * span(Y,I,K).` goes, and its cycle with it.
"""

from __future__ import annotations

from dataclasses import replace

from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.types import Types
from dynasql.syntax.tree import Not, Rule


def trim(ruleset: Ruleset) -> Ruleset:
    types = ruleset.analysed(Types)

    def live(rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
        return tuple(
            rule.derive(
                body=[
                    part
                    for part in rule.body
                    if not isinstance(part, Not) or part.item.relation in types.relations
                ]
            )
            for rule in rules
            if types.variables(rule) is not None
        )

    alive = replace(ruleset, rules=live(ruleset.rules), priorities=live(ruleset.priorities))
    needed = alive.needed_for(ruleset.outputs)
    return replace(
        alive,
        rules=tuple(rule for rule in alive.rules if rule.head.relation in needed),
        priorities=tuple(rule for rule in alive.priorities if rule.head.relation in needed),
        explored=live(ruleset.explored),
        prunes=tuple(prune for prune in alive.prunes if prune.pattern.relation in needed),
        separate=ruleset.batched & frozenset(ruleset.outputs),
    )
