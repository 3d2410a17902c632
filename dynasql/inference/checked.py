"""A program that has passed every check that needs no data."""

from __future__ import annotations

import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from dynasql.analysis import safety
from dynasql.analysis.dependency_graphs import reachable
from dynasql.analysis.kinds import Kind
from dynasql.analysis.ruleset import Function, Names, dependencies, is_helper
from dynasql.conventions import Conventions
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Place, Problem, near_miss, raise_all
from dynasql.semirings.algebra import Cycles
from dynasql.semirings.semiring import TRUTH, Semiring
from dynasql.syntax.roles import RESERVED
from dynasql.syntax.source import Fact, Source
from dynasql.syntax.tree import Item, Op, Relation, Rule, items
from dynasql.transforms.flatten import flatten

GOAL = Relation("goal", 0)
_RETURN_KINDS = {int: Kind.INTEGER, bool: Kind.INTEGER, float: Kind.NUMBER, str: Kind.TEXT}


@dataclass(frozen=True)
class Checked:
    source: Source
    semiring: Semiring
    functions: Mapping[str, Function]
    rules: tuple[Rule, ...]
    priorities: tuple[Rule, ...]
    conventions: Conventions
    # If this is a part of a program, the relations of the whole.
    whole: frozenset[Relation] = frozenset()

    @cached_property
    def places(self) -> dict[Relation, Place | None]:
        """Every relation that the user wrote, with where it first appears."""
        source, found = self.source, {}
        written = [
            i
            for r in (*source.rules, *source.declarations.priorities)
            for i in (r.head, *items(*r.body))
        ]
        declared = [*source.declarations.inputs, *source.declarations.optional]
        declared = [item for item in declared if item.relation not in self._initial_places]
        declared += [initial.pattern for initial in source.declarations.initial]
        for item in reversed((*written, *(fact.item for fact in source.facts), *declared)):
            found[item.relation] = item.place
        return dict(reversed(found.items()))

    @cached_property
    def _initial_places(self) -> dict[Relation, Place | None]:
        written = [i for r in self.source.initial_rules for i in (r.head, *items(*r.body))]
        written += [initial.source for initial in self.source.declarations.initial]
        return {item.relation: item.place for item in reversed(written)}

    @cached_property
    def mentioned(self) -> dict[Relation, Place | None]:
        """`places`, and the relations that only `:- initial` needs."""
        return {**dict.fromkeys(self.whole), **self._initial_places, **self.places}

    @cached_property
    def aggregators(self) -> dict[Relation, str]:
        """The relations that are computed: those with rules, or facts that must be combined."""
        found: dict[Relation, str] = {}
        for fact in self.source.facts:
            relation, aggregator = fact.item.relation, fact.aggregator
            if aggregator and found.get(relation, "=") == "=":
                found[relation] = aggregator
        plain = ("+=",) if self.semiring.numeric else ("+=", "=")
        combined = {relation: each for relation, each in found.items() if each not in plain}
        return {**combined, **{rule.head.relation: rule.aggregator for rule in self.source.rules}}

    @property
    def required(self) -> set[Relation]:
        """The relations that only a table can supply."""
        optional = self.source.declarations.optional
        supplied = {item.relation for item in (*optional, *(f.item for f in self.source.facts))}
        supplied |= {initial.pattern.relation for initial in self.source.declarations.initial}
        return self.places.keys() - self.aggregators.keys() - supplied

    def again(self, source: Source, semiring: Semiring) -> Checked:
        """Other rules, or another semiring, with the same functions and conventions."""
        functions = {name: function.call for name, function in self.functions.items()}
        return check(source, semiring, functions, self.conventions)

    def with_facts(self, facts: Sequence[Fact]) -> Checked:
        raise_all([p for fact in facts for p in self.unmentioned(fact.item)])
        source = replace(self.source, facts=[*self.source.facts, *facts])
        rules = [*source.rules, *source.initial_rules]
        raise_all(list(safety.mixed_aggregators(rules, source.facts)))
        return replace(self, source=source)

    def unmentioned(self, item: Item) -> Iterator[Problem]:
        if item.relation not in self.mentioned:
            yield from self.unknown(item)

    def unknown(self, item: Item) -> Iterator[Problem]:
        if item.relation in self.mentioned.keys() - self.places.keys():
            message = f"{item.relation} serves only to make initial tables, and is not kept"
            yield Problem(message, item.place, "declare it an output to keep it")
        elif item.relation not in self.places:
            name = near_miss(item.name, [relation.name for relation in self.places])
            guesses = [str(relation) for relation in self.places if relation.name == name]
            known = ", ".join(map(str, list(self.places)[:30])) or "none"
            hint = (
                f"did you mean {' or '.join(guesses)}?" if guesses else f"its relations are {known}"
            )
            yield Problem(f"the program has no relation {item.relation}", item.place, hint)


