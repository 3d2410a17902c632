"""The BUBS parser's grammars: `parent -> children log-probability`, with the lexicon set apart."""

from __future__ import annotations

import math
import re

from dynasql.errors import DynaError, Place
from dynasql.formats.grammars.grammar import Grammar, Production, Symbol
from dynasql.formats.grammars.grammar_checks import checked, is_one_field, refuse_symbols
from dynasql.formats.records import Lines
from dynasql.formats.spacing import fields_by_line
from dynasql.formats.text import warn
from dynasql.numerals import exp_of

_DIVIDER = "===== LEXICON ====="
_FORM = f"a rule is: parent -> children log-probability; the words follow the line {_DIVIDER}"
_ARROWS = ("->", "=>", "-->")


def parse_bubs(text: str, origin: str = "") -> Grammar:
    """The first line may name the start symbol: alone, or as `start=ROOT` among other settings."""
    lines = Lines(text, origin)
    rules: list[Production] = []
    start, is_lexicon = None, False
    for n, found in fields_by_line(lines):
        cells = found if _is_rule(found) else lines.lines[n - 1].split()
        if _is_rule(cells):
            if is_lexicon and len(cells) != 4:
                lines.fault(n, "a rule of the lexicon has one word", _FORM)
            children = tuple(Symbol(name, is_lexicon) for name in cells[2:-1])
            log = float(lines.number(n, cells[-1], "log probability", -math.inf))
            rules.append(Production(cells[0], children, exp_of(log), line=n, log_weight=log))
        elif re.fullmatch("=+LEXICON=+", "".join(cells), re.IGNORECASE):
            is_lexicon = True
        elif cells[0].startswith("#"):  # There is a tag #, so rules come first.
            continue
        elif not rules and not start and (len(cells) == 1 or "=" in cells[0]):
            named = [
                cell.removeprefix("start=") for cell in cells if re.match("start=|[^=]+$", cell)
            ]
            start = (named[0], n) if named else None
        else:
            lines.fault(n, "this is not a rule", _FORM)
    parents = {rule.parent for rule in rules}
    if start and rules and start[0] not in parents:
        lines.fault(start[1], f"the start symbol {start[0]} has no rules")
    lines.check()
    if rules and not is_lexicon:
        raise DynaError("this grammar has no lexicon", Place(origin), _FORM)
    if above := next((rule.line for rule in rules if rule.log_magnitude > 1e-3), None):
        warn("this weight is above 0, but is read as a natural log", lines.place(above), _FORM)
    root = next((name for name in ("TOP", "ROOT", "TOP_0", "ROOT_0") if name in parents), None)
    return checked(rules, start[0] if start else root, origin, "bubs", _FORM)


def format_bubs(grammar: Grammar) -> str:
    refuse_symbols(grammar, is_one_field)
    phrases: list[str] = []
    words: list[str] = []
    for rule in grammar.rules:
        line = " ".join([rule.parent, "->", *(child.name for child in rule.children)])
        terminals = [child.terminal for child in rule.children]
        if terminals not in ([True], [False], [False, False]) or rule.weight < 0:
            hint = "a rule has one or two nonterminals, or one word, and no negative weight"
            raise DynaError(f"cannot write {line} in the bubs format", hint=hint)
        # Java spells infinity out.
        weight = repr(rule.log_magnitude).replace("inf", "Infinity")
        (words if terminals == [True] else phrases).append(f"{line} {weight}")
    return "\n".join([f"format=Berkeley start={grammar.start}", *phrases, _DIVIDER, *words, ""])


def _is_rule(cells: list[str]) -> bool:
    return len(cells) > 3 and cells[1] in _ARROWS
