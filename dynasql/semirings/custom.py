"""Semirings that users define."""

from __future__ import annotations

import inspect
import itertools
import re
from collections.abc import Callable, Mapping
from typing import Any

from dynasql.errors import DynaError
from dynasql.semirings.algebra import Algebra, Cycles, Form, PythonOperation, Storage

Operation = str | Callable[..., Any]

_serial = itertools.count()
_EXP = "(CASE WHEN :a > -690 OR isinf(:a) THEN exp(:a) ELSE CAST('nan' AS DOUBLE) END)"


def define(
    name: str,
    zero: Any,
    one: Any,
    plus: Operation,
    times: Operation,
    from_weight: Operation,
    total: str | None,
    constructors: Mapping[str, Operation],
) -> tuple[Algebra, Mapping[str, str], Mapping[str, str]]:
    """Its algebra, its constructors' templates, and the operations that were written in SQL."""
    is_tuple = isinstance(one, tuple)
    parts = [*one, *zero] if is_tuple and isinstance(zero, tuple) else [one, zero]
    if not all(isinstance(part, int | float) for part in parts) or (
        is_tuple and len(one) != len(zero)
    ):
        message = f"zero and one of the semiring {name} must be numbers, or tuples of one length"
        raise DynaError(message)
    value_type = "DOUBLE[]" if is_tuple else "DOUBLE"
    functions: dict[str, PythonOperation] = {}

    def template(operation: Operation, operand_type: str, count: int | None = None) -> str:
        if isinstance(operation, str):
            return f"CAST(({operation}) AS {value_type})"
        count = count or len(inspect.signature(operation).parameters)
        sql_name = f"semiring_operation_{next(_serial)}"
        function = _on_tuples(operation) if is_tuple else operation
        functions[sql_name] = PythonOperation(function, (operand_type,) * count, value_type)
        return f"{sql_name}({', '.join(':' + 'abcdefgh'[n] for n in range(count))})"

    plus_sql, times_sql = template(plus, value_type, 2), template(times, value_type, 2)
    lift = template(from_weight, "DOUBLE", 1)
    made = {key: template(operation, "DOUBLE") for key, operation in constructors.items()}

    def product(count: int) -> str:
        if count == 2:
            return _renamed(times_sql, ":a0", ":a1")
        return _reduced(f"[{', '.join(f':a{n}' for n in range(count))}]", times_sql)

    literals = [f"CAST('{float(part)!r}' AS DOUBLE)" for part in (one if is_tuple else [one])]
    one_sql = f"[{', '.join(literals)}]" if is_tuple else literals[0]
    storage = Storage(
        value_type,
        one_sql,
        from_weight=lift,
        from_log_weight=_renamed(lift, _EXP, ""),
        to_python=tuple if is_tuple else None,
    )
    form = Form(
        name,
        value_type,
        one_sql,
        product,
        storage,
        from_number=lift,
        to_number=None if is_tuple else ":a",
        escaped=_escaped(parts, is_tuple),
        functions=functions,
    )
    algebra = Algebra(
        name,
        form,
        zero,
        total=f"CAST(({total}) AS {value_type})" if total else _reduced("list(:a)", plus_sql),
        plus=plus_sql,
        changes=f"{plus_sql} <> :a",
        cycles=Cycles.UNKNOWN,
    )
    given = {
        **constructors,
        "plus": plus,
        "times": times,
        "total": total,
        "from_weight": from_weight,
    }
    written = {key: operation for key, operation in given.items() if isinstance(operation, str)}
    return algebra, made, written


def _escaped(parts: list[float], is_tuple: bool) -> str:
    """An infinity is an overflow, unless the semiring's zero or one holds it."""
    allowed = [f" AND {{0}} <> CAST('{p}' AS DOUBLE)" for p in set(parts) if abs(p) == float("inf")]
    test = "NOT isfinite({0})" + "".join(allowed)
    if is_tuple:
        return f"len(list_filter(:a, lambda part: {test.format('part')})) > 0"
    return test.format(":a")


def _renamed(template: str, first: str, second: str) -> str:
    return re.sub(r"(?<!:):([ab])\b", lambda m: first if m[1] == "a" else second, template)


def _reduced(values: str, template: str) -> str:
    return f"list_reduce({values}, lambda x, y: {_renamed(template, 'x', 'y')})"


def _on_tuples(operation: Callable[..., Any]) -> Callable[..., Any]:
    def call(*operands: Any) -> list[float]:
        return list(operation(*(tuple(x) if isinstance(x, list) else x for x in operands)))

    return call
