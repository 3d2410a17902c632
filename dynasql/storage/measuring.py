"""The statistics of stored relations."""

from __future__ import annotations

import itertools
from functools import cache

from dynasql.analysis.kinds import Encoding
from dynasql.analysis.statistics import Input
from dynasql.analysis.zones import Key, Zone
from dynasql.plan.table_layout import Stored
from dynasql.sql.storage import relations
from dynasql.storage.database import Connection, Numbers

# The differences of more integer columns than this are not worth measuring.
_MOST_RELATED = 8
# In a table of more rows than this, the distinct values are estimated.
_MOST_COUNTED = 200_000


def measure_input(
    connection: Connection, stored: Stored, examples: int, counts: dict[tuple[int, ...], int]
) -> Input:
    """Distinct rows are counted when they are asked for, unless `counts` has them already."""
    ((rows, negative, unweighted),) = connection.rows(relations.summary(stored))

    def distinct(positions: tuple[int, ...]) -> float:
        is_whole = len(positions) == len(stored.kinds) > 0 and rows > _MOST_COUNTED
        # A long sequence is usually in order, which is much quicker to see.
        if positions not in counts and is_whole and not connection.rows(relations.descent(stored)):
            counts[positions] = rows
        if positions not in counts:
            counts[positions] = connection.run(relations.count_distinct(stored, positions))
        return counts[positions] / examples

    @cache
    def roughly_distinct(positions: tuple[int, ...]) -> float:
        if positions in counts:
            return distinct(positions)
        return (
            min(connection.run(relations.guess_distinct(stored, positions, True)), rows) / examples
        )

    @cache
    def overall(positions: tuple[int, ...]) -> float:
        return min(connection.run(relations.guess_distinct(stored, positions, False)), rows)

    return Input(
        stored.kinds,
        stored.per_example,
        rows / examples,
        distinct,
        measure_zone(connection, stored, None) if rows else None,
        stored.aggregator,
        not negative,
        roughly_distinct if rows > _MOST_COUNTED else None,
        overall if stored.per_example else None,
        bool(unweighted),
    )


def measure_zone(connection: Connection, stored: Stored, batch: Numbers | None) -> Zone | None:
    """The bounds on a relation's arguments. For the current batch, only those on its integers."""
    encodings = {n: column.encoding for n, column in enumerate(stored.arguments)}
    integers: list[Key] = [n for n, each in encodings.items() if each is Encoding.INTEGER]
    symbols = [] if batch else [n for n, each in encodings.items() if each is Encoding.SYMBOL]
    pairs: list[tuple[Key, Key]] = [
        (None, None),
        *itertools.permutations(integers[:_MOST_RELATED], 2),
    ]
    pairs += [pair for n in (*integers, *symbols) for pair in ((n, None), (None, n))]
    (bounds,) = connection.rows(relations.lower_bounds(stored, pairs, batch is not None), batch)
    if bounds[0] is None:
        return None
    found = zip(pairs[1:], bounds[1:], strict=True)
    return Zone((pair, bound) for pair, bound in found if None in pair or bound > -(2**63 - 1))
