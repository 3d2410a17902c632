"""Drawing derivations: a token for each sample moves down the forest, splitting at each edge."""

from __future__ import annotations

from dynasql.plan.steps import Explore
from dynasql.sql.build import Statement, column, create_as, fill, statement
from dynasql.sql.forest import is_expandable

ROOT_STATES = "root_states"

# Each token has a state of its own, hashed from its parent's, so that a sample depends on no other.
START_TOKENS = statement(fill(f"INSERT INTO tokens SELECT c0, c0, 0, c1 FROM {ROOT_STATES}"))
PICK = statement(
    fill(
        "CREATE OR REPLACE TEMP TABLE picked AS SELECT state, parent, position, head, place, tails"
        " FROM (SELECT *, CAST(hash(state) >> 11 AS DOUBLE) / 9007199254740992 AS draw"
        " FROM tokens) AS t ASOF JOIN edges AS e ON t.node = e.head AND t.draw >= e.before"
    )
)
LOG_PICKS = statement(
    fill("INSERT INTO picks SELECT state, parent, position, head, place FROM picked")
)
KEEP_PICKED = statement(create_as("kept", fill("SELECT DISTINCT head, place FROM picks"), True))
READ_PICKS = statement(fill("SELECT * FROM picks"))


def pass_tokens_on(step: Explore) -> Statement:
    template = (
        "SELECT hash(xor(state, hash(position))) AS state, state AS parent, position, node FROM ("
        "SELECT state, generate_subscripts(tails, 1) AS position, unnest(tails) AS node FROM picked"
        ") WHERE :expandable"
    )
    rows = fill(template, expandable=is_expandable(step, column("node")))
    return statement(create_as("tokens", rows, temporary=True))
