"""The type in which each column of a user's table is staged, whichever way it arrives."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from sqlglot import exp

from dynasql.sql.build import Sql, column, fill, named, quoted, select, subquery, typed
from dynasql.sql.storage.staging import renumbered
from dynasql.sql.time_expressions import is_time_type, spelled

_LIST = re.compile(r"(.*?)((?:\[\d*\])*)", re.DOTALL)
_KEPT_IN_LISTS = re.compile(r"U?\w*INT(EGER)?|FLOAT|DOUBLE|VARCHAR|(STRUCT|MAP|UNION|BLOB).*")
# Parquet and pandas would round these to doubles.
_WIDE_INTEGERS = ("HUGEINT", "UHUGEINT", "BIGNUM")
_TO_MICROSECONDS = {"s": "* 1000000", "ms": "* 1000", "us": "* 1", "ns": "// 1000"}
_LONG_WHOLE = re.compile(r"DECIMAL\((19|[23]\d),0\)")
_TIMES_IN_PARQUET = ("DATE", "TIME", "TIMESTAMP", "TIMESTAMP WITH TIME ZONE")
_NEW_TYPES = ("TIME_NS", "TIMESTAMPTZ_NS")


def _element_and_depth(type_name: str) -> tuple[str, int]:
    found = _LIST.fullmatch(type_name)
    assert found
    return found[1], found[2].count("[")


def is_wide_integer(type_name: str) -> bool:
    return _element_and_depth(type_name)[0] in _WIDE_INTEGERS


def may_exceed_64_bits(type_name: str) -> bool:
    """Whether it is a type of integers that BIGINT does not cover."""
    return type_name in (*_WIDE_INTEGERS, "UBIGINT") or bool(_LONG_WHOLE.fullmatch(type_name))


def with_noted_types(query: Sql, columns: Mapping[str, tuple[str, str]]) -> Sql:
    """Each of these columns has its type in Parquet, and that which `arrow_schema` found."""
    replaced = []
    for title, (held, noted) in columns.items():
        value = _in_lists(
            exp.Column(this=quoted(title)), held.count("["), partial(_noted_value, noted)
        )
        replaced.append(exp.Alias(this=value, alias=quoted(title)))
    return select([exp.Star(replace=replaced)], subquery(query, "noted"))


def _in_lists(value: Sql, depth: int, convert: Callable[[Sql], Sql]) -> Sql:
    """Converts each element of lists that are nested to this depth."""
    if not depth:
        return convert(value)
    each = _in_lists(column(f"each{depth}"), depth - 1, convert)
    return fill(f"list_transform(:a, lambda each{depth}: :b)", a=value, b=each)


def _noted_value(noted: str, value: Sql) -> Sql:
    if noted in _WIDE_INTEGERS:
        # Polars puts the lowest byte first.
        digits = "array_to_string(list_reverse(regexp_extract_all(hex(:a), '..')), '')"
        return typed(fill(f"CAST(unhex({digits}) AS BIT)", a=value), noted)
    return fill(f"to_microseconds(:a {_TO_MICROSECONDS[noted]})", a=value)


def staged_type(type_name: str) -> str:
    """A value in a list is read as it would be on its own. Times are text from the start, since
    Parquet, in which tables reach workers, cannot hold them all."""
    element, depth = _element_and_depth(type_name)
    if is_time_type(element) or element == "UUID":
        return "VARCHAR" + "[]" * depth
    if not depth or _KEPT_IN_LISTS.fullmatch(element):
        return type_name
    return ("DOUBLE" if element.startswith("DECIMAL") else "VARCHAR") + "[]" * depth


def _staged_value(value: Sql, type_name: str) -> Sql:
    element, depth = _element_and_depth(type_name)
    if is_time_type(element):
        return _in_lists(value, depth, lambda each: spelled(each, element))
    if type_name == "VARCHAR":
        # Text is compared exactly, whatever collation the user's column has.
        return fill("decode(encode(CAST(:a AS VARCHAR)))", a=value)
    wanted = staged_type(type_name)
    return value if wanted == type_name else typed(value, wanted)


def _portable_value(value: Sql, type_name: str) -> Sql:
    if is_wide_integer(type_name):
        return typed(value, "VARCHAR" + "[]" * type_name.count("["))
    return _staged_value(value, type_name)


def as_staged(query: Sql, types: Sequence[str]) -> Sql:
    """A query whose columns have these types, with the columns `c0`, `c1`, ..."""
    return renumbered(query, [_staged_value(column(f"c{n}"), t) for n, t in enumerate(types)])


def as_portable(query: Sql, types: Sequence[str]) -> Sql:
    """The same, with wide integers as text, so that Arrow loses nothing."""
    return renumbered(query, [_portable_value(column(f"c{n}"), t) for n, t in enumerate(types)])


def portable_projection(types: Sequence[str], as_text: Sequence[bool]) -> str:
    """Those columns as a select list, for a relation of DuckDB's Python client."""
    columns = []
    for n, type_name in enumerate(types):
        value = exp.PositionalColumn(this=exp.Literal.number(n + 1))
        held = typed(value, "VARCHAR") if as_text[n] else _portable_value(value, type_name)
        columns.append(named(held, f"c{n}").sql("duckdb"))
    return ", ".join(columns)


def for_duckdb_1(query: Sql, columns: Sequence[tuple[str, str]]) -> Sql:
    """A query with these titles and types, in which text stands for the types that are too new."""
    replaced = [
        exp.Alias(this=_staged_value(exp.Column(this=quoted(title)), held), alias=quoted(title))
        for title, held in columns
        if _element_and_depth(held)[0] in _NEW_TYPES
    ]
    return select([exp.Star(replace=replaced)], subquery(query, "new")) if replaced else query


def for_parquet(query: Sql, columns: Sequence[tuple[str, str]]) -> Sql:
    """A query with these titles and types, cast so that Parquet loses nothing."""
    replaced = []
    for title, held in columns:
        value: Sql = exp.Column(this=quoted(title))
        element = _element_and_depth(held)[0]
        if wanted := parquet_type(held):
            value = typed(value, wanted)
        elif is_time_type(element) and element not in _TIMES_IN_PARQUET:
            value = _staged_value(value, held)
        else:
            continue
        replaced.append(exp.Alias(this=value, alias=quoted(title)))
    return select([exp.Star(replace=replaced)], subquery(query, "whole")) if replaced else query


def parquet_type(type_name: str) -> str | None:
    """What a staged column must be cast to before it is written to Parquet, if anything."""
    if not is_wide_integer(type_name):
        return None
    depth = type_name.count("[")
    return "BIGINT" + "[]" * depth if depth else "DECIMAL(38,0)"
