"""A program that has passed every check that needs no data."""

from __future__ import annotations

import typing
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from dynasql.analysis import safety
from dynasql.analysis.dependency_graphs import reachable
from dynasql.analysis.kinds import Kind
from dynasql.analysis.ruleset import Function, Names, dependencies, is_helper
from dynasql.conventions import Conventions
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Place, Problem, near_miss, raise_all
from dynasql.inference.declaration_checks import misfits
from dynasql.lowering.facts import facts_rule, input_of, value_inputs, values_rule
from dynasql.lowering.keys import key_of
from dynasql.lowering.stages import modes_of, written_out
from dynasql.lowering.value_functions import CONTAINS, ELEMENT, FUNCTIONS, LEAST_OF, SIZE
from dynasql.semirings.semiring import Semiring
from dynasql.syntax.names import DERIVED_AGGREGATORS, LEAST, VALUE_AGGREGATORS, is_built_in
from dynasql.syntax.roles import KEY
from dynasql.syntax.source import Fact, Source
from dynasql.syntax.terms import functor_of
from dynasql.syntax.tree import Call, Const, Item, Node, Op, Relation, Rule, items, rewrite, walk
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
    # The inputs that give values which need not be numbers, each with the relation that it serves.
    valued: Mapping[Relation, Relation] = field(default_factory=dict)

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
            if not is_helper(item.relation):
                found[item.relation] = item.place
        given = {each: found.get(relation) for each, relation in self.valued.items()}
        return dict(reversed(found.items())) | given

    @property
    def relations(self) -> list[Relation]:
        """Those that a user can name."""
        return [relation for relation in self.places if not is_helper(relation)]

    @cached_property
    def undecided(self) -> dict[Relation, Place | None]:
        """The names whose meaning depends on which tables there are: `round/1`, and `x/0` in
        `round(x)`. They get no input unless they have a table."""
        possible = self.source.possible_tables

        def outside(node: Node) -> Node | None:
            is_possible = isinstance(node, Op | Call) and functor_of(node) in possible
            return Const(0) if is_possible else None

        rules = (*self.source.rules, *self.source.declarations.priorities) if possible else ()
        read = [item for rule in rules for item in items(*rule.body)]
        certain = {i.relation for r in rules for p in r.body for i in items(rewrite(p, outside))}
        certain |= self._supplied | self.aggregators.keys()
        inner = {i.relation: i.place for i in read if i.relation not in certain}
        return {r: place for r, place in inner.items() if not is_helper(r)} | dict(possible)

    @property
    def present(self) -> frozenset[Relation]:
        """The possible tables that the rules are read to have."""
        return frozenset(self.source.possible_tables.keys() - self.source.reader.absent)

    def with_tables(self, tables: Collection[Relation]) -> Checked:
        """A table hides a built-in of its name, and may give a relation values of any kind."""
        present = frozenset(self.source.possible_tables.keys() & tables)
        possible = value_inputs([*self.places, *self.source.possible_tables]).items()
        valued = {**self.valued, **{each: r for each, r in possible if each in tables}}
        present |= self.source.possible_tables.keys() & valued.values()
        if (present, valued) == (self.present, self.valued):
            return self
        if (key := (present, frozenset(valued))) not in self._readings:
            source = self.source.with_tables(present)
            found = _check(source, self.semiring, self.functions, self.conventions, valued)
            self._readings[key] = replace(found, whole=self.whole)
        return self._readings[key]

    @cached_property
    def _readings(self) -> dict[Hashable, Checked]:
        return {}

    def lacking(self, inputs: Collection[Relation]) -> Iterator[Problem]:
        for relation in (self.undecided.keys() & self.places.keys()) - set(inputs):
            if relation not in self.aggregators:
                guess = near_miss(relation.name, {r.name for r in self.places} - {relation.name})
                message = f"{relation} has no rules, no facts and no table"
                yield Problem(
                    message, self.places[relation], f"did you mean {guess}?" * bool(guess)
                )

    @cached_property
    def _initial_places(self) -> dict[Relation, Place | None]:
        written = [i for r in self.source.initial_rules for i in (r.head, *items(*r.body))]
        written += [initial.source for initial in self.source.declarations.initial]
        return {item.relation: item.place for item in reversed(written)}

    @cached_property
    def mentioned(self) -> dict[Relation, Place | None]:
        """`places`, and the relations that only `:- initial` needs."""
        others = {**dict.fromkeys(self.whole), **self._initial_places}
        return {**others, **self.undecided, **self.places}

    @cached_property
    def written_aggregators(self) -> dict[Relation, str]:
        return _aggregators(self.source, self.semiring, self.valued.values())

    @cached_property
    def aggregators(self) -> dict[Relation, str]:
        """The relations that are computed: those with rules, or facts that must be combined."""
        written = self.written_aggregators
        return {r: "=" if each in DERIVED_AGGREGATORS else each for r, each in written.items()}

    @property
    def _supplied(self) -> set[Relation]:
        declarations = self.source.declarations
        found = (*declarations.optional, *(fact.item for fact in self.source.facts))
        found += tuple(initial.pattern for initial in declarations.initial)
        return {item.relation for item in found} | self.valued.keys()

    @property
    def required(self) -> set[Relation]:
        """The relations that only a table can supply."""
        return self.places.keys() - self.aggregators.keys() - self._supplied - self.undecided.keys()

    @property
    def given_functions(self) -> dict[str, Callable[..., Any]]:
        """Those that are not built into the language."""
        return {name: f.call for name, f in self.functions.items() if f != FUNCTIONS.get(name)}

    def again(self, source: Source, semiring: Semiring) -> Checked:
        """Other rules, or another semiring, with the same functions and conventions."""
        return check(source, semiring, self.given_functions, self.conventions)

    def with_facts(self, facts: Sequence[Fact]) -> Checked:
        raise_all([p for fact in facts for p in self.unmentioned(fact.item)])
        source = replace(self.source, facts=[*self.source.facts, *facts])
        rules = [*source.rules, *source.initial_rules]
        raise_all(list(safety.mixed_aggregators(rules, source.facts)))
        named = {fact.item.relation for fact in facts}
        if all(fact.is_plain for fact in facts):
            if named.isdisjoint(source.possible_tables):
                return replace(self, source=source)
            possible = {r: p for r, p in source.possible_tables.items() if r not in named}
            source = replace(source.with_tables(self.present | named), possible_tables=possible)
        return replace(self.again(source, self.semiring), whole=self.whole)

    def unmentioned(self, item: Item) -> Iterator[Problem]:
        if item.relation not in self.mentioned:
            yield from self.unknown(item)

    def unknown(self, item: Item) -> Iterator[Problem]:
        if item.relation.roles == (KEY,):
            if all(rule.head.relation != item.relation for rule in self.rules):
                message = f"no rule of {item.relation.origin} has a key"
                yield Problem(message, item.place, "end a min= or max= rule with  with_key K")
        elif item.relation in self.undecided:
            return
        elif item.relation in self.mentioned.keys() - self.places.keys():
            message = f"{item.relation} serves only to make initial tables, and is not kept"
            yield Problem(message, item.place, "declare it an output to keep it")
        elif item.relation not in self.places:
            name = near_miss(item.name, [relation.name for relation in self.places])
            guesses = [str(relation) for relation in self.places if relation.name == name]
            known = ", ".join(map(str, self.relations[:30])) or "none"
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
    """Rules that make sense only if a built-in's name is a table's wait to see if there is one."""
    source = _initial_rules_apart(source)
    typed = {r.name: FUNCTIONS[r.name] for r in source.possible_tables if r.name in FUNCTIONS}
    if any(relation.name == "member" for relation in source.possible_tables):
        typed |= {name: FUNCTIONS[name] for name in (SIZE, ELEMENT, CONTAINS)}
    typed |= {name: _function(name, call) for name, call in functions.items()}
    valued = {input_of(f): f.item.relation for f in source.facts if f.value}
    try:
        return _check(source, semiring, typed, conventions, valued)
    except DynaError as error:
        if built_in := [relation for relation in source.possible_tables if is_built_in(*relation)]:
            with suppress(DynaError):
                return _check(source.with_tables(built_in), semiring, typed, conventions, valued)
        raise error from None


