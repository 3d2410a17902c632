"""The small part of a batch's forest that holds its best derivations, or some samples."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, NamedTuple

from dynasql.engine.lane import Lane, OutOfRangeError
from dynasql.errors import DynaError
from dynasql.plan.steps import Explore, Table
from dynasql.sql import best, sampling, sweeps
from dynasql.sql import forest as sql
from dynasql.syntax.tree import Relation, Rule
from dynasql.syntax.values import spell

_MOST_PICKS = 50_000_000
_MOST_SAMPLE_DEPTH = 100_000
# With its edges, a vertex takes as much memory as so many rows of a table.
_ROWS_PER_VERTEX = 32
# More marked items than these, in all and for each root, are mostly ties.
_FEW_MARKED, _FEW_MARKED_EACH = 200_000, 1000


class Edge(NamedTuple):
    head: int
    # Its rank among the edges into its head, from 1.
    place: int
    rule: Rule
    # The score of its leaves and numbers.
    own: float
    # How far its score falls short of the best edge's.
    loss: float
    tails: Sequence[int]


class Vertex(NamedTuple):
    relation: Relation
    args: tuple[Any, ...]
    value: float


class Root(NamedTuple):
    node: int
    example: Any
    args: tuple[Any, ...]


@dataclass
class Forest:
    """A node with no edges is a leaf."""

    edges: dict[int, list[Edge]] = field(default_factory=dict)
    vertices: dict[int, Vertex] = field(default_factory=dict)
    # Nodes that should have edges and have none, as their antecedents were pruned.
    broken: set[int] = field(default_factory=set)


class Explorer:
    def __init__(self, lane: Lane, step: Explore) -> None:
        self._lane = lane
        self._step = step
        table, store = step.tables[0], lane.run.store
        self.roots = [
            Root(
                node,
                store.example_ids[lane.examples[row[0]]] if table.per_example else None,
                lane.decode(table, row[table.per_example :]),
            )
            for node, *row in lane.ask(sql.roots(step))
        ]

    def best(self, most: int, ties: bool) -> Forest:
        """With `ties`, it has every edge as good as its head's best, which gets past cycles."""
        lane, step = self._lane, self._step
        self._start()
        lane.do(best.list_roots(step, most))
        at_once = self._worth_reaching_at_once() if most == 1 else []
        found = sum(lane.do(lane.sql(best.reach_all, step, table)) for table in at_once)
        found, depth = found or lane.do(best.REACH_ROOTS), 0
        while found:
            self._expand("reached", most, ties)
            lane.do(lane.sql(best.choose, most, ties, most == 1), round=depth)
            if most > 1:
                lane.do(lane.sql(best.tighten, most, ties))
            found = lane.do(lane.sql(best.reach_tails, step), round=depth)
            depth += 1
        lane.do(best.choose(most, ties, only_new=False))
        lane.do(best.KEEP_CHOSEN)
        return self._read()

    def _worth_reaching_at_once(self) -> list[Table]:
        """Where a sweep has left little but the best derivations, one wave does for all depths."""
        lane, step = self._lane, self._step
        rows = sum(lane.ask(lane.sql(sweeps.count_rows, table))[0][0] for table in step.marked)
        if not self.roots or not 0 < rows <= max(_FEW_MARKED, _FEW_MARKED_EACH * len(self.roots)):
            return []
        return list(dict.fromkeys([step.tables[0], *step.marked]))

    def sample(self, count: int, seed: int) -> tuple[Forest, dict[Root, list[list[Edge]]]]:
        """Each root's samples, as edges in prefix order. A root of weight zero has none."""
        lane, step = self._lane, self._step
        self._start()
        states = {root: [_state(seed, root, n) for n in range(count)] for root in self.roots}
        columns = [
            [s for each in states.values() for s in each],
            [r.node for r in states for _ in range(count)],
        ]
        lane.connection.upload(sampling.ROOT_STATES, ["UBIGINT", "BIGINT"], columns, temporary=True)
        tokens, total, depth = lane.do(sampling.START_TOKENS), 0, 0
        while tokens:
            total, depth = total + tokens, depth + 1
            if total > _MOST_PICKS or depth > _MOST_SAMPLE_DEPTH:
                message = f"the samples are still growing at {total:,} items, {depth:,} deep"
                raise DynaError(message, hint="draw fewer at a time, or lower --batch-size")
            self._expand("tokens", None, False)
            lane.do(sampling.PICK)
            lane.do(sampling.LOG_PICKS)
            tokens = lane.do(lane.sql(sampling.pass_tokens_on, step))
        lane.do(sampling.KEEP_PICKED)
        forest = self._read()
        edges = {(edge.head, edge.place): edge for each in forest.edges.values() for edge in each}
        picks = {
            (parent, n): (state, edges[head, place])
            for state, parent, n, head, place in lane.ask(sampling.READ_PICKS)
        }
        return forest, {
            root: [_unrolled(picks, state) for state in each if (state, 0) in picks]
            for root, each in states.items()
        }

    def _start(self) -> None:
        for statement in sql.CREATE_TABLES:
            self._lane.do(statement)

    def _expand(self, source: str, most: int | None, ties: bool) -> None:
        lane, step = self._lane, self._step
        if lane.do(lane.sql(sql.frontier, source)):
            for (index,) in lane.ask(lane.sql(sql.frontier_tables, step)):
                expansion = step.expansions[index]
                if expansion.joins:
                    lane.do(lane.sql(sql.want, step, expansion, most is not None))
                    lane.do(lane.sql(sql.expand, step, expansion, most, ties, lane.context))
            lane.do(sql.MARK_EXPANDED)

    def _read(self) -> Forest:
        lane, step, forest = self._lane, self._step, Forest()
        if lane.do(sql.UNSOUND_EDGES):
            if lane.plan.wide:
                raise DynaError("the weight of a derivation is no number")
            raise OutOfRangeError(())
        for head, place, join, own, loss, tails in lane.ask(sql.READ_EDGES):
            edge = Edge(head, place, step.joins[join].rule, own, loss, tails)
            forest.edges.setdefault(head, []).append(edge)
        lane.do(sql.LIST_USED)
        for index, table in enumerate(step.tables):
            if not (rows := lane.ask(lane.sql(sql.read_nodes, step, table))):
                continue
            nodes, values, *columns = zip(*rows, strict=True)
            args = lane.decode_columns(table, columns) if columns else repeat(())
            vertices = map(Vertex, repeat(table.relation), args, values)
            forest.vertices.update(zip(nodes, vertices, strict=False))
            if index < len(step.expansions):
                forest.broken.update(node for node in nodes if node not in forest.edges)
        lane.rows += _ROWS_PER_VERTEX * len(forest.vertices)
        return forest


def _state(seed: int, root: Root, number: int) -> int:
    """A sample depends on its seed, example, item and number, and on nothing else in the run."""
    text = repr((seed, root.example, spell(root.args, 10_000), number))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest())


def _unrolled(picks: dict[tuple[int, int], tuple[int, Edge]], root_state: int) -> list[Edge]:
    found, waiting = [], [(root_state, 0)]
    while waiting:
        if pick := picks.get(waiting.pop()):
            state, edge = pick
            found.append(edge)
            waiting += [(state, position) for position in range(len(edge.tails), 0, -1)]
    return found
