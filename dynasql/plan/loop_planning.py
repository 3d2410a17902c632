"""Recursive rules to loops."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

from dynasql.analysis.caps import capped_positions
from dynasql.analysis.derivatives import derivative_bodies
from dynasql.analysis.kinds import Encoding, Kind
from dynasql.analysis.ranks import Ranking
from dynasql.analysis.recursion import Recursion
from dynasql.analysis.ruleset import Ruleset, is_helper
from dynasql.analysis.variable_order import Assignment, binding_order
from dynasql.plan.join_planning import JoinPlanner
from dynasql.plan.steps import Cut, Derive, Join, KeyColumn, Loop, Member, Version, WorkingTable
from dynasql.semirings.algebra import Cycles
from dynasql.syntax.tree import Call, Item, Relation, Rule, walk


@dataclass(frozen=True)
class LoopPlanner:
    """Plans the loop of a group of relations: a whole component, or a stage of one rank."""

    ruleset: Ruleset
    joins: JoinPlanner
    group: Sequence[Relation]
    rules: Mapping[Relation, list[Rule]]
    ranking: Ranking | None
    seeds: Mapping[Relation, WorkingTable]

    def loop(
        self, naive: bool, agenda: str | None = None, goal: WorkingTable | None = None
    ) -> Loop:
        recursion = Recursion(self.ruleset, self.group)
        naive = naive or not recursion.propagates_changes()
        ordered = [] if naive or not agenda else self._ordered()
        grows = self._computes_arguments()
        members = tuple(
            Member(
                start=self._derive(relation, first_round=not naive),
                changes=() if naive else tuple(self._changes(relation)),
                whole=cache(partial(self._derive, relation, first_round=False)),
                edges=cache(partial(self._edges, relation, recursion)),
                cuts=() if self.ranking else tuple(cuts(self.ruleset, self.joins.tables[relation])),
                priorities=tuple(self._priorities(relation)) if relation in ordered else (),
                waits=relation in ordered,
                finite=self._finite(relation) if grows else None,
            )
            for relation in self.group
        )
        read = {i.relation for rules in self.rules.values() for r in rules for i in r.valued_items}
        bounded = (
            tuple(self.joins.tables[r] for r in sorted(read - set(self.group))) if goal else ()
        )
        cycles = recursion.cycles()
        if naive and cycles is Cycles.ABSORB and not recursion.propagates_changes():
            cycles = Cycles.UNKNOWN
        polynomial = recursion.is_polynomial()
        return Loop(
            members,
            naive,
            cycles,
            polynomial,
            recursion.is_linear(),
            agenda if ordered else None,
            goal,
            bounded,
        )

    def _ordered(self) -> list[Relation]:
        """The relations whose updates can be compared. Helpers and truth values never wait."""
        found = [
            relation
            for relation in self.group
            if not is_helper(relation) and self.ruleset.aggregator(relation) != ":-"
        ]
        prioritised = [
            r for r in found if any(p.head.relation == r for p in self.ruleset.priorities)
        ]
        found = found or [relation for relation in self.group if not is_helper(relation)]
        algebras = [self.ruleset.algebra(relation) for relation in (*prioritised, *found)]
        return [relation for relation in found if self.ruleset.algebra(relation) is algebras[0]]

    def _derive(self, relation: Relation, first_round: bool) -> Derive:
        rules = self.rules[relation]
        if first_round:
            rules = [rule for rule in rules if all(most > 0 for _, _, most in self.ties(rule))]
        joins = planned(self.joins.join(rule, self.ranking) for rule in rules)
        return Derive(self.joins.tables[relation], joins, self.seeds.get(relation))

    def ties(self, rule: Rule) -> Iterator[tuple[Item, float, float]]:
        """The antecedents that this loop may change, each with its gap in rank to the head."""
        zone = self.joins.bounds.variables(rule) if self.ranking else None
        for item in dict.fromkeys(rule.positive_items):
            if item.relation in self.group:
                ranking = self.ranking
                least, most = ranking.gap(rule, item, zone) if ranking and zone else (0, 0)
                if least == 0:
                    yield item, least, most

    def _changes(self, relation: Relation) -> Iterator[Join]:
        """New values to the left, the delta in the middle, old values to the right: so a sum
        counts each derivation once. Where counting twice is harmless, new values serve."""
        right = Version.CURRENT if self.ruleset.algebra(relation).idempotent else Version.OLD
        for rule in self.rules[relation]:
            changing = [item for item, _, _ in self.ties(rule)]
            for n, item in enumerate(changing):
                versions = {item: Version.DELTA, **dict.fromkeys(changing[n + 1 :], right)}
                yield from planned([self.joins.join(rule, self.ranking, versions)])

    def _edges(
        self, relation: Relation, recursion: Recursion, slopes: bool
    ) -> tuple[tuple[WorkingTable, Join], ...]:
        edges = []
        for rule in self.rules[relation]:
            tied = [item for item, _, _ in self.ties(rule) if recursion.varies(item)]
            bodies = (
                derivative_bodies(rule, tied.__contains__, self._repeats)
                if slopes
                else ((item, rule.body) for item in tied if item in rule.valued_items)
            )
            for item, body in bodies:
                head = (*self.joins.arguments(rule.head), *self.joins.arguments(item))
                if join := self.joins.join(rule.derive(body=body), self.ranking, head=head):
                    edges.append((self.joins.tables[item.relation], join))
        return tuple(edges)

    def _repeats(self, item: Item) -> bool:
        return not self.joins.tables[item.relation].unique

    def _priorities(self, relation: Relation) -> Iterator[Join]:
        for rule in self.ruleset.priorities:
            if rule.head.relation == relation:
                yield from planned([self.joins.join(rule, None, {rule.head: Version.PENDING})])

    def _computes_arguments(self) -> bool:
        """Whether a recursive rule can put a value in its head that has no bound."""
        for relation in self.group:
            growing = set(self.joins.tables[relation].columns) - set(self._finite(relation))
            for rule in self.rules[relation]:
                made = [
                    step.variable if isinstance(step, Assignment) else step.args[0]
                    for step in binding_order(rule)[0]
                    if isinstance(step, Assignment) or step.builds
                ]
                columns = zip(
                    self.joins.tables[relation].columns,
                    self.joins.arguments(rule.head),
                    strict=True,
                )
                if any(self.ties(rule)) and any(c in growing and a in made for c, a in columns):
                    return True
        return False

    def _finite(self, relation: Relation) -> tuple[KeyColumn, ...]:
        table = self.joins.tables[relation]
        kinds = (Kind.INTEGER,) * table.per_example + self.joins.types.relations[relation]
        calls = any(isinstance(node, Call) for r in self.rules[relation] for node in walk(*r.body))
        capped = capped_positions(
            self.ruleset.rules_for[relation], self.ruleset.component_of[relation]
        )
        return tuple(
            column
            for n, (column, kind) in enumerate(zip(table.columns, kinds, strict=True))
            if (kind == Kind.TEXT and not calls)
            or (kind == Kind.INTEGER and n - table.per_example in capped)
            or (column.encoding is Encoding.INTEGER and math.isfinite(column.high - column.low))
        )


def planned(joins: Iterable[Join | None]) -> tuple[Join, ...]:
    return tuple(join for join in joins if join)


def cuts(ruleset: Ruleset, table: WorkingTable) -> list[Cut]:
    return [
        Cut(table, prune) for prune in ruleset.prunes if prune.pattern.relation == table.relation
    ]
