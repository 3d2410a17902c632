"""Statements about staged columns of text that spells numbers or times."""

from __future__ import annotations

from collections.abc import Sequence

from dynasql.plan.table_layout import Stored
from dynasql.sql.arguments import SYMBOLS
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    create_as,
    equal,
    fill,
    integer,
    joined,
    named,
    select,
    statement,
    subquery,
    table,
    text,
    union,
)
from dynasql.sql.time_expressions import order_key, spells_time


def first_row(table_name: str, positions: Sequence[int]) -> Statement:
    return Statement(f"SELECT {', '.join(f'c{n}' for n in positions)} FROM {table_name} LIMIT 1")


def _cells(table_name: str, position: int) -> Sql:
    return select([named(column(f"c{position}"), "cell")], table(table_name), distinct=True)


def any_but_times(table_name: str, position: int) -> Statement:
    other = fill("cell <> '' AND NOT :a", a=spells_time(column("cell")))
    cells = subquery(_cells(table_name, position), "cells")
    return statement(select([], cells, where=[other], limit=integer(1)))


def misordered_numerals(table_name: str, position: int, units: str) -> Statement:
    """Two cells whose order as text is not that of their numbers, once `units` are removed.

    Every cell must be a number; or else most, and one of the two must have a decimal point.
    """
    query = (
        "SELECT earlier, cell FROM (SELECT cell, number, lag(cell) OVER w AS earlier,"
        " lag(number) OVER w AS below, count(number) OVER () / count(*) OVER () AS share"
        " FROM (SELECT cell, TRY_CAST(regexp_replace(cell, :units, '') AS DOUBLE) AS number"
        " FROM :cells) WINDOW w AS (ORDER BY :key)) WHERE below > number"
        " AND (share = 1 OR share > 0.5 AND contains(earlier || cell, '.')) ORDER BY cell LIMIT 1"
    )
    cells = subquery(_cells(table_name, position), "cells")
    return statement(fill(query, cells=cells, units=text(units), key=order_key(column("cell"))))


def with_decimal_points(table_name: str, position: int) -> Statement:
    return Statement(f"UPDATE {table_name} SET c{position} = replace(c{position}, ',', '.')")


def spells_truths(table_name: str, position: int) -> Statement:
    test = f"bool_and(lower(c{position}) IN ('true', 'false'))"
    return Statement(f"SELECT CAST(coalesce({test}, FALSE) AS INTEGER) FROM {table_name}")


def retype(table_name: str, position: int, type_name: str) -> Statement:
    return Statement(f"ALTER TABLE {table_name} ALTER c{position} TYPE {type_name}")


def spellings_of_times(
    pairs: str,
    constants: Sequence[str],
    stored: Sequence[tuple[Stored, int]],
    staged: Sequence[tuple[str, int, bool]],
) -> Statement:
    """A table of each staged spelling (`c0`) that gives way to another of the same time (`c1`).

    Constants and stored text cannot change, so they come first. Then come the staged columns that
    are marked as having the standard spelling.
    """
    ranked: list[tuple[int, Sql]] = [(0, select([named(text(each), "cell")])) for each in constants]
    for held, position in stored:
        code = equal(column(held.arguments[position].name, "s"), column("code", "t"))
        used = joined(table(held.name, "s"), code, "SEMI")
        ranked.append((0, select([named(column("text"), "cell")], table(SYMBOLS, "t"), [used])))
    ranked += [(1 if is_standard else 2, _cells(name, n)) for name, n, is_standard in staged]
    parts = [
        select([column("cell"), named(integer(rank), "place")], subquery(cells, "cells"))
        for rank, cells in ranked
    ]
    query = fill(
        "SELECT cell AS c0, first_value(cell) OVER"
        " (PARTITION BY :key ORDER BY place, length(cell), cell) AS c1"
        " FROM (SELECT cell, min(place) AS place FROM :parts GROUP BY cell)"
        " QUALIFY place > 0 AND c0 <> c1",
        key=order_key(column("cell")),
        parts=subquery(union(parts), "parts"),
    )
    return statement(create_as(pairs, query, temporary=True))


def synonyms(constants: Sequence[str]) -> Statement:
    """For each time that has several spellings among these, the one preferred and another."""
    query = (
        "SELECT first(cell ORDER BY length(cell), cell), last(cell ORDER BY length(cell), cell)"
        " FROM :cells GROUP BY :key HAVING count(*) > 1"
    )
    cells = union([select([named(text(each), "cell")]) for each in constants])
    return statement(fill(query, cells=subquery(cells, "cells"), key=order_key(column("cell"))))
