"""The statement that prunes a table."""

from __future__ import annotations

import math

from sqlglot import exp

from dynasql.analysis.kinds import Encoding
from dynasql.plan.steps import Cut, KeyColumn
from dynasql.semirings.algebra import Cycles
from dynasql.sql.arguments import constant, convert
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    double,
    equal,
    fill,
    integer,
    joined,
    name,
    named,
    select,
    statement,
    subquery,
    table,
    typed,
)
from dynasql.sql.rules.join_queries import (
    Context,
    delta_name,
    keys,
    same_item,
    this_rank,
    this_round,
)
from dynasql.syntax.tree import Const, Node


def cut(step: Cut, context: Context, only_new: bool) -> Statement:
    """Delete what falls outside the beam, of the current rank or of the items just found."""
    of, prune, algebra = step.table, step.prune, step.table.values
    columns = of.columns[of.per_example :]
    first: dict[Node, KeyColumn] = {}
    matches = this_rank(of)
    for each, arg in zip(columns, prune.pattern.args, strict=True):
        if isinstance(arg, Const):
            is_number = isinstance(arg.value, int | float)
            possible = each.encoding is Encoding.MIXED or is_number == (
                each.encoding is Encoding.INTEGER
            )
            value = constant(arg.value, each.encoding, context.terms) if possible else exp.Null()
            matches.append(equal(column(each.name), value))
        elif first.setdefault(arg, each) is not each:
            shared = each.encoding if each.encoding is first[arg].encoding else Encoding.MIXED
            sides = (convert(column(c.name), c.encoding, shared) for c in (each, first[arg]))
            matches.append(equal(*sides))
    group = keys(of)[: of.per_example] + [column(first[member].name) for member in prune.group]

    def preference(value: Sql) -> Sql:
        return fill(algebra.preference, a=value)

    measure: Sql
    amount = fill(algebra.form.from_number, a=double(prune.amount))
    if algebra.cycles is Cycles.COUNT:
        amount = typed(double(math.ceil(prune.amount)), algebra.form.type)
    if prune.method == "beam":
        order = [exp.Ordered(this=preference(column("w")), desc=True), *keys(of)]
        place = exp.Window(
            this=exp.RowNumber(), partition_by=group, order=exp.Order(expressions=order)
        )
        measure, fails = place, fill("measure > :a", a=integer(prune.amount))
    elif prune.method == "within":
        measure = exp.Window(
            this=fill("arg_max(w, :a)", a=preference(column("w"))), partition_by=group
        )
        least = fill(algebra.form.product(2), a0=column("measure"), a1=amount)
        fails = fill(":a < :b", a=preference(column("w")), b=preference(least))
    else:
        measure, fails = (
            integer(0),
            fill(":a < :b", a=preference(column("w")), b=preference(amount)),
        )
    measured = select(
        [named(column("rowid"), "place"), *keys(of), column("w"), named(measure, "measure")],
        table(of.name),
        where=matches,
    )
    joins = []
    if only_new:
        fresh = select(
            keys(of), table(delta_name(of)), where=[this_round(), fill("earlier IS NULL")]
        )
        joins.append(joined(subquery(fresh, "d"), same_item(of, "m", "d"), "SEMI"))
    losers = select([column("place")], subquery(measured, "m"), joins, [fails])
    tree = fill("DELETE FROM :t WHERE rowid IN (:losers)", t=name(of.name), losers=losers)
    return statement(tree, f"prune {of.relation}")
