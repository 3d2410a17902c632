"""Writing a trained model: a database that `run` takes as it is, or a grammar."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from dynasql import formats
from dynasql.analysis.ruleset import EXAMPLE_WEIGHT
from dynasql.atomic import beside, check_writable, write_or_keep, write_text
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Place, held_warnings
from dynasql.formats.grammars.grammar_files import SUFFIXES
from dynasql.storage.database_files import check_database, is_database, save_inputs
from dynasql.storage.ingest.copies import Copy, check_replaceable
from dynasql.storage.weights import Weights
from dynasql.syntax.source import Fact
from dynasql.syntax.tree import Relation
from dynasql.tables import ParquetFile, Table
from dynasql.training.fact_tables import (
    Columns,
    argument_titles,
    as_table,
    weight_columns,
    with_facts,
)
from dynasql.training.model import Model

_DATABASES = (".duckdb", ".ddb", ".db")
# A grammar under one of these names would pass for a damaged table.
_TABLES = (*_DATABASES, ".csv", ".tsv", ".json", ".jsonl", ".ndjson", ".parquet", ".xlsx")


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def writes_grammar(path: Path, given: formats.Grammar | None) -> bool:
    """Otherwise a database. Anything else is an error."""
    name, place = path.name.lower(), Place(str(path))
    if is_database(path) or (name.endswith(_DATABASES) and not path.exists()):
        check_database(path)
        return False
    check_writable(path)
    if name.endswith(_DATABASES):
        raise DynaError("this file exists, and is not a DuckDB database", place)
    if _suffix(path) in _TABLES or name == "-" or not (given or _suffix(path) in SUFFIXES):
        hint = "name it .duckdb for a database, or .lt for a grammar"
        raise DynaError("cannot write a trained model to such a file", place, hint)
    return True


def grammar_relations() -> list[Relation]:
    tables = formats.grammar_tables(formats.Grammar("", ()))
    return [Relation(key.partition("/")[0], table.arity) for key, table in tables.items()]


def parameter_columns(
    model: Model, weights: Weights, copies: Mapping[Relation, Copy]
) -> dict[Relation, Columns]:
    """Every fact of each relation that has parameters."""
    found: dict[Relation, Columns] = {}
    for relation, whole in model.parameters.place(weights).items():
        titles = argument_titles(relation, copies.get(relation))
        arguments = model.objective.tables[relation].arguments
        found[relation] = {**dict(zip(titles, arguments, strict=True)), **weight_columns(whole)}
    return found


class ModelOutput:
    """Made before training, so that whatever cannot be written is refused at once."""

    def __init__(
        self,
        path: Path,
        model: Model,
        db: object,
        facts: Sequence[Fact],
        copies: Mapping[Relation, Copy],
        grammar: formats.Grammar | None,
    ) -> None:
        self._path, self._model, self._copies, self._grammar = path, model, copies, grammar
        self._checked = checked = model.bound.checked
        self._is_grammar = writes_grammar(path, grammar)
        self._is_in_place = isinstance(db, str | Path) and path.exists() and path.samefile(db)
        self._added: dict[Relation, list[Fact]] = {}
        for fact in facts:
            self._added.setdefault(fact.item.relation, []).append(fact)
        self._check_facts(checked.source.facts[: len(checked.source.facts) - len(facts)])
        self._others = self._untrained()
        tables = self._tables(model.parameters.start())
        if self._is_grammar:
            with held_warnings():  # Only the trained weights can tell what to warn of.
                self._grammar_text(tables)
        elif path.exists():
            self._check_existing(tables)

    def _check_facts(self, in_rule_file: Sequence[Fact]) -> None:
        for fact in in_rule_file:
            if fact.item.relation in self._model.relations:
                raise DynaError(
                    f"{fact.item.relation} is trained, but has facts in the rule file, which a"
                    " later run would add to the trained ones",
                    fact.item.place,
                    "move them to a file of their own, and give it with --facts",
                )
        for fact in (fact for facts in self._added.values() for fact in facts if fact.value):
            message = f"the value of {fact.item.name} is not a weight, so the model cannot keep it"
            raise DynaError(message, fact.item.place, "write it in the rule file, or in a table")
        ruled = {rule.head.relation: rule.place for rule in self._checked.source.rules}
        for given, relation in self._checked.valued.items():
            if given in self._copies and relation in ruled:
                message = f"{relation} has rules, so the model cannot keep its table of values"
                raise DynaError(message, ruled[relation], "give that table a name of its own")
        later = replace(self._checked, source=replace(self._checked.source, facts=[*in_rule_file]))
        for relation, facts in self._added.items():
            aggregator = self._checked.aggregators.get(relation)
            is_alone = len({f.item for f in facts}) == len(facts) and relation not in self._copies
            if aggregator != later.aggregators.get(relation) and not (
                aggregator == "=" and is_alone
            ):
                message = f"a table cannot say that these facts are combined by {aggregator}"
                raise DynaError(message, facts[0].item.place, "write them with +=")

    def _check_existing(self, tables: Mapping[str, object]) -> None:
        """Its other tables are kept, so none of them may be one that a run would read."""
        read = {*self._checked.places, EXAMPLE_WEIGHT}
        written = {relation for relation in read if str(relation) in tables}
        unwanted = () if self._is_in_place else read - written
        check_replaceable(self._path, written, unwanted)

    def _untrained(self) -> dict[Relation, Table | ParquetFile]:
        tables: dict[Relation, Table | ParquetFile] = {}
        for relation in dict.fromkeys([*self._copies, *self._added]):
            copy, facts = self._copies.get(relation), self._added.get(relation, [])
            if relation in self._model.relations:
                continue
            if self._is_grammar and copy and copy.per_example:
                continue
            if self._is_in_place and copy and not copy.candidate.explicit and not facts:
                continue
            unit = copy.unit_weight if copy else None
            if copy and not (facts or copy.staged.encoded or self._is_grammar) and unit is None:
                tables[relation] = copy.file()
            else:
                columns = with_facts(relation, copy, facts)
                tables[relation] = as_table(self._checked, relation, columns, unit)
        return tables

    def _tables(self, weights: Weights) -> dict[str, Table | ParquetFile]:
        tables = dict(self._others)
        for relation, columns in parameter_columns(self._model, weights, self._copies).items():
            unit = self._copies[relation].unit_weight if relation in self._copies else None
            tables[relation] = as_table(self._checked, relation, columns, unit)
        return {str(relation.origin): table for relation, table in tables.items()}

    def _grammar_text(self, tables: Mapping[str, Table | ParquetFile]) -> str:
        for relation, table in self._model.objective.tables.items():
            if len(table) and relation not in grammar_relations():
                message = f"{relation} is trained, but is not part of a grammar"
                raise DynaError(message, Place(str(self._path)), "write a .duckdb file")
        given = {name: table for name, table in tables.items() if isinstance(table, Table)}
        grammar = formats.grammar_from_tables(given, self._grammar)
        came_as = self._grammar.format if self._grammar else grammar.format
        named = SUFFIXES.get(_suffix(self._path), came_as)
        return formats.write_grammar(replace(grammar, format=named))

    def write(self, weights: Weights, settings: Settings) -> None:
        write_or_keep(self._path, self._writer(weights, settings))

    def write_unfinished(self, weights: Weights, settings: Settings) -> Path:
        """The weights of a training that failed, which replace no earlier model."""
        path = beside(self._path, "unfinished") if self._path.exists() else self._path
        self._writer(weights, settings)(path)
        return path

    def _writer(self, weights: Weights, settings: Settings) -> Callable[[Path], object]:
        tables = self._tables(weights)
        if self._is_grammar:
            return partial(write_text, text=self._grammar_text(tables))
        return lambda path: save_inputs(path, tables, settings.cores, settings.memory_limit)
