"""Classes such as `UNK-CAPS-s`, which stand in a lexicon for the words that it lacks.

They are spelled as the Berkeley parser spells them, so its lexicons work too.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping

from dynasql.formats.corpora.tree_words import RESPELLABLE, plain_spelling

_CLASS = re.compile(r"UNK(-[A-Za-z]+)*")
_SUFFIXES = ("ed", "ing", "ion", "er", "est", "ly", "ity", "y", "al")


def is_class(word: object) -> bool:
    return isinstance(word, str) and bool(_CLASS.fullmatch(word))


def word_class(word: str) -> str:
    """It does not depend on the word's position, so it serves lattices too."""
    if is_class(word):
        return word
    lower, has_capital = word.lower(), word[:1].isupper()
    if not word[:1].isalpha():
        has_capital = word != lower
    features = ["CAPS"] if has_capital else ["LC"] * any(map(str.islower, word))
    is_plain = "-" not in word and not any(map(str.isdigit, word))
    features += ["NUM"] * any(map(str.isdigit, word)) + ["DASH"] * ("-" in word)
    if len(word) >= 3 and lower.endswith("s"):
        features += ["s"] * (lower[-2] not in "siu")
    elif len(word) >= 5 and is_plain:
        features += [suffix for suffix in _SUFFIXES if lower.endswith(suffix)][:1]
    return "-".join(["UNK", *features])


def stand_ins(lexicon: Mapping[str, int], words: Iterable[str]) -> dict[str, str]:
    """For each word that the lexicon lacks, its spelling there, as of a bracket, or else its class.

    `lexicon` counts the rules of its words.
    """
    unknown = sorted(set(words) - lexicon.keys())
    if not unknown:
        return {}
    odd = [word for word in unknown if RESPELLABLE.search(word)]
    spellings = {plain_spelling(word): word for word in sorted(lexicon)} if odd else {}
    found = {word: spellings[key] for word in odd if (key := plain_spelling(word)) in spellings}
    if classes := sorted(filter(is_class, lexicon)):
        widest = max(classes, key=lexicon.__getitem__)
        found = {word: found.get(word) or _nearest(word, classes) or widest for word in unknown}
    return found


def _nearest(word: str, classes: Collection[str]) -> str:
    name = word_class(word)
    while name and name not in classes:
        name = name.rpartition("-")[0]
    return name
