"""Estimates of the sizes of relations and joins, for one example of average size."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace

from dynasql.analysis.bounds import corpus_bounds
from dynasql.analysis.kinds import Kind
from dynasql.analysis.ruleset import Ruleset
from dynasql.analysis.types import Types
from dynasql.analysis.variable_order import Assignment, binding_order
from dynasql.syntax.names import RANGE
from dynasql.syntax.roles import RESERVED
from dynasql.syntax.terms import is_operator
from dynasql.syntax.tree import Item, Match, Node, Relation, Rule, Test, Var, variables

# How many values a computed variable is taken to have, at the least.
_COMPUTED_VALUES = 30.0
_HUGE = 1e30
# A range so many times wider than any column of the data comes from the rules, as a capacity does.
_BEYOND_DATA = 4


@dataclass(frozen=True)
class TableShape:
    """An estimate of a table's size, and of the number of values in each of its columns."""

    args: tuple[Node, ...]
    rows: float
    domains: tuple[float, ...]
    measure: Callable[[tuple[int, ...]], float] | None = None

    def distinct(self, kept: Collection[Var]) -> float:
        positions = tuple(n for n, arg in enumerate(self.args) if arg in kept)
        if self.measure and len(positions) > 1:
            return max(1.0, self.measure(positions))
        return min(self.rows, math.prod(self.domains[n] for n in positions))

    def keeping(self, is_kept: Sequence[bool]) -> TableShape:
        """Its distinct rows, once the other columns are dropped."""
        kept = [n for n, keep in enumerate(is_kept) if keep]
        domains, measure = tuple(self.domains[n] for n in kept), self.measure
        rows = min(max(self.rows, 1.0), math.prod(domains))
        if measure and 1 < len(kept) < len(self.args):
            rows = max(1.0, measure(tuple(kept)))
        return TableShape(
            tuple(self.args[n] for n in kept),
            rows,
            domains,
            measure and (lambda positions: measure(tuple(kept[n] for n in positions))),
        )


class JoinEstimate:
    """The estimated result of a join, to which tables and equations are added one by one."""

    def __init__(self) -> None:
        self.rows = 1.0
        self.domains: dict[Node, float] = {}

    def copy(self) -> JoinEstimate:
        other = JoinEstimate()
        other.rows, other.domains = self.rows, dict(self.domains)
        return other

    def add(self, shape: TableShape) -> None:
        rows = self.rows * shape.rows
        for arg, domain in zip(shape.args, shape.domains, strict=True):
            if not isinstance(arg, Var):
                rows /= domain
            elif arg in self.domains:
                rows /= max(self.domains[arg], domain)
                self.domains[arg] = min(self.domains[arg], domain)
            else:
                self.domains[arg] = domain
        self.rows = min(max(rows, 1 / _HUGE), _HUGE)

    def assign(self, variable: Var, value: Node) -> None:
        sources = [self.domains.get(source, 1.0) for source in variables(value)]
        self.domains[variable] = max(sources, default=1.0)

    def restrict(self, test: Test) -> None:
        if test.name == "==":
            self.rows /= max((self.domains.get(v, 1.0) for v in variables(test)), default=1.0)


def join(shapes: Iterable[TableShape], tests: Iterable[Node] = ()) -> JoinEstimate:
    joined = JoinEstimate()
    for shape in shapes:
        joined.add(shape)
    for test in tests:
        known = (v in joined.domains or v.name.startswith(RESERVED) for v in variables(test))
        if isinstance(test, Test) and all(known):
            joined.restrict(test)
    return joined


def projection(
    shapes: Sequence[TableShape], joined: JoinEstimate, kept: Sequence[Var]
) -> TableShape:
    """What is left of a join once only these variables remain."""
    domains = tuple(joined.domains.get(variable, _COMPUTED_VALUES) for variable in kept)
    rows, open_domains = 1.0, dict(zip(kept, domains, strict=True))
    # A table that holds few of the combinations of some variables limits the result likewise.
    while open_domains:
        density, covered = 1.0, []
        for shape in shapes:
            shared = [v for v in open_domains if v in shape.args]
            if len(shared) > 1:
                ratio = shape.distinct(shared) / math.prod(open_domains[v] for v in shared)
                if ratio < density:
                    density, covered = ratio, shared
        rows *= density * math.prod(open_domains.pop(v) for v in covered or list(open_domains))
    return TableShape(tuple(kept), max(min(rows, joined.rows), 0.01), domains)


