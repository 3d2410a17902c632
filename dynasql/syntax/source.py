"""A whole program as it was written: its rules, facts and declarations."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dynasql.errors import DynaError, Place, Problem, raise_all
from dynasql.syntax.declarations import Declarations, pattern_or_signature, word
from dynasql.syntax.full_stops import closed
from dynasql.syntax.names import DERIVED_AGGREGATORS, VALUE_AGGREGATORS
from dynasql.syntax.parser import RULE_FORM, Clause, Statement, parse
from dynasql.syntax.reading import Reader
from dynasql.syntax.roles import KEY
from dynasql.syntax.terms import functor_of, is_number, is_operator, pattern, term
from dynasql.syntax.tree import (
    Compound,
    Const,
    Item,
    ListTerm,
    Node,
    Op,
    Relation,
    Rule,
    Var,
    companion,
    rewrite,
    variables,
    walk,
)
from dynasql.syntax.vocabulary import reader_for

ReadFile = Callable[[Path], str]

_NEEDING_RULES = ("&=", "argmax=", "argmin=")
_NAME = r"""(?:\w+|"[^"]*"|'[^']*')"""
_TABLE_QUERY = re.compile(rf"\s*{_NAME}(?:(?:\.{_NAME})+\s*\(|\s*\(\s*{_NAME}\s*:(?![-=]))")


@dataclass(frozen=True)
class Fact:
    """A ground item with a number, with None for the semiring's one, or with another `value`."""

    item: Item
    aggregator: str | None
    weight: float | None
    value: Node | None = None
    # Whether that value is `true` or `false`, and no text.
    is_truth: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether it can be added to a chart as a row, whatever facts came before it."""
        return self.value is None and self.aggregator not in DERIVED_AGGREGATORS


@dataclass
class Source:
    rules: list[Rule] = field(default_factory=list)
    facts: list[Fact] = field(default_factory=list)
    declarations: Declarations = field(default_factory=Declarations)
    # The text of each file that was read, the program's own first.
    texts: dict[str, str] = field(default_factory=dict)
    # Rules that serve only `:- initial`, once they have been set apart from the others.
    initial_rules: list[Rule] = field(default_factory=list)
    reader: Reader = field(default_factory=lambda: Reader((), ()))
    # The relations that a table would make of names that are otherwise built-ins or terms.
    possible_tables: Mapping[Relation, Place | None] = field(default_factory=dict)
    # Each rule that has such a name, with the clause that it was read from.
    clauses: Mapping[Rule, Clause] = field(default_factory=dict)

    def with_tables(self, tables: Collection[Relation]) -> Source:
        """Read again, where these possible tables exist and the others do not."""
        reader = replace(self.reader, absent=self.possible_tables.keys() - set(tables))
        clauses: dict[Rule, Clause] = {}

        def again(rules: list[Rule]) -> list[Rule]:
            found, read = [], set()
            for rule in rules:
                clause = self.clauses.get(rule)
                if clause is None:
                    found.append(rule)
                elif rule.place not in read:
                    read.add(rule.place)
                    found += (new := _rules(replace(clause, head=_placed(clause, rule)), reader))
                    clauses.update(dict.fromkeys(new, clause))
            return found

        rules, initial = again(self.rules), again(self.initial_rules)
        return replace(self, rules=rules, initial_rules=initial, reader=reader, clauses=clauses)


def _placed(clause: Clause, rule: Rule) -> Item:
    """Equal rules share a clause, but each has its own place."""
    return replace(clause.head, place=rule.place)


def read_program(text: str, file: str, functions: Collection[str], read_file: ReadFile) -> Source:
    """Raises every problem in the text, and in the files that it includes, at once."""
    problems: list[Problem] = []
    texts = {file: text}

    def read_and_keep(path: Path) -> str:
        return texts.setdefault(path.as_posix(), read_file(path))

    statements = list(_with_includes(text, file, read_and_keep, {Path(file).absolute()}, problems))
    raise_all(problems)
    reader = reader_for(statements, functions)
    try:
        return _source(statements, reader, reader.absent, texts)
    except DynaError as error:
        if not reader.absent:
            raise
        with suppress(DynaError):
            return _source(statements, replace(reader, absent=()), reader.absent, texts)
        raise error from None


def _source(
    statements: Sequence[Statement],
    reader: Reader,
    possible: Collection[Relation],
    texts: dict[str, str],
) -> Source:
    places: dict[Relation, Place | None] = {}
    clauses: dict[Rule, Clause] = {}
    source = Source(texts=texts, reader=reader, possible_tables=places, clauses=clauses)
    problems: list[Problem] = []
    # Under `:=` the order matters, so only the facts after a relation's last rule are data.
    last_rules = {
        clause.head.relation: n
        for n, clause in enumerate(statements)
        if isinstance(clause, Clause) and clause.aggregator == ":=" and not _may_be_fact(clause)
    }
    for n, statement in enumerate(statements):
        try:
            if isinstance(statement, Compound):
                source.declarations.add(statement, replace(reader, absent=()))
            elif n > last_rules.get(statement.head.relation, -1) and (fact := as_fact(statement)):
                source.facts.append(fact)
            else:
                source.rules += (rules := _rules(statement, reader))
                for node in walk(*statement.body, *statement.guards) if possible else ():
                    if isinstance(node, Compound) and functor_of(node) in possible:
                        places.setdefault(functor_of(node), node.place)
                        clauses.update(dict.fromkeys(rules, statement))
        except DynaError as error:
            problems.extend(error.problems)
    raise_all(problems)
    return source


def _may_be_fact(clause: Clause) -> bool:
    """Whether it may be a fact. Reading it reports its errors."""
    with suppress(DynaError):
        return as_fact(clause) is not None
    return False


def read_facts(text: str, file: str) -> list[Fact]:
    facts, problems = [], []
    for statement in parse(closed(text), file):
        if isinstance(statement, Clause) and (fact := as_given_fact(statement)):
            facts.append(fact)
        else:
            place = statement.head.place if isinstance(statement, Clause) else statement.place
            hint = "a fact has no variables, as in  edge(a,b) += 0.5."
            if isinstance(statement, Clause) and statement.body and not variables(statement.head):
                hint = 'its value is a number, "text" in quotes, &term, a list, or := true or false'
            problems.append(Problem("this is not a fact", place, hint))
    raise_all(problems)
    return facts


def read_query(text: str) -> Item:
    """Read `path(a,X)` or `path/2`."""
    name, slash, arity = text.strip().rpartition("/")
    if slash and name.isidentifier() and arity.isascii() and arity.isdigit() and len(arity) < 4:
        return pattern_or_signature(Op("/", (Const(name), Const(int(arity)))))
    if keyed := re.fullmatch(r"\s*\$key\s*\((.*)\)\s*\.?\s*", text, re.DOTALL):
        return companion(read_query(keyed[1]), KEY)
    if _TABLE_QUERY.match(text):
        hint = "query the head of a rule that reads it, such as  buyer(C) :- orders(customer: C)."
        raise DynaError("a query cannot name a table's schema or columns", hint=hint)
    statements = _query_statements(text)
    if len(statements) != 1 or not isinstance(statements[0], Clause) or statements[0].aggregator:
        raise DynaError(f"the query {text!r} is not one item", hint="such as  path(a,X)")
    return pattern(statements[0].head)


def _query_statements(text: str) -> list[Statement]:
    try:
        return parse(closed(text), "query")
    except DynaError as error:
        if error.hint != RULE_FORM:
            raise
        hint = "a query is one item, such as  path(a,X)  or  $key(path(a,X))"
        raise DynaError(error.message, error.problems[0].place, hint) from None


def read_term(text: str) -> Any:
    """A table's cell as a term. There are no variables in data, so `S/NP` is made of two names."""
    if not any(mark in text for mark in "()[]/\\") or len(text) == 1:
        return text
    statements = parse(f"cell({text}\n).", "the cell")
    head = (
        statements[0].head if len(statements) == 1 and isinstance(statements[0], Clause) else None
    )
    if head and len(head.args) == 1:
        named = rewrite(head.args[0], lambda n: Const(n.name) if isinstance(n, Var) else None)
        if isinstance(found := term(named), Const):
            return found.value
    raise DynaError("it is not one ground term")


