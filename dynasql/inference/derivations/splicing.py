"""Putting long grammar rules together again, so that the helpers of binarising never show."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from dynasql.conventions import Conventions
from dynasql.engine.extraction.inspection import Entry, Inspector, Instance, Value
from dynasql.engine.extraction.wanted import OpenBatch


class SplicingInspector(Inspector):
    """An instance with a helper among its antecedents becomes one for each of the helper's own."""

    def __init__(self, opened: OpenBatch, conventions: Conventions) -> None:
        super().__init__(opened)
        self._is_piece = conventions.is_piece
        self._given = set(self.roots)
        self._spliced = set(self.roots)

    def expand(self, nodes: Sequence[int], most: int) -> list[int]:
        new = super().expand(nodes, most)
        while helpers := [node for node in new if self._is_piece(self.entries[node].args)]:
            new = super().expand(helpers, most)
        for node in nodes:
            self._splice(node, most)
        tails = (
            tail for node in nodes for each in self.entries[node].instances for tail in each.tails
        )
        reached = [node for node in dict.fromkeys(tails) if node not in self._given]
        self._given.update(reached)
        return reached

    def _splice(self, node: int, most: int) -> None:
        entry = self.entries[node]
        if node in self._spliced or entry.count is None or isinstance(entry.value.weight, tuple):
            return
        self._spliced.add(node)
        found = [
            whole for instance in entry.instances for whole in self._wholes(entry, instance, most)
        ]
        entry.count += len(found) - len(entry.instances)
        if len(found) > len(entry.instances):
            found.sort(key=lambda instance: _preference(entry, instance.value), reverse=True)
        entry.instances = found[:most]

    def _wholes(self, head: Entry, instance: Instance, most: int) -> list[Instance]:
        wholes = [instance._replace(tails=())]
        for tail in instance.tails:
            entry = self.entries[tail]
            if not self._is_piece(entry.args):
                wholes = [whole._replace(tails=(*whole.tails, tail)) for whole in wholes]
            elif entry.is_computed:
                self._splice(tail, most)
                wholes = [
                    Instance(
                        whole.rule,
                        _swapped(head, whole.value, entry.value, part.value),
                        (*whole.tails, *part.tails),
                    )
                    for whole in wholes
                    for part in entry.instances
                ]
        return wholes


def _is_cost(entry: Entry) -> bool:
    return entry.algebra.prefers < 0


def _preference(head: Entry, value: Value) -> Any:
    if _is_cost(head):
        return -value.weight
    return value.weight if value.log is None else value.log


def _swapped(head: Entry, product: Value, factor: Value, part: Value) -> Value:
    """A product, with one of the parts of a factor in place of that factor."""
    is_zero = not product.weight and product.log in (None, -math.inf) and not _is_cost(head)
    if part == factor or is_zero:
        return product
    if _is_cost(head):
        return Value(product.weight - factor.weight + part.weight, None)
    if head.algebra.counts:
        return Value(product.weight // factor.weight * part.weight, None)
    if product.log is None or factor.log is None or part.log is None:
        return Value(min(product.weight, part.weight), None)
    log = product.log - factor.log + part.log
    sign = math.prod(math.copysign(1, value.weight) for value in (product, factor, part))
    return Value(sign * (math.exp(log) if log < 709 else math.inf), log)