def overall_sizes(ruleset: Ruleset) -> Sizes:
    """Estimates for all examples together, as if they were one."""
    inputs = {
        relation: replace(
            facts, rows=facts.rows * ruleset.examples, roughly_distinct=facts.distinct_overall
        )
        for relation, facts in ruleset.inputs.items()
        if facts.distinct_overall
    }
    if not inputs:
        return ruleset.analysed(Sizes)
    return Sizes(replace(ruleset, inputs={**ruleset.inputs, **inputs}))


def _range_widths(ruleset: Ruleset) -> dict[tuple[Rule, Node], float]:
    """How many integers each variable of a range may take."""
    widths = {}
    for rule in ruleset.rules:
        for test in (part for part in rule.conditions if isinstance(part, Test)):
            variable, value = test.args
            if isinstance(variable, Var) and is_operator(value, RANGE):
                zone = ruleset.analysed(corpus_bounds).variables(rule)
                low, high = zone.interval(variable.name) if zone else (0, 0)
                widths[rule, test.args[0]] = (
                    high - low + 1 if high - low < math.inf else _COMPUTED_VALUES
                )
    return widths


def _computed_ranges(ruleset: Ruleset, relation: Relation, least: float) -> dict[int, float]:
    """The width of each position that rules compute, where it is finite and at least this."""
    computed = {
        n
        for rule in ruleset.rules_for[relation]
        for n, arg in enumerate(rule.head.args)
        if isinstance(arg, Var) and arg not in variables(*rule.positive_items)
    }
    zone = ruleset.analysed(corpus_bounds).relations.get(relation) if computed else None
    intervals = {n: zone.interval(n) for n in computed} if zone else {}
    integers = ruleset.analysed(Types).relations.get(relation, ()) if intervals else ()
    widths = {
        n: high - low + 1 for n, (low, high) in intervals.items() if integers[n] == Kind.INTEGER
    }
    return {n: width for n, width in widths.items() if least <= width < math.inf}