def _check(
    source: Source,
    semiring: Semiring,
    functions: Mapping[str, Function],
    conventions: Conventions,
    valued: Mapping[Relation, Relation],
) -> Checked:
    declarations = source.declarations
    problems = list(safety.mixed_aggregators(source.rules, source.facts))
    problems += safety.misplaced_keys(source.rules, semiring)
    problems += safety.negation_in_cycles(source.rules)
    names = Names([*source.rules, *declarations.priorities])
    written = [*source.rules, *_rules_for_facts(source, semiring, valued)]
    if problems:
        written = [r for r in written if r.aggregator not in DERIVED_AGGREGATORS and not key_of(r)]
    written = written_out(written, source, names)
    for rule in (*written, *declarations.priorities):
        problems += safety.misplaced_values(rule, semiring)
    rules = flatten(written, names)
    problems += safety.idle_head_variables(rules)
    priorities = flatten(declarations.priorities, names)
    problems += [problem for rule in priorities for problem in safety.unbound_variables(rule)]
    rules += [
        rule for rule in priorities if is_helper(rule.head.relation) and rule.aggregator == ":-"
    ]
    priorities = [_in_semiring(rule, semiring) for rule in priorities if rule.aggregator != ":-"]
    problems += modes_of(tuple(rules)).impossible_calls(priorities)

    called = {node.name for rule in rules for node in walk(*rule.body) if isinstance(node, Call)}
    called |= {LEAST_OF for rule in rules if rule.aggregator == LEAST}
    own = {name: FUNCTIONS[name] for name in sorted(called & FUNCTIONS.keys() - functions.keys())}
    parts = (tuple(rules), tuple(priorities), conventions)
    checked = Checked(source, semiring, {**functions, **own}, *parts, valued=valued)
    problems = list(dict.fromkeys([*problems, *misfits(checked)]))
    raise_all(sorted(problems, key=lambda p: (p.place.file, p.place.line) if p.place else ("", 0)))
    return checked


