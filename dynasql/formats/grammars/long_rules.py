"""Long rules to binary ones and back, keeping every derivation and its weight.

    0.3 VP --> V NP to NP        0.3 VP --> V [@ NP "to" NP]
                                 1   [@ NP "to" NP] --> NP [@ "to" NP]
                                 1   [@ "to" NP] --> [@ "to"] NP
                                 1   [@ "to"] --> to

A helper is named after the symbols it stands for, so rules that end alike share helpers. Its name
holds a space, which no grammar format allows in a nonterminal.

A treebank's intermediate symbols, such as `@>NP|DT`, have many rules, so they cannot be undone.
They are no constituents either, so in the tables they too are helpers: `@ >NP|DT`.
"""

from __future__ import annotations

import hashlib
import json
import math
import re
from contextlib import suppress
from dataclasses import replace

from dynasql.errors import DynaError, Place
from dynasql.formats.grammars.grammar import Grammar, Production, Symbol
from dynasql.numerals import in_range

HELPER_PREFIX = "@ "
INTERMEDIATE_PREFIX = "@>"
_INTERMEDIATE_HELPER = "@ >"
_LONGEST_NAME = 1000
# No symbol is spelled so, since a full stop is never escaped.
_ELLIPSIS = r"\.\.\."


def is_helper(nonterminal: str) -> bool:
    """Whether binarising made this symbol."""
    return nonterminal.startswith(HELPER_PREFIX)


def name_in_tables(child: Symbol) -> str:
    """What the tables call one of the two children of a rule."""
    if child.terminal:
        return HELPER_PREFIX + _spell(child)
    if child.name.startswith(INTERMEDIATE_PREFIX):
        return _INTERMEDIATE_HELPER + child.name.removeprefix(INTERMEDIATE_PREFIX)
    return child.name


def stands_for(symbol: str) -> list[str]:
    """The symbols that a helper replaces. Any other symbol stands for itself."""
    if not is_helper(symbol) or symbol.startswith(_INTERMEDIATE_HELPER):
        return [symbol]
    spelled = re.findall(r'"(?:\\.|[^"\\])*"|(?:\\.|[^ ])+', symbol.removeprefix(HELPER_PREFIX))
    with suppress(ValueError):
        return [
            json.loads(each) if each[0] == '"' else re.sub(r"\\(.)", r"\1", each)
            for each in spelled
        ]
    return [symbol]


def binarise(grammar: Grammar, helper_weight: float = 1.0) -> Grammar:
    """The same grammar with at most two children a rule, and terminals only as sole children."""
    helpers: dict[str, Production] = {}

    def stand_in(symbol: Symbol, line: int) -> Symbol:
        return helper(_spell(symbol), (symbol,), line) if symbol.terminal else symbol

    def helper(spelled: str, children: tuple[Symbol, ...], line: int) -> Symbol:
        name = HELPER_PREFIX + spelled
        if name not in helpers:
            helpers[name] = Production(name, children, helper_weight, line=line)
        return Symbol(name)

    rules = []
    for rule in grammar.rules:
        for name in (rule.parent, *(child.name for child in rule.children if not child.terminal)):
            if is_helper(name):
                raise DynaError(
                    f"the nonterminal {name!r} begins with {HELPER_PREFIX!r}, which marks helpers",
                    Place(grammar.origin, rule.line),
                    "rename it",
                )
        if len(rule.children) < 2:
            rules.append(rule)
            continue
        *firsts, rest = (stand_in(child, rule.line) for child in rule.children)
        spelled = _spell(rule.children[-1]) if len(firsts) > 1 else ""
        for i in range(len(firsts) - 1, 0, -1):
            spelled = f"{_spell(rule.children[i])} {_abridged(spelled)}"
            rest = helper(spelled, (firsts[i], rest), rule.line)
        rules.append(replace(rule, children=(firsts[0], rest)))
    binary = replace(grammar, rules=(*rules, *helpers.values()))
    return _renamed(binary, INTERMEDIATE_PREFIX, _INTERMEDIATE_HELPER)


def unbinarise(grammar: Grammar) -> Grammar:
    """Put each helper's children in its place, and its weight into the rule that used it."""
    grammar = _renamed(grammar, _INTERMEDIATE_HELPER, INTERMEDIATE_PREFIX)
    helpers: dict[str, list[Production]] = {}
    for rule in grammar.rules:
        if is_helper(rule.parent):
            helpers.setdefault(rule.parent, []).append(rule)
    rules = (_expand(rule, helpers) for rule in grammar.rules if not is_helper(rule.parent))
    return replace(grammar, rules=tuple(rules))


def _renamed(grammar: Grammar, old: str, new: str) -> Grammar:
    """Change the prefix of each intermediate symbol. Other helpers have more spaces."""
    parents = (rule.parent for rule in grammar.rules if rule.parent.startswith(old))
    names = {name: new + name[len(old) :] for name in parents if " " not in name[len(old) :]}
    if not names:
        return grammar

    def renamed(rule: Production) -> Production:
        children = (c if c.terminal else Symbol(names.get(c.name, c.name)) for c in rule.children)
        return replace(rule, parent=names.get(rule.parent, rule.parent), children=tuple(children))

    start = names.get(grammar.start, grammar.start)
    return replace(grammar, start=start, rules=tuple(map(renamed, grammar.rules)))


def _abridged(spelled: str) -> str:
    """Whole names would make a rule's helpers quadratic in its length."""
    if len(spelled) <= _LONGEST_NAME and _ELLIPSIS not in spelled:
        return spelled
    return _ELLIPSIS + hashlib.sha256(spelled.encode(errors="surrogatepass")).hexdigest()[:32]


def _spell(symbol: Symbol) -> str:
    if symbol.terminal:
        return json.dumps(symbol.name, ensure_ascii=False)
    return re.sub(r'["\\ ]', r"\\\g<0>", symbol.name)


def _expand(rule: Production, helpers: dict[str, list[Production]]) -> Production:
    children = []
    factors = [rule]
    pending = [(child, 0) for child in reversed(rule.children)]
    while pending:
        symbol, depth = pending.pop()
        if symbol.terminal or not is_helper(symbol.name):
            children.append(symbol)
            continue
        found = helpers.get(symbol.name, [])
        if len(found) != 1 or depth > len(helpers):
            raise DynaError(
                f"cannot restore a rule of {rule.parent}: "
                f"the helper {symbol.name!r} needs exactly one rule, and no cycle",
                hint="load the grammar again, and leave the rules of its helpers as they are",
            )
        factors.append(found[0])
        pending.extend((child, depth + 1) for child in reversed(found[0].children))
    weight = math.prod(factor.weight for factor in factors)
    log_weight = sum(factor.log_magnitude for factor in factors)
    plain = all(factor.log_weight is None for factor in factors)
    if plain and (in_range(weight) or math.isinf(log_weight)):
        return replace(rule, children=tuple(children), weight=weight)
    return replace(rule, children=tuple(children), weight=weight, log_weight=log_weight)
