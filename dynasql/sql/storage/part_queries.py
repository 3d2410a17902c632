"""Results that were written a part at a time, as Parquet files, put together again."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from sqlglot import exp

from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    fill,
    integer,
    named,
    quoted,
    select,
    statement,
    subquery,
    union,
)
from dynasql.sql.storage import administration, staging


def joined_parts(
    groups: Sequence[Sequence[str]], titles: Sequence[str], types: Sequence[str], are_empty: bool
) -> Sql:
    """The files in order, with these types. The files of one group have the same types."""
    queries = [
        staging.recast(administration.parquet_file(*paths, alike=True), types) for paths in groups
    ]
    columns = [exp.Alias(this=column(f"c{n}"), alias=quoted(t)) for n, t in enumerate(titles)]
    return select(
        columns, subquery(union(queries), "parts"), limit=integer(0) if are_empty else None
    )


def count(query: Sql) -> Statement:
    return statement(select([fill("count(*)")], subquery(query, "part")))


def summed(query: Sql, titles: Sequence[str], keys: int, added: Collection[str]) -> Sql:
    """A row for each value of the first `keys` columns."""
    columns = []
    for n, title in enumerate(titles):
        template = ":a" if n < keys else "fsum(:a)" if title in added else "min(:a)"
        columns.append(exp.Alias(this=fill(template, a=column(f"c{n}", "s")), alias=quoted(title)))
    source = subquery(staging.recast(query, [None] * len(titles)), "s")
    group = [column(f"c{n}", "s") for n in range(keys)]
    having = [fill("count(*) > 0")]
    return select(columns, source, group=group, having=having, order=[g.copy() for g in group])


def by_example(query: Sql, titles: Sequence[str]) -> Sql:
    """The first column is the example, whose rows stay in their order."""
    plain = subquery(staging.recast(query, [None] * len(titles)), "p")
    numbered = select([exp.Star(), named(fill("row_number() OVER ()"), "place")], plain)
    columns = [exp.Alias(this=column(f"c{n}", "s"), alias=quoted(t)) for n, t in enumerate(titles)]
    return select(columns, subquery(numbered, "s"), order=[column("c0", "s"), column("place", "s")])
