"""Grammars without arrows: `weight parent children`, where `_` marks a terminal."""

from __future__ import annotations

import math

from dynasql.errors import DynaError
from dynasql.formats.grammars.grammar import Grammar, Production, Symbol
from dynasql.formats.grammars.grammar_checks import (
    checked,
    is_one_field,
    refuse_symbols,
    spell_weight,
    start_first,
    symbols_by_line,
    would_split,
)
from dynasql.formats.records import Lines
from dynasql.formats.text import warn
from dynasql.numerals import exp_of, log_if_out_of_range

_FORM = "a rule is: weight parent children"
_START = "START"


def parse_rule_lines(text: str, origin: str = "", logs: bool | None = None) -> Grammar:
    """Unless `logs` says, the weights are logs if none is positive and some are negative."""
    lines = Lines(text, origin)
    rows = []
    for n, (weight, *symbols) in symbols_by_line(lines, _parent_at).items():
        if weight.startswith(("#", "%")):
            continue
        if not symbols:
            lines.fault(n, "this rule has no parent", _FORM)
        elif symbols[1:2] in (["->"], ["-->"]):
            lines.fault(n, "this rule has an arrow, but the file is read as having none", _FORM)
        else:
            rows.append((n, lines.number(n, weight, "weight", -math.inf), symbols[0], symbols[1:]))
    lines.check()
    if logs is None:
        logs = _are_logs([(n, float(weight)) for n, weight, *_ in rows], lines)
    parents = {parent for _, _, parent, _ in rows}
    is_marked = any(_is_marked(name) for *_, names in rows for name in names)

    def symbol(name: str) -> Symbol:
        if not is_marked:
            return Symbol(name, name not in parents)
        return Symbol(name[1:], True) if _is_marked(name) else Symbol(name)

    rules = []
    for n, weight, parent, names in rows:
        if _is_marked(parent):
            lines.fault(n, f"the parent {parent} is marked as a word")
        value, log = float(weight), log_if_out_of_range(weight)
        if logs:
            value, log = exp_of(value), value
        rules.append(Production(parent, tuple(map(symbol, names)), value, line=n, log_weight=log))
    lines.check()
    start = _START if _START in parents else None
    return checked(rules, start, origin, "lines-log" if logs else "lines-plain", _FORM)


def format_rule_lines(grammar: Grammar) -> str:
    """Logs are written only if they would be recognised as logs."""
    split = would_split(grammar)
    refuse_symbols(
        grammar, lambda s: is_one_field(s) and s.name not in split and _keeps_its_kind(s)
    )
    has_start = any(rule.parent == _START for rule in grammar.rules)
    if has_start and grammar.start != _START:
        raise DynaError(
            f"cannot write this grammar as lines: {_START} would become its start symbol"
        )
    rules = list(grammar.rules) if has_start else start_first(grammar)
    logs = [rule.log_magnitude for rule in rules]
    as_logs = grammar.format == "lines-log" and min(logs) < 0 and max(logs) <= 0
    as_logs = as_logs and all(rule.weight >= 0 for rule in rules)
    lines = []
    for rule, log in zip(rules, logs, strict=True):
        children = ("_" * child.terminal + child.name for child in rule.children)
        lines.append(
            " ".join([repr(log) if as_logs else spell_weight(rule), rule.parent, *children])
        )
    return "\n".join(lines) + "\n"


def _parent_at(tokens: list[str]) -> int:
    return -1 if tokens[0].startswith(("#", "%")) else 1


def _is_marked(name: str) -> bool:
    return name.startswith("_") and name != "_"


def _keeps_its_kind(symbol: Symbol) -> bool:
    return symbol.terminal or not (_is_marked(symbol.name) or symbol.name in ("->", "-->"))


def _are_logs(weights: list[tuple[int, float]], lines: Lines) -> bool:
    positive = next((n for n, weight in weights if weight > 0), None)
    negative = any(weight < 0 for _, weight in weights)
    hint = "say which with --read-as lines-log or lines-plain"
    if positive and negative:
        message = "this weight is positive, so the negative ones are not read as logs"
        warn(message, lines.place(positive), hint)
    elif weights and not positive and not negative:
        warn("every weight is 0, and is not read as a log", lines.place(weights[0][0]), hint)
    return negative and not positive