class Sizes:
    def __init__(self, ruleset: Ruleset) -> None:
        self._terms = ruleset.terms
        self._widths = _range_widths(ruleset)
        self._shapes: dict[Relation, TableShape] = {}
        for relation in ruleset.needed_for(ruleset.rules_for) & ruleset.inputs.keys():
            facts = ruleset.inputs[relation]
            distinct = facts.roughly_distinct or facts.distinct
            domains = tuple(max(1.0, distinct((n,))) for n in range(relation.arity))
            self._shapes[relation] = TableShape((), max(facts.rows, 0.01), domains, distinct)
        for component in ruleset.components:
            containers = {relation: self._container(ruleset, relation) for relation in component}
            if ruleset.is_recursive(component) and all(containers.values()):
                self._shapes.update({r: shape for r, shape in containers.items() if shape})
            elif ruleset.is_recursive(component):
                self._estimate_recursive(ruleset, component)
            else:
                self._estimate(ruleset, component[0])

    def _container(self, ruleset: Ruleset, relation: Relation) -> TableShape | None:
        """The shape of a finished relation that every rule requires its head to be in."""
        holders = [
            {item.relation for item in rule.positive_items if item.args == rule.head.args}
            for rule in ruleset.rules_for[relation]
        ]
        shapes = [self._shapes[r] for r in sorted(set.intersection(*holders)) if r in self._shapes]
        return min(shapes, key=lambda shape: shape.rows, default=None)

    def _estimate_recursive(self, ruleset: Ruleset, component: Sequence[Relation]) -> None:
        """Take the relations to be dense in all values that reach them, then look again."""
        for relation in component:
            self._shapes[relation] = TableShape((), 1.0, (1.0,) * relation.arity)
        widest = max(
            (
                domain
                for rule in ruleset.rules_of(component)
                for item in rule.positive_items
                if item.relation not in component
                for domain in self.shape(item).domains
            ),
            default=1.0,
        )
        for _ in range(min(len(component) + 2, 6)):
            for relation in component:
                found = self._domains(ruleset, relation, component)
                most = max(widest, _COMPUTED_VALUES)
                ranges = _computed_ranges(ruleset, relation, _BEYOND_DATA * most)
                domains = tuple(ranges.get(n, min(d, most)) for n, d in enumerate(found))
                self._shapes[relation] = TableShape((), min(math.prod(domains), _HUGE), domains)
        for relation in component:
            dense = self._shapes[relation]
            self._estimate(ruleset, relation)
            self._shapes[relation] = replace(dense, rows=min(dense.rows, self.rows(relation)))

    def _domains(
        self, ruleset: Ruleset, relation: Relation, component: Collection[Relation]
    ) -> list[float]:
        """A column's values come from the finished relations where they can, as those are known."""
        domains = [1.0] * relation.arity
        for rule in ruleset.rules_for[relation]:
            known = self._body(rule, lambda item: item.relation not in component)[1].domains
            guessed = self._body(rule, lambda item: True)[1].domains
            passed_on = variables(*rule.positive_items)
            for n, arg in enumerate(rule.head.args):
                if isinstance(arg, Var):
                    found = known.get(arg) or guessed.get(arg, 1.0)
                    floor = 1.0 if arg in passed_on else _COMPUTED_VALUES
                    domains[n] = max(domains[n], found, floor)
        return domains

    def _estimate(self, ruleset: Ruleset, relation: Relation) -> None:
        rows, domains = 0.0, [1.0] * relation.arity
        for rule in ruleset.rules_for[relation]:
            shapes, joined = self._body(rule, lambda item: True)
            rows += projection(shapes, joined, variables(rule.head)).rows
            for n, arg in enumerate(rule.head.args):
                domains[n] = max(domains[n], joined.domains.get(arg, 1.0))
        self._shapes[relation] = TableShape((), min(rows, math.prod(domains)), tuple(domains))

    def _body(
        self, rule: Rule, wanted: Callable[[Item], bool]
    ) -> tuple[list[TableShape], JoinEstimate]:
        shapes = [self.shape(item) for item in rule.positive_items if wanted(item)]
        joined = join(shapes, rule.conditions)
        for step in binding_order(rule)[0]:
            if isinstance(step, Assignment) and is_operator(step.value, RANGE):
                width = self._widths.get((rule, step.variable), _COMPUTED_VALUES)
                joined.add(TableShape((step.variable,), width, (width,)))
            elif isinstance(step, Assignment):
                joined.assign(step.variable, step.value)
            elif step.builds:
                parts = [joined.domains.get(arg, 1.0) for arg in step.args[1:]]
                joined.domains[step.args[0]] = max(1.0, min(math.prod(parts), joined.rows))
            else:
                joined.add(self.shape(step))
        return shapes, joined

    def along_derivations(self, relations: Collection[Relation]) -> Sizes:
        """Where these relations keep only the items of one derivation, which are about as many as
        the values of their narrowest column."""
        thinned, shapes = copy(self), dict(self._shapes)
        for relation in self._shapes.keys() & relations:
            shape = self._shapes[relation]
            shapes[relation] = replace(shape, rows=min((shape.rows, *shape.domains)))
        thinned._shapes = shapes  # noqa: SLF001
        return thinned

    def rows(self, relation: Relation) -> float:
        return self._shapes[relation].rows

    def shape(self, atom: Item | Match) -> TableShape:
        if isinstance(atom, Match):
            spread = tuple(max(float(n), 1.0) for n in self._terms.spread(atom.functor))
            return TableShape(atom.args, spread[0], spread)
        known = self._shapes.get(atom.relation) or TableShape((), 1.0, (1.0,) * len(atom.args))
        return TableShape(atom.args, known.rows, known.domains, known.measure)
