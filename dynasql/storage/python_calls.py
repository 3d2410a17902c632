"""The user's Python functions, as one function that SQL can call."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from functools import cache
from typing import Any

from dynasql.analysis.kinds import Encoding, Kind, kind_of_value
from dynasql.analysis.ruleset import Function
from dynasql.errors import DynaError
from dynasql.semirings.algebra import PythonOperation
from dynasql.storage.dictionary import Dictionary
from dynasql.syntax.values import spell


def dispatcher(functions: Mapping[str, Function], dictionary: Dictionary) -> PythonOperation:
    entries = list(functions.items())

    def call(index: int, operands: list[float], shapes: str, numeric: bool, spells: bool) -> float:
        name, function = entries[index]
        kinds = [Kind.ANY] * len(operands) if function.gathers else _kinds(shapes)
        args = [
            operand if kind == Kind.NUMBER else dictionary.decode(operand, Encoding.MIXED, kind)
            for operand, kind in zip(operands, kinds, strict=True)
        ]
        try:
            result = function.call(*args)
        except Exception as error:
            raise DynaError(f"{_shown(name, args)} raised {error!r}") from error
        if type(result).__module__ == "numpy" and not getattr(result, "ndim", 0):
            result = result.item()
        if numeric and isinstance(result, numbers.Real):
            return float(result)
        if spells and isinstance(result, bool):
            return dictionary.mixed("true" if result else "false")
        result = tuple(result) if isinstance(result, list) else result
        allowed = Kind.NUMBER if numeric else function.returns
        if result is None or not kind_of_value(result).within(allowed):
            shown = f"{_shown(name, args)} gave {result!r}"
            raise DynaError(f"{shown}, but it must return {allowed.describe()}")
        return dictionary.mixed(result)

    return PythonOperation(call, ("INTEGER", "DOUBLE[]", "VARCHAR", "BOOLEAN", "BOOLEAN"), "DOUBLE")


@cache
def _kinds(letters: str) -> list[Kind]:
    return [Kind(ord(letter) - ord("A")) for letter in letters]


def _shown(name: str, args: list[Any]) -> str:
    return f"{name}({', '.join(spell(arg, 40) for arg in args)})"
