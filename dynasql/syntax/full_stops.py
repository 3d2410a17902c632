"""Where each statement of a text ends."""

from __future__ import annotations

import re
from collections.abc import Iterator

_TEXT = r""""(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'"""
# The prime of `S'` opens no quotation.
PRIMED_VARIABLE = r"(?<![\w$])[^\W\da-z][\w$]*+'+"
SKIPPED_OR_STOP = re.compile(rf"{PRIMED_VARIABLE}|{_TEXT}|%[^\n]*|\.(?![0-9])")
_BLANK = re.compile(r"(?:[\s\ufeff]|%[^\n]*+)*+")
_TABLE = re.compile(rf"(?:\.(?:[^\W\d][\w$]*+|{_TEXT})){{1,2}}\(")
_TOKEN = re.compile(rf"{PRIMED_VARIABLE}|{_TEXT}|%[^\n]*|[\w$]+|\S")
_AGGREGATOR = re.compile(r":-|(?:[+*|&:]|[a-z]+)?=(?![=<])")


def closed(text: str) -> str:
    """The text with a final full stop, which a query or a `--fact` may leave out."""
    spans = list(statement_spans(text))
    return text + "\n." if spans and spans[-1][1] == len(text) else text


def statement_spans(text: str) -> Iterator[tuple[int, int]]:
    start = 0
    for match in SKIPPED_OR_STOP.finditer(text):
        if match.group() == "." and not _follows_schema(text, match.start()):
            yield start, match.start()
            start = match.end()
    if not _BLANK.fullmatch(text, start):
        yield start, len(text)


def _follows_schema(text: str, stop: int) -> bool:
    """Whether a full stop is that of `sales.orders(...)`. A statement may also follow another
    with no space between them, so it is one only if no rule or fact can begin after it."""
    table = _TABLE.match(text, stop)
    if not (table and stop and re.match(r"""[\w"']""", text[stop - 1])):
        return False
    depth, is_ground = 1, True
    for match in _TOKEN.finditer(text, table.end()):
        token = match.group()
        depth += (token == "(") - (token == ")")
        is_ground &= not (token[0] in "_:" or token[0].isupper())
        if not depth:
            blank = _BLANK.match(text, match.end())
            after = blank.end() if blank else match.end()
            is_fact = is_ground and text[after : after + 1] in ("", ".")
            return not (is_fact or _AGGREGATOR.match(text, after))
    return False
