"""Whole facts of stored inputs, with their examples."""

from __future__ import annotations

from collections.abc import Sequence

from dynasql.plan.table_layout import EXAMPLES, Stored
from dynasql.sql.build import (
    Statement,
    column,
    double,
    fill,
    insert,
    integer,
    joined,
    named,
    select,
    statement,
    table,
)
from dynasql.sql.storage.relations import mixed


def read(stored: Stored, examples: Sequence[int]) -> Statement:
    """The example's id if there is one, the arguments in the mixed encoding, and the weight."""
    columns = [named(mixed(stored, n, "s"), each.name) for n, each in enumerate(stored.arguments)]
    columns += [column("w", "s"), *[column("lw", "s")] * stored.storage.has_log]
    joins = []
    if stored.per_example:
        columns.insert(0, column("id", "x"))
        chosen = column("e", "s").isin(*map(integer, examples or [-1]))
        joins.append(joined(table(EXAMPLES, "x"), fill("s.e = x.e AND :a", a=chosen)))
    return statement(select(columns, table(stored.name, "s"), joins, order=[column("rowid", "s")]))


def one_for_each_example(stored: Stored) -> Statement:
    rows = select([column("e"), double(1), double(0)], table(EXAMPLES), order=[column("e")])
    return statement(insert(stored.name, rows))
