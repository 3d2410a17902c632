"""Saving a chart in a DuckDB file. docs/reference/stored_formats.md gives the format."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from dynasql.analysis.kinds import Kind
from dynasql.analysis.ruleset import Ruleset
from dynasql.engine.fixpoint.convergence import EndlessError
from dynasql.errors import DynaError, Problem, raise_all
from dynasql.inference.answers import Answers
from dynasql.inference.checked import Checked
from dynasql.inference.input_tables import readable
from dynasql.inference.persistence import saved_tables
from dynasql.inference.queries import Query
from dynasql.lowering.facts import facts_of
from dynasql.plan.table_layout import Stored
from dynasql.semirings.standard import SEMIRINGS
from dynasql.storage.database_files import CHART_TABLE
from dynasql.syntax.tree import Call, Relation, Var, general_item, items, walk
from dynasql.tables import RESERVED_COLUMNS, VALUE_COLUMN

VERSION = 1
KINDS = {
    "integer": Kind.INTEGER,
    "fraction": Kind.FRACTION,
    "text": Kind.TEXT,
    "compound": Kind.COMPOUND,
    "object": Kind.OBJECT,
}
# The rest describe the machine, and not the run.
SETTINGS = (
    "agenda",
    "search",
    "tolerance",
    "max_rounds",
    "time_limit",
    "max_depth",
    "max_items",
    "disable",
    "batch_size",
)


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DynaError(
            f"a chart is saved in a file, so path cannot be of the type {type(path).__name__}"
        )
    return Path(path)


def save(answers: Answers, path: Path) -> None:
    bound, checked = answers.bound, answers.bound.checked
    transient = {item.relation for item in checked.source.declarations.transient}
    saved = [r for r in checked.aggregators if r not in transient and _is_whole(r, bound.ruleset)]
    wholes = {relation: Query(general_item(relation)) for relation in saved}
    _complete(answers, [*answers.outputs, *wholes.values()])
    with saved_tables.writing(bound.store, path) as writer:
        writer.metadata.update(_description(answers))

        def write(
            name: str, stored: Stored, titles: Sequence[str], what: object, **notes: Any
        ) -> str:
            if stored.value_role:
                titles, notes["values"] = _distinct([*titles, VALUE_COLUMN]), stored.value_role
            name = writer.write(name, stored, titles, str(what))
            columns = {
                title: [word for word, each in KINDS.items() if kind & each]
                for title, kind in zip(titles, stored.kinds, strict=True)
            }
            notes["columns"] = [{"name": title, "kinds": kinds} for title, kinds in columns.items()]
            writer.metadata[CHART_TABLE + name] = _json(notes)
            if notes.get("approximate"):
                writer.metadata[f"approximate:{name}"] = "; ".join(notes["approximate"])
            return name

        titles = _titles(checked)
        writer.metadata[CHART_TABLE + writer.write_examples()] = _json({"role": "examples"})
        for relation, role, suffix, stored in _inputs(answers):
            name = f"{relation.name}_{relation.arity}{suffix}"
            write(name, stored, titles[relation], relation, role=role, relation=relation.name)
        keys = {query.key: relation for relation, query in wholes.items()}
        outputs = {query.key: query for query in answers.outputs}
        for key, answer in answers.known.items():
            notes: dict[str, Any] = {"approximate": list(answer.approximations)}
            if key in keys:
                relation = keys[key]
                notes |= {"role": "items", "relation": relation.name}
                name = f"{relation.name}_{relation.arity}"
                write(name, answer.stored, titles[relation], relation, **notes)
            elif query := outputs.get(key):
                notes |= {"role": "output", "pattern": str(query)}
                name = f"{query.name}_output"
                write(name, answer.stored, _distinct(query.titles), query, **notes)


def _is_whole(relation: Relation, ruleset: Ruleset) -> bool:
    """A top-down relation is not saved, but computed again as far as each query needs."""
    is_partial = ruleset.on_demand and relation in ruleset.on_demand.partial
    return relation in ruleset.rules_for and not is_partial


def _complete(answers: Answers, queries: Sequence[Query]) -> None:
    try:
        answers.compute(queries)
    except EndlessError as error:
        hint = "a relation that is declared  :- transient(name/arity).  is left out"
        raise_all(
            [Problem("cannot compute every relation, to save it", hint=hint), *error.problems]
        )


def _description(answers: Answers) -> dict[str, str]:
    checked = answers.bound.checked
    source, semiring = checked.source, checked.semiring
    rules = (*source.rules, *source.declarations.priorities)
    called = {n.name for rule in rules for n in walk(rule.head, *rule.body) if isinstance(n, Call)}
    settings = {name: getattr(answers.settings, name) for name in SETTINGS}
    needs = {
        "semiring": SEMIRINGS.get(semiring.name) is not semiring,
        "functions": sorted(
            name
            for name, function in checked.given_functions.items()
            if name in called and function is not checked.conventions.functions.get(name)
        ),
    }
    return {
        "chart:version": str(VERSION),
        "chart:program": next(iter(source.texts)),
        **{f"chart:text:{file}": text for file, text in source.texts.items()},
        "chart:semiring": semiring.name,
        "chart:python": _json(needs),
        "chart:settings": _json(settings | {"disable": sorted(settings["disable"])}),
        "chart:outputs": _json([str(query) for query in answers.outputs]),
    }


def _json(value: Any) -> str:
    """A setting may be one of numpy's integers."""
    return json.dumps(value, ensure_ascii=False, default=int)


def _inputs(answers: Answers) -> Iterator[tuple[Relation, str, str, Stored]]:
    """Each table of facts, with its relation, its role and the ending of its name."""
    bound, checked = answers.bound, answers.bound.checked
    for relation in readable(checked):
        is_computed = relation in checked.aggregators
        key = facts_of(relation) if is_computed else relation
        stored = bound.inputs.get(key)
        if stored and (
            relation in checked.places or stored.per_example or bound.store.count(stored)
        ):
            yield relation, "facts", "_facts" * is_computed, stored
        if key in bound.store.everywhere:
            yield relation, "everywhere", "_everywhere", bound.store.everywhere[key]


def _titles(checked: Checked) -> dict[Relation, list[str]]:
    """Columns are named after the variables of the first item that has a different one in each."""
    rules = checked.source.rules
    found: dict[Relation, list[str]] = {}
    for item in (*(rule.head for rule in rules), *(i for rule in rules for i in items(*rule.body))):
        names = [arg.name for arg in item.args if isinstance(arg, Var) and not arg.anonymous]
        if len(names) == len(item.args) and _distinct(names) == names:
            found.setdefault(item.relation, names)
    return {r: found.get(r) or _numbered(range(r.arity)) for r in readable(checked)}


def _distinct(names: list[str]) -> list[str]:
    """The names, if DuckDB can tell them from each other and from the other columns."""
    usable = {name.lower() for name in names} - {*RESERVED_COLUMNS, "sign"}
    return names if len(usable) == len(names) else _numbered(range(len(names)))


def _numbered(positions: Iterable[int]) -> list[str]:
    return [f"arg{n + 1}" for n in positions]
