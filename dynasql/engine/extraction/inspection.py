"""The rule instances behind some items, with their values, in the program's own semiring."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dynasql.engine.extraction.wanted import OpenBatch
from dynasql.plan.steps import WorkingTable
from dynasql.semirings.algebra import Algebra
from dynasql.sql.derivations import walking as sql
from dynasql.syntax.tree import Relation, Rule

_UPLOADED = "chosen_nodes"


class Value(NamedTuple):
    weight: Any
    # The log of its magnitude, where the semiring's values are real numbers.
    log: float | None


class Instance(NamedTuple):
    rule: Rule
    value: Value
    tails: Sequence[int]


@dataclass
class Entry:
    """An item. `instances` holds the weightiest of its `count`, once it has been expanded."""

    relation: Relation
    args: tuple[Any, ...]
    value: Value
    algebra: Algebra
    is_computed: bool
    instances: list[Instance] = field(default_factory=list)
    count: int | None = None

    def share(self, instance: Instance) -> float | None:
        """Its part of a sum; for a maximum or minimum, 1 if it is the best and otherwise 0."""
        own, whole = instance.value, self.value
        if self.algebra.idempotent or self.algebra.single_valued:
            if own.log is None or whole.log is None or abs(whole.weight) > 1e-300:
                return float(math.isclose(own.weight, whole.weight, rel_tol=1e-13))
            return float(math.isclose(own.log, whole.log, rel_tol=1e-13))
        if self.algebra.counts:
            return own.weight / whole.weight if whole.weight else None
        if not self.algebra.is_sum or own.log is None or whole.log in (None, -math.inf):
            return None
        sign = math.copysign(1, own.weight) * math.copysign(1, whole.weight)
        return sign * math.exp(min(own.log - (whole.log or 0), 709))


class Inspector:
    """Valid while its batch is. `entries` grows as nodes are expanded."""

    def __init__(self, opened: OpenBatch) -> None:
        self._batch, self._step = batch, step = opened
        self.entries: dict[int, Entry] = {}
        self.roots = [node for node, *_ in batch.ask(sql.roots(step))]
        self._describe(self.roots)

    def expand(self, nodes: Sequence[int], most: int) -> list[int]:
        """Find the `most` weightiest instances of each node. Gives the nodes that are new."""
        batch, step = self._batch, self._step
        wanted = [n for n in nodes if self.entries[n].is_computed and self.entries[n].count is None]
        self._choose("frontier", wanted)
        for node in wanted:
            self.entries[node].count = 0
        for index in sorted({node % len(step.tables) for node in wanted}):
            expansion = step.expansions[index]
            batch.do(batch.sql(sql.want, step, expansion, False))
            found = (
                batch.sql(sql.instances, step, expansion, most, batch.context)
                if expansion.joins
                else None
            )
            for head, join, tails, count, *stored in batch.ask(found) if found else ():
                entry = self.entries[head]
                entry.instances.append(
                    Instance(step.joins[join].rule, _value(expansion.table, stored), tails)
                )
                entry.count = count
        reached = (
            tail for node in wanted for each in self.entries[node].instances for tail in each.tails
        )
        new = [node for node in dict.fromkeys(reached) if node not in self.entries]
        self._describe(new)
        return new

    def _choose(self, name: str, nodes: Sequence[int]) -> None:
        self._batch.connection.upload(_UPLOADED, ["BIGINT"], [nodes], temporary=True)
        self._batch.do(sql.choose_nodes(name, _UPLOADED))

    def _describe(self, nodes: Sequence[int]) -> None:
        batch, step = self._batch, self._step
        self._choose("used", nodes)
        for index in sorted({node % len(step.tables) for node in nodes}):
            table = step.tables[index]
            for node, *row in batch.ask(batch.sql(sql.read_values, step, table)):
                args, stored = (
                    batch.decode(table, row[: table.relation.arity]),
                    row[table.relation.arity :],
                )
                is_computed = index < len(step.expansions)
                self.entries[node] = Entry(
                    table.relation, args, _value(table, stored), table.values, is_computed
                )


def _value(table: WorkingTable, stored: Sequence[Any]) -> Value:
    convert = table.values.form.storage.to_python
    return Value(
        convert(stored[0]) if convert else stored[0], stored[1] if len(stored) > 1 else None
    )
