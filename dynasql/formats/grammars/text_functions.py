"""The functions of text that any program can call."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from typing import Any

from dynasql.formats.grammars import word_classes
from dynasql.syntax.tree import Call, Rule, walk
from dynasql.syntax.values import NIL


def lower(text: object) -> str:
    return _text(text).lower()


def prefix(text: object, length: object) -> str:
    return _text(text)[: _length(length)]


def suffix(text: object, length: object) -> str:
    return _text(text)[-_length(length) :] if length != 0 else ""


def word_class(text: object) -> str:
    return word_classes.word_class(_text(text))


def _text(value: object) -> str:
    if value == ():  # Among lists, the word nil is the empty one.
        return NIL
    if not isinstance(value, str):
        raise TypeError("its first argument must be text")
    return value


def _length(value: object) -> int:
    if not isinstance(value, int | float) or value < 0 or value % 1:
        raise ValueError("the length must be a whole number, 0 or more")
    return int(value)


TEXT_FUNCTIONS: dict[str, Callable[..., Any]] = {
    function.__name__: function for function in (lower, prefix, suffix, word_class)
}


def called_in(rules: Iterable[Rule], others: Collection[str] = ()) -> dict[str, Callable[..., Any]]:
    """The `others` are names that may prove to be calls, once the tables are known."""
    names = {node.name for rule in rules for node in walk(*rule.body) if isinstance(node, Call)}
    names.update(others)
    return {name: function for name, function in TEXT_FUNCTIONS.items() if name in names}
