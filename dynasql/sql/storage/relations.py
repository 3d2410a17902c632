"""Stored relations: measuring them, and moving items between them and working tables."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dynasql.analysis.kinds import Encoding
from dynasql.analysis.zones import Key
from dynasql.plan.steps import WorkingTable
from dynasql.plan.table_layout import BATCH, EXAMPLE_COLUMN, EXAMPLES, Stored
from dynasql.sql.arguments import SYMBOLS, convert, sql_type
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
    name,
    named,
    select,
    statement,
    subquery,
    table,
    typed,
)

CREATE_SYMBOLS = statement(create(SYMBOLS, [("code", "INTEGER"), ("text", "VARCHAR")]))
READ_EXAMPLES = statement(fill("SELECT e, id, size FROM :t ORDER BY e", t=name(EXAMPLES)))


def create_stored(stored: Stored) -> Statement:
    columns = [(each.name, sql_type(each)) for each in stored.columns]
    values = [("w", stored.storage.type), ("lw", "DOUBLE")][: 1 + stored.storage.has_log]
    return statement(create(stored.name, [*columns, *values]))


def create_terms(of: WorkingTable) -> Statement:
    """In the main schema, whichever comes first in the connection's search path."""
    tree = create(of.name, [(each.name, sql_type(each)) for each in of.columns])
    tree.this.this.set("db", name("main"))
    return statement(tree)


def forget_codes(table_name: str) -> Statement:
    """Those from `$next_code` on. Deleted rows would keep their room."""
    kept = select([exp.Star()], table(table_name), where=[fill("code < $next_code")])
    return statement(create_as(table_name, kept))


def append(target: str, source: str) -> Statement:
    return statement(insert(target, select([exp.Star()], table(source))))


def choose_batch(uploaded: str) -> Statement:
    """Number a batch's examples from 0."""
    columns = [
        named(typed(column("rowid"), "INTEGER"), EXAMPLE_COLUMN),
        named(column("c0"), "example"),
        named(exp.true(), "w"),
    ]
    return statement(create_as(BATCH, select(columns, table(uploaded)), temporary=True))


def _rows(stored: Stored, columns: Sequence[Sql], in_batch: bool) -> exp.Select:
    if not in_batch:
        return select(columns, table(stored.name, "s"))
    # The range lets DuckDB skip most of a large table, which is in order of examples.
    return select(
        columns,
        table(stored.name, "s"),
        [joined(table(BATCH, "b"), fill("s.e = b.example"))],
        [fill("s.e BETWEEN $first AND $last")],
    )


def load(of: WorkingTable, stored: Stored) -> Statement:
    example = [column(EXAMPLE_COLUMN, "b")] if stored.per_example else []
    arguments = [column(each.name, "s") for each in stored.arguments]
    value = fill(of.values.form.load, a=column("w", "s"), b=column("lw", "s"))
    rows = _rows(stored, [*example, *arguments, value], stored.per_example)
    return statement(insert(of.name, rows), f"load {of.relation}")


def collect(of: WorkingTable, stored: Stored) -> Statement:
    pairs = zip(of.columns[of.per_example :], stored.arguments, strict=True)
    columns = [convert(column(a.name, "t"), a.encoding, b.encoding) for a, b in pairs]
    columns += [fill(template, a=column("w", "t")) for template in of.values.form.store]
    joins = []
    if of.per_example:
        columns.insert(0, column("example", "b"))
        joins.append(joined(table(BATCH, "b"), fill("t.e = b.e")))
    rows = select(columns, table(of.name, "t"), joins)
    return statement(insert(stored.name, rows), f"keep {of.relation}")


def summary(stored: Stored) -> Statement:
    """The number of rows, whether any weight is negative, and whether all are one."""
    test = "w < 0" if stored.storage.type == "DOUBLE" else "FALSE"
    test = "signbit(w) AND NOT isinf(lw)" if stored.storage.has_log else test
    negative = fill(f"coalesce(bool_or({test}), FALSE)")
    unweighted = fill("bool_and(w = :a)", a=fill(stored.storage.one))
    return statement(select([fill("count(*)"), negative, unweighted], table(stored.name)))


