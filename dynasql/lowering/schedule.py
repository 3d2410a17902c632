"""The order in which a rule's body passes values on to the relations that it calls."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from dynasql.analysis.variable_order import solve
from dynasql.lowering.ranges import Range, range_ends, ranges
from dynasql.syntax.roles import LAST
from dynasql.syntax.tree import (
    Const,
    Has,
    Item,
    Match,
    Node,
    Not,
    Presence,
    Relation,
    Rule,
    Test,
    Var,
    has,
    items,
    variables,
)


class Callees(Protocol):
    """What a schedule must know of the relations that a rule reads."""

    def open_in(self, relation: Relation) -> frozenset[int]:
        """The arguments that a caller should give. A relation with none is read as it is."""

    def can_call(self, relation: Relation, given: frozenset[int]) -> bool: ...

    def needs_caller(self, relation: Relation) -> bool:
        """Whether it is another recursion's, and could not run bottom-up."""

    def is_own(self, relation: Relation) -> bool:
        """Whether it is in one recursion with the rule's head."""


@dataclass(frozen=True)
class CallSite:
    """A call, with the positions that have values by then, and the conditions that give them."""

    item: Item
    given: frozenset[int]
    passed: tuple[Node, ...]
    # The given positions that hold copies or parts of other values, and so only finitely many.
    copied: frozenset[int]
    # For a position that is not given, and 1 or -1: what a comparison keeps it below, or above.
    ends: Mapping[tuple[int, int], Node]


