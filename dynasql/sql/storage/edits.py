"""Stored relations made from others: with facts added or taken away, or their differences."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dynasql.plan.table_layout import EXAMPLES, Stored
from dynasql.sql.arguments import convert
from dynasql.sql.build import (
    Sql,
    Statement,
    all_of,
    column,
    create_as,
    equal,
    fill,
    insert,
    joined,
    named,
    select,
    statement,
    subquery,
    table,
    typed,
    union,
)
from dynasql.sql.storage.relations import same_key
from dynasql.sql.storage.staging import StagedPart

# The rowids of the facts being retracted, and the indexes of some examples (`c0`).
VICTIMS = "victims"
CHOSEN = "chosen"

BACK_UP_EXAMPLES = statement(create_as("examples_before", fill(f"SELECT * FROM {EXAMPLES}")))
RESTORE_EXAMPLES = statement(create_as(EXAMPLES, fill("SELECT * FROM examples_before")))
DROP_CHOSEN_EXAMPLES = statement(
    fill(f"DELETE FROM {EXAMPLES} WHERE e IN (SELECT c0 FROM {CHOSEN})")
)
RETYPE_EXAMPLES = statement(
    create_as(EXAMPLES, fill(f"SELECT e, CAST(id AS VARCHAR) AS id, size FROM {EXAMPLES}"))
)


def add_examples(part: StagedPart, id_type: str) -> Statement:
    """The new ids in a staged table, with indexes from `$first`."""
    assert part.example
    given = select(
        [named(typed(typed(column(part.example.column), part.example.type), id_type), "id")],
        table(part.name),
    )
    template = (
        f"INSERT INTO {EXAMPLES} SELECT $first - 1 + row_number() OVER (ORDER BY g.id), g.id,"
        f" count(*) FROM (:given) AS g ANTI JOIN {EXAMPLES} AS x ON g.id = x.id GROUP BY g.id"
    )
    return statement(fill(template, given=given))


def _values(stored: Stored, alias: str) -> list[Sql]:
    return [column(each, alias) for each in ("w", "lw")[: 1 + stored.storage.has_log]]


def copy(target: Stored, source: Stored, rows: str = "all") -> Statement:
    """`rows` is `all`, all but the `victims`, or those `within` or `without` the chosen examples.

    Shared rows go to every example. A target of truth values takes just the arguments.
    """
    joins, example = [], [column("e", "s")] * target.per_example
    if target.per_example and not source.per_example:
        joins, example = [joined(table(EXAMPLES, "x"), None)], [column("e", "x")]
    if rows == "victims":
        joins.append(joined(table(VICTIMS, "v"), fill("s.rowid = v.place"), "ANTI"))
    elif rows != "all":
        how = "SEMI" if rows == "within" else "ANTI"
        joins.append(joined(table(CHOSEN, "c"), equal(example[0].copy(), column("c0", "c")), how))
    pairs = zip(source.arguments, target.arguments, strict=True)
    arguments = [convert(column(a.name, "s"), a.encoding, b.encoding) for a, b in pairs]
    values = _values(source, "s") if target.storage is source.storage else [exp.true()]
    return statement(
        insert(target.name, select([*example, *arguments, *values], table(source.name, "s"), joins))
    )


def find_victims(stored: Stored, unwanted: Stored, by_weight: bool) -> Statement:
    """Every fact of the unwanted items or, `by_weight`, one fact for each unwanted row."""
    matches = [same_key(stored, "s", unwanted, "u")]
    if not by_weight:
        rows = select(
            [named(column("rowid", "s"), "place")],
            table(stored.name, "s"),
            [joined(table(unwanted.name, "u"), matches[0], "SEMI")],
        )
        return statement(create_as(VICTIMS, rows, temporary=True))
    matches += [
        equal(*pair) for pair in zip(_values(stored, "s"), _values(unwanted, "u"), strict=True)
    ]
    grouped = [*(column(each.name, "u") for each in unwanted.columns), *_values(unwanted, "u")]
    counted = select(
        [*grouped, named(fill("count(*)"), "copies")],
        table(unwanted.name, "u"),
        group=[each.copy() for each in grouped],
    )
    alike = [*(column(each.name, "s") for each in stored.columns), *_values(stored, "s")]
    rows = select(
        [named(column("rowid", "s"), "place")],
        table(stored.name, "s"),
        [joined(subquery(counted, "u"), all_of(matches))],
    )
    number = exp.Window(this=exp.RowNumber(), partition_by=alike)
    rows.set("qualify", exp.Qualify(this=fill(":a <= u.copies", a=number)))
    return statement(create_as(VICTIMS, rows, temporary=True))


def count_unmatched(stored: Stored, unwanted: Stored, by_weight: bool) -> Statement:
    """How many unwanted rows match no fact."""
    matches = [same_key(stored, "s", unwanted, "u")]
    if by_weight:
        matches += [
            equal(*pair) for pair in zip(_values(stored, "s"), _values(unwanted, "u"), strict=True)
        ]
    found = select(
        [named(column("rowid", "u"), "place")],
        table(stored.name, "s"),
        [joined(table(unwanted.name, "u"), all_of(matches))],
    )
    template = "SELECT count(*) FROM :t WHERE rowid NOT IN (:found)"
    return statement(fill(template, t=exp.to_identifier(unwanted.name), found=found))


def differences(target: Stored, old: Stored, new: Stored) -> Statement:
    """The items that only one has, or that differ in value."""

    def rows(stored: Stored) -> Sql:
        pairs = zip(stored.arguments, target.arguments, strict=True)
        arguments = [
            named(convert(column(a.name), a.encoding, b.encoding), b.name) for a, b in pairs
        ]
        return select(
            [*[column("e")] * target.per_example, *arguments, *_values(stored, "s")],
            table(stored.name, "s"),
        )

    halves = [
        exp.Subquery(this=exp.Except(this=rows(a), expression=rows(b), distinct=True))
        for a, b in ((old, new), (new, old))
    ]
    keys = [*(column(each.name) for each in target.columns), exp.true()]
    return statement(insert(target.name, select(keys, subquery(union(halves), "d"), distinct=True)))


def examples_of(stored: Stored) -> Statement:
    return statement(select([column("e")], table(stored.name), distinct=True))


def count_by_example(stored: Sequence[Stored]) -> Statement:
    """The number of rows that each chosen example has in these relations."""
    rows = union([select([column("e")], table(each.name)) for each in stored])
    template = (
        f"SELECT e, count(*) FROM (:rows) AS r SEMI JOIN {CHOSEN} AS c ON r.e = c.c0 GROUP BY e"
    )
    return statement(fill(template, rows=rows))
