"""A pass of training that needs no SQL.

Where the goal is that of one sweep, and all its instances are kept, only weights differ from pass
to pass. They then go from the optimiser's arrays to the kernel and back, and never into tables.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dynasql.analysis.ruleset import Ruleset
from dynasql.engine.batch_context import OutOfRangeError
from dynasql.engine.compiled import CompiledProgram
from dynasql.engine.evaluation import Engine
from dynasql.engine.reuse import Reuse
from dynasql.engine.settings import Settings
from dynasql.engine.sweep.arrays import Ints
from dynasql.engine.sweep.formulas import Formula, Formulas, instance_rule, operands, rules_behind
from dynasql.engine.sweep.joining import Joined
from dynasql.engine.sweep.leaves import rows_of_instances, rows_of_leaves
from dynasql.engine.sweep.number_formats import is_beyond_doubles
from dynasql.engine.sweep.refusals import UnsweepableError
from dynasql.engine.sweep.sweeping import outputs
from dynasql.inference.binding import Bound
from dynasql.plan.sweeps.sweep_steps import Block, Sweep
from dynasql.plan.table_layout import Stored
from dynasql.storage.store import Store
from dynasql.storage.weights import Vector, Weights
from dynasql.syntax.roles import helper_name
from dynasql.syntax.tree import Relation, Rule


@dataclass(frozen=True)
class Replayed:
    # Each example's ln|goal|, by index.
    logs: Vector
    gradients: Mapping[Relation, Weights]


@dataclass(frozen=True)
class Replay:
    engine: Engine
    compiled: CompiledProgram
    settings: Settings
    reuse: Reuse
    sweep: Sweep
    formulas: Formulas
    # For each block whose weights change, the row of its relation that each of its leaves is.
    rows: Mapping[Block, Ints]

    def run(
        self, weights: Mapping[Relation, Weights], examples: Sequence[int], with_gradients: bool
    ) -> Replayed | None:
        """None for weights that need SQL, which gives the answer or names the fault."""
        try:
            return self._run(weights, examples, with_gradients)
        except (FloatingPointError, OutOfRangeError, UnsweepableError):
            return None

    def _run(
        self, weights: Mapping[Relation, Weights], examples: Sequence[int], with_gradients: bool
    ) -> Replayed:
        formulas = self.formulas
        read = {item.relation for each in formulas.formulas for item in each.rows} & weights.keys()
        values = formulas.values({relation: _doubles(weights[relation]) for relation in read})
        every = {**weights, **{r: Weights.of(values[r]) for r in formulas.sizes}}
        logs, adjoints = self._sweep(every, examples, with_gradients)
        if not with_gradients:
            return Replayed(logs, {})
        above = {r: _doubles(each) for r, each in adjoints.items() if r in values}
        adjoints |= {r: Weights.of(v) for r, v in formulas.adjoints(values, above).items()}
        gradients = {
            relation: adjoints.get(relation) or Weights.of(np.zeros(len(own.values)))
            for relation, own in weights.items()
        }
        return Replayed(logs, gradients)

    def _sweep(
        self, weights: Mapping[Relation, Weights], examples: Sequence[int], with_gradients: bool
    ) -> tuple[Vector, dict[Relation, Weights]]:
        """The logs of the goals, and the adjoints of the leaves."""
        assert self.sweep.reverse and self.sweep.reverse.goal
        goal, key = self.sweep.reverse.goal.block, self.sweep.structure.key
        sweep = replace(self.sweep, kept=(goal,))
        sweep = sweep if with_gradients else replace(sweep, reverse=None)
        leaves = {b: weights[b.split.relation].taken(rows) for b, rows in self.rows.items()}
        logs = np.full(len(self.engine.store.example_sizes), -np.inf)
        adjoints: dict[Relation, Weights] = {}
        for chosen, joined in self.reuse.batches([key], examples):
            batch = self.engine.batch(self.compiled, self.settings, chosen)
            for block, table, found in outputs(batch, sweep, joined[key], leaves):
                if table is goal.table:
                    logs[np.array(chosen)[found.examples]] = found.weights.logs
                elif block in self.rows:
                    relation = block.split.relation
                    part = found.weights.spread(self.rows[block], len(weights[relation].values))
                    adjoints[relation] = Weights.total(
                        [part, *filter(None, [adjoints.get(relation)])]
                    )
        return logs, adjoints


def _doubles(weights: Weights) -> Vector:
    if is_beyond_doubles(weights).any():
        raise FloatingPointError("a weight is beyond the range of doubles")
    return weights.values


def replay_of(
    bound: Bound, compiled: CompiledProgram, reuse: Reuse, settings: Settings
) -> Replay | None:
    """The tables must hold weights under which a pass over every example has succeeded."""
    sweep, ruleset, store = compiled.lone_sweep, compiled.optimised, bound.store
    if sweep is None:
        return None
    kept = list(reuse.batches([sweep.structure.key], store.live_examples))
    blocks = [block for block in sweep.structure.facts if block in (sweep.varying or ())]
    changing = ruleset.depending_on(reuse.varying)
    rules = rules_behind([block.split.relation for block in blocks], changing, ruleset)
    if rules is None or sum(len(chosen) for chosen, _ in kept) < len(store.live_examples):
        return None
    made = _tables_of(rules, bound, ruleset, settings)
    try:
        joined: Joined = kept[0][1][sweep.structure.key]
        tables = {**bound.inputs, **made}
        formulas = _formulas(rules, tables, changing, store)
        rows = {b: rows_of_leaves(store, joined, b, tables[b.split.relation]) for b in blocks}
        if formulas is None:
            return None
        return Replay(bound.engine, compiled, settings, reuse, sweep, formulas, rows)
    finally:
        for stored in made.values():
            store.discard(stored)


def _instance_rules(rules: Sequence[Rule]) -> list[Rule]:
    return [
        instance_rule(rule, helper_name(rule.head.name, "instance", n))
        for n, rule in enumerate(rules)
    ]


def _tables_of(
    rules: Sequence[Rule], bound: Bound, ruleset: Ruleset, settings: Settings
) -> dict[Relation, Stored]:
    """The rules' instances, and each computed relation that they mention."""
    if not rules:
        return {}
    added = _instance_rules(rules)
    mentioned = (item.relation for rule in rules for item in (rule.head, *operands(rule)))
    wanted = dict.fromkeys(relation for relation in mentioned if relation in ruleset.rules_for)
    ruleset = replace(
        ruleset,
        rules=(*ruleset.rules, *added),
        outputs=(*wanted, *(rule.head.relation for rule in added)),
    )
    return bound.run(ruleset, settings.as_written()).results