def lower_bounds(stored: Stored, pairs: Sequence[tuple[Key, Key]], in_batch: bool) -> Statement:
    """The least difference of each pair of argument positions, where None is zero."""

    def held(key: Key) -> Sql:
        return column(stored.arguments[key].name, "s") if isinstance(key, int) else integer(0)

    def least(p: Key, q: Key) -> Sql:
        if q is None:
            return fill("min(:a)", a=held(p))
        if p is None:
            return fill("-:a", a=typed(fill("max(:a)", a=held(q)), "HUGEINT"))
        # Beyond these, a difference might overflow 64 bits.
        is_small = f":a BETWEEN -{2**62 - 1} AND {2**62 - 1} AND :b BETWEEN -{2**62} AND {2**62}"
        return fill(
            f"min(CASE WHEN {is_small} THEN :a - :b ELSE -{2**63 - 1} END)", a=held(p), b=held(q)
        )

    return statement(_rows(stored, [least(*pair) for pair in pairs], in_batch))


def count_distinct(stored: Stored, positions: Sequence[int]) -> Statement:
    kept = [*stored.columns[: stored.per_example], *(stored.arguments[n] for n in positions)]
    rows = select([column(each.name) for each in kept], table(stored.name), distinct=True)
    return statement(select([fill("count(*)")], subquery(rows, "found")))


def descent(stored: Stored) -> Statement:
    """A row that does not come after the one before it, if there is any."""
    names = [each.name for each in stored.columns]
    rises = "FALSE"
    for each in reversed(names):
        rises = f"{each} > last_{each} OR ({each} = last_{each} AND ({rises}))"
    earlier = ", ".join(f"{each}, lag({each}) OVER () AS last_{each}" for each in names)
    template = f"SELECT 1 FROM (SELECT {earlier} FROM :t) WHERE NOT ({rises}) LIMIT 1"
    return statement(fill(template, t=name(stored.name)))


def guess_distinct(stored: Stored, positions: Sequence[int], by_example: bool) -> Statement:
    example = stored.columns[: stored.per_example and by_example]
    kept = [*example, *(stored.arguments[n] for n in positions)]
    key = exp.Anonymous(this="hash", expressions=[column(each.name) for each in kept])
    return statement(select([fill("approx_count_distinct(:a)", a=key)], table(stored.name)))


def integer_as_text(stored: Stored, position: int) -> Statement:
    """Some text in a column that is spelled like an integer."""
    used = joined(
        table(stored.name, "s"),
        equal(column("code"), column(stored.arguments[position].name)),
        "SEMI",
    )
    spelled = fill("text = CAST(TRY_CAST(text AS BIGINT) AS VARCHAR)")
    return statement(select([fill("min(text)")], table(SYMBOLS), [used], [spelled]))


def same_key(one: Stored, alias: str, other: Stored, other_alias: str) -> Sql:
    both_vary = one.per_example and other.per_example
    conditions = [equal(column("e", alias), column("e", other_alias))] if both_vary else []
    for n, (left, right) in enumerate(zip(one.arguments, other.arguments, strict=True)):
        if left.encoding is right.encoding:
            conditions.append(equal(column(left.name, alias), column(right.name, other_alias)))
        else:
            conditions.append(equal(mixed(one, n, alias), mixed(other, n, other_alias)))
    return all_of(conditions)


def mixed(stored: Stored, position: int, alias: str | None = None) -> Sql:
    held = stored.arguments[position]
    return convert(column(held.name, alias), held.encoding, Encoding.MIXED)


def first_item(stored: Stored) -> Statement:
    """Its arguments, and one more column."""
    arguments = [column(each.name) for each in stored.arguments]
    order = [each.copy() for each in arguments]
    return statement(
        select([*arguments, column("w")], table(stored.name), order=order, limit=integer(1))
    )


def has_identical_rows(stored: Stored) -> Statement:
    group = [*(column(each.name) for each in stored.columns), column("w")]
    rows = select(
        [], table(stored.name), group=group, having=[fill("count(*) > 1")], limit=integer(1)
    )
    return statement(rows)


def has_multiplicities(staged: str, weight: str) -> Statement:
    """Whether every weight is a whole number, and some are above one."""
    number = fill("TRY_CAST(:a AS DOUBLE)", a=column(weight))
    test = fill("coalesce(bool_and(:a = floor(:a) AND :a >= 0) AND max(:a) > 1, FALSE)", a=number)
    return statement(select([test], table(staged)))
