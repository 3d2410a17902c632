"""Rules together with what is known of their data: what every analysis and transform works on."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

from dynasql.analysis.dependency_graphs import reachable, strong_components
from dynasql.analysis.kinds import Kind
from dynasql.analysis.regions import Region, Reversal
from dynasql.analysis.statistics import Input
from dynasql.semirings.algebra import Algebra
from dynasql.semirings.semiring import Semiring
from dynasql.syntax.declarations import Prune
from dynasql.syntax.roles import HelperName, helper_name
from dynasql.syntax.tree import Call, Relation, Rule, by_head, walk

T = TypeVar("T")
# The input that says how much each example counts.
EXAMPLE_WEIGHT = Relation("example_weight", 0)


class TermDictionary(Protocol):
    """The dictionary of values that are not numbers."""

    @property
    def largest_code(self) -> int:
        """No value has a higher one, unless rules make it."""

    def code(self, value: Any) -> int: ...

    def argument_kinds(self) -> dict[Relation, tuple[Kind, ...]]:
        """For each functor, what its known terms hold."""

    def spread(self, functor: Relation) -> tuple[int, ...]:
        """How many terms have this functor, then how many values each argument takes."""


@dataclass(frozen=True)
class Function:
    """A Python function that rules may call."""

    call: Callable[..., Any]
    returns: Kind = Kind.ANY
    # Whether it is given an item that collects values, and gets each of them as an argument.
    gathers: bool = False
    # Whether it returns one of them, so that it need not be called where there is only one.
    selects: bool = False


@dataclass(frozen=True)
class OnDemand:
    """Relations that may be infinite, and are computed as far as their callers need."""

    # The rules before any caller confined them.
    written: Ruleset
    relations: frozenset[Relation]
    # How many versions each relation has, if they hold only what the program asks for.
    partial: Mapping[Relation, int]
    # Whether queries must make do with those.
    is_final: bool = False


@dataclass(frozen=True)
class Ruleset:
    """Every relation is either an input or has rules, never both.

    The example that an item belongs to is implicit: see `per_example`.
    """

    rules: tuple[Rule, ...]
    inputs: Mapping[Relation, Input]
    outputs: tuple[Relation, ...]
    semiring: Semiring
    terms: TermDictionary
    functions: Mapping[str, Function] = field(default_factory=dict)
    examples: int = 1
    prunes: tuple[Prune, ...] = ()
    priorities: tuple[Rule, ...] = ()
    # Relations that are summed over examples, though their rules read single examples.
    pooled: frozenset[Relation] = frozenset()
    # Relations that stay per example even if their rules that made them so are dropped.
    separate: frozenset[Relation] = frozenset()
    # Rules, as yet unoptimised, whose instances are looked up once the first output is known.
    explored: tuple[Rule, ...] = ()
    # If only the best derivations of each item of the first output will be looked up, how many.
    explored_best: int = 0
    # The relations that derivatives will be taken by.
    differentiated: frozenset[Relation] = frozenset()
    # What kernels compute in place of SQL, and why they do not compute the other recursions.
    regions: tuple[Region, ...] = ()
    reversals: tuple[Reversal, ...] = ()
    unswept: Mapping[Relation, str] = field(default_factory=dict)
    on_demand: OnDemand | None = None
    # Whether the program writes `inf`, so that its items may be infinite.
    has_infinity: bool = False

    @cached_property
    def key(self) -> Hashable:
        """Equal for rulesets of one program that have the same rules, and the same `Input`s."""
        parts = (self.rules, self.outputs, self.examples, self.prunes, self.priorities)
        marks = (self.pooled, self.separate, self.explored, self.explored_best, self.differentiated)
        return parts, marks, self.regions, self.reversals, frozenset(self.inputs.items())

    def exploring(self, rules: Sequence[Rule], best: int = 0) -> Ruleset:
        """All that the rules read becomes an output, so that no pass changes it."""
        read = (r for rule in rules for r in (rule.head.relation, *rule.relations_read))
        outputs = tuple(dict.fromkeys([*self.outputs, *read]))
        return replace(self, explored=tuple(rules), outputs=outputs, explored_best=best)

    def with_rules(self, rules: Iterable[Rule]) -> Ruleset:
        new = tuple(rules)
        is_same = len(new) == len(self.rules) and all(map(operator.is_, new, self.rules))
        return self if is_same else replace(self, rules=new)

    def analysed(self, analysis: Callable[[Ruleset], T]) -> T:
        """`analysis(self)`, made only once."""
        if analysis not in self._analyses:
            self._analyses[analysis] = analysis(self)
        found: T = self._analyses[analysis]
        return found

    @cached_property
    def _analyses(self) -> dict[object, Any]:
        return {}

    @cached_property
    def swept(self) -> Mapping[Relation, Region]:
        return {r: region for region in self.regions for r in region.labels if r in self.rules_for}

    @cached_property
    def unverified(self) -> frozenset[Relation]:
        return frozenset(relation for region in self.regions for relation in region.factors)

    @cached_property
    def rules_for(self) -> dict[Relation, list[Rule]]:
        return by_head(self.rules)

    @cached_property
    def has_calls(self) -> bool:
        rules = (*self.rules, *self.priorities, *self.explored)
        return any(isinstance(node, Call) for rule in rules for node in walk(*rule.body))

    def aggregator(self, relation: Relation) -> str:
        if relation in self.inputs:
            return self.inputs[relation].aggregator
        if self.on_demand and relation not in self.rules_for:
            return self.on_demand.written.aggregator(relation)
        return self.rules_for[relation][0].aggregator

    def algebra(self, relation: Relation, wide: bool = False) -> Algebra:
        algebra = self.semiring.algebra(self.aggregator(relation), wide)
        return algebra.with_infinity if self.has_infinity else algebra

    @cached_property
    def dependencies(self) -> dict[Relation, list[Relation]]:
        return dependencies((*self.rules, *self.priorities))

    @cached_property
    def components(self) -> list[tuple[Relation, ...]]:
        """The derived relations, in sets that depend on each other, antecedents first."""
        found = strong_components(self.dependencies)
        return [component for component in found if component[0] in self.rules_for]

    @cached_property
    def component_of(self) -> dict[Relation, tuple[Relation, ...]]:
        return {relation: component for component in self.components for relation in component}

    def rules_of(self, relations: Iterable[Relation]) -> list[Rule]:
        return [rule for relation in relations for rule in self.rules_for[relation]]

    def is_recursive(self, component: Sequence[Relation]) -> bool:
        first = component[0]
        return len(component) > 1 or any(first in r.relations_read for r in self.rules_for[first])

    def needed_for(self, relations: Iterable[Relation]) -> set[Relation]:
        """These relations and all that they depend on."""
        return reachable(self.dependencies, relations)

    def depending_on(self, relations: Iterable[Relation]) -> set[Relation]:
        """These relations and all that depend on them."""
        readers: dict[Relation, list[Relation]] = {}
        for relation, antecedents in self.dependencies.items():
            for antecedent in antecedents:
                readers.setdefault(antecedent, []).append(relation)
        return reachable(readers, relations)

    @cached_property
    def batched(self) -> frozenset[Relation]:
        """The relations that depend on an example, and so are computed batch by batch."""
        sources = [relation for relation, facts in self.inputs.items() if facts.per_example]
        return frozenset(self.depending_on([*sources, *self.separate]))

    @cached_property
    def per_example(self) -> frozenset[Relation]:
        return self.batched - self.pooled


def dependencies(rules: Iterable[Rule]) -> dict[Relation, list[Relation]]:
    graph: dict[Relation, list[Relation]] = {}
    for rule in rules:
        graph.setdefault(rule.head.relation, []).extend(rule.relations_read)
    return graph


def is_helper(relation: Relation) -> bool:
    """Whether the compiler made this relation up."""
    return bool(relation.roles)


class Names:
    """Mints names for helper relations."""

    def __init__(self, rules: Iterable[Rule], others: Collection[Relation] = ()) -> None:
        self._taken = {relation.name for relation in others}
        for rule in rules:
            self._taken.update(r.name for r in (rule.head.relation, *rule.relations_read))
        self._counts: dict[str, int] = {}

    def __call__(self, owner: Relation, role: str) -> HelperName:
        stem = helper_name(owner.origin.name, role)
        while True:
            count = self._counts[stem] = self._counts.get(stem, 0) + 1
            name = helper_name(stem.origin, role, count if count > 1 else "")
            if name not in self._taken:
                self._taken.add(name)
                return name
