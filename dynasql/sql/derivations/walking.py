"""Walking down a finished chart, a wave of items at a time.

A node is a row of one of the plan's tables: its rowid times the number of tables, plus the table's
index. An edge is a rule instance. Its `score` is the log of its value, or minus its cost; `own` is
the same for the factors that are leaves; `place` is its rank among the edges into its head.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from sqlglot import exp

from dynasql.plan.steps import Expansion, Explore, Slot, WorkingTable
from dynasql.semirings.algebra import Form
from dynasql.semirings.semiring import TRUTH
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    create,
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
    typed,
    union,
)
from dynasql.sql.rules.join_queries import Context, Instances, keys

# Edges whose scores are this close count as equally good.
TIE = 1e-12
# What rounding may do to the log of a product, and to any score in proportion to its size.
_ROUNDING, _LAST_DIGITS = 1e-13, 2e-15

_EDGE_COLUMNS = {
    "head": "BIGINT",
    "place": "BIGINT",
    "rule": "INTEGER",
    "own": "DOUBLE",
    "loss": "DOUBLE",
    "before": "DOUBLE",
    "tag": "UBIGINT",
    "tails": "BIGINT[]",
}
_TABLES = {
    "edges": _EDGE_COLUMNS,
    "expanded": {"node": "BIGINT"},
    "reached": {
        "root": "BIGINT",
        "node": "BIGINT",
        "slack": "DOUBLE",
        "detours": "INTEGER",
        "round": "INTEGER",
    },
    "limits": {"root": "BIGINT", "e": "INTEGER", "bound": "DOUBLE"},
    "picks": {
        "round": "INTEGER",
        "state": "UBIGINT",
        "parent": "UBIGINT",
        "position": "BIGINT",
        "head": "BIGINT",
        "place": "BIGINT",
        "tails": "BIGINT[]",
    },
}
CREATE_TABLES = [
    statement(create(name, columns.items(), True)) for name, columns in _TABLES.items()
]
MARK_EXPANDED = statement(fill("INSERT INTO expanded SELECT node FROM frontier"))
# The nodes reached whose edges are not yet known.
FRONTIER = statement(
    create_as(
        "frontier", fill("SELECT DISTINCT node FROM reached ANTI JOIN expanded USING (node)"), True
    )
)
UNSOUND_EDGES = statement(fill("SELECT count(*) FROM edges WHERE isnan(own) OR isnan(loss)"))


def node_of(step: Explore, of: WorkingTable, rowid: Sql) -> Sql:
    return fill(
        ":a * :b + :c", a=rowid, b=integer(len(step.tables)), c=integer(step.tables.index(of))
    )


def is_expandable(step: Explore, node: Sql) -> Sql:
    """The tables with rules come first."""
    return fill(
        ":a % :b < :c", a=node, b=integer(len(step.tables)), c=integer(len(step.expansions))
    )


def score(value: Sql, form: Form) -> Sql:
    if form is TRUTH.form:
        return double(0)
    return fill(form.store[1] if form.storage.has_log else "0e0 - :a", a=value)


def roots(step: Explore) -> Statement:
    of = step.tables[0]
    return statement(select([node_of(step, of, column("rowid")), *keys(of)], table(of.name)))


def frontier_tables(step: Explore) -> Statement:
    return statement(fill("SELECT DISTINCT node % :a FROM frontier", a=integer(len(step.tables))))


def whole_frontier(step: Explore) -> Statement:
    """Every node whose edges are not yet known."""
    tables = [expansion.table for expansion in step.expansions]
    nodes = [
        select([named(node_of(step, of, column("rowid")), "node")], table(of.name)) for of in tables
    ]
    rows = fill("SELECT node FROM (:nodes) ANTI JOIN edges ON node = head", nodes=union(nodes))
    return statement(create_as("frontier", rows, True))


def _rows_of(step: Explore, of: WorkingTable, nodes: Sql, columns: Sequence[Sql]) -> Sql:
    count, index = integer(len(step.tables)), integer(step.tables.index(of))
    own = select(
        [column("node"), named(fill("node // :a", a=count.copy()), "place")],
        nodes,
        where=[fill("node % :a = :b", a=count, b=index)],
    )
    return select(
        columns, table(of.name, "t"), [joined(subquery(own, "n"), fill("t.rowid = n.place"))]
    )


def want(step: Explore, expansion: Expansion, limited: bool, nodes: Sql | None = None) -> Statement:
    """Each of the nodes, or of the frontier, with the `least` score of an edge that matters."""
    of = expansion.table
    least = double(-math.inf)
    if limited:
        own = " WHERE limits.e = t.e" if of.per_example else ""
        template = f":a - 1e-9 * (1 + abs(:a)) - (SELECT max(bound) FROM limits{own})"
        least = fill(template, a=score(column("w", "t"), of.values.form))
    columns = [*keys(of, "t"), named(column("node", "n"), "w"), named(least, "least")]
    return statement(
        create_as(
            expansion.wanted.name, _rows_of(step, of, nodes or table("frontier"), columns), True
        )
    )


def _edges(
    step: Explore, expansion: Expansion, number: int, context: Context, scored: bool, is_bulk: bool
) -> Sql:
    join = (expansion.in_bulk() if is_bulk else expansion.joins)[number]
    instances, algebra = Instances(join, context), expansion.table.values
    scans = {scan.slot: scan for scan in join.scans}
    tails = [node_of(step, scans[slot].table, instances.read(slot, "rowid")) for slot in join.tails]
    # Unlike rowids, the arguments are the same in every run.
    arguments = [
        typed(instances.read(slot, each.name), "DOUBLE")
        for slot in (-1, *join.tails)
        for each in scans[slot].table.columns[scans[slot].table.per_example :]
    ]
    expandable = [each.table for each in step.expansions]
    leaves = [
        f for f in join.factors if not (isinstance(f, Slot) and scans[f.index].table in expandable)
    ]
    columns = {
        "head": instances.read(-1, "w"),
        "rule": integer(step.joins.index(expansion.joins[number])),
        "arguments": typed(exp.Array(expressions=arguments), "DOUBLE[]"),
        "tails": typed(exp.Array(expressions=tails), "BIGINT[]"),
    }
    if scored:
        columns["score"] = score(instances.value(algebra), algebra.form)
        columns["own"] = score(instances.value(algebra, leaves), algebra.form)
        columns["least"] = instances.read(-1, "least")
    else:
        columns["w"] = instances.value(algebra)
    return instances.select([named(value, title) for title, value in columns.items()])


def expand(
    step: Explore,
    expansion: Expansion,
    most: int | None,
    ties: bool,
    is_bulk: bool,
    context: Context,
) -> Statement:
    """Keep the `most` best edges into each wanted node, and any that tie if asked. With no limit,
    keep all that can be sampled, each with the share of its head that lies `before` it."""
    found = union(
        [_edges(step, expansion, n, context, True, is_bulk) for n in range(len(expansion.joins))]
    )
    # Sums differ in their last digits from run to run, so samples must not go by score.
    order = "rule, arguments, own" if most is None else "loss, rule, arguments, own DESC"
    # The order of a product's factors depends on the plan, so rounding must not break a tie.
    rounding = _ROUNDING if expansion.table.values.form.storage.has_log else 0.0
    ranked = fill(
        f"SELECT *, row_number() OVER (PARTITION BY head ORDER BY {order}) AS place FROM (SELECT *,"
        " CASE WHEN isnan(score) THEN score WHEN score = best THEN 0 WHEN isfinite(best) AND"
        f" best - score <= {rounding} + {_LAST_DIGITS} * abs(best) THEN 0 ELSE best - score END"
        " AS loss FROM (SELECT *, max(score) OVER (PARTITION BY head) AS best FROM (:found)"
        " WHERE NOT score < least))",
        found=found,
    )
    before, kept = "0", f"place <= {most} OR isnan(loss)" + f" OR loss <= {TIE}" * ties
    if most is None:
        kept = "NOT isinf(score)"
        before = (
            "coalesce(sum(exp(-loss)) OVER (PARTITION BY head ORDER BY place ROWS BETWEEN UNBOUNDED"
            " PRECEDING AND 1 PRECEDING), 0) / sum(exp(-loss)) OVER (PARTITION BY head)"
        )
    columns = f"head, place, rule, own, loss, {before}, hash(rule, arguments), tails"
    rows = fill(f"SELECT {columns} FROM (:ranked) WHERE {kept}", ranked=ranked)
    label = f"find the edges into {expansion.table.relation}"
    return statement(insert("edges", rows), label, (join.rule for join in expansion.joins))


def instances(step: Explore, expansion: Expansion, most: int, context: Context) -> Statement:
    """The weightiest edges into each wanted node, with the number of them all and their values."""
    algebra = expansion.table.values
    found = union(
        [_edges(step, expansion, n, context, False, False) for n in range(len(expansion.joins))]
    )
    ranked = fill(
        "SELECT *, count(*) OVER (PARTITION BY head) AS total, row_number() OVER"
        " (PARTITION BY head ORDER BY :preference DESC, rule, arguments) AS place FROM (:found)",
        preference=fill(algebra.preference, a=column("w")),
        found=found,
    )
    columns = [*map(column, ("head", "rule", "tails", "total")), *_stored(expansion.table, None)]
    return statement(
        select(
            columns,
            subquery(ranked, "ranked"),
            where=[fill(f"place <= {most}")],
            order=[column("place")],
        )
    )


def _stored(of: WorkingTable, alias: str | None) -> list[Sql]:
    return [fill(template, a=column("w", alias)) for template in of.values.form.store]


def choose_nodes(table_name: str, uploaded: str) -> Statement:
    return statement(
        create_as(table_name, select([named(column("c0"), "node")], table(uploaded)), True)
    )


def read_values(step: Explore, of: WorkingTable) -> Statement:
    """Each used node of a table, with its arguments and its value as it would be stored."""
    columns = [column("node", "n"), *keys(of, "t")[of.per_example :], *_stored(of, "t")]
    return statement(_rows_of(step, of, table("used"), columns))


_KEPT = "edges AS e SEMI JOIN kept AS k ON e.head = k.head AND e.place = k.place"
LIST_USED = statement(
    create_as(
        "used", fill(f"SELECT DISTINCT unnest(list_append(tails, head)) AS node FROM {_KEPT}"), True
    )
)


def read_edges(step: Explore) -> Statement:
    width = max((len(join.tails) for join in step.joins), default=0)
    tails = "".join(f", coalesce(tails[{n + 1}], -1) AS tail{n}" for n in range(max(1, width)))
    columns = f"head, place, rule, own, loss{tails}"
    return statement(fill(f"SELECT {columns} FROM {_KEPT} ORDER BY head, place"))


def read_nodes(step: Explore, of: WorkingTable) -> Statement:
    """Each used node of a table, with its value as a number and its arguments."""
    number = fill(of.values.form.to_number or "NULL", a=column("w", "t"))
    return statement(
        _rows_of(
            step, of, table("used"), [column("node", "n"), number, *keys(of, "t")[of.per_example :]]
        )
    )
