"""NLTK's grammar formats: `NP -> Det N [0.7] | 'owls' [0.3]`, with or without the weights."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal

from dynasql import errors
from dynasql.errors import DynaError, Place, Problem, counted
from dynasql.formats.grammars.grammar import Grammar, Production, Symbol
from dynasql.formats.grammars.grammar_checks import checked, refuse_symbols, spell_weight
from dynasql.formats.grammars.nltk_printed import (
    WrittenRule,
    is_printable,
    is_printed,
    printed,
    printed_rules,
    title,
)
from dynasql.formats.records import Lines
from dynasql.formats.text import warn
from dynasql.numerals import NUMBER, log_if_out_of_range

_FORM = "a rule is: Parent -> Child 'word' [weight] | more children [weight]"
_CURLY = "\u2018\u2019\u201c\u201d"
_NAME = re.compile(rf"""(?:(?!->)[^\s'"|\[\]#{_CURLY}])+""")
_HEAD = re.compile(rf"({_NAME.pattern})\s*->")
_TOKEN = re.compile(
    rf"""(?P<word>'[^']*'|"[^"]*")|\[(?P<weight>[^\[\]]*)\]|(?P<bar>\|)|(?P<comment>#.*)"""
    rf"|(?P<name>{_NAME.pattern})|(?P<stray>->|\S)"
)
_START = re.compile(rf"%\s*start\s+({_NAME.pattern})", re.IGNORECASE)
# What NLTK itself takes for a nonterminal, and for a sum of one.
_NLTK_NAME = re.compile(r"[\w/][\w/^<>-]*")
_NLTK_TOLERANCE = 0.01
_Alternative = tuple[list[Symbol], str | None]


def parse_nltk(text: str, origin: str = "") -> Grammar:
    """The start is named by `%start`, or else is the first parent."""
    lines = Lines(text, origin)
    found, start = printed_rules(lines) if is_printed(text) else _written_rules(lines)
    weighted = next((n for n, *_, weight in found if weight), None)
    rules = []
    for n, parent, children, weight in found:
        if weighted and not weight:
            lines.fault(n, f"a rule here has no [weight], but one on line {weighted} has")
        weight = weight or "1"
        log = log_if_out_of_range(weight)
        rules.append(Production(parent, tuple(children), float(weight), line=n, log_weight=log))
    if start and rules and all(rule.parent != start[0] for rule in rules):
        lines.fault(start[1], f"the start symbol {start[0]} has no rules")
    lines.check()
    grammar = checked(rules, start and start[0], origin, "pcfg" if weighted else "cfg", _FORM)
    _check_words_are_quoted(grammar)
    return grammar


def format_nltk(grammar: Grammar) -> str:
    """A `cfg` gets weights only if some are not one.

    Symbols that NLTK's notation cannot hold are written as NLTK prints them.
    """
    symbols = {Symbol(grammar.start), *(Symbol(rule.parent) for rule in grammar.rules)}
    symbols.update(child for rule in grammar.rules for child in rule.children)
    is_plain = all(map(_is_writable, symbols))
    if not is_plain:
        parents = {rule.parent for rule in grammar.rules}
        refuse_symbols(grammar, lambda symbol: is_printable(symbol, parents))
    weighted = grammar.format == "pcfg" or any(rule.weight != 1 for rule in grammar.rules)
    if obstacle := _symbol_that_nltk_refuses(symbols) or (weighted and _improper_parent(grammar)):
        hint = "dynasql reads it back as it is"
        errors.warn(Problem(f"NLTK will not read this grammar: {obstacle}", hint=hint))
    lines = [f"%start {grammar.start}" if is_plain else title(grammar.start, len(grammar.rules))]
    for rule in grammar.rules:
        # NLTK itself reads no exponents.
        weight = [f"[{Decimal(spell_weight(rule)):f}]"] if weighted else []
        children = map(_spell if is_plain else printed, rule.children)
        lines.append(" ".join([rule.parent, "->", *children, *weight]))
    return "\n".join(lines) + "\n"


def _symbol_that_nltk_refuses(symbols: Iterable[Symbol]) -> str | None:
    for symbol in sorted(symbols):
        if not (_is_writable(symbol) and (symbol.terminal or _NLTK_NAME.fullmatch(symbol.name))):
            return f"its notation cannot spell {symbol.name!r}"
    return None


def _improper_parent(grammar: Grammar) -> str | None:
    totals: dict[str, float] = defaultdict(float)
    for rule in grammar.rules:
        if not 0 <= rule.weight <= 1:
            return (
                f"a rule of {rule.parent} has the weight {rule.weight:g},"
                " which is not a probability"
            )
        totals[rule.parent] += rule.weight
    for parent, total in totals.items():
        if abs(total - 1) >= _NLTK_TOLERANCE:
            return f"the weights of {parent} sum to {total:g}, not to 1"
    return None


def _written_rules(lines: Lines) -> tuple[list[WrittenRule], tuple[str, int] | None]:
    start = None
    found: list[WrittenRule] = []
    for n, line in _joined(lines):
        if declared := _START.fullmatch(line):
            start = declared[1], n
        elif line.startswith("%"):
            lines.fault(n, "the only directive is %start SYMBOL", "a comment begins with #")
        elif (head := _HEAD.match(line)) and not line.startswith("-->", head.end() - 3):
            found += [(n, head[1], *each) for each in _alternatives(line[head.end() :], n, lines)]
        elif re.match(r"[^\s\[]+\[", line):
            lines.fault(n, "feature grammars cannot be read", "spell the features out in the names")
        elif line.startswith("["):
            lines.fault(
                n, "this is a Python list of rules", "print the grammar, or one rule a line"
            )
        else:
            lines.fault(n, "expected a parent and then ->", _FORM)
    return found, start


def _joined(lines: Lines) -> Iterator[tuple[int, str]]:
    """A rule goes on after a backslash, and on a line that begins with a bar."""
    first, held, goes_on = 0, list[str](), False
    for n, line in lines.filled():
        if "#" in line:
            comment = next((token for token in _TOKEN.finditer(line) if token["comment"]), None)
            line = line[: comment.start()].rstrip() if comment else line
        if not line:
            continue
        if not goes_on and not (held and line.startswith("|")):
            if held:
                yield first, " ".join(held)
            first, held = n, []
        goes_on = line.endswith("\\")
        held.append(line.removesuffix("\\"))
    if held:
        yield first, " ".join(held)


def _alternatives(body: str, n: int, lines: Lines) -> list[_Alternative]:
    found: list[_Alternative] = [([], None)]
    for token in _TOKEN.finditer(body):
        children, weight = found[-1]
        if token["bar"]:
            found.append(([], None))
        elif stray := token["stray"]:
            if stray in "'\"":
                lines.fault(n, f"the quote {stray} is never closed")
            else:
                lines.fault(n, f"unexpected {stray}", "use straight quotes" * (stray in _CURLY))
            return []
        elif weight:
            lines.fault(n, f"{token[0]} follows a weight", _FORM)
            return []
        elif token["weight"] is not None:
            found[-1] = children, lines.number(n, token["weight"].strip(), "weight", math.inf)
        elif token["name"]:
            children.append(Symbol(token["name"]))
        elif word := token["word"][1:-1]:  # '' is a common way to write an empty rule.
            children.append(Symbol(word, True))
    return found


def _check_words_are_quoted(grammar: Grammar) -> None:
    parents = {rule.parent for rule in grammar.rules}
    used = [(child, rule.line) for rule in grammar.rules for child in rule.children]
    idle = [(name, line) for (name, terminal), line in used if not terminal and name not in parents]
    if not idle:
        return
    (name, line), hint = idle[0], "a word needs quotes"
    if not any(child.terminal for child, _ in used):
        if all(
            rule.children and NUMBER.fullmatch(rule.children[-1].name) for rule in grammar.rules
        ):
            hint = (
                "put each weight in [brackets], or put a line ===== LEXICON ===== before the words"
            )
            raise DynaError("this grammar has no words", Place(grammar.origin, line), hint)
        message = f"{name} has no rules, and the grammar has no words"
        raise DynaError(
            message, Place(grammar.origin, line), f"{hint}, unless the rules use the arrow -->"
        )
    total = counted(len(dict(idle)), "such symbol")
    warn(f"{name} has no rules ({total} in all)", Place(grammar.origin, line), hint)


def _is_writable(symbol: Symbol) -> bool:
    if symbol.terminal:
        return bool(re.fullmatch(r"""[^'\n\r]+|[^"\n\r]+""", symbol.name))
    return bool(_NAME.fullmatch(symbol.name)) and symbol.name[0] != "%" and symbol.name[-1] != "\\"


def _spell(symbol: Symbol) -> str:
    quote = "" if not symbol.terminal else '"' if "'" in symbol.name else "'"
    return quote + symbol.name + quote
