"""A program being written. Each change gives a new draft, so a failed one costs nothing."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from dynasql.errors import DynaError
from dynasql.formats.rule_files import read_checked, read_included
from dynasql.inference.checked import Checked
from dynasql.semirings.semiring import Semiring
from dynasql.syntax.full_stops import statement_spans
from dynasql.syntax.parser import Clause, parse
from dynasql.syntax.source import Fact, as_fact, as_given_fact
from dynasql.syntax.tree import Node, Relation, Var, substitute, variables
from dynasql.syntax.values import quote

# The program itself only includes the others.
_MAIN = "<prompt>"
_LEADING_COMMENTS = re.compile(r"(?:[\s\ufeff]|%[^\n]*+)*+")


@dataclass(frozen=True)
class Written:
    """A rule or a declaration, and where its text is."""

    file: str
    start: int
    stop: int
    text: str


@dataclass(frozen=True)
class Edit:
    """Facts of one relation, in rule syntax, that were asserted or retracted."""

    relation: Relation
    text: str
    adds: bool


@dataclass(frozen=True)
class Draft:
    # The files and typed entries that make up the program, and the texts of all that they include.
    roots: tuple[str, ...] = ()
    texts: Mapping[str, str] = field(default_factory=dict)
    edits: tuple[Edit, ...] = ()
    # The relations whose every fact was retracted, which can still be queried.
    emptied: frozenset[Relation] = frozenset()

    def with_text(self, name: str, text: str) -> Draft:
        name = Path(name).as_posix()
        return replace(self, roots=(*self.roots, name), texts={**self.texts, name: text})

    def with_edit(self, edit: Edit) -> Draft:
        """A run of assertions is joined, so that it can be made again in one step."""
        edits = list(self.edits)
        own = [n for n, each in enumerate(edits) if each.relation == edit.relation]
        if edit.adds and own and edits[own[-1]].adds:
            edit = replace(edit, text=f"{edits.pop(own[-1]).text}\n{edit.text}")
        return replace(self, edits=(*edits, edit))

    def without(self, written: Written) -> Draft:
        """Its text is blanked out, so that the rest keeps its line numbers."""
        text = self.texts[written.file]
        rest = text[: written.start] + re.sub(".", " ", written.text) + text[written.stop :]
        return replace(self, texts={**self.texts, written.file: rest})

    def without_facts(self, relation: Relation) -> Draft:
        """With no trace of the relation's facts, so that their aggregator binds it no longer."""
        texts = {}
        for file, text in self.texts.items():
            letters = list(text)
            for written in statements(text, file) if relation.name in text else ():
                if (fact := _fact(written)) and fact.item.relation == relation:
                    letters[written.start : written.stop] = re.sub(".", " ", written.text)
            texts[file] = "".join(letters)
        edits = tuple(edit for edit in self.edits if edit.relation != relation)
        return replace(self, texts=texts, edits=edits, emptied=self.emptied | {relation})

    def without_values(self, fact: Fact) -> Draft:
        """Without the facts that no update can retract, of this item and with any value given."""
        draft = self
        for file, text in self.texts.items():
            for written in statements(text, file) if fact.item.name in text else ():
                own = given_fact(written)
                is_same = own and (own == fact or (own.item, None) == (fact.item, fact.aggregator))
                if own and is_same and not own.is_plain:
                    draft = draft.without(written)
        return draft

    def checked(
        self, semiring: Semiring | None, encoding: str | None, optional: Collection[Relation]
    ) -> Checked:
        def read_file(path: Path) -> str:
            known = self.texts.get(path.as_posix())
            return read_included(path, encoding, _MAIN) if known is None else known

        lines = [f":- include({quote(root)})." for root in self.roots]
        lines += [f":- optional({quote(each.name)}/{each.arity})." for each in optional]
        return read_checked("\n".join(lines), _MAIN, semiring, {}, read_file=read_file)

    def as_read(self, checked: Checked) -> Draft:
        """With the texts of included files, which may then change or go."""
        texts = {file: text for file, text in checked.source.texts.items() if file != _MAIN}
        return replace(self, texts=texts)

    def rules(self) -> Iterator[Written]:
        """Every statement but the facts."""
        for file, text in self.texts.items():
            yield from (written for written in statements(text, file) if not _fact(written))


def _fact(written: Written) -> Fact | None:
    first = parse(written.text, written.file)[0]
    return as_fact(first) if isinstance(first, Clause) else None


def given_fact(written: Written) -> Fact | None:
    first = parse(written.text, written.file)[0]
    return as_given_fact(first) if isinstance(first, Clause) else None


def statements(text: str, file: str) -> Iterator[Written]:
    for start, stop in statement_spans(text):
        skipped = _LEADING_COMMENTS.match(text, start)
        start = skipped.end() if skipped else start
        yield Written(file, start, stop + 1, text[start : stop + 1])


def find_rule(text: str, rules: Collection[Written]) -> Written:
    """The last rule that is the same but for its layout and the names of its variables."""
    wanted = _shape(text)
    for rule in reversed(list(rules)):
        if _shape(rule.text) == wanted:
            return rule
    hint = "a fact has no variables; `list` numbers the rules, for `retract N`"
    raise DynaError("this is not a fact, and the program has no such rule", hint=hint)


def _shape(text: str) -> list[object]:
    found: list[object] = []
    for each in parse(text, "<rule>"):
        nodes: tuple[Node, ...] = (
            (each,) if isinstance(each, Node) else (each.head, *each.body, *each.guards)
        )
        renamed = {variable: Var(str(n)) for n, variable in enumerate(variables(*nodes))}
        found.append((each.aggregator, len(each.body)) if isinstance(each, Clause) else None)
        found += [substitute(node, renamed) for node in nodes]
    return found
