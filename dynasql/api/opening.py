"""Reopening a saved chart. Every version of the format that was ever written must be read."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dynasql.analysis.kinds import Kind
from dynasql.analysis.ruleset import EXAMPLE_WEIGHT
from dynasql.engine.evaluation import Engine
from dynasql.engine.settings import OPTIMISATIONS, Settings
from dynasql.errors import DynaError, Place
from dynasql.formats.rule_files import Functions, check_source
from dynasql.inference.answers import Answer, Answers
from dynasql.inference.binding import measured
from dynasql.inference.checked import Checked
from dynasql.inference.input_tables import readable
from dynasql.inference.persistence import saved_tables
from dynasql.inference.persistence.saving import KINDS, SETTINGS, VERSION
from dynasql.inference.queries import Query
from dynasql.lowering.facts import facts_of
from dynasql.semirings.semiring import Semiring
from dynasql.semirings.standard import named
from dynasql.storage.database_files import CHART_TABLE, chart_tables
from dynasql.storage.store import Store
from dynasql.syntax.roles import ANSWER, helper_name
from dynasql.syntax.source import read_program
from dynasql.syntax.tree import Relation, general_item


def reopen(path: Path, semiring: Semiring | None, functions: Functions, own: Settings) -> Answers:
    """`own` has the settings that are not saved."""
    if not isinstance(functions, Mapping):
        raise DynaError(f"functions must map names to functions, not be {functions!r}")
    metadata, place = saved_tables.read_metadata(path), Place(str(path))
    version = metadata.get("chart:version")
    if version is None:
        hint = "Chart.save writes one; to run a program on these tables, give the file as db"
        raise DynaError("this database holds no saved chart", place, hint)
    if version != str(VERSION):
        message = f"the chart has format version {version}; this dynasql reads up to {VERSION}"
        raise DynaError(message, place, "upgrade dynasql")
    try:
        checked = _program(metadata, semiring, functions, place)
        given = json.loads(metadata["chart:settings"])
        chosen = {name: given[name] for name in SETTINGS if name in given}
        chosen["disable"] = tuple(n for n in given.get("disable", ()) if n in OPTIMISATIONS)
        settings = replace(own, **chosen)
        outputs = [Query.read(text, checked) for text in json.loads(metadata["chart:outputs"])]
        notes = {name: json.loads(metadata[CHART_TABLE + name]) for name in chart_tables(metadata)}
        (examples,) = (name for name, note in notes.items() if note["role"] == "examples")
        del notes[examples]
        tables = (note for note in notes.values() if note["role"] == "facts")
        checked = checked.with_tables({Relation(n["relation"], len(n["columns"])) for n in tables})
        layouts = [_layout(name, note, checked) for name, note in notes.items()]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"lacks {error}" if isinstance(error, KeyError) else f"cannot be read ({error})"
        raise saved_tables.damaged(path, f"its metadata {cause}") from None
    store = Store.new(checked.semiring, checked.functions, settings.cores, settings.memory_limit)
    try:
        inputs, known = {}, {}
        read = saved_tables.read_tables(store, path, examples, layouts)
        for note, stored in zip(notes.values(), read, strict=True):
            if note["role"] == "facts":
                inputs[stored.relation] = stored
            elif note["role"] == "everywhere":
                store.everywhere[stored.relation] = stored
            else:
                is_whole = note["role"] == "items"
                key = general_item(_relation(note)) if is_whole else _output(note, checked).key
                known[key] = Answer(stored, tuple(note.get("approximate", ())))
        expected = readable(checked).keys() - checked.aggregators.keys() - checked.undecided.keys()
        for relation in expected - inputs.keys():
            if relation != EXAMPLE_WEIGHT:
                raise saved_tables.damaged(path, f"it has no table for {relation}")
            inputs[relation] = store.create(relation, (), False, "+=")
        answers = Answers(measured(checked, Engine(store), inputs), settings, outputs)
    except BaseException:
        store.close()
        raise
    answers.known = known
    return answers


def _program(
    metadata: Mapping[str, str], semiring: Semiring | None, functions: Functions, place: Place
) -> Checked:
    needs, name = json.loads(metadata["chart:python"]), metadata["chart:semiring"]
    if not needs["semiring"]:
        if semiring not in (None, name, named(name)):
            message = f"the chart was computed under the semiring {name}"
            raise DynaError(message, place, "leave the semiring out")
        semiring = named(name)
    elif not isinstance(semiring, Semiring) or semiring.name != name:
        message = f"the chart needs the semiring {name}, which was defined in Python"
        raise DynaError(message, place, "pass it again, as Chart.open(path, semiring=...)")
    if missing := [each for each in needs["functions"] if each not in functions]:
        message = f"the chart's rules call Python functions: {', '.join(missing)}"
        hint = f"pass them again, as Chart.open(path, functions={{{missing[0]!r}: ...}})"
        raise DynaError(message, place, hint)
    called = {each: functions[each] for each in needs["functions"]}
    file = metadata["chart:program"]
    source = read_program(
        metadata[f"chart:text:{file}"],
        file,
        {*called, *semiring.constructors},
        # A file that was included under two names was read, and saved, under the first.
        lambda included: metadata.get(f"chart:text:{included.as_posix()}", ""),
    )
    return check_source(source, semiring, called)


def _output(note: Mapping[str, Any], checked: Checked) -> Query:
    return Query.read(note["pattern"], checked)


def _relation(note: Mapping[str, Any]) -> Relation:
    return Relation(note["relation"], len(note["columns"]) - ("values" in note))


def _layout(name: str, note: Mapping[str, Any], checked: Checked) -> saved_tables.SavedLayout:
    titles = [column["name"] for column in note["columns"]]
    kinds = [Kind(sum(KINDS[word] for word in column["kinds"])) for column in note["columns"]]
    is_input = {"facts": True, "everywhere": True, "items": False, "output": False}[note["role"]]
    if note["role"] == "output":
        relation = _output(note, checked).pattern.relation
    else:
        relation = _relation(note)
    if note.get("values"):
        answer = helper_name(helper_name(relation.name, ANSWER), note["values"])
        return saved_tables.SavedLayout(
            name, Relation(answer, len(titles)), titles, kinds, ":-", False
        )
    if relation not in readable(checked):
        raise ValueError(f"the program has no relation {relation}")
    # The program's own name for it knows any table and columns that it stands for.
    relation = next(each for each in readable(checked) if each == relation)
    aggregator = checked.aggregators.get(relation, "+=")
    key = facts_of(relation) if is_input and relation in checked.aggregators else relation
    return saved_tables.SavedLayout(name, key, titles, kinds, aggregator, is_input)
