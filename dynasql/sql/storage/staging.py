"""From a user's table, copied as it is with columns `c0`, `c1`, ..., to a stored relation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from sqlglot import exp

from dynasql.analysis.kinds import BOX, LARGEST_MIXED_INTEGER, Encoding, Kind
from dynasql.plan.table_layout import EXAMPLE_COLUMN, EXAMPLES, Stored
from dynasql.semirings.algebra import Storage
from dynasql.sql.arguments import SYMBOLS, convert
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    create_as,
    double,
    equal,
    fill,
    insert,
    integer,
    joined,
    name,
    named,
    select,
    statement,
    subquery,
    table,
    text,
    typed,
    union,
)

# What can be wrong with a cell `:a`, whatever its column's type.
FAULTS = {
    "missing": ":a IS NULL",
    "no number": "coalesce(isnan(TRY_CAST(:a AS DOUBLE)), :a IS NOT NULL)",
    "no integer": "coalesce(TRY_CAST(:a AS BIGINT) <> TRY_CAST(:a AS DOUBLE), :a IS NOT NULL)",
    "inexact": f"abs(TRY_CAST(:a AS DOUBLE)) > {LARGEST_MIXED_INTEGER}",
    "fraction": ":a <> trunc(:a) OR TRY_CAST(:a AS BIGINT) IS NULL",
    "rounded": (f"regexp_full_match(:a, '[+-]?[0-9]+') AND abs(TRY_CAST(:a AS DOUBLE)) >= {2**53}"),
    "huge": f"abs(TRY_CAST(:a AS DOUBLE)) >= {-BOX!r}",
    "inf": "TRY_CAST(:a AS DOUBLE) = CAST('inf' AS DOUBLE)",
    "-inf": "TRY_CAST(:a AS DOUBLE) = CAST('-inf' AS DOUBLE)",
}
_DISAGREE = (
    "CASE WHEN abs(:w) < 1e-300 THEN :l > -690 WHEN isinf(:w) THEN :l < 709"
    " ELSE NOT abs(ln(abs(:w)) - :l) <= 1e-6 END"
)


@dataclass(frozen=True)
class Argument:
    """A staged column, to be read as BIGINT, as VARCHAR, or as DOUBLE in the mixed encoding."""

    column: str
    type: str
    kind: Kind


@dataclass(frozen=True)
class StagedPart:
    """A staged table and the role of each column. A NULL weight stands for one."""

    name: str
    arguments: tuple[Argument, ...]
    example: Argument | None = None
    weight: str | None = None
    log_weight: str | None = None


def renumbered(query: Sql, values: Sequence[Sql]) -> Sql:
    """The columns `c0`, `c1`, ..., from expressions that call the query's own columns so too."""
    titles = [name(f"c{n}") for n in range(len(values))]
    source = exp.Subquery(this=query, alias=exp.TableAlias(this=name("given"), columns=titles))
    return select([named(value, f"c{n}") for n, value in enumerate(values)], source)


def projected(query: Sql, width: int, positions: Sequence[int]) -> Sql:
    """Some of the columns of a query that has `width` of them."""
    titles = [name(f"c{n}") for n in range(width)]
    source = exp.Subquery(this=query, alias=exp.TableAlias(this=name("whole"), columns=titles))
    return select([named(column(f"c{p}"), f"p{n}") for n, p in enumerate(positions)], source)


def recast(query: Sql, types: Sequence[str | None]) -> Sql:
    """The query with the columns `c0`, `c1`, ..., each cast if a type is given for it."""
    values = [typed(column(f"c{n}"), t) if t else column(f"c{n}") for n, t in enumerate(types)]
    return renumbered(query, values)


def stage(table_name: str, query: Sql, types: Sequence[str | None] = ()) -> Statement:
    return statement(create_as(table_name, recast(query, types) if types else query))


def cells(table_name: str, column_name: str) -> Statement:
    return statement(select([column(column_name)], table(table_name), order=[column("rowid")]))


