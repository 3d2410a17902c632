"""Staged tables in the order of their examples, so that any stretch of them is quick to read."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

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
    quoted,
    select,
    statement,
    subquery,
    table,
    text,
    typed,
    union,
)

# A staged table, and its column of example ids.
Keyed = tuple[str, str]
# Holds the values for `among`, unless they are a range.
CHOSEN = "chosen_places"


def set_memory(size: int) -> Statement:
    return Statement(f"SET memory_limit = '{size:d}B'")


def count_up_to(query: Sql, most: int) -> Statement:
    rows = select([], subquery(query, "given"), limit=integer(most))
    return statement(select([fill("count(*)")], subquery(rows, "first")))


def _id(column_name: str, alias: str | None, own_type: str, id_type: str) -> Sql:
    return typed(typed(column(column_name, alias), own_type), id_type)


def index(name: str, tables: Sequence[tuple[Keyed, str]], id_type: str) -> Statement:
    """Each example's `id` and its number of facts. Its rowid is its place in the corpus."""
    ids = [
        select([named(_id(key, None, own_type, id_type), "id")], table(staged))
        for (staged, key), own_type in tables
    ]
    columns, source = [column("id"), named(fill("count(*)"), "size")], subquery(union(ids), "ids")
    query = select(columns, source, group=[column("id")], order=[column("id")])
    return statement(create_as(name, query))


def sort(
    name: str, keyed: Keyed, width: int, own_type: str, index_name: str, id_type: str
) -> Statement:
    """The table, with each row's place in the corpus as `n`."""
    staged, key = keyed
    names = [f"c{n}" for n in range(width)]
    columns = [named(column("id", "x") if n == key else column(n, "s"), n) for n in names]
    query = select(
        [*columns, named(column("rowid", "x"), "n")],
        table(staged, "s"),
        [
            joined(
                table(index_name, "x"), equal(_id(key, "s", own_type, id_type), column("id", "x"))
            )
        ],
        order=[column("rowid", "x"), column("rowid", "s")],
    )
    return statement(create_as(name, query))


def count_descents(keyed: Keyed) -> Statement:
    """How often an id is below the one in the row before."""
    template = "SELECT count(*) FROM (SELECT :a < lag(:a) OVER () AS falls FROM :t) WHERE falls"
    return statement(fill(template, a=column(keyed[1]), t=table(keyed[0])))


def sizes(index_name: str) -> Statement:
    """A table is read in the order that it was written."""
    return statement(select([column("size")], table(index_name)))


def by_size(name: str, index_name: str) -> Statement:
    places = [named(column("rowid"), "n"), column("size")]
    query = select(places, table(index_name), order=[column("size"), column("rowid")])
    return statement(create_as(name, query))


def smallest_in(table_name: str, id_column: str, index_name: str) -> Statement:
    template = "SELECT arg_min(rowid, (size, rowid)) FROM :x WHERE id IN (SELECT :a FROM :s)"
    return statement(fill(template, x=table(index_name), a=column(id_column), s=table(table_name)))


def among(column_name: str, places: Sequence[int]) -> Sql:
    if not places:
        return exp.false()
    between = fill(
        ":n BETWEEN :a AND :b",
        n=column(column_name),
        a=integer(min(places)),
        b=integer(max(places)),
    )
    if isinstance(places, range):
        return between
    return fill(f":a AND :n IN (SELECT c0 FROM {CHOSEN})", a=between, n=column(column_name))


def at_rows(table_name: str, names: Sequence[str], rows: Sql) -> Statement:
    columns = [column(each) for each in names]
    return statement(select(columns, table(table_name), where=[rows], order=[column("rowid")]))


def titled(
    table_name: str, titles: Sequence[str], casts: Sequence[str | None], where: Sequence[Sql]
) -> Sql:
    values = [typed(column(f"c{n}"), c) if c else column(f"c{n}") for n, c in enumerate(casts)]
    columns = [exp.Alias(this=v, alias=quoted(t)) for v, t in zip(values, titles, strict=True)]
    return select(columns, table(table_name), where=where)


def of_examples(query: Sql, ids: Sequence[int | str]) -> Sql:
    values = [text(each) if isinstance(each, str) else integer(each) for each in ids]
    chosen = exp.In(this=column("example"), expressions=values) if ids else exp.false()
    return select([exp.Star()], subquery(query, "whole"), where=[chosen])
