"""The tables of a graph whose edges are in Parquet files, as its reader would give them."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dynasql.sql.build import Sql, fill, select, subquery
from dynasql.sql.storage.administration import parquet_file


def graph(
    edges: Sequence[str], weight: str, nodes: Sequence[str], numbered: int, undirected: bool
) -> dict[str, Sql]:
    """The nodes are the ends of `edges`, those in the files `nodes`, and 1 to `numbered`."""

    def rows(files: Sequence[str], *columns: str) -> Sql:
        return select([fill(each) for each in columns], subquery(parquet_file(*files), "listed"))

    parts = [rows(edges, "source AS node"), rows(edges, "target")]
    if nodes:
        parts.append(rows(nodes, "node"))
    if numbered:
        parts.append(fill(f"SELECT * FROM generate_series(1, {numbered:d})"))
    ends = subquery(_all_of(parts), "ends")
    distinct = subquery(select([fill("node")], ends).distinct(), "nodes")
    number = fill("row_number() OVER (ORDER BY node) - 1 AS number")
    queries: dict[str, Sql] = {
        "node/1": select([fill("node")], distinct.copy(), order=[fill("node")]),
        "node_number/2": select([fill("node"), number], distinct, order=[fill("node")]),
    }
    if undirected:
        reverse = rows(edges, "target", "source", weight)
        lone = select([exp.Star()], subquery(reverse, "back")).join(
            subquery(parquet_file(*edges), "forth"),
            on="back.target = forth.source AND back.source = forth.target"
            f" AND back.{weight} = forth.{weight}",
            join_type="anti",
        )
        queries["edge/2"] = _all_of([parquet_file(*edges), lone])
    return queries


def _all_of(parts: Sequence[Sql]) -> Sql:
    return exp.union(*parts, distinct=False)