def replace_column(table_name: str, column_name: str, width: int, uploaded: str) -> Statement:
    names = [f"c{n}" for n in range(width)]
    columns = [named(column("c0", "u") if n == column_name else column(n, "s"), n) for n in names]
    beside = exp.Join(this=table(uploaded, "u"), method="POSITIONAL")
    return statement(create_as(table_name, select(columns, table(table_name, "s"), [beside])))


def text_counts(table_name: str, column_name: str, prefix: str) -> Statement:
    """Each value that begins with `prefix`, and its number of rows."""
    value = column(column_name)
    begins = fill("starts_with(:a, :b)", a=value.copy(), b=text(prefix))
    return statement(
        select([value, fill("count(*)")], table(table_name), where=[begins], group=[value.copy()])
    )


def respell(table_name: str, column_name: str, pairs: str) -> Statement:
    """Put `c1` of the pairs in place of `c0`."""
    template = f"UPDATE :t AS s SET {column_name} = p.c1 FROM :p AS p WHERE s.{column_name} = p.c0"
    return statement(fill(template, t=name(table_name), p=name(pairs)))


def copy_respelled(
    target: str, table_name: str, column_name: str, width: int, pairs: str
) -> Statement:
    """Copy each row that holds `c1` of the pairs, with `c0` in its place."""
    names = [f"c{n}" for n in range(width)]
    columns = [named(column("c0", "p") if n == column_name else column(n, "s"), n) for n in names]
    paired = joined(table(pairs, "p"), equal(column(column_name, "s"), column("c1", "p")))
    order = [column("rowid", "p"), column("rowid", "s")]
    return statement(
        create_as(target, select(columns, table(table_name, "s"), [paired], order=order))
    )


def any_fault(table_name: str, faults: Sequence[tuple[str, str]]) -> Statement:
    tests = (fill(FAULTS[fault], a=column(column_name)) for column_name, fault in faults)
    found = reduce(lambda left, right: fill(":a OR :b", a=left, b=right), tests)
    return statement(select([], table(table_name), where=[found], limit=integer(1)))


def first_faults(table_name: str, faults: Sequence[tuple[str, str]]) -> Statement:
    """For each column and fault: the number of rows with it, the first of them, and its cell."""
    found = []
    for column_name, fault in faults:
        test = fill(FAULTS[fault], a=column(column_name))
        found += _witness(test, column_name)
    return statement(select(found, table(table_name)))


def first_disagreement(table_name: str, weight: str, log_weight: str) -> Statement:
    test = fill(_DISAGREE, w=_number(weight), l=_number(log_weight))
    return statement(select(_witness(test, weight), table(table_name)))


def merged_decimals(table_name: str, column_name: str) -> Statement:
    """How many of its values are lost when they are read as doubles."""
    lost = fill("count(DISTINCT :a) - count(DISTINCT CAST(:a AS DOUBLE))", a=column(column_name))
    return statement(select([lost], table(table_name)))


def _witness(test: Sql, column_name: str) -> list[Sql]:
    aggregates = ("count(*)", "min(rowid)", "arg_min(CAST(:a AS VARCHAR), rowid)")
    return [
        fill(f"{aggregate} FILTER (WHERE :test)", a=column(column_name), test=test.copy())
        for aggregate in aggregates
    ]


def _number(column_name: str) -> Sql:
    return typed(column(column_name), "DOUBLE")


def _value(argument: Argument, alias: str | None = None) -> Sql:
    return typed(column(argument.column, alias), argument.type)


def count_rows(table_name: str) -> Statement:
    return statement(select([fill("count(*)")], table(table_name)))


def count_values(table_name: str, argument: Argument) -> Statement:
    return statement(select([fill("count(DISTINCT :a)", a=_value(argument))], table(table_name)))


def intern(table_name: str, argument: Argument) -> Statement:
    """Give codes from `$next_code` to the column's new text, and return them."""
    found = select([named(_value(argument), "text")], table(table_name), distinct=True)
    new = select(
        [fill("$next_code - 1 + row_number() OVER (ORDER BY found.text)"), column("text", "found")],
        subquery(found, "found"),
        [joined(table(SYMBOLS, "known"), fill("found.text = known.text"), "ANTI")],
    )
    tree = insert(SYMBOLS, new)
    tree.set("returning", exp.Returning(expressions=[exp.Star()]))
    return statement(tree)


