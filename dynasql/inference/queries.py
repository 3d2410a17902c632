"""A query is answered by a rule of its own: `path(a,X)` by `path$answer(X) += path(a,X)`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dynasql.analysis.ruleset import Names, Ruleset
from dynasql.analysis.safety import unbound_variables
from dynasql.errors import DynaError, raise_all
from dynasql.inference.binding import copy_rule
from dynasql.inference.checked import GOAL, Checked
from dynasql.inference.time_patterns import matching_times
from dynasql.syntax.printer import show
from dynasql.syntax.roles import ANSWER
from dynasql.syntax.source import read_query
from dynasql.syntax.tree import Item, Node, Var, general_item, substitute, variables
from dynasql.tables import RESERVED_COLUMNS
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
        namesakes = [relation for relation in checked.places if relation.name == item.name]
        if not item.args and len(namesakes) == 1:
            item = replace(general_item(namesakes[0]), place=item.place)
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
    def titles(self) -> list[str]:
        return [variable.name for variable in self.named]

    @property
    def key(self) -> Node:
        """The same for patterns that differ only in the names of their variables."""
        renamed = {variable: Var(f"A{n + 1}") for n, variable in enumerate(self.named)}
        return substitute(self.pattern, renamed)

    def __str__(self) -> str:
        return show(self.pattern)


def default_queries(checked: Checked) -> list[Query]:
    """The declared outputs, else `goal`, else none."""
    declared = checked.source.declarations.outputs
    patterns = declared or [general_item(GOAL)] * (GOAL in checked.places)
    return [Query(pattern).checked() for pattern in patterns]


def with_answers(ruleset: Ruleset, queries: Sequence[Query]) -> Ruleset:
    """The ruleset with one output for each query, in order."""
    names = Names(ruleset.rules, ruleset.inputs)
    rules, outputs = list(ruleset.rules), []
    for query in queries:
        pattern = query.pattern
        head = Item(names(pattern.relation, ANSWER), tuple(query.named), place=pattern.place)
        rule = copy_rule(head, pattern, ruleset.aggregator(pattern.relation))
        added = flatten([matching_times(rule, pattern, ruleset)], names)
        raise_all([problem for rule in added for problem in unbound_variables(rule)])
        rules += added
        outputs.append(head.relation)
    return replace(ruleset, rules=tuple(rules), outputs=tuple(outputs))
