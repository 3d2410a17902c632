"""The statements around a sweep: indexing cells and labels, joining them, and moving values."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sqlglot import exp

from dynasql.analysis.kinds import Encoding
from dynasql.plan.steps import KeyColumn, WorkingTable
from dynasql.plan.sweeps import sweep_steps
from dynasql.plan.sweeps.sweep_steps import Block, Index, Stage, Structure
from dynasql.plan.table_layout import EXAMPLE_COLUMN, Stored
from dynasql.semirings.semiring import TRUTH
from dynasql.sql.arguments import convert, sql_type, weighted_sum
from dynasql.sql.build import (
    Sql,
    Statement,
    all_of,
    column,
    create,
    create_as,
    equal,
    fill,
    insert,
    integer,
    joined,
    named,
    parameter,
    select,
    statement,
    subquery,
    table,
    typed,
    union,
)
from dynasql.sql.rules.derive import column_types, totals
from dynasql.sql.rules.join_queries import Context, Instances, keys
from dynasql.syntax.tree import Rule

# The names under which statements read arrays.
ROWS, CELLS, LABELS = "swept_rows", "swept_cells", "swept_labels"


def _numbered(of: WorkingTable, rows: Sql, label: str, rules: Sequence[Rule] = ()) -> Statement:
    """The rows are distinct, and have the table's column names."""
    names = [each.name for each in of.columns]
    within = f"PARTITION BY {EXAMPLE_COLUMN} " if of.per_example else ""
    arguments = ", ".join(names[of.per_example :])
    number = f"row_number() OVER ({within}ORDER BY {arguments}) - 1" if arguments else "0"
    columns = [named(typed(column(name), kind), name) for name, kind in column_types(of)]
    columns.append(named(typed(fill(number), "INTEGER"), "w"))
    return statement(
        create_as(of.name, select(columns, subquery(rows, "found")), True), label, rules
    )


def index(step: Index, context: Context) -> Statement:
    of, joins = step.table, step.rows.joins
    rows, label = totals(of, joins, None, context), f"find {of.relation}"
    if rows is None:
        return statement(create(of.name, [*column_types(of), ("w", "INTEGER")], True), label)
    return _numbered(of, rows, label, [join.rule for join in joins])


def fact_indexes(block: Block) -> dict[WorkingTable, Statement]:
    def indexing() -> Iterator[tuple[WorkingTable, Statement]]:
        source = block.table
        for of, positions in ((block.cells, block.split.cells), (block.labels, block.split.labels)):
            if of:
                held = [*source.columns[: of.per_example], *block.columns(positions)]
                columns = [
                    named(column(a.name), b.name) for a, b in zip(held, of.columns, strict=True)
                ]
                is_distinct = source.unique and len(held) == len(source.columns)
                rows = select(columns, table(source.name), distinct=not is_distinct)
                yield of, _numbered(of, rows, f"find {of.relation}")

    return dict(indexing())


def read_index(of: WorkingTable) -> Statement:
    return statement(select([*keys(of), column("w")], table(of.name)))


def count_rows(of: WorkingTable) -> Statement:
    return statement(select([fill("count(*)")], table(of.name)))


def choose_shapes(stage: Stage) -> Statement:
    """One example of each shape, and for each index that the stage reads, the example under which
    that holds the same cells."""
    assert stage.shapes
    return statement(create_as(stage.shapes.name, select([exp.Star()], table(ROWS)), True))


def source_column(number: int) -> str:
    return f"source{number}"


def copy_cells(stage: Stage, number: int, source: WorkingTable, copy: WorkingTable) -> Statement:
    assert stage.shapes
    columns = [column(EXAMPLE_COLUMN, "s"), *keys(source, "t")[1:], column("w", "t")]
    same = equal(column(EXAMPLE_COLUMN, "t"), column(source_column(number), "s"))
    rows = select(columns, table(source.name, "t"), [joined(table(stage.shapes.name, "s"), same)])
    label = f"take {source.relation} for one example of each shape"
    return statement(create_as(copy.name, rows, True), label)


def alias_cells(source: WorkingTable, copy: WorkingTable) -> Statement:
    """In place of a copy, where every example is a shape of its own."""
    view = create_as(copy.name, select([exp.Star()], table(source.name)), True)
    view.set("kind", "VIEW")
    return statement(view)


def _instances(
    number: int, side: sweep_steps.InstanceJoins, by_example: bool, context: Context
) -> Sql:
    instances = Instances(side.join, context)
    head = side.slots[0]
    values = [integer(0) if slot is None else instances.read(slot, "w") for slot in side.slots]
    example = instances.read(head, EXAMPLE_COLUMN) if by_example and head is not None else None
    columns = {"rule": integer(number), **dict(zip(("head", "a", "b"), values, strict=True))}
    columns |= {EXAMPLE_COLUMN: example} if example else {}
    return instances.select([named(typed(v, "INTEGER"), title) for title, v in columns.items()])


def cell_instances(stage: Stage, context: Context) -> Statement | None:
    """At most `$most` rows: a rule of the stage, the numbers of its head's and operands' cells, and
    any example."""
    sides = {n: rule.cells for n, rule in enumerate(stage.rules) if rule.cells}
    if not sides:
        return None
    parts = [_instances(n, side, bool(stage.shapes), context) for n, side in sides.items()]
    rows = select([exp.Star()], subquery(union(parts), "instances"), limit=parameter("most"))
    return statement(rows, "join the cells", [stage.rules[n].rule for n in sides])