def number_examples(parts: Sequence[StagedPart], id_type: str) -> Statement:
    """Number the examples from the one with the fewest facts, so that neighbours are alike."""
    ids = [
        select([named(typed(_value(part.example), id_type), "id")], table(part.name))
        for part in parts
        if part.example
    ]
    nothing = select([named(typed(exp.Null(), id_type), "id")], limit=integer(0))
    numbered = select(
        [
            named(fill("CAST(row_number() OVER (ORDER BY count(*), id) - 1 AS INTEGER)"), "e"),
            column("id"),
            named(fill("count(*)"), "size"),
        ],
        subquery(union(ids) if ids else nothing, "ids"),
        group=[column("id")],
        order=[column("e")],
    )
    return statement(create_as(EXAMPLES, numbered))


def store(
    stored: Stored, parts: Sequence[StagedPart], id_type: str, in_order: bool = False
) -> Statement:
    """By example; or `in_order`, that of the parts and of their rows."""
    encoded = [_encoded(stored, part, id_type) for part in parts]
    for number, each in enumerate(encoded if in_order else ()):
        place = fill(":a + s.rowid", a=integer(number << 48))
        each.append("expressions", named(place, "place"))
    rows = subquery(union(encoded), "parts")
    absent = stored.storage.absent
    present = [fill("NOT :a", a=fill(absent, a=column("w")))] if absent else []
    order = [column(EXAMPLE_COLUMN)] if stored.per_example else []
    columns = [*(each.name for each in stored.columns), *_weights(stored.storage, parts[0])]
    order = [column("place")] if in_order else order
    query = select(list(map(column, columns)), rows, where=present, order=order)
    return statement(insert(stored.name, query), f"read {stored.relation}")


def _encoded(stored: Stored, part: StagedPart, id_type: str) -> Sql:
    columns, joins = [], []
    if stored.per_example:
        own = None
        if part.example:
            own = equal(typed(_value(part.example, "s"), id_type), column("id", "x"))
        joins.append(joined(table(EXAMPLES, "x"), own))
        columns.append(named(column("e", "x"), EXAMPLE_COLUMN))
    for argument, target in zip(part.arguments, stored.arguments, strict=True):
        value, encoding = _value(argument, "s"), Encoding.MIXED
        if argument.type == "VARCHAR":
            alias = f"{target.name}_symbol"
            joins.append(joined(table(SYMBOLS, alias), equal(value, column("text", alias))))
            value, encoding = column("code", alias), Encoding.SYMBOL
        elif argument.type == "BIGINT":
            encoding = Encoding.INTEGER
        columns.append(named(convert(value, encoding, target.encoding), target.name))
    weights = _weights(stored.storage, part)
    columns += [named(value, each) for each, value in weights.items()]
    return select(columns, table(part.name, "s"), joins)


def _weights(storage: Storage, part: StagedPart) -> Mapping[str, Sql]:
    one = fill(storage.one)
    if part.weight:
        given = fill(storage.from_weight, a=_number(part.weight))
        weight = fill(
            "CASE WHEN :a IS NULL THEN :one ELSE :b END", a=column(part.weight), one=one, b=given
        )
        log = fill("ln(abs(coalesce(:a, 1)))", a=_number(part.weight))
    else:
        weight, log = one, double(0)
    if part.log_weight:
        log = _number(part.log_weight)
        from_log = fill(storage.from_log_weight, a=log.copy())
        if not part.weight:
            weight = from_log
        elif not storage.has_log:
            template = "CASE WHEN :a < 0 THEN :weight ELSE :from_log END"
            weight = fill(template, a=_number(part.weight), weight=weight, from_log=from_log)
    return {"w": weight, "lw": log} if storage.has_log else {"w": weight}


def forbidden_infinities(storage: Storage) -> list[str]:
    return [repr(value) for value in (math.inf, -math.inf) if value not in storage.infinities]
