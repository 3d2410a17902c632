"""What a page is about: one example of a program, and its goal if it has one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Problem, warn
from dynasql.inference.binding import Bound
from dynasql.inference.checked import GOAL
from dynasql.inference.derivations.why import example_indexes
from dynasql.inference.queries import Query, default_queries, focused, has_values, holder_of_values
from dynasql.plan.table_layout import Stored
from dynasql.syntax.tree import Item, Relation, Rule, Var, general_item

ID = Var("Id")


@dataclass
class Subject:
    # It gains the viewer's own tables, whose names all start with `view$`.
    bound: Bound
    settings: Settings
    goal: Query | None
    # The user's relations that the page covers.
    relations: list[Relation]
    # The example's index, alone in a list, and its id. None if the data has no examples.
    examples: list[int] | None = None
    example: Any = None
    # What the page leaves out, and why.
    notes: list[str] = field(default_factory=list)
    tables: list[Stored] = field(default_factory=list)

    def add_list(self, name: str, of: Relation, rows: Sequence[Sequence[Any]]) -> Item:
        """Store rows of a number and an item's arguments. Gives the pattern that reads them."""
        item = Item(name, (ID, *general_item(of).args))
        stored = self.bound.store.tabulate(item.relation, rows, [None] * len(rows), ":-")
        self.tables.append(stored)
        self.bound = self.bound.with_inputs({item.relation: stored})
        return item

    def with_rules(self, rules: Sequence[Rule]) -> Bound:
        ruleset = self.bound.ruleset
        return replace(self.bound, ruleset=ruleset.with_rules([*ruleset.rules, *rules]))

    @property
    def behind_goal(self) -> list[Relation]:
        goals = [self.goal.pattern.relation] if self.goal else []
        needed = self.bound.ruleset.needed_for(goals)
        return [relation for relation in self.relations if relation in needed]


@contextmanager
def chosen(
    bound: Bound, settings: Settings, goal: str | None, example: object
) -> Iterator[Subject]:
    query, asked = _goal(bound, goal), bound.checked.relations
    if query and has_values(query.pattern.relation, bound.ruleset):
        hint = "the page shows its value anyway; `why` shows where that comes from"
        if goal is not None:
            raise DynaError(f"the goal must have a weight, and {query} has none", hint=hint)
        query = None
    if query:
        bound, query = focused(bound, query)
        asked = list(dict.fromkeys([*asked, query.pattern.relation]))
    ruleset = bound.ruleset
    relations = [holder_of_values(relation, ruleset) for relation in asked]
    relations = [r for r in relations if r in ruleset.rules_for or r in ruleset.inputs]
    if not relations:
        raise DynaError("the program has no rules or facts to show")
    subject = Subject(bound, replace(settings, search=False), query, relations)
    _choose_example(subject, example)
    try:
        yield subject
    finally:
        for stored in subject.tables:
            bound.store.discard(stored)


def _goal(bound: Bound, text: str | None) -> Query | None:
    if text is not None:
        goal = Query.read(text, bound.checked)
        if goal.named:
            hint = "write _ to sum over an argument"
            raise DynaError("the goal cannot have variables", goal.named[0].place, hint)
        return goal
    if GOAL in bound.checked.places:
        return Query(general_item(GOAL))
    declared = [query for query in default_queries(bound.checked) if not query.named]
    return declared[0] if len(declared) == 1 else None


def _choose_example(subject: Subject, example: object) -> None:
    bound = subject.bound
    batched = [relation for relation in subject.relations if relation in bound.ruleset.batched]
    ids = [bound.store.example_ids[index] for index in bound.store.live_examples]
    if not (batched and ids):
        if example is not None:
            raise DynaError(f"there is no example {example}: the data has no examples")
        return
    wanted = min(ids) if example is None else example
    subject.examples = example_indexes(bound, Query(general_item(batched[0])), wanted)
    subject.example = wanted
    if example is None and len(ids) > 1:
        message = f"showing example {wanted}, the first of {len(ids):,}"
        warn(Problem(message, hint="choose another with --example"))
    if len(ids) > 1:
        subject.notes.append(f"This is example {wanted} alone, of {len(ids):,}.")
