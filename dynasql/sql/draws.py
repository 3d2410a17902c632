"""Drawing derivations in bulk, at two statements a level.

A token is one draw at one node, and its `path` spells the way down to it. Each edge into the node
gets Gumbel noise, hashed from the token and the edge, and the highest noisy score is picked.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import reduce

from sqlglot import exp

from dynasql.plan.steps import WANTED_SLOT, Expansion, Explore, Join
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
    text,
    typed,
    union,
)
from dynasql.sql.forest import node_of, score
from dynasql.sql.joins import Context, Instances, keys
from dynasql.syntax.printer import show_rule
from dynasql.syntax.tree import Relation

REQUESTS = "requests"
_PICK_COLUMNS = {
    "round": "INTEGER",
    "seed": "BIGINT",
    "path": "VARCHAR",
    "label": "BIGINT",
    "tails": "BIGINT[]",
}
# DuckDB joins the hashes of several values by xor, which would tie one edge's noise to another's.
_MIXED = "hash(hash(:seed, :path, :rule, :arguments))"
_UNIFORM = f"(CAST({_MIXED} >> 12 AS DOUBLE) + 0.5) / {2**52}"

CREATE_PICKS = statement(create("picks", _PICK_COLUMNS.items(), True))
READ_LABELS = statement(fill("SELECT seed, label FROM picks WHERE label >= 0 ORDER BY seed, path"))


def start(step: Explore) -> Statement:
    """A pick above the root for each request: an example of the batch in `c0`, a seed in `c1`."""
    root = step.tables[0]
    possible = fill("NOT isinf(:a)", a=score(column("w", "t"), root.values.form))
    tails = exp.Array(expressions=[node_of(step, root, column("rowid", "t"))])
    rows = select(
        [integer(0), column("c1", "r"), text(""), integer(0), tails],
        table(REQUESTS, "r"),
        [joined(table(root.name, "t"), fill("r.c0 = t.e"))],
        [possible],
    )
    return statement(insert("picks", rows))


def want(step: Explore, expansion: Expansion) -> Statement:
    """The tokens that the picks from `$round` on pass on to this table."""
    of = expansion.table
    tokens = fill(
        "SELECT seed, path || chr(CAST(48 + position AS INTEGER)) AS path, node // :count AS place"
        " FROM (SELECT seed, path, generate_subscripts(tails, 1) AS position, unnest(tails) AS node"
        " FROM picks WHERE round >= $round) WHERE node % :count = :index",
        count=integer(len(step.tables)),
        index=integer(step.tables.index(of)),
    )
    rows = select(
        [*keys(of, "t"), column("seed", "n"), column("path", "n")],
        table(of.name, "t"),
        [joined(subquery(tokens, "n"), fill("t.rowid = n.place"))],
    )
    return statement(create_as(expansion.wanted.name, rows, temporary=True))


def _edges(step: Explore, join: Join, labelled: Collection[Relation], context: Context) -> Sql:
    instances = Instances(join, context)
    tables = {scan.slot: scan.table for scan in join.scans}
    algebra = next(e.table.values for e in step.expansions if join in e.joins)
    expandable = [each.table for each in step.expansions]
    tails = [
        node_of(step, tables[slot], instances.read(slot, "rowid"))
        for slot in join.tails
        if tables[slot] in expandable
    ]
    labels = [
        instances.read(slot, tables[slot].columns[-1].name)
        for slot in join.tails
        if tables[slot].relation in labelled
    ]
    # Unlike rowids and the places of joins, these are the same under every plan.
    arguments = [
        typed(instances.read(slot, each.name), "BIGINT")
        for slot in join.tails
        for each in tables[slot].columns[tables[slot].per_example :]
    ]
    seed, path = (instances.read(WANTED_SLOT, name) for name in ("seed", "path"))
    uniform = fill(
        _UNIFORM,
        seed=seed.copy(),
        path=path.copy(),
        rule=text(show_rule(join.rule.origin)),
        arguments=exp.Anonymous(this="hash", expressions=[integer(0), *arguments]),
    )
    # A sum of logs cannot underflow where their product would.
    logs = [score(instances.value(algebra, [factor]), algebra.form) for factor in join.factors]
    total = reduce(lambda a, b: fill(":a + :b", a=a, b=b), logs, double(0))
    columns = {
        "seed": seed,
        "path": path,
        "label": typed(labels[0] if labels else integer(-1), "BIGINT"),
        "tails": typed(exp.Array(expressions=tails), "BIGINT[]"),
        "merit": fill(":total - ln(-ln(:uniform))", total=total, uniform=uniform),
    }
    return instances.select([named(value, title) for title, value in columns.items()])


def pick(
    step: Explore, expansion: Expansion, labelled: Collection[Relation], context: Context
) -> Statement:
    """One edge for each wanted token."""
    found = union([_edges(step, join, labelled, context) for join in expansion.joins])
    rows = fill(
        "SELECT $round, seed, path, best.label, best.tails FROM (SELECT seed, path,"
        " arg_max({'label': label, 'tails': tails}, merit) AS best FROM (:found)"
        " GROUP BY seed, path)",
        found=found,
    )
    return statement(insert("picks", rows), f"pick the edges into {expansion.table.relation}")
