"""The weights that a sweep starts from, checked, and as the kernel takes them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dynasql.analysis.regions import Adjoint
from dynasql.engine.batch_context import BatchContext, OutOfRangeError
from dynasql.engine.sweep.arrays import Ints, grouped
from dynasql.engine.sweep.boundary import Placed, read_example_weights, read_seeds
from dynasql.engine.sweep.joining import Joined
from dynasql.engine.sweep.number_formats import FORMATS, Format, is_beyond_doubles
from dynasql.engine.sweep.refusals import UnsweepableError
from dynasql.engine.sweep.threads import KernelCall
from dynasql.kernels.arithmetic import LARGEST_COST
from dynasql.kernels.tape import CONTEXT, MARK, SUBGRADIENT, Entries, Seeds
from dynasql.plan.sweeps.sweep_steps import Block, Sweep
from dynasql.semirings.algebra import Kernel
from dynasql.storage.weights import Weights


class Given:
    def __init__(
        self, batch: BatchContext, sweep: Sweep, joined: Joined, weights: Mapping[Block, Weights]
    ) -> None:
        """`weights` stand in for those in some blocks' tables."""
        self._batch, self._sweep, self._joined = batch, sweep, joined
        self._region, count = sweep.structure.region, len(joined.costs)
        # The examples that doubles will not do for.
        self.is_wide = np.zeros(count, bool)
        self._facts = {
            block: self._read_facts(block, weights.get(block)) for block in sweep.structure.facts
        }
        reverse = sweep.reverse
        seeds = reverse.seeds if reverse else {}
        self._seeds = {
            block: read_seeds(batch, joined, block, table) for block, table in seeds.items()
        }
        goal = reverse.goal if reverse else None
        self.shares = read_example_weights(batch, goal.weight if goal else None, count)
        self.is_wide |= is_beyond_doubles(self.shares)
        for each in self._seeds.values():
            self.is_wide[each.examples[is_beyond_doubles(each.weights)]] = True

    def _read_facts(self, block: Block, given: Weights | None) -> Placed:
        """A block of facts that only have to be present has no weights."""
        leaves = self._joined.leaves[block.split]
        examples = np.repeat(np.arange(len(leaves.starts) - 1), np.diff(leaves.starts))
        if block.split.is_presence:
            return Placed(examples, leaves.places, Weights.of(np.empty(0)))
        weights = given or leaves.weights or leaves.with_weights(self._batch, block).weights
        assert weights
        found = Placed(examples, leaves.places, weights)
        self._check(found, block)
        return found

    def _check(self, facts: Placed, block: Block) -> None:
        batch, kernel, (values, logs) = self._batch, self._region.kernel, facts.weights
        own = block.table.per_example
        if not block.table.values.form.storage.has_log:
            is_zero = (values == math.inf) & (kernel is Kernel.MIN_PLUS)
            is_sound = (np.abs(values) <= LARGEST_COST) | is_zero | (kernel is Kernel.MAX_MIN)
            if not (is_sound & ~np.isnan(values)).all():
                raise UnsweepableError("a factor is not a finite number")
            return
        if (is_unsound := ~(logs < math.inf)).any():
            if batch.plan.wide:
                raise UnsweepableError("a factor is not a finite number")
            raise OutOfRangeError(batch.examples[n] for n in facts.examples[is_unsound] if own)
        is_wide = is_beyond_doubles(facts.weights)
        if kernel.multiplies:
            is_negative = np.signbit(values) & (logs > -math.inf)
            if self._region.algebras[0].nonnegative and is_negative.any():
                raise UnsweepableError("a factor is negative")
            is_wide |= is_negative
        if is_wide.any():
            self.is_wide[facts.examples[is_wide] if own else slice(None)] = True

    def call(self, wide: bool, requests: Any, watched: Ints) -> KernelCall:
        sweep, joined, kernel = self._sweep, self._joined, self._region.kernel
        if wide and len(FORMATS[kernel]) == 1:
            raise UnsweepableError("a value is beyond the range of doubles")
        values, (adjoints, mode) = FORMATS[kernel][wide], self._reverse(wide)
        facts = list(self._encoded(self._facts, values))
        one = (np.zeros(1, int), np.zeros(1, int), np.array([values.operations.one], values.dtype))
        shared = [one, *facts[: joined.tape.first_own - 1]]
        _, places, weights = map(np.concatenate, zip(*shared, strict=True))
        goal = sweep.reverse.goal if sweep.reverse else None
        root = goal.block if goal else sweep.root
        held, is_pooled = adjoints or values, not goal or goal.is_pooled
        seeds = Seeds(
            self._entries(list(self._encoded(self._seeds, held)), values),
            joined.numbers[root.split] if root else -1,
            held.encode(self.shares if is_pooled else Weights.of(np.ones(len(self.is_wide)))),
            held.operations.absent if is_pooled else held.operations.one,
        )
        own = self._entries(facts[joined.tape.first_own - 1 :], values)
        least = self._least_fact() if kernel.multiplies and not wide else 1.0
        has_adjoints = np.arange(len(joined.tape.relations)) >= joined.tape.first_derived
        for block in sweep.reverse.results if sweep.reverse else ():
            has_adjoints[joined.numbers[block.split]] = True
        margins = np.ones(len(has_adjoints))
        for relation, prune in self._region.prunes.items():
            margins[joined.numbers[sweep.structure.derived[relation].split]] = prune.amount
        return KernelCall(
            values,
            adjoints,
            mode,
            (places, weights),
            own,
            least,
            seeds,
            requests,
            watched,
            has_adjoints,
            values.encode(Weights.of(margins)),
            sweep.detours,
        )

    def _reverse(self, wide: bool) -> tuple[Format | None, int | None]:
        reverse, kernel, sums = self._sweep.reverse, self._region.kernel, FORMATS[Kernel.REAL][wide]
        if reverse is None:
            return None, MARK if self._sweep.marked else None
        if reverse.adjoint is Adjoint.BEST_CONTEXT:
            return FORMATS[kernel][wide], CONTEXT
        return sums, None if kernel is Kernel.REAL else SUBGRADIENT

    def _least_fact(self) -> float:
        """Below the magnitude of every fact but zero, and of every product of two facts that a rule
        makes, in the examples that doubles will do for."""
        least: dict[Block | None, float] = {}
        for block, (examples, _, (_, logs)) in self._facts.items():
            counts = logs > -math.inf
            if block.table.per_example and len(logs):
                counts &= ~self.is_wide[examples]
            least[block] = logs.min(where=counts, initial=0.0)
        rules = self._sweep.structure.rules
        return math.exp(min(least.get(rule.left, 0) + least.get(rule.right, 0) for rule in rules))

    def _encoded(
        self, blocks: dict[Block, Placed], into: Format
    ) -> Iterator[tuple[Ints, Ints, Any]]:
        for block, (examples, places, weights) in blocks.items():
            starts = self._joined.tape.blocks[:, self._joined.numbers[block.split]]
            if block.split.is_presence:
                values = np.full(len(places), into.operations.one, into.dtype)
            else:
                values = into.encode(weights)
            yield examples, starts[examples] + places, values

    def _entries(self, parts: Sequence[tuple[Ints, Ints, Any]], like: Format) -> Entries:
        nothing = (np.empty(0, int), np.empty(0, int), np.empty(0, like.dtype))
        examples, places, values = map(np.concatenate, zip(nothing, *parts, strict=True))
        order, starts = grouped(examples, len(self.is_wide))
        return Entries(starts, places[order], values[order])
