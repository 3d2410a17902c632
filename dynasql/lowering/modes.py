"""Which arguments each relation must be given, and which its recursion then passes on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass
from functools import cached_property

from dynasql.analysis.dependency_graphs import strong_components
from dynasql.analysis.ruleset import dependencies
from dynasql.analysis.safety import unbound_variables
from dynasql.analysis.variable_order import binding_order
from dynasql.errors import Problem
from dynasql.lowering.growth import Positions, open_positions
from dynasql.lowering.schedule import Schedule
from dynasql.syntax.tree import Const, Item, Not, Relation, Rule, by_head, variables

Component = tuple[Relation, ...]
NOTHING: frozenset[int] = frozenset()


class Modes:
    """Takes flat rules. A component is *safe* if it can run bottom-up, as it is written.
    In those that are `followed`, demand passes through arithmetic although they are safe."""

    def __init__(self, rules: Sequence[Rule], followed: Set[Component] = frozenset()) -> None:
        self.followed = followed
        self.rules_for = by_head(rules)
        self.open = open_positions(rules)
        self.dependencies = dependencies(rules)
        found = strong_components(self.dependencies)
        self.components = [component for component in found if component[0] in self.rules_for]
        self.component_of = {r: component for component in self.components for r in component}
        self._safe: dict[Component, bool] = {}
        self._modes: dict[tuple[Relation, frozenset[int]], Positions | None] = {}

    @cached_property
    def is_bottom_up(self) -> bool:
        """Whether the rules can run as they are."""
        rules = (rule for own in self.rules_for.values() for rule in own)
        return not self.open and all(map(binds_itself, rules))

    def rules_of(self, component: Component) -> list[Rule]:
        return [rule for relation in component for rule in self.rules_for[relation]]

    def is_recursive(self, component: Component) -> bool:
        return len(component) > 1 or component[0] in self.dependencies[component[0]]

    def is_safe(self, component: Component) -> bool:
        if component not in self._safe:
            callees = _Callees(self, component, calls_itself=False)
            self._safe[component] = all(
                Schedule(rule, (), callees, may_guess=False).is_complete
                for rule in self.rules_of(component)
            )
        return self._safe[component]

    def schedule(self, rule: Rule, modes: Positions) -> Schedule:
        """A query belongs to no component."""
        component = self.component_of.get(rule.head.relation, ())
        is_safe = self.is_safe(component)
        given = variables(*(rule.head.args[n] for n in modes.get(rule.head.relation, ())))
        callees = _Callees(self, component, calls_itself=bool(modes) or not is_safe)
        return Schedule(rule, given, callees, may_guess=not is_safe)

    def of_call(self, relation: Relation, given: frozenset[int]) -> Positions | None:
        """The positions that are given wherever this call reads a relation of its component.
        Those with none are left out. None if too few are given."""
        if (relation, given) not in self._modes:
            modes = self._passed_on(relation, given)
            rules = self.rules_of(self.component_of[relation])
            is_possible = all(self.schedule(rule, modes).is_complete for rule in rules)
            self._modes[relation, given] = modes if is_possible else None
        return self._modes[relation, given]

    def _passed_on(self, entry: Relation, given: frozenset[int]) -> Positions:
        """Demand must not make a safe recursion endless, so there it only copies its values, or
        takes them apart."""
        component = self.component_of[entry]
        is_safe = self.is_safe(component)
        only_copies = is_safe and component not in self.followed
        modes = {entry: given if entry in self.open else NOTHING}
        waiting = [entry]
        while waiting and not (is_safe and modes[entry].isdisjoint(self.open.get(entry, ()))):
            for rule in self.rules_for[waiting.pop()]:
                calls: dict[Relation, frozenset[int]] = {}
                for site in self.schedule(rule, modes).sites:
                    found = site.copied if only_copies else site.given
                    calls[site.item.relation] = calls.get(site.item.relation, found) & found
                for relation in (r for r in rule.relations_read if r in component):
                    found = calls.get(relation, NOTHING)
                    if modes.get(relation) != (found := modes.get(relation, found) & found):
                        modes[relation] = found
                        waiting.append(relation)
        if is_safe and modes[entry].isdisjoint(self.open.get(entry, ())):
            return {}
        return {relation: found for relation, found in modes.items() if found}

    def impossible_calls(self, priorities: Sequence[Rule]) -> Iterator[Problem]:
        """Of each relation that no caller confines, and of those that the priorities read."""
        read = {relation for rule in priorities for relation in rule.relations_read}
        for component in self.components:
            for root in [r for r in component if r not in self.open or r in read][:1]:
                if self.of_call(root, NOTHING) is None:
                    yield from self.problems(root, NOTHING)

    def problems(
        self, relation: Relation, given: frozenset[int], hint: str = ""
    ) -> Iterator[Problem]:
        """Why a call is not possible."""
        modes = self._passed_on(relation, given)
        for rule in self.rules_of(self.component_of[relation]):
            yield from self.problems_in(rule, modes, hint)

    def problems_in(self, rule: Rule, modes: Positions, hint: str = "") -> Iterator[Problem]:
        schedule = self.schedule(rule, modes)
        for item in schedule.stuck[:1]:
            args = enumerate(item.args)
            known = frozenset(n for n, a in args if isinstance(a, Const) or a in schedule.bound)
            yield from self.problems(item.relation, known, _at_call(item))
        if not schedule.stuck:
            yield from unbound_variables(rule, schedule.bound, hint)


def binds_itself(rule: Rule) -> bool:
    positive = (part for part in rule.body if not isinstance(part, Not))
    return binding_order(rule)[1] >= set(variables(rule.head, *positive))


def _at_call(item: Item) -> str:
    if item.place and item.place.line and item.place.file != "query":
        return f"give it a value where line {item.place.line} reads {item.relation.origin.name}"
    return "give it a value in the query"


@dataclass(frozen=True)
class _Callees:
    modes: Modes
    component: Component
    # If not, the component's own items are read as they come.
    calls_itself: bool

    def open_in(self, relation: Relation) -> frozenset[int]:
        if self.is_own(relation) and not self.calls_itself:
            return NOTHING
        return self.modes.open.get(relation, NOTHING)

    def can_call(self, relation: Relation, given: frozenset[int]) -> bool:
        return self.modes.of_call(relation, given) is not None

    def needs_caller(self, relation: Relation) -> bool:
        return not (self.is_own(relation) or self.modes.is_safe(self.modes.component_of[relation]))

    def is_own(self, relation: Relation) -> bool:
        return relation in self.component
