"""Bytes that do not decode stop a file only if they reach what is read from it.

So no format has to say a second time what its comments, titles and unread columns are.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import NamedTuple, ParamSpec, TypeVar

from dynasql.errors import DynaError, Problem, held_warnings, warn
from dynasql.formats.charsets import UNDECODED, undecodable

_Arguments = ParamSpec("_Arguments")
_Read = TypeVar("_Read")


class _FlawedText(NamedTuple):
    text: str
    name: str
    encoding: str

    def error(self, start: int = 0) -> DynaError:
        """For the first bad byte from this index on."""
        found = UNDECODED.search(self.text, start)
        return undecodable(self.text, found.start() if found else 0, self.name, self.encoding)


_FLAWED: ContextVar[list[_FlawedText] | None] = ContextVar("flawed", default=None)


def admit(text: str, name: str, encoding: str) -> str:
    """The text. If it has bad bytes, only a reader that is `ignoring_bad_bytes` gets it."""
    if not text.isascii() and UNDECODED.search(text):
        flawed, admitted = _FlawedText(text, name, encoding), _FLAWED.get()
        if admitted is None:
            raise flawed.error()
        admitted.append(flawed)
    return text


def ignoring_bad_bytes(read: Callable[_Arguments, _Read]) -> Callable[_Arguments, _Read]:
    """Lets a reader try such text. Its result is refused if any of the bytes are in it."""

    @functools.wraps(read)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Read:
        flawed: list[_FlawedText] = []
        token = _FLAWED.set(flawed)
        try:
            with held_warnings() as held:
                result = read(*args, **kwargs)
        except DynaError as error:
            if (cause := _cause(error, flawed)) is error:
                _release(held)
            raise cause from None
        finally:
            _FLAWED.reset(token)
        if flawed:
            _refuse_bad_bytes(result, flawed)
        _release(held)
        return result

    return checked


def _release(warnings: list[tuple[Problem, bool]]) -> None:
    for problem, is_caveat in warnings:
        message = UNDECODED.sub("\ufffd", problem.message)
        warn(dataclasses.replace(problem, message=message), is_caveat)


def _cause(error: DynaError, flawed: list[_FlawedText]) -> DynaError:
    """A fault on a line with bad bytes is put down to them."""
    for problem in error.problems:
        line = problem.place.line if problem.place else 0
        for each in flawed:
            if UNDECODED.search(problem.message + problem.hint) and not line:
                return each.error()
            if line and problem.place and problem.place.file == each.name:
                rest = each.text.split("\n", line - 1)[-1]
                if UNDECODED.search(rest.partition("\n")[0]):
                    return each.error(len(each.text) - len(rest))
    return error


def _refuse_bad_bytes(result: object, flawed: list[_FlawedText]) -> None:
    for text in _texts_in(result):
        if found := UNDECODED.search(text):
            around = text[max(0, found.start() - 40) : found.end() + 40]
            source = next((each for each in flawed if around in each.text), flawed[0])
            raise source.error(max(0, source.text.find(around)))


def _texts_in(result: object) -> Iterator[str]:
    """Without recursion, since trees can be deep."""
    pending = [result]
    while pending:
        value = pending.pop()
        if isinstance(value, str):
            yield value
        elif isinstance(value, list | tuple):
            pending += reversed(value)
        elif isinstance(value, Mapping):
            pending += reversed([*value.items()])
        elif dataclasses.is_dataclass(value):
            # An origin is the name of a file, which need not decode.
            names = [field.name for field in dataclasses.fields(value) if field.name != "origin"]
            pending += [getattr(value, name) for name in reversed(names)]
