"""Several relations in the one table of a recursive statement. A `tag` says whose each row is."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from sqlglot import exp

from dynasql.plan.steps import WorkingTable
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    create_as,
    equal,
    insert,
    integer,
    name,
    named,
    select,
    statement,
    subquery,
    table,
    typed,
)
from dynasql.syntax.tree import Rule

FOUND = "recursion"


@dataclass(frozen=True)
class TaggedRows:
    # The name and type of each relation's columns.
    types: Sequence[Mapping[str, str]]
    # Whether a row's other columns are NULL. Those of a key must be 0.
    pads_with_null: bool = False

    @property
    def _has_tag(self) -> bool:
        return len(self.types) > 1 or self.pads_with_null

    @property
    def names(self) -> list[str]:
        own = [f"r{n}_{each}" for n, columns in enumerate(self.types) for each in columns]
        return ["tag", *own] if self._has_tag else own

    def row(self, number: int, values: Sequence[Sql]) -> list[Sql]:
        cells = [integer(number)] if self._has_tag else []
        for n, columns in enumerate(self.types):
            padding = (exp.Null() if self.pads_with_null else integer(0) for _ in columns)
            cells += map(typed, values if n == number else padding, columns.values())
        return list(map(named, cells, self.names))

    def rows_of(self, number: int, more: Sequence[Sql] = (), where: Sequence[Sql] = ()) -> Sql:
        """One relation's, under its own column names."""
        columns = [named(column(f"r{number}_{each}"), each) for each in self.types[number]]
        is_own = [equal(column("tag"), integer(number))] if self._has_tag else []
        return select([*columns, *more], table(FOUND), where=[*is_own, *where])


def defining(title: str, rows: Sql, is_materialised: bool | None) -> exp.CTE:
    return exp.CTE(this=rows, alias=exp.TableAlias(this=name(title)), materialized=is_materialised)


def recursive(
    first: Sql,
    following: Sql,
    key: Sequence[Sql],
    is_distinct: bool,
    fills: Sequence[tuple[WorkingTable, exp.Select]],
    rules: Iterable[Rule],
) -> tuple[Statement, ...]:
    """The last statements fill the tables, in order. A lone table takes only one in all."""
    start = select([exp.Star()], subquery(first, "first_rows"))
    rounds = exp.Union(this=start, expression=exp.Subquery(this=following), distinct=is_distinct)
    whole = defining(FOUND, rounds, None)
    whole.set("key_expressions", list(key))
    rows = fills[0][1] if len(fills) == 1 else select([exp.Star()], table(FOUND))
    rows.set("with_", exp.With(expressions=[whole], recursive=True))
    tree = insert(fills[0][0].name, rows) if len(fills) == 1 else create_as(FOUND, rows, True)
    label = f"close {', '.join(str(of.relation) for of, _ in fills)}"
    main = replace(statement(tree.copy(), label, rules), tree=tree)
    rest = (statement(insert(of.name, own), f"keep {of.relation}") for of, own in fills)
    return (main,) if len(fills) == 1 else (main, *rest)
