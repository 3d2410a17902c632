"""What the grammar formats share, on the way in and on the way out."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence

from dynasql.errors import DynaError, Place, Problem, counted, raise_all
from dynasql.formats.grammars.grammar import Grammar, Production, Shape, Symbol
from dynasql.formats.records import Lines
from dynasql.formats.spacing import OTHER_SPACE, fields, space_name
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


def symbols_by_line(lines: Lines, parent_at: Callable[[list[str]], int]) -> dict[int, list[str]]:
    """The tokens of each line. `parent_at` finds a rule's parent, and gives -1 for a comment.

    A no-break or other Unicode space is part of a word, unless it stands beside a nonterminal.
    """
    loose = {n: line.split() for n, line in lines.filled()}
    places = {n: at for n, tokens in loose.items() if 0 <= (at := parent_at(tokens)) < len(tokens)}
    parents = {loose[n][at] for n, at in places.items()}
    kept = []
    for n, at in places.items():
        line = lines.lines[n - 1]
        if line.isprintable() or not OTHER_SPACE.search(line):
            continue
        tokens = fields(line)
        if tokens[: at + 1] != loose[n][: at + 1] or parent_at(tokens) != at:
            continue
        loose[n] = [piece for token in tokens for piece in _pieces(token, parents)]
        kept += [(n, token) for token in loose[n] if OTHER_SPACE.search(token)]
    for n, token in kept[:1]:
        space = space_name(OTHER_SPACE.findall(token)[0])
        hint = (
            "if it is one word, read sentences with --read-as tokens; if not, write a plain space"
        )
        warn(f"{token!r} is read as one word, which holds {space}", lines.place(n), hint)
    return loose


def _pieces(token: str, parents: Collection[str]) -> list[str]:
    pieces = token.split()
    is_marked = token.startswith("_")
    if is_marked and (token[1:].isspace() or not any(each[0] == "_" for each in pieces[1:])):
        return [token]
    is_whole = len(pieces) != 1 and not is_marked and not any(each in parents for each in pieces)
    return [token] if is_whole else pieces


def is_one_field(symbol: Symbol) -> bool:
    """Whether it reads back from between spaces. Only a word may hold a Unicode space."""
    return (fields(symbol.name) if symbol.terminal else symbol.name.split()) == [symbol.name]


def would_split(grammar: Grammar) -> set[str]:
    """The words that `symbols_by_line` would not read back whole."""
    parents = {rule.parent for rule in grammar.rules}
    words = {child.name for rule in grammar.rules for child in rule.children if child.terminal}
    mark = "_" if grammar.format.startswith("lines") else ""
    spaced = filter(OTHER_SPACE.search, words)
    return {word for word in spaced if _pieces(mark + word, parents) != [mark + word]}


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
