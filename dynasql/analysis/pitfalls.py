"""Rules that mean what the manual says, but probably not what their writer meant."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from dynasql.analysis.products import value_tests
from dynasql.analysis.ruleset import Ruleset, is_helper
from dynasql.errors import Problem
from dynasql.syntax.named_columns import NamedColumns
from dynasql.syntax.names import is_built_in
from dynasql.syntax.printer import show
from dynasql.syntax.reading import FALSE
from dynasql.syntax.source import Fact
from dynasql.syntax.terms import functor_of
from dynasql.syntax.tree import (
    Compound,
    Const,
    Has,
    Item,
    Node,
    Relation,
    Rule,
    Test,
    items,
    variables,
    walk,
)
from dynasql.syntax.values import Term


def items_as_arguments(rules: Sequence[Rule], relations: Collection[Relation]) -> Iterator[Problem]:
    """Takes the rules as written. A term that some body matches is surely meant as data."""

    def terms(item: Item) -> list[Compound]:
        data = (arg for arg in item.args if not items(arg))
        return [node for node in walk(*data) if isinstance(node, Compound)]

    def functor(term: Compound) -> Relation:
        return Relation(term.name, len(term.args))

    read = [term for rule in rules for item in items(*rule.body) for term in terms(item)]
    made = [term for rule in rules for term in terms(rule.head)]
    paired = set(map(functor, read)) & set(map(functor, made))
    for term in {functor(each): each for each in reversed((*made, *read))}.values():
        if functor(term) in relations and functor(term) not in paired:
            message = f"in an argument, {show(term)} is a term, and not the value of that item"
            yield Problem(message, term.place, f"for its value, add  ... for V is {show(term)}")


def calls_as_terms(rules: Sequence[Rule], relations: Collection[Relation]) -> Iterator[Problem]:
    """Takes the rules as written. `N == length(S)` and `colour(X) = red` compare terms."""
    in_arguments = {
        functor
        for rule in rules
        for item in (rule.head, *items(*rule.body))
        for functor in map(_functor, walk(*item.args))
    }
    for test in (part for rule in rules for part in rule.body if isinstance(part, Test)):
        for side in test.args:
            functor = _functor(side)
            if (
                functor
                and functor not in in_arguments
                and (functor in relations or is_built_in(*functor))
            ):
                message = f"here {show(side)} is a term, and is not evaluated"
                yield Problem(message, side.place, f"for its value, write  V is {show(side)}")


def _functor(node: Node) -> Relation | None:
    if isinstance(node, Const) and isinstance(node.value, Term):
        return Relation(node.value.functor, len(node.value.args))
    return functor_of(node) if isinstance(node, Compound) else None


def names_as_arguments(rules: Sequence[Rule], facts: Sequence[Fact]) -> Iterator[Problem]:
    """`cost(home)`, where `home = "oslo"`."""
    texts = {fact.item.name for fact in facts if fact.value and not fact.item.args}
    written = [item for rule in rules for item in (rule.head, *items(*rule.body))]
    # A base case, such as `path(start) min= 0`, is a fact.
    heads = {rule.head.relation for rule in rules} if texts else ()
    for item in (*written, *(fact.item for fact in facts if fact.item.relation in heads)):
        for arg in item.args:
            if isinstance(arg, Const) and isinstance(arg.value, str) and arg.value in texts:
                name = show(Item(arg.value))
                message = f"in an argument, {name} is text, and not the value of that item"
                yield Problem(message, arg.place, f"for its value, add  ... for V is {name}")


def null_as_text(rules: Sequence[Rule]) -> Iterator[Problem]:
    for item in (item for rule in rules for item in items(*rule.body)):
        for arg in item.args if isinstance(item.name, NamedColumns) else ():
            if arg == Const("null"):
                hint = "to find the rows with NULL in a column, write  not table(id: I, column: _)"
                yield Problem("null is text here, and does not match NULL", arg.place, hint)


def unknown_functions(rules: Sequence[Rule], absent: Collection[Relation]) -> Iterator[Problem]:
    """`days(T) = coalesce(D,0) for ...` makes a term, as nothing has that name."""
    for value in (factor for rule in rules for factor in rule.factors):
        if isinstance(value, Compound) and functor_of(value) in absent:
            message = (
                f"{functor_of(value)} is not a function or a relation, so this value is a term"
            )
            yield Problem(message, value.place, f"if that is meant, write &{show(value)}")


def false_as_no_value(rules: Sequence[Rule]) -> Iterator[Problem]:
    """Other Dynas give `sold = false.` a truth value."""
    for rule in rules:
        if rule.aggregator == "=" and not rule.factors and rule.body[:1] == (FALSE,):
            message = (
                f"under =, false is a condition that fails, so {show(rule.head)} gets no value"
            )
            yield Problem(message, rule.body[0].place, "for a truth value, write :=")


def baseless_recursions(ruleset: Ruleset) -> Iterator[Problem]:
    for component in filter(ruleset.is_recursive, ruleset.components):
        rules = ruleset.rules_of(component)
        if all(any(item.relation in component for item in rule.positive_items) for rule in rules):
            message = f"{component[0].origin} has no items, as all of its rules are recursive"
            hint = (
                "add a base case; for value iteration,"
                " add a rule with no recursive item in its body"
            )
            yield Problem(message, rules[0].place, hint)


def repeats_counted_once(ruleset: Ruleset) -> Iterator[Problem]:
    """`total += A for sale(C,A)` reads like SQL's sum, but asks only which items exist."""
    for rule in ruleset.rules:
        algebra = ruleset.algebra(rule.head.relation)
        if algebra.idempotent or algebra.single_valued or is_helper(rule.head.relation):
            continue
        valued = variables(*rule.valued_items)
        for item in (part.item for part in rule.body if isinstance(part, Has)):
            facts = ruleset.inputs.get(item.relation)
            if facts and not set(variables(item)) <= set(valued) and not facts.unique:
                message = (
                    f"{item.relation} has repeated rows, and a condition counts each item once"
                )
                hint = f"to count every row, make it a factor:  ... * {show(item)}"
                yield Problem(message, item.place, hint)


def weights_made_true(ruleset: Ruleset, goal: Relation) -> Iterator[Problem]:
    """Other Dynas sum under `:-`."""
    rules = ruleset.rules_for.get(goal, [])
    if not rules or rules[0].aggregator != ":-" or not ruleset.semiring.algebra().is_sum:
        return
    behind = ruleset.needed_for([goal]) & ruleset.inputs.keys()
    has_sums = any(ruleset.aggregator(r) != ":-" for r in ruleset.needed_for([goal]) - behind)
    tests_values = any(value_tests(rule) for rule in ruleset.rules)
    for relation in () if has_sums or tests_values else sorted(behind):
        facts = ruleset.inputs[relation]
        if facts.rows and not facts.is_unweighted and facts.aggregator == "+=":
            message = (
                f":- makes {goal} true or absent, and ignores the weights of {relation.origin}"
            )
            yield Problem(message, rules[0].place, "to add weights up, write += and *")
            return
