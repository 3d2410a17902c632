"""Grammars as NLTK prints them: one rule a line, with words spelled as Python spells strings.

Any other run of characters is a nonterminal, such as `NP|<DT-NN>`, `#` or `''`, although NLTK's
own reader refuses those.
"""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Collection

from dynasql.errors import counted
from dynasql.formats.grammars.grammar import Symbol
from dynasql.formats.records import Lines

# The line, the parent, the children, and any weight.
WrittenRule = tuple[int, str, list[Symbol], str | None]
_TITLE = re.compile(
    r"^[^\S\n]*Grammar\swith\s(\d{1,18})\sproductions\s\(start\sstate\s=\s(\S+)\)", re.MULTILINE
)
_STRING = r"""u?(?:'(?:\\.|[^'\\])*+'|"(?:\\.|[^"\\])*+")"""
_TOKEN = re.compile(rf"{_STRING}(?!\S)|\S+")
_RULE = re.compile(r"(\S+)\s+->(?!\S)(.*)")
# Parents that only printing gives.
_SIGN = re.compile(
    r"""^[ \t]*(?:[^\s#%|'"][^\s|]*+\|<\S*+|''\S*|#(?= -> '\S+'(?: \[\S+\])? *$)) ->(?!\S)""",
    re.MULTILINE,
)


def is_printed(text: str) -> bool:
    return bool(_TITLE.search(text, 0, 10_000) or _SIGN.search(text))


def title(start: str, rules: int) -> str:
    return f"Grammar with {rules} productions (start state = {start})"


def printed(symbol: Symbol) -> str:
    return repr(symbol.name) if symbol.terminal else symbol.name


def is_printable(symbol: Symbol, parents: Collection[str]) -> bool:
    """Whether it reads back as itself. A token that is a parent is always a nonterminal."""
    if symbol.terminal:
        return bool(symbol.name) and printed(symbol) not in parents
    is_mistakable = (
        re.fullmatch(rf"{_STRING}|\||\[.*\]", symbol.name) and symbol.name not in parents
    )
    opens_a_string = re.match("u?['\"]", symbol.name) and not symbol.name.startswith("''")
    return symbol.name.split() == [symbol.name] and not is_mistakable and not opens_a_string


def printed_rules(lines: Lines) -> tuple[list[WrittenRule], tuple[str, int] | None]:
    """The rules, and any start symbol with the line that names it."""
    heads, start, declared = [], None, None
    for n, line in lines.filled():
        if rule := _RULE.fullmatch(line):
            heads.append((n, rule[1], rule[2]))
        elif (found := _TITLE.fullmatch(line)) and not start:
            start, declared = (found[2], n), int(found[1])
        elif (found := re.fullmatch(r"%\s*start\s+(\S+)", line)) and not start:
            start = found[1], n
        elif not line.startswith("#"):
            lines.fault(n, "expected a parent and then ->", "NLTK prints one rule on each line")
    parents = {parent for _, parent, _ in heads}
    rules = [rule for head in heads for rule in _alternatives(*head, parents, lines)]
    if start and declared is not None and len(rules) < declared:
        message = f"this line promises {counted(declared, 'rule')}, but the file has {len(rules):,}"
        lines.fault(start[1], message, "is it cut short? If not, correct the number")
    return rules, start


def _alternatives(
    n: int, parent: str, body: str, parents: set[str], lines: Lines
) -> list[WrittenRule]:
    """NLTK prints none, but a printed grammar may have been edited."""
    groups: list[list[str]] = [[]]
    for token in _TOKEN.findall(body):
        if token == "|" and token not in parents:
            groups.append([])
        else:
            groups[-1].append(token)
    rules = []
    for tokens in groups:
        weight = None
        if tokens and tokens[-1] not in parents and re.fullmatch(r"\[.*\]", tokens[-1]):
            weight = lines.number(n, tokens.pop()[1:-1], "weight")
        children = [Symbol(t) if t in parents else _child(n, t, lines) for t in tokens]
        rules.append((n, parent, [child for child in children if child.name], weight))
    return rules


def _child(n: int, token: str, lines: Lines) -> Symbol:
    if not re.fullmatch(_STRING, token):
        return Symbol(token)
    if "\\" not in token:
        return Symbol(token.removeprefix("u")[1:-1], True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An unknown escape, such as \/, stands for itself.
            word: str = ast.literal_eval(token)
        word.encode()
    except (SyntaxError, ValueError):
        lines.fault(n, f"the word {token} has a backslash that spells no character")
        return Symbol("")
    return Symbol(word, True)
