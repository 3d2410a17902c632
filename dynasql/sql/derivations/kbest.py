"""Finding the edges that each root's best derivations may use.

A node's `slack` is the least by which a derivation through it falls short of the best. Each edge
that is not its head's best is a detour, and makes a different derivation, so k - 1 of those suffice
for the k best. The worst of them, once there are so many, sets the root's `bound`, which can only
fall.
"""

from __future__ import annotations

import math

from dynasql.plan.steps import Explore
from dynasql.sql.build import (
    Statement,
    column,
    create_as,
    double,
    fill,
    insert,
    integer,
    select,
    statement,
    table,
)
from dynasql.sql.derivations.walking import TIE, is_expandable, node_of

REACH_ROOTS = statement(fill("INSERT INTO reached SELECT root, root, 0, 0, 0 FROM limits"))
KEEP_CHOSEN = statement(create_as("kept", fill("SELECT DISTINCT head, place FROM chosen"), True))


def _is_best(ties: bool) -> str:
    return f"loss <= {TIE}" if ties else "place = 1"


def _least(rows: str) -> str:
    """For each node, the least slack, and then the fewest detours."""
    least = "min({'slack': slack, 'detours': detours})"
    return f"SELECT root, node, unnest({least}) FROM {rows} GROUP BY root, node"


_IS_NO_BETTER = (
    "r.root = n.root AND r.node = n.node"
    " AND (r.slack < n.slack OR (r.slack = n.slack AND r.detours <= n.detours))"
)


def list_roots(step: Explore, most: int) -> Statement:
    of = step.tables[0]
    example = column("e") if of.per_example else integer(0)
    columns = [node_of(step, of, column("rowid")), example, double(math.inf if most > 1 else 0)]
    return statement(insert("limits", select(columns, table(of.name))))


def keep_best(ties: bool) -> Statement:
    return statement(
        create_as("kept", fill(f"SELECT head, place FROM edges WHERE {_is_best(ties)}"), True)
    )


def choose(most: int, ties: bool, only_new: bool) -> Statement:
    nodes = _least("reached")
    if only_new:
        nodes = "SELECT * FROM reached WHERE round = $round"
    through = (
        f"SELECT n.root, slack + loss AS total, detours + CAST(NOT {_is_best(ties)} AS INTEGER)"
        " AS detours, head, place, loss, tag, tails FROM edges"
        f" JOIN ({nodes}) AS n ON head = node JOIN limits ON n.root = limits.root"
        f" WHERE {_is_best(ties)} OR slack + loss <= bound"
    )
    order = "total, detours, place, tag"
    rank = f"row_number() OVER (PARTITION BY root, {_is_best(ties)} ORDER BY {order})"
    rows = fill(f"SELECT * FROM ({through}) QUALIFY {_is_best(ties)} OR {rank} < {most}")
    return statement(create_as("chosen", rows, temporary=True))


def tighten(most: int, ties: bool) -> Statement:
    worst = (
        f"SELECT root, max(total) AS total FROM chosen WHERE NOT {_is_best(ties)}"
        f" GROUP BY root HAVING count(*) = {most - 1}"
    )
    return statement(
        fill(f"UPDATE limits SET bound = total FROM ({worst}) AS w WHERE w.root = limits.root")
    )


def reach_tails(step: Explore) -> Statement:
    tails = (
        "(SELECT * FROM (SELECT root, total AS slack, detours, unnest(tails) AS node FROM chosen)"
        " WHERE :expandable)"
    )
    template = (
        f"INSERT INTO reached SELECT n.*, $round + 1 FROM ({_least(tails)}) AS n"
        f" ANTI JOIN reached AS r ON {_IS_NO_BETTER}"
    )
    return statement(fill(template, expandable=is_expandable(step, column("node"))))


def list_best_tails(step: Explore, ties: bool) -> Statement:
    template = (
        f"SELECT * FROM (SELECT head, unnest(tails) AS node FROM edges WHERE {_is_best(ties)})"
        " WHERE :expandable"
    )
    rows = fill(template, expandable=is_expandable(step, column("node")))
    return statement(create_as("best_tails", rows, True))


# From the nodes of this round, to all that lie below them by best edges.
REACH_BELOW = statement(
    fill(
        "INSERT INTO reached WITH RECURSIVE below AS ("
        "SELECT root, node, slack, detours FROM reached WHERE round = $round UNION SELECT n.* FROM"
        " (SELECT root, b.node, slack, detours FROM below JOIN best_tails AS b"
        f" ON below.node = b.head) AS n ANTI JOIN reached AS r ON {_IS_NO_BETTER})"
        f" SELECT n.*, $round FROM ({_least('below')}) AS n"
        f" ANTI JOIN reached AS r ON {_IS_NO_BETTER}"
    )
)
