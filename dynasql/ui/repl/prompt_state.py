"""A draft and its chart.

The draft is the state. The chart follows from it: by an update when facts change, and otherwise by
being built again, as it also is after a change that was cut short.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

from dynasql.corpus.whole import load_whole
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, DynaWarning, Problem, raise_all, warn
from dynasql.inference.answers import Answers
from dynasql.inference.checked import Checked, with_agenda
from dynasql.inference.updates.updating import update
from dynasql.semirings.semiring import Semiring
from dynasql.storage.ingest.copies import offered
from dynasql.syntax.named_columns import NamedColumns, table_of
from dynasql.syntax.parser import Clause, parse
from dynasql.syntax.source import Fact, as_fact
from dynasql.syntax.tree import Relation
from dynasql.tables import PSEUDOCOUNT_SUFFIX, table_name
from dynasql.ui.repl.draft import Draft, Edit, Written, find_rule, given_fact, statements


@dataclass(frozen=True)
class PromptInputs:
    db: str | None
    tables: Mapping[str, object]
    # In place of the program's own.
    semiring: Semiring | None
    encoding: str | None
    settings: Settings


class PromptState:
    def __init__(self, draft: Draft, inputs: PromptInputs) -> None:
        self._inputs = inputs
        self._offered = offered(inputs.db, inputs.tables)
        self._said: set[str] = set()
        self._entries = 0
        self._draft = draft
        self._answers: Answers | None = None
        self._adopt(draft)

    @property
    def answers(self) -> Answers:
        if self._answers is None:
            self._adopt(self._draft)
        assert self._answers
        return self._answers

    def rules(self) -> list[Written]:
        return list(self._draft.rules())

    def forget_chart(self) -> None:
        if self._answers:
            answers, self._answers = self._answers, None
            answers.bound.store.close()

    def add(self, text: str) -> None:
        """Rules, declarations and facts: all of them, or none."""
        self._entries += 1
        name = f"<entry {self._entries}>"
        facts = _facts(text, name)
        plain = [fact for fact in facts if fact and fact.item.relation in self.checked.places]
        if (
            len(plain) == len(facts)
            and self.checked.with_facts(plain).aggregators == self.checked.aggregators
        ):
            self._update(_edits(text, plain, adds=True))
            return
        # In the program's text, a fact would come before the retractions that it has followed.
        retracted = {edit.relation for edit in self._draft.edits if not edit.adds}
        draft = self._draft.with_text(name, text)
        for written, fact in zip(statements(text, name), facts, strict=True):
            if fact and (relation := fact.item.relation) in retracted:
                if fact.aggregator not in (None, self.checked.aggregators.get(relation, "+=")):
                    message = f"the facts of {relation} do not use {fact.aggregator}"
                    raise DynaError(message, fact.item.place)
                draft = draft.without(written).with_edit(Edit(relation, written.text, True))
        self._adopt(draft)

    def retract(self, text: str) -> None:
        facts, draft = _facts(text, "<retract>"), self._draft
        given = [given_fact(written) for written in statements(text, "<retract>")]
        valued = [fact for fact in given if fact and draft.without_values(fact) is not draft]
        if valued and len(given) > 1:
            raise DynaError("retract such facts one at a time", valued[0].item.place)
        if valued:
            self._retract_values(valued[0])
            return
        plain = [fact for fact in facts if fact]
        if len(plain) == len(facts):
            raise_all([problem for fact in plain for problem in self.checked.unknown(fact.item)])
            self._update(_edits(text, plain, adds=False))
            self._forget_emptied({fact.item.relation for fact in plain})
        elif len(facts) > 1:
            raise DynaError("retract one rule at a time")
        else:
            self.retract_rule(find_rule(text, self.rules()))

    def _retract_values(self, fact: Fact) -> None:
        draft = self._draft.without_values(fact)
        self._adopt(replace(draft, emptied=draft.emptied | {fact.item.relation}))

    def _forget_emptied(self, relations: set[Relation]) -> None:
        """A table's facts would come back without the retractions, so those are kept."""
        bound, draft = self.answers.bound, self._draft
        tables = {table_name(title.lower(), columns) for title, columns in self._offered.items()}
        counts = bound.fact_counts()
        for relation in relations:
            has_table = (relation.name.lower(), relation.arity) in tables
            if not has_table and not counts[relation]:
                draft = draft.without_facts(relation)
        if draft.texts == self._draft.texts:
            self._draft = draft
        else:
            self._adopt(draft)

    def retract_rule(self, rule: Written) -> None:
        self._adopt(self._draft.without(rule))

    def _update(self, edits: list[Edit]) -> None:
        answers = before = self.answers
        draft = self._draft
        try:
            for edit in edits:
                answers, draft = _applied(answers, edit), draft.with_edit(edit)
        except BaseException:
            if answers is not before:
                self.forget_chart()
            raise
        self._draft, self._answers = draft, answers

    def _adopt(self, draft: Draft) -> None:
        with self._warning_once():
            answers = self._build(draft)
        self.forget_chart()
        checked = answers.bound.checked
        self._draft, self.checked, self._answers = (
            draft.as_read(checked),
            checked,
            answers,
        )

    def _build(self, draft: Draft) -> Answers:
        given = self._inputs
        written = draft.checked(given.semiring, given.encoding, ())
        # Whatever has facts can be queried, and whatever is mentioned may get its facts later.
        supplied = {
            *self._tables(written),
            *draft.emptied,
            *(edit.relation for edit in draft.edits),
        }
        awaited = {r for r in written.required if not isinstance(r.name, NamedColumns)}
        optional = sorted((supplied - written.places.keys()) | awaited)
        checked = draft.checked(given.semiring, given.encoding, optional)
        settings = with_agenda(checked, given.settings)
        answers = Answers(load_whole(checked, given.db, given.tables, settings), settings, None)
        # Nothing is computed until it is asked for.
        answers.outputs = []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DynaWarning)
            for edit in draft.edits:
                answers = _applied(answers, edit)
        for relation in sorted(awaited - supplied):
            if not answers.bound.store.count(answers.bound.inputs[relation]):
                warn(Problem(f"{relation} has no rules and no facts yet"))
        return answers

    def _tables(self, written: Checked) -> Iterator[Relation]:
        """A table that the program names is left to it, so that a wrong arity is still an error."""
        used = {table_of(relation.name) for relation in written.places}
        for title, columns in self._offered.items():
            name, arity = table_name(title.lower(), columns)
            is_free = name not in used or name != title.lower()
            if is_free and name.isidentifier() and not name.endswith(PSEUDOCOUNT_SUFFIX):
                known = (r for r in written.places if (r.name.lower(), r.arity) == (name, arity))
                yield next(known, Relation(name, arity))

    @contextmanager
    def _warning_once(self) -> Iterator[None]:
        """Each build reads the whole program again, but has to say only what is new."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DynaWarning)
            yield
        for warning in caught:
            if (said := str(warning.message)) not in self._said:
                self._said.add(said)
                warnings.warn(said, warning.category, stacklevel=1)


def _facts(text: str, name: str) -> list[Fact | None]:
    """For each statement, the fact that it is, if it is one."""
    parsed = iter(parse(text, name))
    found = []
    for written in statements(text, name):
        # One statement may make several declarations.
        first, *_ = [next(parsed) for _ in parse(written.text, name)]
        fact = as_fact(first) if isinstance(first, Clause) else None
        found.append(fact if fact and fact.is_plain else None)
    return found


def _edits(text: str, facts: list[Fact], adds: bool) -> list[Edit]:
    """An update takes one relation, and retracts either by weight or not."""
    groups: dict[tuple[Relation, bool], list[str]] = {}
    for written, fact in zip(statements(text, ""), facts, strict=True):
        key = (fact.item.relation, adds or fact.weight is None)
        groups.setdefault(key, []).append(written.text)
    return [Edit(relation, "\n".join(texts), adds) for (relation, _), texts in groups.items()]


def _applied(answers: Answers, edit: Edit) -> Answers:
    return update(answers, edit.text, None, edit.adds, not edit.adds)