def label_instances(structure: Structure, context: Context) -> Statement | None:
    """At most `$most` rows: a rule, and the numbers of its head's and operands' labels."""
    rules = structure.rules
    sides = {n: rule.labels for n, rule in enumerate(rules) if rule.labels}
    if not sides:
        return None
    parts = [_instances(n, side, False, context) for n, side in sides.items()]
    rows = select([exp.Star()], subquery(union(parts), "instances"), limit=parameter("most"))
    return statement(rows, "join the labels", [rules[n].rule for n in sides])


def _key_columns(block: Block) -> list[KeyColumn]:
    split, example = block.split, block.table.columns[: block.table.per_example]
    return [*example, *block.columns(split.cells), *block.columns(split.labels)]


def _weights(of: WorkingTable, alias: str | None = None) -> list[Sql]:
    """As they would be stored: the weight, and the log of its magnitude if the form has one."""
    return [fill(template, a=column("w", alias)) for template in of.values.form.store]


def read_weights(block: Block) -> Statement:
    """In the order of examples, cells and labels."""
    order = [column(each.name) for each in _key_columns(block)]
    return statement(select(_weights(block.table), table(block.table.name), order=order))


def _matching(held: Sequence[KeyColumn], index: Sequence[KeyColumn], alias: str) -> Sql:
    def same(own: KeyColumn, other: KeyColumn) -> Sql:
        shared = own.encoding if own.encoding is other.encoding else Encoding.MIXED
        left = convert(column(own.name, "t"), own.encoding, shared)
        return equal(left, convert(column(other.name, alias), other.encoding, shared))

    return all_of([same(*pair) for pair in zip(held, index, strict=True)])


def _located(
    block: Block, of: WorkingTable | Stored, cells: WorkingTable | None, labels: WorkingTable | None
) -> tuple[list[Sql], list[exp.Join]]:
    """The example, cell and label of each of a table's rows, and the joins that find them."""
    split, example = block.split, of.columns[: of.per_example]
    columns, joins = [column(EXAMPLE_COLUMN, "t") if example else integer(0)], []
    sides = (
        (cells, [*example, *block.columns(split.cells, of)], "c"),
        (labels, block.columns(split.labels, of), "l"),
    )
    for each, held, alias in sides:
        columns.append(column("w", alias) if each else integer(0))
        if each:
            joins.append(joined(table(each.name, alias), _matching(held, each.columns, alias)))
    return [*map(named, columns, ("example", "cell", "label"))], joins


def locate_facts(block: Block) -> Statement:
    """For a block with both cells and labels, in the order of `read_weights`."""
    columns, joins = _located(block, block.table, block.cells, block.labels)
    order = [column(each) for each in ("example", "cell", "label")]
    return statement(select(columns, table(block.table.name, "t"), joins, order=order))


def _viewed(
    block: Block, encodings: Sequence[tuple[Encoding, ...]]
) -> Iterator[WorkingTable | None]:
    """The block's indexes, given as arrays whose arguments have these encodings."""
    for of, name, held in zip((block.cells, block.labels), (CELLS, LABELS), encodings, strict=True):
        if of:
            pairs = zip(of.columns[of.per_example :], held, strict=True)
            arguments = (replace(each, encoding=encoding) for each, encoding in pairs)
            of = replace(of, name=name, columns=(*of.columns[: of.per_example], *arguments))
        yield of


def read_seeds(block: Block, seeds: WorkingTable, *encodings: tuple[Encoding, ...]) -> Statement:
    """The example, cell, label and weight of each."""
    columns, joins = _located(block, seeds, *_viewed(block, encodings))
    weights = map(named, _weights(seeds, "t"), ("w", "lw"))
    return statement(select([*columns, *weights], table(seeds.name, "t"), joins))


def rows_of_leaves(block: Block, stored: Stored, *encodings: tuple[Encoding, ...]) -> Statement:
    _, joins = _located(block, stored, *_viewed(block, encodings))
    order = [column("w", alias) for alias, of in (("c", block.cells), ("l", block.labels)) if of]
    return statement(select([column("rowid", "t")], table(stored.name, "t"), joins, order=order))


def rows_of_instances(instances: Stored, read: Sequence[Stored]) -> Statement:
    """The row of each table in each instance, whose first columns are those tables' arguments."""
    held, columns, joins = iter(instances.columns), [], []
    for n, each in enumerate(read):
        same = _matching([next(held) for _ in each.columns], each.columns, f"o{n}")
        joins.append(joined(table(each.name, f"o{n}"), same))
        columns.append(named(column("rowid", f"o{n}"), f"row{n}"))
    order = [column(f"row{n}") for n in range(len(read))]
    return statement(select(columns, table(instances.name, "t"), joins, order=order))


def read_example_weights(of: WorkingTable) -> Statement:
    example = column(EXAMPLE_COLUMN) if of.per_example else integer(0)
    form = of.values.form
    number = fill(form.to_number or "NULL", a=column("w"))
    weights = (
        _weights(of) if form.storage.has_log else [number, fill("ln(abs(:a))", a=number.copy())]
    )
    return statement(select([example, *weights], table(of.name)))


def write_rows(of: WorkingTable, encodings: tuple[Encoding, ...]) -> Statement:
    """From arrays with the table's column names and these encodings, and `w` and `lw`."""
    columns = [
        typed(convert(column(each.name), encoding, each.encoding), sql_type(each))
        for each, encoding in zip(of.columns, encodings, strict=True)
    ]
    if of.rank is not None:
        columns.append(weighted_sum(of.rank, keys(of)))
    value = fill(of.values.form.load, a=column("w"), b=column("lw"))
    rows = select([*columns, exp.true() if of.values.form is TRUTH.form else value], table(ROWS))
    return statement(insert(of.name, rows), f"write {of.relation}")