def check(
    source: Source,
    semiring: Semiring,
    functions: Mapping[str, Callable[..., Any]],
    conventions: Conventions,
) -> Checked:
    source = _initial_rules_apart(source)
    declarations = source.declarations
    written = [*source.rules, *declarations.priorities]
    problems = [problem for rule in written for problem in safety.misplaced_values(rule, semiring)]
    problems += safety.mixed_aggregators(source.rules, source.facts)
    problems += safety.negation_in_cycles(source.rules)
    names = Names(written)
    rules, priorities = flatten(source.rules, names), flatten(declarations.priorities, names)
    problems += [
        problem for rule in (*rules, *priorities) for problem in safety.unbound_variables(rule)
    ]
    rules += [
        rule for rule in priorities if is_helper(rule.head.relation) and rule.aggregator == ":-"
    ]
    priorities = [_in_semiring(rule, semiring) for rule in priorities if rule.aggregator != ":-"]

    typed = {name: _function(name, call) for name, call in functions.items()}
    checked = Checked(source, semiring, typed, tuple(rules), tuple(priorities), conventions)
    problems += [p for item in declarations.types.values() for p in checked.unmentioned(item)]
    problems += [
        Problem(f"{item.relation} has rules, so it is no input", item.place)
        for item in (initial.pattern for initial in declarations.initial)
        if item.relation in {rule.head.relation for rule in source.rules}
    ]
    patterns = [*declarations.outputs, *declarations.transient]
    patterns += [prune.pattern for prune in declarations.prunes]
    patterns += [shape.pattern for shape in declarations.shapes]
    patterns += [learned.pattern for learned in declarations.learned]
    problems += [problem for pattern in patterns for problem in checked.unknown(pattern)]
    for item in (
        *(p.pattern for p in declarations.prunes),
        *(p.head for p in declarations.priorities),
    ):
        if item.relation in checked.places and item.relation not in checked.aggregators:
            problems.append(
                Problem(f"{item.relation} has no rules, so this has no effect", item.place)
            )
    for prune in declarations.prunes:
        algebra = semiring.algebra(checked.aggregators.get(prune.pattern.relation, "+="))
        is_counted = algebra.cycles is Cycles.COUNT and prune.method == "within"
        if is_counted or (algebra is TRUTH and prune.method != "beam"):
            message = (
                f"{prune.method} cannot be applied to {'counts' if is_counted else 'truth values'}"
            )
            problems.append(Problem(message, prune.pattern.place))
    problems += [
        Problem(f"{relation} has a $ in its name, which is kept for the compiler's own", place)
        for relation, place in checked.places.items()
        if RESERVED in relation.name
    ]
    raise_all(sorted(problems, key=lambda p: (p.place.file, p.place.line) if p.place else ("", 0)))
    return checked


def _initial_rules_apart(source: Source) -> Source:
    """They are computed under `real`, and only if needed, whatever the program's semiring."""
    declarations = source.declarations
    if not declarations.initial:
        return source
    rules = [*source.rules, *source.initial_rules]
    graph = dependencies((*rules, *declarations.priorities))
    behind = reachable(graph, [initial.source.relation for initial in declarations.initial])
    named = [*declarations.outputs, *(initial.pattern for initial in declarations.initial)]
    roots = {*(graph.keys() - behind), *(item.relation for item in named), GOAL}
    apart = behind - reachable(graph, roots)
    return replace(
        source,
        rules=[rule for rule in rules if rule.head.relation not in apart],
        initial_rules=[rule for rule in rules if rule.head.relation in apart],
    )


def _in_semiring(priority: Rule, semiring: Semiring) -> Rule:
    """A product of costs can only be meant as the semiring's, which is their sum."""
    costs = tuple(factor for factor in priority.factors if items(factor))
    if semiring.unit_weight or len(costs) < 2:
        return priority
    return priority.derive(body=[Op("+", costs), *(p for p in priority.body if p not in costs)])


def _function(name: str, call: Callable[..., Any]) -> Function:
    """A return annotation lets the results be held in a narrower column."""
    if not callable(call):
        raise DynaError(f"the function {name} cannot be called: it is a {type(call).__name__}")
    try:
        returned = typing.get_type_hints(call).get("return")
    except (NameError, TypeError):
        returned = None
    kind = _RETURN_KINDS.get(returned) if isinstance(returned, type) else None
    return Function(call, kind) if kind else Function(call)


def with_agenda(checked: Checked, settings: Settings) -> Settings:
    """The file's agenda, unless one was asked for. Priorities and search need one."""
    needs_one = settings.search or checked.priorities
    agenda = (
        settings.agenda or checked.source.declarations.agenda or ("size" if needs_one else None)
    )
    if settings.search and agenda != "size":
        raise DynaError(f"search takes the best update first, so it cannot use the agenda {agenda}")
    return replace(settings, agenda=agenda)
