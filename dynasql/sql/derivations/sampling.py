"""Drawing derivations: a token for each sample moves down the forest, splitting at each edge.

Each token has a state of its own, hashed from its parent's, so that a sample depends on no other.
The state picks an edge by inverting the distribution function of its node's edges.
"""

from __future__ import annotations

from dynasql.plan.steps import Expansion, Explore
from dynasql.sql.build import Sql, Statement, create_as, fill, insert, integer, statement, subquery
from dynasql.sql.derivations import walking

# The state of each sample's first token, and its node.
ROOTS = "root_states"
KEEP_PICKED = statement(create_as("kept", fill("SELECT DISTINCT head, place FROM picks"), True))
READ_PICKS = statement(
    fill("SELECT round, state, parent, position, head, place FROM picks ORDER BY round")
)


_FIRST_TOKENS = f"SELECT c0 AS state, c0 AS parent, 0 AS position, c1 AS node FROM {ROOTS}"
_DRAW = "CAST(hash(state) >> 11 AS DOUBLE) / 9007199254740992"


def _passed_on(picks: str) -> str:
    return (
        "SELECT hash(xor(state, hash(position))) AS state, state AS parent, position, node, round"
        " FROM (SELECT round, state, generate_subscripts(tails, 1) AS position,"
        f" unnest(tails) AS node FROM {picks})"
    )


def _tokens(step: Explore, expansion: Expansion) -> Sql:
    """Those that the picks from `$round` on pass to this table."""
    if expansion is step.expansions[0]:
        return fill(_FIRST_TOKENS)
    return fill(
        _passed_on("picks WHERE round >= $round") + " WHERE node % :count = :index",
        count=integer(len(step.tables)),
        index=integer(step.tables.index(expansion.table)),
    )


def _picking(tokens: str) -> str:
    return (
        "SELECT round + 1 AS round, state, parent, CAST(position AS BIGINT) AS position, head,"
        f" place, tails FROM ({tokens}) AS t JOIN shares AS e ON t.node = e.head"
        f" WHERE {_DRAW} >= e.before AND {_DRAW} < e.until"
    )


_SHARES = "SELECT *, lead(before, 1, 2) OVER (PARTITION BY head ORDER BY place) AS until FROM edges"
_ALL_PICKS = (
    f"WITH RECURSIVE picked AS ({_picking(f'SELECT *, 0 AS round FROM ({_FIRST_TOKENS})')}"
    f" UNION ALL {_picking(_passed_on('picked WHERE round < $most'))}) SELECT * FROM picked"
)
# Once every edge is known: all the picks, down to the depth `$most`.
PICK_ALL = (
    statement(create_as("shares", fill(_SHARES), True)),
    statement(create_as("picks", fill(_ALL_PICKS), True)),
)
DEPTH = statement(fill("SELECT coalesce(max(round), 0) FROM picks"))


def want(step: Explore, expansion: Expansion) -> Statement:
    """The tokens' nodes whose edges are not yet known."""
    template = "SELECT DISTINCT node FROM (:tokens) ANTI JOIN edges ON node = head"
    nodes = subquery(fill(template, tokens=_tokens(step, expansion)), "nodes")
    return walking.want(step, expansion, False, nodes)


def pick(step: Explore, expansion: Expansion) -> Statement:
    rows = fill(
        "SELECT $level, state, parent, position, head, place, tails FROM (SELECT *,"
        f" {_DRAW} AS draw FROM (:tokens)) AS t"
        " ASOF JOIN (SELECT * FROM edges SEMI JOIN (:again) ON head = node) AS e"
        " ON t.node = e.head AND t.draw >= e.before",
        tokens=_tokens(step, expansion),
        again=_tokens(step, expansion),
    )
    return statement(insert("picks", rows))