def _formulas(
    rules: Sequence[Rule],
    tables: Mapping[Relation, Stored],
    changing: Iterable[Relation],
    store: Store,
) -> Formulas | None:
    """None if an item has several instances that are not just added, or a constant is no double."""
    formulas = []
    for rule, instances in zip(rules, _instance_rules(rules), strict=True):
        read = [tables[item.relation] for item in (rule.head, *operands(rule))]
        heads, *rows = rows_of_instances(store, tables[instances.head.relation], read)
        formulas.append(Formula(rule, heads, dict(zip(operands(rule), rows, strict=True))))
    sizes = {rule.head.relation: store.count(tables[rule.head.relation]) for rule in rules}
    for relation, size in sizes.items():
        count = sum(len(each.heads) for each in formulas if each.rule.head.relation == relation)
        if count > size and not store.semiring.algebra(tables[relation].aggregator).is_sum:
            return None
    fixed = {item.relation for rule in rules for item in operands(rule)}.difference(changing)
    if not all(tables[relation].storage.has_log for relation in fixed):
        return None
    constants = {relation: store.parameters(tables[relation]).weights for relation in fixed}
    if any(is_beyond_doubles(each).any() for each in constants.values()):
        return None
    return Formulas(formulas, sizes, {r: each.values for r, each in constants.items()})
