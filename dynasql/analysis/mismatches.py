"""Rules that do not fit their data: type errors, and readings that are probably not meant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from dynasql.analysis.kinds import DECLARED_KINDS, Kind, kind_of_value
from dynasql.analysis.ruleset import Ruleset, is_helper
from dynasql.analysis.types import ORDERINGS, Types, numeric_variables
from dynasql.errors import Problem
from dynasql.syntax.declarations import word
from dynasql.syntax.named_columns import NamedColumns
from dynasql.syntax.names import INFINITY
from dynasql.syntax.origins import holds_value
from dynasql.syntax.printer import show
from dynasql.syntax.roles import WANTED
from dynasql.syntax.tree import Call, Const, Item, Match, Node, Op, Relation, Rule, Test, Var, items

_RETYPE = "cast the column, or declare how to read it, as in  :- type(edge(text, text))."


_CAST = "dates count as text; make the column a number in a view, or in  --table 'NAME=SELECT ...'"


def type_errors(ruleset: Ruleset, types: Types, declared: Mapping[Relation, Item]) -> list[Problem]:
    problems = [problem for rule in ruleset.rules for problem in _rule_errors(rule, types)]
    for relation, declaration in declared.items():
        found = types.relations.get(relation, ())
        for position, (kind, name) in enumerate(zip(found, declaration.args, strict=False)):
            if not kind.within(DECLARED_KINDS[word(name)]):
                message = f"{_position(relation, position)} holds {kind.describe()}"
                problems.append(Problem(f"{message}, but is declared {word(name)}", name.place))
    for rule in ruleset.rules:
        problems.extend(_opaque_values(rule, ruleset))
    return problems


def idle_constants(ruleset: Ruleset, types: Types) -> Iterator[Problem]:
    """Numbers and terms that meet only text, and text that meets only numbers."""
    for rule in ruleset.rules:
        patterns = {p.args[0]: p for p in rule.body if isinstance(p, Match) and not p.builds}
        for item in items(*rule.body):
            for position, kind in enumerate(types.relations.get(item.relation, ())):
                arg = item.args[position]
                if arg in patterns and not kind & Kind.COMPOUND:
                    yield Problem(
                        f"this never matches: {_position(item.relation, position)}"
                        f" holds only {kind.describe()}",
                        patterns[arg].place,
                        "to read a table's text as terms, declare  :- type(lexicon(text, term))."
                        if kind == Kind.TEXT
                        else "in an argument, / makes a term and // divides",
                    )
                if isinstance(arg, Const) and _clash(kind, kind_of_value(arg.value)):
                    yield Problem(
                        f"this never matches: {_position(item.relation, position)}"
                        f" holds only {kind.describe()}",
                        arg.place,
                        '3 is a number and "3" is text',
                    )


def repeats_read_singly(ruleset: Ruleset) -> Iterator[Problem]:
    """Repeated facts are separate instances. Where that differs from reading their total, and the
    rule is not one that picks among instances, the total is probably what was meant."""
    for rule in ruleset.rules:
        if rule.aggregator in ("min=", "max=", "*=") or is_helper(rule.head.relation):
            continue
        linear = _linear_items(Op("*", rule.factors)) if rule.aggregator == "+=" else []
        for item in items(*rule.factors, *(part for part in rule.body if isinstance(part, Test))):
            is_tested = any(item in items(part) for part in rule.body if isinstance(part, Test))
            facts = ruleset.inputs.get(item.relation)
            if (
                facts
                and (is_tested or item not in linear)
                and not is_helper(item.relation)
                and not facts.unique
            ):
                message = (
                    f"{item.relation} has repeated facts,"
                    " and this rule reads each one, not their total"
                )
                hint = f"for the total, add a rule such as  total_{show(item)} += {show(item)}."
                yield Problem(message, item.place, hint)


def _linear_items(node: Node) -> list[Node]:
    if isinstance(node, Op) and node.name in ("*", "neg", "/"):
        return [
            item
            for arg in (node.args[:1] if node.name == "/" else node.args)
            for item in _linear_items(arg)
        ]
    return [node]


def _rule_errors(rule: Rule, types: Types) -> Iterator[Problem]:
    uses: dict[Var, list[tuple[Kind, str, Var]]] = {}
    for item in items(*rule.body):
        for position, kind in enumerate(types.relations.get(item.relation, ())):
            if isinstance(arg := item.args[position], Var):
                uses.setdefault(arg, []).append((kind, _position(item.relation, position), arg))
    for first, *others in uses.values():
        for kind, where, variable in others:
            if _clash(first[0], kind):
                message = (
                    f"{show(variable)} joins {first[0].describe()} ({first[1]})"
                    f" to {kind.describe()} ({where})"
                )
                yield Problem(message, variable.place, _RETYPE)
                break
    for variable in dict.fromkeys(numeric_variables(rule)):
        for kind, where, _ in uses.get(variable, [])[:1]:
            if not kind & Kind.NUMBER and where.startswith("the value"):
                yield Problem(
                    f"a number is expected here, but {where} is {kind.describe()}", variable.place
                )
            elif not kind & Kind.NUMBER:
                message = (
                    f"{show(variable)} is used as a number, but {where} holds {kind.describe()}"
                )
                hint = _RETYPE.replace("text, text", "text, number")
                yield Problem(
                    message, variable.place, _CAST if where.startswith("the column") else hint
                )
    for test in rule.body:
        # An equation with no place is the compiler's, between the parts of two terms.
        if isinstance(test, Test) and test.place:
            yield from _test_errors(test, {v: found[0][0] for v, found in uses.items()})


def _test_errors(test: Test, kinds: Mapping[Var, Kind]) -> Iterator[Problem]:
    left, right = (
        kind_of_value(side.value)
        if isinstance(side, Const)
        else kinds.get(side, Kind.ANY)
        if isinstance(side, Var)
        else Kind.ANY
        for side in test.args
    )
    values = items(*(side for side in test.args if not isinstance(side, Call)))
    if test.name in ORDERINGS and any(
        isinstance(side, Const) and kind_of_value(side.value) & Kind.COMPOUND for side in test.args
    ):
        yield Problem("only numbers and text have an order", test.place)
    elif test.name in ORDERINGS and values and Kind.TEXT in (left, right):
        yield Problem("this orders an item's value, which is a number, against text", test.place)
    elif test.name in ORDERINGS and Const(INFINITY) in test.args and (left | right) & Kind.NUMBER:
        return
    elif _clash(left, right):
        yield Problem(
            f"this compares {left.describe()} with {right.describe()}", test.place, _RETYPE
        )
    elif test.name in ORDERINGS and not all(k & (Kind.NUMBER | Kind.TEXT) for k in (left, right)):
        yield Problem("only numbers and text have an order", test.place)


def _opaque_values(rule: Rule, ruleset: Ruleset) -> Iterator[Problem]:
    """Values that are tuples cannot be read as numbers."""
    if ruleset.semiring.algebra().form.to_number is not None:
        return
    as_numbers = [part for part in rule.body if isinstance(part, Test)]
    for item in items(*as_numbers, *(rule.factors if rule.aggregator != "+=" else ())):
        known = item.relation in ruleset.rules_for or item.relation in ruleset.inputs
        if known and ruleset.aggregator(item.relation) == "+=":
            name = ruleset.semiring.name
            yield Problem(f"a value of the semiring {name} is not a number", item.place)


def _clash(one: Kind, other: Kind) -> bool:
    return (one == Kind.TEXT and other.within(Kind.NUMBER)) or (
        other == Kind.TEXT and one.within(Kind.NUMBER)
    )


def _position(relation: Relation, position: int) -> str:
    if holds_value(relation):
        relation = Relation(relation.origin.name, relation.arity - 1)
        if position == relation.arity:
            return f"the value of {relation}"
    if isinstance(name := relation.name, NamedColumns) and position < len(name.columns):
        return f"the column {name.columns[position]} of {name.table}"
    if WANTED in relation.roles:
        return f"an argument given to {relation.origin.name}"
    return f"argument {position + 1} of {relation.origin}"
