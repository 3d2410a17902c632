"""Mark Johnson's grammar format: `[weight [pseudocount]] parent --> children`."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from dynasql.errors import DynaError, Place, Problem, raise_all
from dynasql.formats.grammars.grammar import Grammar, Production, Symbol
from dynasql.formats.grammars.grammar_checks import (
    checked,
    is_one_field,
    spell_weight,
    start_first,
    symbols_by_line,
    would_split,
)
from dynasql.formats.records import Lines
from dynasql.formats.text import warn
from dynasql.numerals import NUMBER, log_if_out_of_range

_ARROW = "-->"
_COMMENT_MARKS = ("#", "%")
_FORM = f"a rule is: [weight [pseudocount]] parent {_ARROW} children"


def parse_lt(text: str, origin: str = "") -> Grammar:
    """The first parent is the start, and a symbol is a terminal if it is never a parent."""
    lines = Lines(text, origin)
    rows = {
        number: (lines.lines[number - 1], tokens)
        for number, tokens in symbols_by_line(lines, parent_before_arrow).items()
        if not _is_comment(tokens)
    }
    if not rows:
        raise DynaError("the grammar has no rules", Place(origin), _FORM)
    faults = (_fault(tokens, Place(origin, n, text=line)) for n, (line, tokens) in rows.items())
    raise_all([fault for fault in faults if fault])

    parents = {tokens[tokens.index(_ARROW) - 1] for _, tokens in rows.values()}
    rules = []
    for number, (_, tokens) in rows.items():
        arrow = tokens.index(_ARROW)
        *numbers, parent = tokens[:arrow]
        children = tuple(Symbol(name, name not in parents) for name in tokens[arrow + 1 :])
        weight = numbers[0] if numbers else "1"
        pseudocount = float(numbers[1]) if len(numbers) > 1 else None
        log_weight = log_if_out_of_range(weight)
        rules.append(Production(parent, children, float(weight), pseudocount, number, log_weight))
    _warn_of_comments(rules, origin)
    return checked(rules, None, origin, "lt", _FORM)


def format_lt(grammar: Grammar) -> str:
    """Text that reads back as the same grammar. A rule of the start symbol is moved to the top."""
    raise_all(_unwritable(grammar))
    return "".join(map(_format_rule, start_first(grammar)))


def parent_before_arrow(tokens: list[str]) -> int:
    return tokens.index(_ARROW) - 1 if _ARROW in tokens and not _is_comment(tokens) else -1


def _is_comment(tokens: Sequence[str]) -> bool:
    # Treebanks have the tag #, so `# --> #` is a rule.
    return tokens[0].startswith(_COMMENT_MARKS) and _ARROW not in tokens[1:2]


def _fault(tokens: Sequence[str], place: Place) -> Problem | None:
    def at(index: int, message: str, hint: str = _FORM) -> Problem:
        column = 0
        for token in tokens[:index]:
            column = place.text.index(token, column) + len(token)
        column = place.text.index(tokens[index], column) + 1
        return Problem(message, replace(place, column=column, width=len(tokens[index])), hint)

    if _ARROW not in tokens:
        for index, token in enumerate(tokens):
            if _ARROW in token and "--->" not in token:
                return at(index, f"{_ARROW} needs a space on each side")
            if re.search("->|=>|::=|\N{RIGHTWARDS ARROW}|[\N{EN DASH}\N{EM DASH}]>", token):
                return at(index, f"expected the arrow {_ARROW}, found {token}")
        return Problem(f"this line has no {_ARROW}", place, _FORM)
    arrow = tokens.index(_ARROW)
    if arrow == 0:
        return at(0, "this rule has no parent")
    if arrow > 3:
        return at(0, f"there are too many fields before {_ARROW}")
    for index, role in enumerate(("weight", "pseudocount")[: arrow - 1]):
        token = tokens[index]
        if not NUMBER.fullmatch(token):
            comma = NUMBER.fullmatch(token.replace(",", "."))
            hint = "write it with a decimal point and no commas" if comma else _FORM
            return at(index, f"the {role} {token} is not a number", hint)
    if arrow == 3 and (math.isinf(float(tokens[1])) or log_if_out_of_range(tokens[1])):
        return at(1, f"the pseudocount {tokens[1]} is beyond the range of a double", "")
    return None


def _warn_of_comments(rules: Sequence[Production], origin: str) -> None:
    used = {child.name for rule in rules for child in rule.children}
    for rule in rules:
        if rule.parent.startswith(_COMMENT_MARKS) and rule.parent[1:] and rule.parent not in used:
            warn(
                f"this is read as a rule for {rule.parent}, not as a comment",
                Place(origin, rule.line),
                f"to comment it out, put a space after {rule.parent[0]}",
            )
            return


def _unwritable(grammar: Grammar) -> list[Problem]:
    parents = {rule.parent for rule in grammar.rules}
    symbols = {Symbol(name) for name in (grammar.start, *parents)}
    symbols.update(child for rule in grammar.rules for child in rule.children)
    problems, split = [], would_split(grammar)
    for name, terminal in sorted(symbols):
        if (
            not is_one_field(Symbol(name, terminal))
            or name in split
            or (name == _ARROW and not terminal)
        ):
            reason = "it would not read back as one symbol"
        elif terminal and name in parents:
            reason = "it is both a word and a parent"
        elif not terminal and name not in parents:
            reason = "it has no rules, so it would read back as a word"
        else:
            continue
        hint = "name the file .lines or .duckdb"
        problems.append(Problem(f"cannot write {name!r} in the .lt format: {reason}", hint=hint))
    return problems


def _format_rule(rule: Production) -> str:
    numbers = [spell_weight(rule)]
    if rule.pseudocount is not None:
        numbers.append(repr(float(rule.pseudocount)))
    return " ".join([*numbers, rule.parent, _ARROW, *(c.name for c in rule.children)]) + "\n"
