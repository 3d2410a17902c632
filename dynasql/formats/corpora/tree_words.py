"""The leaves of Penn trees: which are traces, and which spell one word differently."""

from __future__ import annotations

import re

_BRACKETS = {"-LRB-": "(", "-RRB-": ")", "-LSB-": "[", "-RSB-": "]", "-LCB-": "{", "-RCB-": "}"}
# NLTK's escapes, as they are read and as they are then printed.
_BRACKETS |= {"\\(": "(", "\\)": ")", "\\-LRB-": "(", "\\-RRB-": ")"}
_RESPELLED = re.compile("|".join([*map(re.escape, _BRACKETS), r"\s"]))
# Only a word with one of these has another spelling.
RESPELLABLE = re.compile(r"[][(){}\s_]|-[LR][RSC]B-")
_TRACE = re.compile(r"\*(?:T|U|\?|NOT|RNR|ICH|EXP|PPA|PRO|pro|OP|con|exp|arb)\*(?:-\d+)?|\*-\d+")


def plain_spelling(word: str) -> str:
    """What is left of a word once a tree has held it: `(` and `-LRB-` have the same."""
    return _RESPELLED.sub(lambda found: _BRACKETS.get(found[0], "_"), word)


def has_untagged_traces(text: str) -> bool:
    """Whether a tree marks its traces by their spelling alone, not by the tag `-NONE-`."""
    return "-NONE-" not in text and bool(
        re.search(rf"\s(?:{_TRACE.pattern})[\s)]|\(NP-[^\s()]+\s+\*\)", text)
    )


def is_untagged_trace(word: str, label: str) -> bool:
    """A lone star is an empty subject, and 0 an empty complementiser, only in their own phrases."""
    if word == "*":
        return label.startswith("NP")
    if word == "0":
        return label.startswith(("SBAR", "WH"))
    return bool(_TRACE.fullmatch(word))
