"""Terms as a saved chart spells them.

Old files must stay readable, so this syntax is fixed and owes nothing to the rule parser.
Neither direction recurses, as rules can build terms of any depth.
"""

from __future__ import annotations

import json
import re
from typing import Any

from dynasql.errors import DynaError
from dynasql.storage.dictionary import Dictionary
from dynasql.syntax.values import CONS, NIL, Term

_BARE = r"[a-z][A-Za-z0-9_]*"
_IS_BARE = re.compile(_BARE).fullmatch
_TOKEN = re.compile(
    rf'(?P<text>{_BARE}|"(?:[^"\\]|\\.)*+")(?P<opens>\()?'
    r"|(?P<number>-?[0-9]+(?:\.[0-9]+)?(?:e[+-]?[0-9]+)?)|.",
    re.DOTALL,
)
# A term that shares its parts can be small in memory, and yet too long to write down.
_MOST_PIECES = 5_000_000


class _Punctuation(str):
    """Punctuation, as opposed to a user's text."""


_COMMA, _END_TERM, _END_LIST = map(_Punctuation, ",)]")


def write(value: Any) -> str:
    pieces: list[str] = []
    waiting = [value]
    while waiting:
        top = waiting.pop()
        if isinstance(top, _Punctuation):
            pieces.append(top)
        elif isinstance(top, str):
            pieces.append(_text(top))
        elif type(top) in (int, float):
            pieces.append(repr(top))
        elif isinstance(top, Term):
            pieces.append(f"{_text(top.functor)}(")
            waiting += [_END_TERM, *_backwards(top.args)]
        elif type(top) is tuple:
            pieces.append("[")
            waiting += [_END_LIST, *_backwards(top)]
        else:
            hint = "use text, numbers, lists or dynasql.Term"
            raise DynaError(f"a Python object of the type {type(top).__name__}", hint=hint)
        if len(pieces) > _MOST_PIECES:
            raise DynaError(f"a term that takes more than {_MOST_PIECES:,} symbols to write")
    return "".join(pieces)


def _text(text: str) -> str:
    return text if _IS_BARE(text) else json.dumps(text, ensure_ascii=False)


def _backwards(values: tuple[Any, ...]) -> list[Any]:
    return [part for value in reversed(values) for part in (_COMMA, value)][1:]


def read(text: str, dictionary: Dictionary) -> float:
    """The term, interned and in the mixed encoding. Raises ValueError if it is not one."""
    # The functor, or None for a list, and the arguments so far, of each term that is still open.
    opened: list[tuple[str | None, list[float]]] = [("", [])]
    needs_value = True
    for token in _TOKEN.finditer(text):
        functor, parts = opened[-1]
        name, mark, is_nested = token["text"], token[0], len(opened) > 1
        if name and name[0] == '"':
            name = json.loads(name)
        if needs_value and (token["opens"] or mark == "["):
            opened.append((name, []))
        elif needs_value and (name is not None or token["number"]):
            parts.append(dictionary.mixed(float(mark) if name is None else name))
            needs_value = False
        elif is_nested and mark == "," and not needs_value:
            needs_value = True
        elif is_nested and mark == ")]"[functor is None] and not (needs_value and parts):
            opened.pop()
            opened[-1][1].append(_built(functor, parts, dictionary))
            needs_value = False
        else:
            raise ValueError(text)
    if needs_value or len(opened) > 1:
        raise ValueError(text)
    return opened[0][1][0]


def _built(functor: str | None, parts: list[float], dictionary: Dictionary) -> float:
    if functor is not None:
        return dictionary.compound(functor, parts)
    tail = dictionary.mixed(NIL)
    for element in reversed(parts):
        tail = dictionary.compound(CONS, (element, tail))
    return tail
