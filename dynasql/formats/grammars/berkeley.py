"""The Berkeley parser's text grammars: `S_0 -> NP_1 VP_0 0.5` and `NN owl [0.1, 0.2]`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from dynasql.errors import DynaError, Place
from dynasql.formats.format_names import sibling, suffix_of
from dynasql.formats.grammars.grammar import Grammar, Production, Symbol
from dynasql.formats.grammars.grammar_checks import (
    is_one_field,
    refuse_symbols,
    spell_weight,
    start_first,
    warn_of_repeats,
)
from dynasql.formats.records import Lines
from dynasql.formats.spacing import BLANKS, fields
from dynasql.numerals import log_if_out_of_range

_FORM = "a line is a rule, S_0 -> NP_1 VP_0 0.5, or a word, NN owl [0.1, 0.2]"
_ENTRY = re.compile(rf"(\S+)\s([^{BLANKS}]+)\s\[([^\]]*)\]")
_SPLIT = re.compile(r"(\S+)_(0|[1-9][0-9]{0,3})")
_ROOT = re.compile(r"(ROOT|TOP)(\^g)?_0")
_RULE_FILES = (".grammar", ".binary", ".unary")
_LEXICON = ".lexicon"


def berkeley_files(path: str | Path) -> list[Path]:
    """The files of the grammar that `path` is the stem or a part of; none if it is no such."""
    suffix = suffix_of(path)
    is_part = suffix in (*_RULE_FILES, _LEXICON)
    if is_part != Path(path).exists():
        return []
    old = suffix if is_part else ""

    def part(ending: str) -> Path | None:
        return Path(path) if ending == old else sibling(path, old, ending)

    lexicon = part(_LEXICON)
    whole = part(".grammar") if old not in _RULE_FILES[1:] else None
    rules = [whole] if whole else [part(each) for each in _RULE_FILES[1:]]
    return [file for file in (*rules, lexicon) if file] if lexicon and any(rules) else []


def parse_berkeley(parts: Sequence[tuple[str, str]], origin: str = "") -> Grammar:
    """`parts` are the texts and names of the files. The arrows may be left out."""
    rules = [rule for text, name in parts for rule in _rules(Lines(text, name))]
    words = sum(rule.children[0].terminal for rule in rules)
    if not rules:
        raise DynaError("the grammar has no rules", Place(origin), _FORM)
    if words in (0, len(rules)):
        raise DynaError(
            f"this Berkeley grammar has no {'phrasal rules' if words else 'lexicon'}",
            Place(origin),
            "keep NAME.lexicon beside NAME.grammar, or beside NAME.binary and NAME.unary",
        )
    return Grammar(_root(rules) or rules[0].parent, tuple(rules), origin, "berkeley")


def format_berkeley(grammar: Grammar) -> str:
    """One text: the rules, and then the lexicon."""
    refuse_symbols(
        grammar, lambda s: is_one_field(s) if s.terminal else bool(_SPLIT.fullmatch(s.name))
    )
    root = _root(grammar.rules)
    if root not in (None, grammar.start):
        raise DynaError(f"cannot write a Berkeley grammar: {root} would become its start symbol")
    lines = []
    lexicon: dict[tuple[str, str], dict[int, str]] = {}
    for rule in grammar.rules if root else start_first(grammar):
        names = [child.name for child in rule.children]
        terminals = [child.terminal for child in rule.children]
        tag, _, split = rule.parent.rpartition("_")
        if terminals in ([False], [False, False]):
            lines.append(" ".join([rule.parent, "->", *names, spell_weight(rule)]))
        elif terminals == [True] and int(split) not in lexicon.setdefault((tag, names[0]), {}):
            lexicon[tag, names[0]][int(split)] = spell_weight(rule)
        else:
            raise DynaError(
                f"cannot write {' '.join([rule.parent, '->', *names])} in the berkeley format",
                hint="a rule has one or two nonterminals, or one word that it does not repeat",
            )
    for (tag, word), weights in lexicon.items():
        listed = ", ".join(weights.get(split, "0.0") for split in range(max(weights) + 1))
        lines.append(f"{tag} {word} [{listed}]")
    return "\n".join(lines) + "\n"


def _root(rules: Sequence[Production]) -> str | None:
    return min((rule.parent for rule in rules if _ROOT.fullmatch(rule.parent)), default=None)


def _entry(line: str) -> re.Match[str] | None:
    """A no-break space is part of the word, unless the line then has too few fields."""
    return _ENTRY.fullmatch(" ".join(fields(line))) or _ENTRY.fullmatch(" ".join(line.split()))


def _rules(lines: Lines) -> list[Production]:
    rules = []

    def add(n: int, parent: str, children: list[Symbol], weight: str) -> None:
        weight = lines.number(n, weight.strip(), "weight")
        log = log_if_out_of_range(weight)
        rules.append(Production(parent, tuple(children), float(weight), line=n, log_weight=log))

    for n, line in lines.filled():
        tokens = line.split()
        if tokens[1:2] == ["->"]:
            del tokens[1]
        if entry := line.endswith("]") and _entry(line):
            for split, weight in enumerate(re.split(r",\s+", entry[3])):
                add(n, f"{entry[1]}_{split}", [Symbol(entry[2], True)], weight)
        elif len(tokens) in (3, 4) and all(map(_SPLIT.fullmatch, tokens[:-1])):
            add(n, tokens[0], list(map(Symbol, tokens[1:-1])), tokens[-1])
        elif not line.startswith("#") or _SPLIT.fullmatch(tokens[0]):  # There is a tag #.
            lines.fault(n, "this is neither a rule nor a word of a Berkeley grammar", _FORM)
    lines.check()
    warn_of_repeats(rules, lines.origin)
    return rules
