"""What the names of a program stand for, as its clauses together show."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from dynasql.errors import DynaError, near_miss
from dynasql.syntax.declarations import pattern_or_signature
from dynasql.syntax.function_arguments import evaluated_arguments
from dynasql.syntax.named_columns import NamedColumns
from dynasql.syntax.names import (
    FUNCTION_NAMES,
    TEXT_FUNCTION_NAMES,
    VALUE_AGGREGATORS,
    is_built_in,
    is_fixed,
)
from dynasql.syntax.parser import Clause, Statement
from dynasql.syntax.reading import BOOLEAN_AGGREGATORS, Reader
from dynasql.syntax.terms import functor_of, may_be_text, ungrouped
from dynasql.syntax.tree import Branch, Compound, Node, Op, Relation, Var, variables, walk

# Their patterns name relations, so the names in them are no built-ins.
_NAMING_DECLARATIONS = ("input", "optional", "learn", "initial", "type", "output")


def reader_for(statements: Sequence[Statement], functions: Collection[str]) -> Reader:
    """It takes each name that could be a table, a built-in or a term to be no table."""
    clauses = [statement for statement in statements if isinstance(statement, Clause)]
    defined = {clause.head.relation for clause in clauses}
    reader = Reader(defined, functions)
    uses = [(clause, set(_plain_factors(clause, reader))) for clause in clauses]
    used = {relation for _, found in uses for relation in found}
    declared = set(_declared(statements, ("input", "optional")))
    named = {*defined, *_declared(statements, _NAMING_DECLARATIONS)}
    reader = Reader(defined | used | declared, functions)

    written = (n for c in clauses for n in walk(*c.body, *c.guards) if isinstance(n, Compound))
    built_in = {
        functor
        for functor in map(functor_of, written)
        if is_built_in(*functor) and not is_fixed(*functor) and functor.name not in functions
    }
    as_items = {r for clause, found in uses for r in found if r != _possible_term(clause, defined)}
    known = {relation.name for relation in (*named, *as_items)} | FUNCTION_NAMES
    terms = {term for clause in clauses if (term := _possible_term(clause, defined)) in used}
    terms = {term for term in terms - as_items if term and not _is_slip(term, known)}
    absent = frozenset({*built_in, *terms} - named)
    boolean = {c.head.relation for c in clauses if c.aggregator in BOOLEAN_AGGREGATORS}
    reader = replace(reader, absent=absent, defined=defined, boolean=boolean)
    return replace(reader, evaluated=evaluated_arguments(clauses, reader))


def _is_slip(term: Relation, known: Collection[str]) -> bool:
    """Whether a name is too like a relation's or a function's to be taken for a term."""
    others = known if term.arity else set(known) - FUNCTION_NAMES
    return term.name in others or (len(term.name) > 3 and bool(near_miss(term.name, others)))


def _declared(statements: Sequence[Statement], kinds: Collection[str]) -> Iterator[Relation]:
    for statement in statements:
        if isinstance(statement, Compound) and statement.name in kinds:
            is_list = statement.name in ("input", "optional", "output")
            for arg in statement.args if is_list else statement.args[:1]:
                with suppress(DynaError):
                    yield pattern_or_signature(arg).relation


def _possible_term(clause: Clause, defined: Collection[Relation]) -> Relation | None:
    """The functor of a body such as `f(b)`, if something else gives its variables their values."""
    if clause.aggregator not in VALUE_AGGREGATORS or len(clause.body) != 1:
        return None
    body = ungrouped(clause.body[0])
    if not isinstance(body, Compound) or isinstance(body.name, NamedColumns):
        return None
    parts = (arg for arg in clause.head.args if not isinstance(arg, Var))
    read = (n for n in walk(*body.args) if isinstance(n, Compound) and functor_of(n) in defined)
    is_bound = set(variables(body)) <= set(variables(*clause.guards, *parts, *read))
    return functor_of(body) if is_bound else None


def _plain_factors(clause: Clause, reader: Reader) -> Iterator[Relation]:
    """The relations that a clause shows to exist, by using them where only an item can stand."""
    stack: list[Node] = [*clause.body, *clause.guards]
    while stack:
        node = stack.pop()
        if isinstance(node, Compound):
            if not reader.is_call(node) and node.name not in ("true", "false"):
                yield Relation(node.name, len(node.args))
        elif isinstance(node, Op) and node.name != "&":
            stack.extend(node.args)
        elif isinstance(node, Branch) and node.name in ("<", ">", "<=", ">="):
            stack.extend(a for a, b in (node.args, node.args[::-1]) if not may_be_text(a, b))
        elif isinstance(node, Branch) and node.name == "is":
            inner = Reader(reader.relations, {*reader.functions, *TEXT_FUNCTION_NAMES})
            yield from _plain_factors(replace(clause, body=node.args[1:], guards=()), inner)