def _aggregators(
    source: Source, semiring: Semiring, valued: Collection[Relation]
) -> dict[Relation, str]:
    found: dict[Relation, str] = {}
    for fact in source.facts:
        relation, aggregator = fact.item.relation, fact.aggregator
        if aggregator and found.get(relation, "=") == "=":
            found[relation] = aggregator
    plain = ("+=",) if semiring.numeric else ("+=", "=")
    combined = {relation: each for relation, each in found.items() if each not in plain}
    ruled = {rule.head.relation: rule.aggregator for rule in source.rules}
    return {**dict.fromkeys(sorted(valued), "="), **combined, **ruled}


def _rules_for_facts(
    source: Source, semiring: Semiring, valued: Mapping[Relation, Relation]
) -> Iterator[Rule]:
    """Those that must be written out with the other rules of their relation. They are dropped if
    there turn out to be no facts, and those of other relations are added only then."""
    places = {fact.item.relation: fact.item.place for fact in reversed(source.facts)}
    places |= {rule.head.relation: rule.place for rule in reversed(source.rules)}
    special = {rule.head.relation for rule in source.rules if key_of(rule)}
    special |= source.reader.evaluated.keys()
    for relation, aggregator in _aggregators(source, semiring, valued.values()).items():
        place = places.get(relation)
        if aggregator in ("&=", "argmax=", "argmin="):
            continue
        if aggregator in DERIVED_AGGREGATORS or relation in special:
            yield facts_rule(relation, aggregator, place)
        for given in (each for each, served in valued.items() if served == relation):
            if aggregator not in VALUE_AGGREGATORS:
                message = f"{relation} has {aggregator}, so its facts must be numbers"
                raise DynaError(message, place, "text and terms need =, :=, set= or bag=")
            yield values_rule(given, aggregator, place)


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
