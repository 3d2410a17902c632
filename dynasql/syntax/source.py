"""A whole program as it was written: its rules, facts and declarations."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dynasql.errors import DynaError, Problem, raise_all
from dynasql.syntax.declarations import Declarations, pattern_or_signature, word
from dynasql.syntax.names import TEXT_FUNCTION_NAMES
from dynasql.syntax.parser import Clause, Statement, parse
from dynasql.syntax.reading import BOOLEAN_AGGREGATORS, Reader, may_be_text, pattern, term
from dynasql.syntax.statements import closed
from dynasql.syntax.tree import (
    Branch,
    Compound,
    Const,
    Item,
    Node,
    Op,
    Relation,
    Rule,
    Var,
    rewrite,
)

ReadFile = Callable[[Path], str]


@dataclass(frozen=True)
class Fact:
    """A ground item with a number, or with None for the semiring's one."""

    item: Item
    aggregator: str | None
    weight: float | None


@dataclass
class Source:
    rules: list[Rule] = field(default_factory=list)
    facts: list[Fact] = field(default_factory=list)
    declarations: Declarations = field(default_factory=Declarations)
    # The text of each file that was read, the program's own first.
    texts: dict[str, str] = field(default_factory=dict)
    # Rules that serve only `:- initial`, once they have been set apart from the others.
    initial_rules: list[Rule] = field(default_factory=list)


def read_program(text: str, file: str, functions: Collection[str], read_file: ReadFile) -> Source:
    """Raises every problem in the text, and in the files that it includes, at once."""
    problems: list[Problem] = []
    texts = {file: text}

    def read_and_keep(path: Path) -> str:
        return texts.setdefault(path.as_posix(), read_file(path))

    statements = list(_with_includes(text, file, read_and_keep, {Path(file).absolute()}, problems))
    raise_all(problems)
    clauses = [statement for statement in statements if isinstance(statement, Clause)]
    defined = {clause.head.relation for clause in clauses}
    reader = Reader(defined, functions)
    used = {r for clause in clauses for r in _plain_factors(clause, reader)}
    for statement in statements:
        if isinstance(statement, Compound) and statement.name in ("input", "optional"):
            with suppress(DynaError):
                used.update(pattern_or_signature(arg).relation for arg in statement.args)
    reader = Reader(defined | used, functions)
    source = Source(texts=texts)
    for statement in statements:
        try:
            if isinstance(statement, Compound):
                source.declarations.add(statement, reader)
            elif fact := as_fact(statement):
                source.facts.append(fact)
            else:
                source.rules.extend(_plain(rule) for rule in reader.rules(statement))
        except DynaError as error:
            problems.extend(error.problems)
    raise_all(problems)
    return source


def read_facts(text: str, file: str) -> list[Fact]:
    facts, problems = [], []
    for statement in parse(closed(text), file):
        if isinstance(statement, Clause) and (fact := as_fact(statement)):
            facts.append(fact)
        else:
            place = statement.head.place if isinstance(statement, Clause) else statement.place
            hint = "a fact has no variables, as in  edge(a,b) += 0.5."
            problems.append(Problem("this is not a fact", place, hint))
    raise_all(problems)
    return facts


def read_query(text: str) -> Item:
    """Read `path(a,X)` or `path/2`."""
    name, slash, arity = text.strip().rpartition("/")
    if slash and name.isidentifier() and arity.isascii() and arity.isdigit() and len(arity) < 4:
        return pattern_or_signature(Op("/", (Const(name), Const(int(arity)))))
    statements = parse(closed(text), "query")
    if len(statements) != 1 or not isinstance(statements[0], Clause) or statements[0].aggregator:
        raise DynaError(f"the query {text!r} is not one item", hint="such as  path(a,X)")
    return pattern(statements[0].head)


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


def _plain_factors(clause: Clause, reader: Reader) -> Iterator[Relation]:
    """The relations that a clause shows to exist, by using them where only an item can stand."""
    stack: list[Node] = [*clause.body, *clause.guards]
    while stack:
        node = stack.pop()
        if isinstance(node, Compound):
            if not reader.is_call(node) and node.name not in ("true", "false"):
                yield Relation(node.name, len(node.args))
        elif isinstance(node, Op):
            stack.extend(node.args)
        elif isinstance(node, Branch) and node.name in ("<", ">", "<=", ">="):
            stack.extend(a for a, b in (node.args, node.args[::-1]) if not may_be_text(a, b))
        elif isinstance(node, Branch) and node.name == "is":
            inner = Reader(reader.relations, {*reader.functions, *TEXT_FUNCTION_NAMES})
            yield from _plain_factors(replace(clause, body=node.args[1:], guards=()), inner)


def as_fact(clause: Clause) -> Fact | None:
    if clause.guards or len(clause.body) > 1:
        return None
    weight = None
    if clause.body and clause.body[0] != Compound("true"):
        number = clause.body[0]
        if not (isinstance(number, Const) and isinstance(number.value, int | float)):
            return None
        weight = float(number.value)
    item = pattern(clause.head)
    if not all(isinstance(arg, Const) for arg in item.args):
        return None
    return Fact(item, ":-" if clause.aggregator == "|=" else clause.aggregator, weight)


def _plain(rule: Rule) -> Rule:
    """`|=` is another spelling of `:-`."""
    if rule.aggregator in BOOLEAN_AGGREGATORS:
        return Rule(rule.head, ":-", rule.body, rule.place)
    return rule
