"""A base grammar from a file, from text, or from pairs."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from dynasql import formats
from dynasql.errors import DynaError, Place
from dynasql.formats.format_names import stated_format, suffix_of
from dynasql.formats.grammars.grammar import Symbol
from dynasql.formats.grammars.pycfg import AdaptorRules, parse_pycfg, read_pycfg

_NLTK_SUFFIXES = (".cfg", ".pcfg")


def read_rules(path: str | Path, encoding: str | None = None) -> AdaptorRules:
    """In py-cfg's format, unless the name or `--read-as` says otherwise."""
    stated = stated_format("grammar", path, None)
    if stated == "lt" or not (stated or suffix_of(path) in _NLTK_SUFFIXES):
        return read_pycfg(path, encoding)
    grammar = formats.read_grammar(path, encoding)
    if faulty := next((rule for rule in grammar.rules if rule.weight <= 0), None):
        message = "the weight is a pseudocount, so it must be above 0"
        raise DynaError(message, Place(grammar.origin, faulty.line))
    rules = [(r.shape, None if grammar.format == "cfg" else r.weight) for r in grammar.rules]
    return AdaptorRules(rules, starts=[grammar.start])


def as_rules(given: object) -> AdaptorRules:
    if isinstance(given, AdaptorRules):
        return given
    if isinstance(given, os.PathLike):
        return read_rules(Path(given))
    if isinstance(given, str):
        if len(given.split()) == 1:
            raise DynaError(f"{given} is not a rule", hint="to read a file, give its pathlib.Path")
        return parse_pycfg(given, "<rules>")
    pairs = [_pair(each) for each in (given if isinstance(given, Iterable) else [given])]
    parents = {parent for parent, _ in pairs}
    return AdaptorRules(
        [((p, tuple(Symbol(c, c not in parents) for c in children)), None) for p, children in pairs]
    )


def _pair(rule: object) -> tuple[str, list[str]]:
    match rule:
        case [str(parent), str(children)]:
            return parent, children.split()
        case [str(parent), [*children]] if all(isinstance(c, str) and c for c in children):
            return parent, list(map(str, children))
    hint = 'give a parent and its children, such as ("S", ["NP", "VP"])'
    raise DynaError(f"this is not a rule: {rule!r:.60}", hint=hint)
