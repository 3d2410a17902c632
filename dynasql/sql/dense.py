"""A dense join as inner products of lists."""

from __future__ import annotations

from dataclasses import replace

from sqlglot import exp

from dynasql.plan.steps import Dense, Matrix, Table
from dynasql.sql.build import (
    Sql,
    Statement,
    all_of,
    column,
    create_as,
    equal,
    fill,
    integer,
    joined,
    name,
    named,
    same,
    select,
    statement,
    subquery,
    table,
)
from dynasql.sql.joins import Context, Instances, keys
from dynasql.sql.packing import GroupKey
from dynasql.sql.pivoted import PRESENT, value_names
from dynasql.syntax.tree import Node

_USUAL = "usual_places"


def _places_name(matrix: Matrix) -> str:
    return f"{matrix.lists.name}__places"


def arrange(matrix: Matrix) -> tuple[Statement, Statement, Statement]:
    """Give each summed value its place, make the lists, and look for one that is too short."""
    summed = [each.name for each in matrix.summed]
    values = select(list(map(column, summed)), table(matrix.table.name), distinct=True)
    number = named(fill("CAST(row_number() OVER () AS INTEGER)"), "place")
    places = select([exp.Star(), number], subquery(values, "summed"))
    lists = select(
        [*keys(matrix.lists, "m"), named(fill("list(m.w ORDER BY p.place)"), "w")],
        table(matrix.table.name, "m"),
        [joined(table(_places_name(matrix), "p"), same(summed, "m", "p"))],
        group=keys(matrix.lists, "m"),
    )
    is_short = fill("len(w) < (SELECT count(*) FROM :t)", t=name(_places_name(matrix)))
    label = f"arrange {matrix.table.relation} in lists"
    return (
        statement(create_as(_places_name(matrix), places, temporary=True), label),
        statement(create_as(matrix.lists.name, lists, temporary=True), label),
        statement(select([], table(matrix.lists.name), where=[is_short], limit=integer(1)), label),
    )


def _lists(dense: Dense, context: Context) -> Sql:
    """Each example's values in one list, and their places in another."""
    matrix, names = dense.matrix, value_names(dense.lists.values, dense.lists.width)
    summed = [replace(each, name=f"k{n}") for n, each in enumerate(matrix.summed)]
    columns, instances = [*dense.lists.columns, *summed], Instances(dense.rows, context)
    heads = map(named, instances.head(columns), (each.name for each in columns))
    rows = instances.select([*heads, *instances.held(dense.lists)])
    pairs = zip(summed, matrix.summed, strict=True)
    placed = all_of([equal(column(a.name, "r"), column(b.name, "p")) for a, b in pairs])
    return select(
        [
            *keys(dense.lists, "r"),
            named(fill("list(p.place)"), "places"),
            named(fill("bit_or(:a)", a=column(PRESENT, "r")), PRESENT),
            *(named(fill("list(:a)", a=column(each, "r")), each) for each in names),
        ],
        subquery(rows, "r"),
        [joined(table(_places_name(matrix), "p"), placed)],
        group=keys(dense.lists, "r"),
    )


def _usual_name(of: Table) -> str:
    return f"{of.name}__usual"


def _beside_usual(of: Table, template: str, title: str) -> Sql:
    everything = exp.Column(this=exp.Star(), table=name("own"))
    usual = joined(table(_USUAL, "u"), None)
    return select([everything, named(fill(template), title)], table(of.name, "own"), [usual])


def products(dense: Dense, head: tuple[Node, ...], key: GroupKey, context: Context) -> Sql:
    """The matrix's lists are put in the order of the others'. Most rows share one order, for which
    that is done only once."""
    matrix, lists = dense.matrix.lists, dense.lists
    first, second, *hints = dense.pairs.scans
    twins = (replace(s, table=replace(s.table, name=_usual_name(s.table))) for s in (first, second))
    instances = Instances(replace(dense.pairs, head=head, actions=(*twins, *hints)), context)
    names = value_names(lists.values, lists.width)
    chosen = fill(
        "CASE WHEN :is_usual THEN :usual ELSE list_select(:whole, :places) END",
        is_usual=instances.read(1, "is_usual"),
        usual=instances.read(0, "usual"),
        whole=instances.read(0, "w"),
        places=instances.read(1, "places"),
    )
    own = [named(instances.presence(), PRESENT)]
    own += [named(instances.read(1, each), each) for each in names]
    pairs = instances.select([*key.pack(instances.head(key.columns)), named(chosen, "m"), *own])
    parts = {
        lists.name: _lists(dense, context),
        _USUAL: select([named(fill("mode(places)"), "places")], table(lists.name)),
        _usual_name(matrix): _beside_usual(matrix, "list_select(own.w, u.places)", "usual"),
        _usual_name(lists): _beside_usual(lists, "own.places = u.places", "is_usual"),
    }
    defined = [exp.CTE(this=q, alias=exp.TableAlias(this=name(n))) for n, q in parts.items()]
    pairs.set("with_", exp.With(expressions=defined))
    values = [named(fill("list_inner_product(m, :a)", a=column(each)), each) for each in names]
    return select([*map(column, (*key.names, PRESENT)), *values], subquery(pairs, "pairs"))
