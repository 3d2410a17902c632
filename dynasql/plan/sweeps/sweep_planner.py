"""What each sweep reads, and what it must write back as rows."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

from dynasql.analysis.dependency_graphs import reachable
from dynasql.analysis.regions import Region, Reversal
from dynasql.analysis.ruleset import Ruleset
from dynasql.plan.components import Strategy
from dynasql.plan.join_planning import JoinPlanner
from dynasql.plan.steps import WorkingTable
from dynasql.plan.sweeps.structure import structure_of
from dynasql.plan.sweeps.sweep_steps import Block, Goal, Reverse, Structure, Sweep
from dynasql.semirings.algebra import Kernel
from dynasql.semirings.numbers import AT_REST
from dynasql.syntax.tree import Item, Relation, Rule, Test, items

_MOST_MARKED = 10_000


class SweepPlanner:
    def __init__(self, ruleset: Ruleset, strategy: Strategy) -> None:
        self._ruleset, self._strategy = ruleset, strategy
        self.reversals = {
            relation: reversal
            for reversal in ruleset.reversals
            for relation in reversal.filled
            if relation in ruleset.rules_for
        }
        self._unswept = [
            rule
            for rule in ruleset.rules
            if rule.head.relation not in ruleset.swept and rule.head.relation not in self.reversals
        ]

    def unit_of(self, relation: Relation) -> Region | Reversal | None:
        """The sweep that fills a relation. One with a goal of its own goes both ways at once."""
        reversal = self.reversals.get(relation)
        if reversal:
            return reversal.region if reversal.goal else reversal
        return self._ruleset.swept.get(relation)

    def adapted(self, tables: Mapping[Relation, WorkingTable]) -> dict[Relation, WorkingTable]:
        """Where only sweeps touch a table's values, those need not be in any form's range."""
        ruleset, adapted = self._ruleset, dict(tables)
        rules = (*self._unswept, *ruleset.explored, *ruleset.priorities)
        computed = {item.relation for rule in rules for item in _valued(rule)}
        computed |= {rule.head.relation for rule in rules}
        operands = (item.relation for r in ruleset.rules_of(ruleset.swept) for item in _valued(r))
        for relation in {*operands, *ruleset.swept, *self.reversals} & tables.keys():
            table = tables[relation]
            if relation not in computed and table.values.form.storage.has_log:
                table = replace(table, algebra=replace(table.values, form=AT_REST))
            # A relation that is read in several ways gets an adjoint from each.
            is_split = relation in self.reversals and not self._is_own(relation)
            adapted[relation] = replace(table, unique=table.unique and not is_split)
        return adapted

    def _is_own(self, result: Relation) -> bool:
        reversal = self.reversals[result]
        given = (r for r, each in reversal.results.items() if each == result)
        return all(relation in reversal.region.labels for relation in given)

    def sweeps(self, joins: JoinPlanner, batched: bool) -> dict[Region | Reversal, Sweep]:
        ruleset = self._ruleset
        found: dict[Region | Reversal, Sweep] = {}
        for region in dict.fromkeys(ruleset.swept.values()):
            if any((relation in ruleset.batched) != batched for relation in self._members(region)):
                continue
            structure = structure_of(region, ruleset, joins, self._strategy)
            found[region] = forward = self._forward(structure)
            for reversal in dict.fromkeys(r for r in self.reversals.values() if r.region is region):
                reverse = self._reverse(reversal, structure, joins.tables)
                if reversal.goal:
                    found[region] = replace(forward, reverse=reverse)
                else:
                    found[reversal] = Sweep(structure, (), reverse, varying=forward.varying)
        return found

    @cached_property
    def written(self) -> Collection[Relation]:
        """The relations that must be tables, as SQL reads them or they are outputs."""
        read = (relation for rule in self._unswept for relation in rule.relations_read)
        return {*read, *self._ruleset.outputs}

    def _members(self, region: Region) -> Iterator[Relation]:
        return (relation for relation in region.labels if relation in self._ruleset.swept)

    def _forward(self, structure: Structure) -> Sweep:
        ruleset, region, blocks = self._ruleset, structure.region, structure.derived
        others = (r for r in ruleset.rules_of(ruleset.swept) if r.head.relation not in blocks)
        read = {relation for rule in (*self._unswept, *others) for relation in rule.relations_read}
        read |= {each.goal.weight for each in self.reversals.values() if each.goal}
        kept = [blocks[r] for r in blocks if r in read or r in ruleset.outputs]
        sweep = Sweep(structure, tuple(kept), varying=self._varying(structure))
        selects = region.kernel not in (Kernel.REAL, Kernel.TRUTH)
        root, best = ruleset.outputs[0], ruleset.explored_best
        # Several roots would each need detours of their own.
        is_few = best == 1 or (1 < best <= _MOST_MARKED and not root.arity)
        if not (is_few and selects and root in blocks):
            return sweep
        read |= {item.relation for rule in ruleset.explored for item in items(*rule.conditions)}
        marked = tuple(block for block in kept if block.split.relation not in read)
        return replace(sweep, root=blocks[root], marked=marked, detours=best - 1)

    def _reverse(
        self, reversal: Reversal, structure: Structure, tables: Mapping[Relation, WorkingTable]
    ) -> Reverse:
        own, derived = reversal.goal, structure.derived
        valued = [
            *(block for block in structure.facts if not block.split.is_presence),
            *derived.values(),
        ]
        results = {block: reversal.results.get(block.split.relation) for block in valued}
        return Reverse(
            reversal.adjoint,
            {derived[r]: tables[seed] for r, seed in reversal.seeds.items() if seed in tables},
            {block: tables[r] for block, r in results.items() if r and r in self.reversals},
            Goal(derived[own.relation], tables.get(own.weight), tables[own.share], own.is_pooled)
            if own
            else None,
        )

    @cached_property
    def _changing(self) -> Collection[Relation]:
        """The relations whose values differ from run to run."""
        readers: dict[Relation, list[Relation]] = {}
        for rule in self._ruleset.rules:
            for item in rule.valued_items:
                readers.setdefault(item.relation, []).append(rule.head.relation)
        return reachable(readers, self._strategy.varying or ())

    def _varying(self, structure: Structure) -> frozenset[Block] | None:
        ruleset = self._ruleset
        behind = ruleset.needed_for(structure.derived) & ruleset.rules_for.keys()
        tests = (
            part
            for rule in ruleset.rules_of(behind)
            for part in rule.body
            if isinstance(part, Test)
        )
        tested = {item.relation for item in items(*tests)}
        if self._strategy.varying is None or ruleset.prunes or tested & set(self._changing):
            return None
        valued = (block for block in structure.facts if not block.split.is_presence)
        return frozenset(block for block in valued if block.split.relation in self._changing)


def _valued(rule: Rule) -> list[Item]:
    return items(*rule.factors, *(part for part in rule.body if isinstance(part, Test)))


def relations_read(sweep: Sweep, ruleset: Ruleset, is_joined: bool) -> list[Relation]:
    """Once its instances are known, a sweep reads only the weights that change."""
    structure, reverse = sweep.structure, sweep.reverse
    if is_joined:
        read = [block.split.relation for block in structure.facts if block in (sweep.varying or ())]
    else:
        own = structure.derived
        read = [r for relation in own for r in ruleset.dependencies[relation] if r not in own]
    weight = [reverse.goal.weight] if reverse and reverse.goal and reverse.goal.weight else []
    return read + [
        table.relation for table in (*(reverse.seeds.values() if reverse else ()), *weight)
    ]
