"""Finding a batch's cells, labels and instances, in SQL."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dynasql.analysis.ruleset import is_helper
from dynasql.engine.batch_context import BatchContext
from dynasql.engine.fixpoint.stepping import Fixpoint
from dynasql.engine.sweep.arrays import Ints
from dynasql.engine.sweep.cell_order import CellInstances, order_cells
from dynasql.engine.sweep.indexes import Keys, read_keys, representatives
from dynasql.engine.sweep.label_runs import LabelRuns, label_runs
from dynasql.engine.sweep.leaves import Leaves, locate_leaves
from dynasql.engine.sweep.refusals import BatchTooLargeError, UnsweepableError
from dynasql.kernels.tape import (
    ANY,
    BEAM,
    PRODUCT,
    RECIPROCAL,
    RELATION,
    SUM,
    THRESHOLD,
    WITHIN,
    Tape,
)
from dynasql.plan.steps import Exclude, Scan, Step, WorkingTable
from dynasql.plan.sweeps.sweep_steps import Aggregate, Block, Index, Split, Stage, Structure, Sweep
from dynasql.plan.table_layout import EXAMPLE_COLUMN
from dynasql.sql.build import Statement
from dynasql.sql.rules import sweep_statements

_AGGREGATES = {
    Aggregate.SUM: SUM,
    Aggregate.ANY: ANY,
    Aggregate.PRODUCT: PRODUCT,
    Aggregate.RECIPROCAL: RECIPROCAL,
}
_PRUNES = {"beam": BEAM, "threshold": THRESHOLD, "within": WITHIN}
# At the peak, while the instances are being put in order.
_BYTES_PER_INSTANCE = 100
_MOST_IN_BATCH = 12_000_000
# Beyond these, vectors that hold the examples' facts are too empty.
_FEW_ELEMENTS, _MOST_PER_FACT = 10_000_000, 2_000
# Twice the number of instances must fit in 32 bits.
_MOST_IN_EXAMPLE = 2**30 - 1


@dataclass(frozen=True)
class Joined:
    """All that a sweep needs of a batch, but the weights that change."""

    tape: Tape
    # Each block's relation on the tape. Relation 0 holds the semiring's one.
    numbers: Mapping[Split, int]
    cells: Mapping[Split, Keys]
    labels: Mapping[Split, Keys]
    leaves: Mapping[Split, Leaves]
    # By example: its cell instances, and about how many nanoseconds a forward sweep takes.
    instances: Ints
    costs: Any
    # The elements that a workspace needs in `scratch` and in `spare`.
    room: tuple[int, int]

    def is_shared(self, split: Split) -> bool:
        return self.numbers[split] < self.tape.first_own

    def of_examples(self, places: Sequence[int]) -> Joined:
        """For only these examples of the batch, given in order."""
        if len(places) == len(self.costs):
            return self
        chosen, tape = np.array(places, np.int64), self.tape
        return replace(
            self,
            tape=tape._replace(blocks=tape.blocks[chosen], schedule=tape.schedule[chosen]),
            cells={split: keys.of_examples(chosen) for split, keys in self.cells.items()},
            leaves={
                split: each if self.is_shared(split) else each.of_examples(chosen)
                for split, each in self.leaves.items()
            },
            instances=self.instances[chosen],
            costs=self.costs[chosen],
        )

    @property
    def size(self) -> int:
        """In bytes."""
        arrays = [each for each in self.tape if isinstance(each, np.ndarray)]
        arrays += [
            c for keys in (*self.cells.values(), *self.labels.values()) for c in keys.columns
        ]
        arrays += [a for each in self.leaves.values() for a in (each.places, *(each.weights or ()))]
        return sum(array.nbytes for array in arrays)


class SharedPart(NamedTuple):
    """What is the same for every batch, as it follows from resident tables."""

    labels: Mapping[Block, Keys]
    runs: LabelRuns
    leaves: Mapping[Split, Leaves]


def join(batch: BatchContext, sweep: Sweep) -> Joined:
    return _Joiner(batch, sweep.structure).join(sweep.varying or frozenset())


class _Joiner:
    def __init__(self, batch: BatchContext, structure: Structure) -> None:
        self._batch, self._structure = batch, structure
        self._examples = max(1, len(batch.examples))
        self._blocks = [*structure.facts, *structure.derived.values()]
        self._numbers = {block: n for n, block in enumerate(self._blocks, 1)}
        self._cells: dict[WorkingTable | None, Keys] = {}
        # For each index of cells and each example: its shape, and under which example SQL has it.
        self._shapes: dict[WorkingTable, Ints] = {}
        self._holders: dict[WorkingTable, Ints] = {}
        self._steps: list[Any] = []
        self._instances: list[Any] = []
        self._schedule: list[Ints] = []
        self._counts, self._costs = np.zeros(self._examples), np.zeros(self._examples)
        memory = batch.run.store.database.memory
        most = _MOST_IN_BATCH if self._examples > 1 else _MOST_IN_EXAMPLE
        self._most = min(most, memory // _BYTES_PER_INSTANCE)

    def join(self, varying: frozenset[Block]) -> Joined:
        batch, structure = self._batch, self._structure
        known = batch.plan.shared_parts.get(structure.key)
        for block in (*structure.facts, *structure.conditions):
            for index, statement in batch.sql(sweep_statements.fact_indexes, block).items():
                if not known or index is block.cells:
                    batch.do(statement)
            self._cells[block.cells] = read_keys(batch, block.cells, self._examples)
        if known:
            labels, runs = known.labels, known.runs
        else:
            self._find(structure.label_steps)
            labels = {block: read_keys(batch, block.labels, 1) for block in self._blocks}
            runs = self._label_runs()
        first_rule = 0
        for stage in structure.stages:
            self._add_stage(stage, first_rule, runs)
            first_rule += len(stage.rules)
        leaves = dict(known.leaves) if known else {}
        for block in (each for each in structure.facts if each.split not in leaves):
            found = locate_leaves(batch, block, self._cells[block.cells], labels[block])
            is_constant = not block.split.is_presence and block not in varying
            leaves[block.split] = found.with_weights(batch, block) if is_constant else found
        self._check_density(labels, leaves)
        if self._has_resident_labels():
            resident = {
                split: each
                for split, each in leaves.items()
                if split.relation in batch.plan.resident
            }
            batch.plan.shared_parts[structure.key] = SharedPart(labels, runs, resident)
        widths = np.array([1, *(labels[block].counts[0] for block in self._blocks)])
        tape = self._tape(runs, widths)
        return Joined(
            tape,
            {block.split: number for block, number in self._numbers.items()},
            {block.split: self._cells[block.cells] for block in self._blocks},
            {block.split: keys for block, keys in labels.items()},
            leaves,
            self._counts,
            self._costs + tape.blocks[:, -1] - tape.blocks[:, tape.first_own],
            (int(max(widths.max(), runs.counts.max())), _cycle_room(tape.steps, widths)),
        )

    def _has_resident_labels(self) -> bool:
        """Whether its labels follow from resident tables alone."""
        structure, resident = self._structure, self._batch.plan.resident
        labelled = [b.split.relation for b in (*structure.facts, *structure.conditions) if b.labels]
        joins = (rule.labels.join for rule in structure.rules if rule.labels)
        scanned = (a.table for join in joins for a in join.actions if isinstance(a, Scan | Exclude))
        # A relation's own table is a condition. The rest are indexes.
        indexes = {block.labels for block in self._blocks}
        labelled += [table.relation for table in scanned if table not in indexes]
        return bool(resident) and all(relation in resident for relation in labelled)

    def _check_density(self, labels: Mapping[Block, Keys], leaves: Mapping[Split, Leaves]) -> None:
        """The labels were chosen by estimates, which are rough where rules build terms."""
        for block in (each for each in self._structure.facts if each.table.per_example):
            elements = int(self._cells[block.cells].counts.sum()) * int(labels[block].counts[0])
            if elements > _FEW_ELEMENTS + _MOST_PER_FACT * len(leaves[block.split].places):
                raise UnsweepableError("its cells have too few of their labels", True)

    def _find(self, steps: Iterable[Step | Index]) -> None:
        batch = self._batch
        for step in steps:
            if isinstance(step, Index):
                batch.do(batch.sql(sweep_statements.index, step, batch.context))
            else:
                Fixpoint(batch.unlimited()).run(step)

    def _read(self, statement: Statement | None, most: int, columns: int) -> list[Ints]:
        found = self._batch.arrays(statement, is_long=True, most=most + 1) if statement else []
        missing = [np.zeros(len(found[0]) if found else 0, np.int32)] * (columns - len(found))
        return [*map(np.asarray, found), *missing]

    def _label_runs(self) -> LabelRuns:
        batch, rules = self._batch, self._structure.rules
        most = min(_MOST_IN_EXAMPLE, batch.run.store.database.memory // _BYTES_PER_INSTANCE)
        columns = self._read(
            batch.sql(sweep_statements.label_instances, self._structure, batch.context), most, 4
        )
        if len(columns[0]) > most:
            raise UnsweepableError("the instances of its labels do not fit in memory", True)
        plain = np.array([n for n, rule in enumerate(rules) if not rule.has_labels], np.int32)
        added = (plain, *[np.zeros_like(plain)] * 3)
        operands = [(self._number(rule.left), self._number(rule.right)) for rule in rules]
        return label_runs(operands, *map(np.concatenate, zip(columns, added, strict=True)))

    def _number(self, block: Block | None) -> int:
        return self._numbers[block] if block else 0

    def _choose_shapes(self, stage: Stage) -> Ints:
        """Give the stage one example of each shape, and say which stands for each example."""
        batch, every = self._batch, np.arange(self._examples)
        if not stage.shapes:
            return every
        for source in stage.copies.keys() - self._shapes.keys():
            self._shapes[source] = self._cells[source].shapes()
        standing = representatives(map(self._shapes.__getitem__, stage.copies), self._examples)
        chosen = np.flatnonzero(standing == every)
        holders = [self._holders.get(source, every)[chosen] for source in stage.copies]
        rows = {EXAMPLE_COLUMN: chosen.astype(np.int32), "w": np.ones(len(chosen), bool)}
        rows |= {sweep_statements.source_column(n): each for n, each in enumerate(holders)}
        with batch.connection.viewing(sweep_statements.ROWS, rows):
            batch.do(batch.sql(sweep_statements.choose_shapes, stage))
        for number, (source, copy) in enumerate(stage.copies.items()):
            if np.array_equal(holders[number], every):
                batch.do(batch.sql(sweep_statements.alias_cells, source, copy))
            else:
                batch.do(batch.sql(sweep_statements.copy_cells, stage, number, source, copy))
        return standing

    def _add_stage(self, stage: Stage, first_rule: int, runs: LabelRuns) -> None:
        batch, standing = self._batch, self._choose_shapes(stage)
        self._find(stage.steps)
        counts = []
        for block in stage.blocks:
            keys = read_keys(batch, block.cells, self._examples)
            counts.append(keys.counts)
            self._cells[block.cells] = keys.of_examples(standing)
            if block.cells:
                self._holders[block.cells] = standing
        found = self._cell_instances(stage, int(np.sum(counts)))
        if not (is_live := runs.counts[first_rule:][: len(stage.rules)] > 0).all():
            found = found.taken(np.flatnonzero(is_live[found.rule]))
        costs = runs.costs[first_rule:][found.rule]
        self._counts += np.bincount(found.example, minlength=self._examples)[standing]
        self._costs += np.bincount(found.example, costs, self._examples)[standing]
        own: dict[Block | None, int] = {block: n for n, block in enumerate(stage.blocks)}
        ends = [
            [own.get(b, -1) for b in (rule.head, rule.left, rule.right)] for rule in stage.rules
        ]
        ordered = order_cells(
            found, np.column_stack(counts), np.array(ends, np.int32), stage.is_recursive
        )
        ordered.instances["rule"] += first_rule
        ordered.steps["relation"] += self._number(next(iter(stage.blocks)))
        for name in ("first", "looping", "last"):
            ordered.steps[name] += sum(map(len, self._instances))
        starts = ordered.starts + sum(map(len, self._steps))
        self._schedule.append(np.column_stack([starts[standing], starts[standing + 1]]))
        self._steps.append(ordered.steps)
        self._instances.append(ordered.instances)

    def _cell_instances(self, stage: Stage, cells: int) -> CellInstances:
        batch = self._batch
        self._most -= cells
        statement = batch.sql(sweep_statements.cell_instances, stage, batch.context)
        found = CellInstances(*self._read(statement if self._most >= 0 else None, self._most, 5))
        self._most -= len(found.rule)
        batch.rows += len(found.rule)
        if self._most < 0 and self._examples > 1:
            raise BatchTooLargeError
        if self._most < 0:
            raise UnsweepableError("the instances of one example do not fit in memory", True)
        return found

    def _tape(self, runs: LabelRuns, widths: Ints) -> Tape:
        structure = self._structure
        relations = np.zeros(len(widths), RELATION)
        relations["width"] = widths
        for block, aggregate in (each for s in structure.stages for each in s.blocks.items()):
            record = relations[self._numbers[block]]
            record["aggregate"] = _AGGREGATES[aggregate]
            record["is_counted"] = not is_helper(block.split.relation)
            if prune := structure.region.prunes.get(block.split.relation):
                record["prune"] = _PRUNES[prune.method]
                record["beam"] = min(prune.amount, record["width"]) if prune.method == "beam" else 0
        cells = [
            np.ones(self._examples, np.int64),
            *(self._cells[b.cells].counts for b in self._blocks),
        ]
        blocks = np.zeros((self._examples, len(widths) + 1), np.int64)
        np.cumsum(np.column_stack(cells) * widths, axis=1, out=blocks[:, 1:])
        return Tape(
            relations,
            runs.rules,
            runs.runs,
            runs.heads,
            np.concatenate(self._steps),
            np.concatenate(self._instances),
            blocks,
            1 + sum(not block.table.per_example for block in structure.facts),
            1 + len(structure.facts),
            np.stack(self._schedule, axis=1).astype(np.int64),
        )


def _cycle_room(steps: Any, widths: Ints) -> int:
    return int(widths.max()) * (1 + int(steps["cycle"].max(initial=0)))