def _with_includes(
    text: str, file: str, read_file: ReadFile, seen: set[Path], problems: list[Problem]
) -> Iterator[Statement]:
    """A file is read once, however often it is included."""
    for statement in parse(text, file):
        if not (isinstance(statement, Compound) and statement.name == "include"):
            yield statement
            continue
        for argument in statement.args:
            try:
                path = Path(file).parent / word(argument)
                if path.resolve() not in {known.resolve() for known in seen}:
                    seen.add(path)
                    yield from _with_includes(read_file(path), str(path), read_file, seen, problems)
            except DynaError as error:
                problems.extend(
                    problem
                    if problem.place and problem.place.line
                    else Problem(problem.message, argument.place, problem.hint)
                    for problem in error.problems
                )
            except (OSError, ValueError) as error:
                problems.append(Problem(f"cannot include this file: {error}", argument.place))


def as_fact(clause: Clause) -> Fact | None:
    if clause.guards or clause.key or len(clause.body) > 1:
        return None
    aggregator = ":-" if clause.aggregator == "|=" else clause.aggregator
    weight = value = None
    body = clause.body[0] if clause.body else Compound("true")
    if isinstance(body, Const) and is_number(body) and aggregator not in _NEEDING_RULES:
        weight = float(body.value)
    elif aggregator in VALUE_AGGREGATORS and _is_literal(body):
        value = term(body)
    elif body != Compound("true") or aggregator in DERIVED_AGGREGATORS:
        return None
    item = pattern(clause.head)
    if not all(isinstance(arg, Const) for arg in item.args):
        return None
    return Fact(item, aggregator, weight, value)


def as_given_fact(clause: Clause) -> Fact | None:
    """Outside a program, where `true` and `false` can name no relation, `p := false` is one too."""
    if clause.aggregator == ":=" and clause.body in ((Compound("true"),), (Compound("false"),)):
        fact = as_fact(replace(clause, body=(term(clause.body[0]),)))
        return fact and replace(fact, is_truth=True)
    return as_fact(clause)


def _is_literal(node: Node) -> bool:
    """Whether it is a value whatever the program's relations are."""
    if isinstance(node, ListTerm):
        return all(map(_is_literal, node.args))
    return isinstance(node, Const) or (is_operator(node, "&") and isinstance(term(node), Const))


def _rules(clause: Clause, reader: Reader) -> list[Rule]:
    """`|=` is another spelling of `:-`."""
    rules = reader.rules(clause)
    return [replace(r, aggregator=":-") for r in rules] if clause.aggregator == "|=" else rules
