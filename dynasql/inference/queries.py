"""A query is answered by a rule of its own: `path(a,X)` by `path$answer(X) += path(a,X)`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.safety import unbound_variables
from dynasql.errors import DynaError, raise_all
from dynasql.inference.binding import Bound
from dynasql.inference.checked import GOAL, Checked
from dynasql.inference.confining import confined
from dynasql.inference.time_patterns import matching_times
from dynasql.lowering.facts import copy_rule
from dynasql.lowering.value_columns import reading_value, value_of
from dynasql.syntax.origins import as_written
from dynasql.syntax.printer import show
from dynasql.syntax.roles import ANSWER, SINGLE, TRUTH_VALUE, VALUE
from dynasql.syntax.source import read_query
from dynasql.syntax.tree import (
    Item,
    Node,
    Relation,
    Rule,
    Var,
    companion,
    general_item,
    substitute,
    variables,
)
from dynasql.tables import RESERVED_COLUMNS, VALUE_COLUMN
from dynasql.transforms.flatten import flatten


@dataclass(frozen=True)
class Query:
    pattern: Item

    @staticmethod
    def read(text: str, checked: Checked, reserved: Sequence[str] = RESERVED_COLUMNS) -> Query:
        """A bare name stands for all items of the one relation of that name."""
        if not isinstance(text, str):
            raise DynaError(f"a query is text, such as 'path(a,X)', not a {type(text).__name__}")
        item = read_query(text)
        namesakes = [r for r in checked.places if r.name == item.relation.origin.name]
        if not item.args and len(namesakes) == 1:
            item = item.with_args(general_item(namesakes[0]).args)
        raise_all(list(checked.unknown(item)))
        return Query(item).checked(reserved)

    def checked(self, reserved: Sequence[str] = RESERVED_COLUMNS) -> Query:
        for variable in self.named:
            if variable.name.lower() in reserved:
                column = variable.name.lower()
                message = f"the variable {variable.name} would collide with the column {column}"
                raise DynaError(message, variable.place, "rename the variable")
        return self

    @property
    def named(self) -> list[Var]:
        return [variable for variable in variables(self.pattern) if not variable.anonymous]

    @property
    def name(self) -> str:
        """For the table of its results."""
        return "_".join([self.pattern.relation.origin.name, *self.pattern.relation.roles])

    @property
    def titles(self) -> list[str]:
        return [variable.name for variable in self.named]

    @property
    def key(self) -> Node:
        """The same for patterns that differ only in the names of their variables."""
        renamed = {variable: Var(f"A{n + 1}") for n, variable in enumerate(self.named)}
        return substitute(self.pattern, renamed)

    def __str__(self) -> str:
        return show(as_written(self.pattern))


def default_queries(checked: Checked) -> list[Query]:
    """The declared outputs, else `goal`, else none."""
    declared = checked.source.declarations.outputs
    patterns = declared or [general_item(GOAL)] * (GOAL in checked.places)
    return [Query(pattern).checked() for pattern in patterns]


def with_answers(ruleset: Ruleset, queries: Sequence[Query]) -> Ruleset:
    """The ruleset with one output for each query, in order."""
    ruleset, patterns = confined(ruleset, [_with_truth(q.pattern, ruleset) for q in queries])
    names = Names(ruleset.rules, ruleset.inputs)
    rules, outputs = list(ruleset.rules), []
    for query, pattern in zip(queries, patterns, strict=True):
        head = Item(names(pattern.relation, ANSWER), tuple(query.named), place=pattern.place)
        rule = _answering(head, pattern, ruleset)
        added = flatten([matching_times(rule, pattern, ruleset)], names)
        raise_all([problem for rule in added for problem in unbound_variables(rule)])
        rules += added
        outputs.append(rule.head.relation)
    return replace(ruleset, rules=tuple(rules), outputs=tuple(outputs))


def focused(bound: Bound, query: Query) -> tuple[Bound, Query]:
    """For questions about how one query's answer is derived. Other relations are then read as far
    as that needs them."""
    ruleset, (pattern,) = confined(bound.ruleset, [_with_truth(query.pattern, bound.ruleset)])
    if ruleset.on_demand:
        ruleset = replace(ruleset, on_demand=replace(ruleset.on_demand, is_final=True))
    return bound if ruleset is bound.ruleset else replace(bound, ruleset=ruleset), Query(pattern)


def has_values(relation: Relation, ruleset: Ruleset) -> bool:
    """Whether its answers have a column of values, in the place of weights."""
    return holder_of_values(relation, ruleset) != relation


def holder_of_values(relation: Relation, ruleset: Ruleset) -> Relation:
    """The relation whose last argument is this one's value; or itself, if it has weights."""
    holder = value_of(_with_truth(general_item(relation), ruleset).relation)
    return holder if holder in ruleset.rules_for else relation


def _with_truth(pattern: Item, ruleset: Ruleset) -> Item:
    written = ruleset.on_demand.written if ruleset.on_demand else ruleset
    truth = companion(pattern, TRUTH_VALUE)
    return truth if truth.relation in written.rules_for else pattern


def _answering(head: Item, pattern: Item, ruleset: Ruleset) -> Rule:
    relation = pattern.relation
    if relation not in ruleset.rules_for and relation not in ruleset.inputs:
        raise DynaError(f"the program has no relation {relation}", pattern.place)
    if value_of(relation) not in ruleset.rules_for:
        return copy_rule(head, pattern, ruleset.aggregator(relation))
    for variable in head.args:
        if isinstance(variable, Var) and variable.name.lower() == VALUE_COLUMN:
            message = f"the variable {variable.name} would collide with the column {VALUE_COLUMN}"
            raise DynaError(message, variable.place, "rename the variable")
    value, is_checked = Var("Value#"), companion(pattern, SINGLE).relation in ruleset.rules_for
    role = TRUTH_VALUE if TRUTH_VALUE in relation.roles else VALUE
    head = companion(head.with_args([*head.args, value]), role)
    body = reading_value(pattern, value, [relation] if is_checked else [])
    return Rule(head, ":-", tuple(body), head.place)
