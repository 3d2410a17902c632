"""What the grammar formats share, on the way in and on the way out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from dynasql.errors import DynaError, Place, Problem, counted, raise_all
from dynasql.formats.grammars.grammar import Grammar, Production, Shape, Symbol
from dynasql.formats.text import warn
from dynasql.numerals import spell_exp


def checked(
    rules: Sequence[Production], start: str | None, origin: str, format: str, form: str
) -> Grammar:
    """Without a `start`, it is the first parent. `form` says what a rule looks like."""
    if not rules:
        raise DynaError("the grammar has no rules", Place(origin), form)
    warn_of_repeats(rules, origin)
    return Grammar(start or rules[0].parent, tuple(rules), origin, format)


def start_first(grammar: Grammar) -> list[Production]:
    """The rules, with one of the start symbol moved to the top."""
    rules = list(grammar.rules)
    first = next((i for i, rule in enumerate(rules) if rule.parent == grammar.start), None)
    if first is None:
        raise DynaError(f"cannot write the grammar: its start symbol {grammar.start} has no rules")
    rules.insert(0, rules.pop(first))
    return rules


def refuse_symbols(grammar: Grammar, is_writable: Callable[[Symbol], bool]) -> None:
    symbols = {Symbol(grammar.start), *(Symbol(rule.parent) for rule in grammar.rules)}
    symbols.update(child for rule in grammar.rules for child in rule.children)
    reason = f"in the {grammar.format} format: it would not read back"
    raise_all(
        [
            Problem(f"cannot write {s.name!r} {reason}")
            for s in sorted(symbols)
            if not is_writable(s)
        ]
    )


def spell_weight(rule: Production) -> str:
    if rule.log_weight is None:
        return repr(float(rule.weight))
    return ("-" if math.copysign(1, rule.weight) < 0 else "") + spell_exp(rule.log_weight)


def warn_of_repeats(rules: Sequence[Production], origin: str) -> None:
    firsts: dict[Shape, Production] = {}
    repeats = [rule for rule in rules if firsts.setdefault(rule.shape, rule) is not rule]
    if repeats:
        warn(
            f"this rule repeats line {firsts[repeats[0].shape].line} "
            f"({counted(len(repeats), 'repeat')} in all)",
            Place(origin, repeats[0].line),
            "each copy counts as a derivation of its own",
        )
