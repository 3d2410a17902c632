"""The states of lattices and the arcs between them, for topological numbering."""

from __future__ import annotations

from collections.abc import Sequence

from dynasql.analysis.kinds import Encoding
from dynasql.plan.table_layout import EXAMPLES, Stored
from dynasql.sql.arguments import convert
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    create_as,
    double,
    fill,
    insert,
    integer,
    joined,
    named,
    select,
    statement,
    subquery,
    table,
    union,
)
from dynasql.sql.storage.relations import mixed

STATES = "states"
LEVELS = "levels"


def list_states(
    columns: Sequence[tuple[Stored, int]], constants: Sequence[float], per_example: bool
) -> Statement:
    """Each example's states, in the mixed encoding, with an index `n` from 0."""

    def part(value: Sql, stored: Stored | None) -> Sql:
        sources = [table(stored.name, "s")] if stored else []
        example = column("e", "s") if stored and stored.per_example else integer(0)
        if per_example and not (stored and stored.per_example):
            sources.append(table(EXAMPLES, "x"))
            example = column("e", "x")
        others = [joined(source, None) for source in sources[1:]]
        return select(
            [named(example, "e"), named(value, "state")], next(iter(sources), None), others
        )

    parts = [part(mixed(stored, position, "s"), stored) for stored, position in columns]
    parts += [part(double(value), None) for value in constants]
    numbered = select(
        [
            named(fill("row_number() OVER (ORDER BY e, state) - 1"), "n"),
            column("e"),
            column("state"),
        ],
        subquery(union(parts), "found"),
        group=[column("e"), column("state")],
    )
    return statement(create_as(STATES, numbered, temporary=True))


def list_arcs(arcs: Sequence[tuple[Stored, int, int]]) -> Statement:
    def end(stored: Stored, position: int, alias: str) -> Sql:
        example = column("e", "s") if stored.per_example else integer(0)
        template = f"{alias}.e = :example AND {alias}.state = :state"
        return fill(template, example=example, state=mixed(stored, position, "s"))

    parts = [
        select(
            [named(column("n", "p"), "tail"), named(column("n", "q"), "head")],
            table(stored.name, "s"),
            [
                joined(table(STATES, alias), end(stored, n, alias))
                for alias, n in (("p", p), ("q", q))
            ],
        )
        for stored, p, q in arcs
    ]
    return statement(union(parts))


def store_numbers(stored: Stored) -> Statement:
    state = convert(column("state"), Encoding.MIXED, stored.arguments[0].encoding)
    number = fill("row_number() OVER (PARTITION BY e ORDER BY level, s.n) - 1")
    rows = select(
        [*[column("e")] * stored.per_example, state, number, fill(stored.storage.one)],
        table(STATES, "s"),
        [joined(table(LEVELS, "l"), fill("s.n = l.n"))],
        order=[column("e")],
    )
    return statement(insert(stored.name, rows))