class Schedule:
    """Takes a flat rule. `may_guess` lets any variable between two comparisons be an integer."""

    def __init__(self, rule: Rule, given: Iterable[Var], callees: Callees, may_guess: bool) -> None:
        self._callees = callees
        self._given = list(given)
        # The conditions that give each variable its values.
        self._support: dict[Var, list[Node]] = {variable: [] for variable in self._given}
        self._computed: set[Var] = set()
        self._done: list[Node] = []
        self._checks: list[Node] = []
        self._tested = {plain(item) for item in items(*rule.conditions)}
        self._conditions = [part for part in rule.conditions if not isinstance(part, Has)]
        self._waiting = list(dict.fromkeys(map(plain, rule.positive_items)))
        self.sites: list[CallSite] = []
        self._settle()
        for item in list(self._waiting):
            if self._is_fixed(item):
                self._take(item)
        while self._advance(may_guess):
            pass
        # The calls that cannot be made.
        self.stuck = list(self._waiting)
        for item in (plain(p.item) for p in rule.body if isinstance(p, Not)):
            if callees.open_in(item.relation) and all(item != site.item for site in self.sites):
                self.sites.append(self._site(item))
                self.stuck += [] if self._is_callable(item) else [item]
        needed = variables(rule.head, *(p for p in rule.body if not isinstance(p, Not)))
        needed += [v for v in variables(*rule.body) if not v.anonymous]
        self.is_complete = not self.stuck and self._support.keys() >= set(needed)

    @property
    def bound(self) -> set[Var]:
        return set(self._support)

    def _advance(self, may_guess: bool) -> bool:
        callees = self._callees
        calls = [item for item in self._waiting if callees.open_in(item.relation)]
        calls.sort(key=lambda item: (callees.is_own(item.relation), item not in self._tested))
        others = [item for item in self._waiting if item not in calls]
        found = list(ranges(self._ready_conditions(), self._support.keys()))
        explicit = [each for each in found if each.is_explicit]
        guessed = found if may_guess else []
        ready = [i for i in calls if callees.open_in(i.relation) <= self._positions(i)]
        possible = sorted(filter(self._is_callable, calls), key=lambda i: -len(self._positions(i)))
        lower = [item for item in possible if not callees.is_own(item.relation)]
        steps: list[Item | Range] = [
            *filter(self._is_callable, ready),
            *(explicit if calls else ()),
        ]
        needy = [item for item in calls if callees.needs_caller(item.relation)]
        awaited = {item.args[n] for item in needy for n in callees.open_in(item.relation)}
        steps += [*others, *explicit, *(each for each in found if each.variable in awaited)]
        steps += [*lower, *guessed, *possible]
        if steps and isinstance(steps[0], Item):
            self._take(steps[0])
        elif steps and isinstance(steps[0], Range):
            self._enumerate(steps[0])
        return bool(steps)

    def _is_callable(self, item: Item) -> bool:
        callees = self._callees
        return callees.is_own(item.relation) or callees.can_call(
            item.relation, self._positions(item)
        )

    def _positions(self, item: Item) -> frozenset[int]:
        args = enumerate(item.args)
        return frozenset(n for n, arg in args if isinstance(arg, Const) or arg in self._support)

    def _take(self, item: Item) -> None:
        if self._callees.open_in(item.relation):
            self.sites.append(self._site(item))
        self._waiting.remove(item)
        self._bind(has(item), [has(item)], is_check=True)
        self._settle()

    def _enumerate(self, found: Range) -> None:
        self._computed.add(found.variable)
        self._done += found.conditions
        self._conditions = [part for part in self._conditions if part not in found.conditions]
        self._support[found.variable] = self._needs(found.conditions)
        self._settle()

    def _ready_conditions(self) -> list[Node]:
        waiting = set(self._waiting)
        return [part for part in self._conditions if waiting.isdisjoint(map(plain, items(part)))]

    def _settle(self) -> None:
        """Apply each condition that can be. A term is built only where a call is waiting for it."""
        while step := next(filter(None, map(self._use, self._ready_conditions())), None):
            part, is_check, computed = step
            self._conditions.remove(part)
            self._computed.update(computed)
            self._bind(part, self._needs([part]), is_check)

    def _use(self, part: Node) -> tuple[Node, bool, list[Var]] | None:
        """A condition that can be applied, whether it can fail, and the variables it computes."""
        unbound = [variable for variable in variables(part) if variable not in self._support]
        if isinstance(part, Not):
            return None if any(not v.anonymous for v in unbound) else (part, True, [])
        if not unbound:
            return part, True, []
        if isinstance(part, Match) and part.args[0] in self._support:
            return part, True, unbound if part.args[0] in self._computed else []
        if isinstance(part, Match) and unbound == [part.args[0]]:
            return part, False, unbound
        if isinstance(part, Test) and (assignment := solve(part, self._support.keys())):
            is_copy = isinstance(assignment.value, Var) and assignment.value not in self._computed
            return part, not assignment.exact, [] if is_copy else unbound
        return None

    def _needs(self, parts: Sequence[Node]) -> list[Node]:
        """These conditions, and all that give their variables and their items values."""
        read = [has(plain(i)) for part in parts if isinstance(part, Test) for i in items(part)]
        behind = (each for v in variables(*parts) for each in self._support.get(v, ()))
        return list(dict.fromkeys([*behind, *read, *parts]))

    def _bind(self, part: Node, support: list[Node], is_check: bool) -> None:
        if isinstance(part, Has) and self._callees.open_in(part.item.relation):
            support = self._needs([part])
        self._done.append(part)
        self._checks += [part] if is_check else []
        for variable in () if isinstance(part, Not) else variables(part):
            self._support.setdefault(variable, support)

    def _site(self, item: Item) -> CallSite:
        """Demand passes through what gives the arguments their values, and through the guards
        that bear on them. It is then as small as it can be without waiting for the recursion."""
        passed = {part for v in variables(item) for part in self._support.get(v, ())}
        given = self._positions(item)
        ends = self._ends(item, self._callees.open_in(item.relation) - given)
        passed |= {part for v in variables(*ends.values()) for part in self._support[v]}
        guards = [self._needs([part]) for part in self._checks]
        guards = [g for g in guards if all(p in passed or self._is_guard(p) for p in g)]
        while True:
            reached = {*self._given, *variables(item, *passed)}
            near = (g for g in guards if not variables(*g) or reached.intersection(variables(*g)))
            if not (more := {part for guard in near for part in guard} - passed):
                break
            passed |= more
        copied = frozenset(n for n in given if item.args[n] not in self._computed)
        in_order = tuple(part for part in dict.fromkeys(self._done) if part in passed)
        return CallSite(item, given, in_order, copied, ends)

    def _ends(self, item: Item, positions: Iterable[int]) -> dict[tuple[int, int], Node]:
        """An end that reads a relation which needs a caller itself is of no use."""
        usable = [part for part in self._conditions if all(map(self._is_fixed, items(part)))]
        found = range_ends(usable, self._support.keys())
        return {
            (n, 1 if is_upper else -1): test.args[1]
            for n in positions
            for (variable, is_upper), (test, _) in found.items()
            if item.args[n] == variable
        }

    def _is_fixed(self, item: Item) -> bool:
        return not (self._callees.open_in(item.relation) or self._callees.is_own(item.relation))

    def _is_guard(self, part: Node) -> bool:
        if not isinstance(part, Presence):
            return True
        relation = part.item.relation
        if self._callees.is_own(relation):
            return False
        is_tested = isinstance(part, Has) and part.item in self._tested
        return not self._callees.open_in(relation) or (is_tested and LAST not in relation.roles)


def plain(item: Item) -> Item:
    """The same for each factor of `f(X) * f(X)`."""
    return replace(item, occurrence=0) if item.occurrence else item
