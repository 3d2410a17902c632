"""What the labels of AT&T text stand for: names or numbers, epsilon, and special symbols."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dynasql import errors
from dynasql.formats.automata.symbols import EPSILON
from dynasql.formats.format_names import suffix_of
from dynasql.formats.records import WHOLE, Lines
from dynasql.formats.text import warn

# Those of OpenFst's examples, and of foma and HFST.
_EPSILONS = {EPSILON, "<epsilon>", "@0@", "@_EPSILON_SYMBOL_@"}
_LOOKALIKES = {"eps", "epsilon", "<eps>", "<epsilon>", "*eps*", "*e*", "\u03f5"}
# lttoolbox's epsilon, which is also a letter of Greek text.
_GREEK_EPSILON = "\u03b5"
_OTHER_GREEK = re.compile("[\u0386-\u03b4\u03b6-\u03ce\u1f00-\u1fff]")
_ESCAPES = {"@_SPACE_@": " ", "@_TAB_@": "\t", "@_COLON_@": ":"}
_ESCAPE = re.compile("|".join(_ESCAPES))
_UNSUPPORTED = {
    r"@_(IDENTITY|UNKNOWN|DEFAULT)_SYMBOL_@|<(sigma|rho|ANY_CHAR|ANY_TAG)>": (
        "a wildcard",
        "it matches only itself; write an arc for each symbol that it stands for",
    ),
    r"<phi>": ("a failure transition", "it matches only itself; for a language model, use --arpa"),
    r"@[PNRDCUE]\.[^@]+@": (
        "a flag diacritic",
        "it does not block any path; remove it first, with `eliminate flags` in foma or hfst-xfst",
    ),
}
_SET_IT = "to say which symbol is epsilon, give it the number 0 in a table, with --symbols"


class LabelSide(NamedTuple):
    """The input or output labels: the first line of each, and their symbol table, if any."""

    labels: Mapping[str, int]
    table: Mapping[str, int] | None
    table_name: str

    @property
    def is_numeric(self) -> bool:
        return all(map(WHOLE.fullmatch, self.labels))


def label_names(sides: Sequence[LabelSide], lines: Lines) -> list[dict[str, str]]:
    """For each side, the name of each label, with one spelling of epsilon."""
    bare = [side for side in sides if side.table is None]
    epsilons = _epsilons(bare, lines)
    # Numerals may be the names of symbols, unless those on one side cannot be.
    numeric = [side for side in sides if side.table is not None and side.is_numeric]
    are_numbers = any(not side.labels.keys() <= (side.table or {}).keys() for side in numeric)
    found = []
    for side in sides:
        if side.table is None:
            names = {label: EPSILON if label in epsilons else label for label in side.labels}
        else:
            names = _in_table(side, side.table, are_numbers and side.is_numeric, lines)
        found.append({label: _unescaped(name) for label, name in names.items()})
    _note_unsupported(sides, found, lines)
    return found


def escaped(label: str) -> str | None:
    """As HFST spells it, or None if it would not read back."""
    if not label or _ESCAPE.search(label) or re.search("[\n\r\f\v]", label):
        return None
    return label.replace(" ", "@_SPACE_@").replace("\t", "@_TAB_@")


def _unescaped(name: str) -> str:
    return _ESCAPE.sub(lambda found: _ESCAPES[found[0]], name)


def _epsilons(sides: Sequence[LabelSide], lines: Lines) -> set[str]:
    """One decision serves all the sides that have no symbol table."""
    labels = {label: n for side in sides for label, n in side.labels.items()}
    if all(side.is_numeric for side in sides):
        # To foma and HFST, which name their files so, 0 is a digit like any other.
        if "0" in labels and max(map(len, labels)) == 1 and suffix_of(lines.origin) == ".att":
            warn("0 is read as epsilon, but may be a digit", lines.place(labels["0"]), _SET_IT)
        return {"0"}
    if labels.keys() & _EPSILONS:
        return _EPSILONS
    if _GREEK_EPSILON in labels and _is_epsilon_greek(labels, lines):
        return {_GREEK_EPSILON}
    doubtful = [label for label in labels if label.lower() in _LOOKALIKES]
    doubtful += ["0" for side in sides if side.is_numeric and "0" in side.labels]
    for label in doubtful[:1]:
        message = f"{label} is read as an ordinary label, not as epsilon"
        warn(message, lines.place(labels[label]), _SET_IT)
    return set()


def _is_epsilon_greek(labels: Mapping[str, int], lines: Lines) -> bool:
    if not any(map(_OTHER_GREEK.search, labels)):
        return True
    place = lines.place(labels[_GREEK_EPSILON])
    is_from_lttoolbox = place.text.rstrip(" ").endswith("\t")
    reading = "epsilon, not as a letter" if is_from_lttoolbox else "a letter, not as epsilon"
    warn(f"{_GREEK_EPSILON} is read as {reading}", place, _SET_IT)
    return is_from_lttoolbox


def _in_table(
    side: LabelSide, table: Mapping[str, int], are_numbers: bool, lines: Lines
) -> dict[str, str]:
    known = {symbol: symbol if number else EPSILON for symbol, number in table.items()}
    if are_numbers:
        known = {str(number): known[symbol] for symbol, number in table.items()} | {"0": EPSILON}
    names = {}
    for label, n in side.labels.items():
        name = known.get(label) or known.get(escaped(label) or "")
        if name is None and label not in _EPSILONS:
            lines.fault(n, f"{label} is not in the symbol table {side.table_name}")
        names[label] = name or EPSILON
    return names


def _note_unsupported(
    sides: Sequence[LabelSide], found: Sequence[Mapping[str, str]], lines: Lines
) -> None:
    used = [
        (n, names[label])
        for side, names in zip(sides, found, strict=True)
        for label, n in side.labels.items()
        if names[label][0] in "@<"
    ]
    for sign, (kind, hint) in _UNSUPPORTED.items():
        if first := min((each for each in used if re.fullmatch(sign, each[1])), default=None):
            message = f"{first[1]} is {kind}, which is not supported: it is read as a plain label"
            errors.warn(errors.Problem(message, lines.place(first[0]), hint), is_caveat=True)
