"""A stored input as vectors, one entry for each of its rows."""

from __future__ import annotations

from sqlglot import exp

from dynasql.plan.table_layout import Stored
from dynasql.sql.build import (
    Statement,
    column,
    create_as,
    fill,
    integer,
    joined,
    named,
    select,
    statement,
    table,
)
from dynasql.sql.storage.relations import mixed, same_key

WEIGHTS = "new_weights"


def read(stored: Stored) -> Statement:
    """The arguments in the mixed encoding, then the weight and the log of its magnitude."""
    arguments = [named(mixed(stored, n), each.name) for n, each in enumerate(stored.arguments)]
    columns = [*arguments, column("w"), column("lw")]
    return statement(select(columns, table(stored.name), order=[column("rowid")]))


def examples(stored: Stored) -> Statement:
    return statement(select([column("e")], table(stored.name), order=[column("rowid")]))


def write(stored: Stored) -> Statement:
    keys = [column(each.name, "s") for each in stored.columns]
    beside = exp.Join(this=table(WEIGHTS, "n"), method="POSITIONAL")
    rows = select([*keys, column("w", "n"), column("lw", "n")], table(stored.name, "s"), [beside])
    return statement(create_as(stored.name, rows))


def contributions(stored: Stored, values: Stored) -> Statement:
    """Each value that another relation gives a row's arguments, after the index of that row."""
    found = joined(table(values.name, "v"), same_key(stored, "s", values, "v"))
    columns = [named(column("rowid", "s"), "n"), column("w", "v"), column("lw", "v")]
    return statement(select(columns, table(stored.name, "s"), [found]))


def total(goal: Stored, share: Stored, takes_log: bool) -> Statement:
    """The weighted sum of ln|goal|, or of goal, over the examples that count; and how many do."""
    term = column("lw" if takes_log else "w", "g")
    counts = joined(table(share.name, "c"), same_key(goal, "g", share, "c"))
    return statement(
        select(
            [fill("coalesce(fsum(c.w * :term), 0)", term=term), fill("count(*)")],
            table(goal.name, "g"),
            [counts],
        )
    )


def logs(stored: Stored) -> Statement:
    """The log of a goal, after the index of its example."""
    example = column("e") if stored.per_example else integer(0)
    return statement(select([example, column("lw")], table(stored.name)))
