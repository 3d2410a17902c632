"""A loop's equations as arrays, for the solvers, and their solution back into its tables."""

from __future__ import annotations

from dynasql.plan.steps import Derive, Join, WorkingTable
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    fill,
    joined,
    named,
    select,
    statement,
    subquery,
    table,
)
from dynasql.sql.rules.derive import totals
from dynasql.sql.rules.join_queries import Context, Instances, keys, same_item, this_rank
from dynasql.sql.rules.rounds import current, set_from

SOLUTION = "solution"


def _split(of: WorkingTable, value: Sql) -> list[Sql]:
    """A value as `mantissa * 2 ** exponent`."""
    operators = of.values.form.operators
    return [named(fill(operators[part], a=value.copy()), part) for part in ("mantissa", "exponent")]


def items(of: WorkingTable, with_values: bool) -> Statement:
    values = _split(of, column("w")) if with_values else []
    return statement(select([*keys(of), *values], current(of)))


def recomputed(step: Derive, context: Context) -> Statement | None:
    of = step.table
    found = totals(of, step.joins, step.seeds, context)
    if found is None:
        return None
    columns = [*keys(of), *_split(of, column("w"))]
    rules = (join.rule for join in step.joins)
    return statement(select(columns, subquery(found, "totals")), f"solve {of.relation}", rules)


def _edges(head: WorkingTable, tail: WorkingTable, join: Join, context: Context) -> Sql:
    """The head's columns, the tail's with the prefix `tail_`, and the join's value."""
    instances = Instances(join, context)
    names = [each.name for each in head.columns] + [f"tail_{each.name}" for each in tail.columns]
    ends = map(named, instances.head((*head.columns, *tail.columns)), names)
    return subquery(instances.select([*ends, named(instances.value(head.values), "w")]), "p")


def _ends(head: WorkingTable, tail: WorkingTable) -> list[Sql]:
    return [*keys(head, "p"), *(column(f"tail_{each.name}", "p") for each in tail.columns)]


def slopes(head: WorkingTable, tail: WorkingTable, join: Join, context: Context) -> Statement:
    rows = select(
        [*_ends(head, tail), *_split(head, column("w"))], _edges(head, tail, join, context)
    )
    return statement(rows, f"solve {head.relation}", [join.rule])


def live_edges(head: WorkingTable, tail: WorkingTable, join: Join, context: Context) -> Statement:
    """The instances that matter to their head's value, and whether each would still change it.

    For a selecting aggregator those are the instances no worse than the head; for a count, all
    but the zeros.
    """
    algebra = head.values
    gains = fill(algebra.changes, a=column("w", "c"), b=column("w", "p"))
    if algebra.idempotent:
        matters = fill("NOT :a", a=fill(algebra.changes, a=column("w", "p"), b=column("w", "c")))
    else:
        matters = gains.copy()
    rows = select(
        [*_ends(head, tail), named(gains, "gains")],
        _edges(head, tail, join, context),
        [joined(current(head), same_item(head, "c", "p"))],
        [matters],
    )
    return statement(rows, f"look for endless cycles in {head.relation}", [join.rule])


def write_solution(of: WorkingTable) -> Statement:
    value = fill(
        of.values.form.operators["assemble"], a=column("mantissa", "d"), b=column("exponent", "d")
    )
    return statement(set_from(of, of.name, "w", value, table(SOLUTION, "d"), this_rank(of, "c")))
