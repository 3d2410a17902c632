"""Writing a trained model: a database that `run` takes as it is, or a grammar."""

from __future__ import annotations

import gzip
from collections.abc import Mapping
from pathlib import Path

from dynasql import formats
from dynasql.chart.binding import EXAMPLE_WEIGHT
from dynasql.engine.copies import Copy, check_replaceable
from dynasql.engine.files import is_database, save_inputs
from dynasql.engine.parameters import Weights
from dynasql.errors import DynaError, Place
from dynasql.syntax.source import Fact
from dynasql.syntax.tree import Relation
from dynasql.tables import ParquetFile, Table
from dynasql.training.files import check_writable, replacing
from dynasql.training.inputs import Data
from dynasql.training.model import Model
from dynasql.training.tabulate import Columns, argument_titles, as_table, weight_columns, with_facts

_DATABASES = (".duckdb", ".ddb", ".db")


def writes_grammar(path: Path) -> bool:
    """Otherwise a database. Anything else is an error."""
    check_writable(path)
    name, place = path.name.lower(), Place(str(path))
    if is_database(path) or (name.endswith(_DATABASES) and not path.exists()):
        return False
    if name.endswith(_DATABASES):
        raise DynaError("this file exists, and is not a DuckDB database", place)
    if not name.removesuffix(".gz").endswith(".lt"):
        hint = "name it .duckdb for a database, or .lt for a grammar"
        raise DynaError("cannot write a trained model to such a file", place, hint)
    return True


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


class Output:
    """Made before training, so that whatever cannot be written is refused at once."""

    def __init__(
        self,
        path: Path,
        model: Model,
        data: Data,
        copies: Mapping[Relation, Copy],
        grammar: formats.Grammar | None,
    ) -> None:
        self._path, self._model, self._copies, self._grammar = path, model, copies, grammar
        self._checked = checked = model.bound.checked
        self._is_grammar = writes_grammar(path)
        db = data.db
        self._is_in_place = isinstance(db, str | Path) and path.exists() and path.samefile(db)
        self._added: dict[Relation, list[Fact]] = {}
        for fact in data.facts:
            self._added.setdefault(fact.item.relation, []).append(fact)
        for fact in checked.source.facts[: len(checked.source.facts) - len(data.facts)]:
            if fact.item.relation in model.relations:
                raise DynaError(
                    f"{fact.item.relation} is trained, but has facts in the rule file, which a"
                    " later run would add to the trained ones",
                    fact.item.place,
                    "move them to a file of their own, and give it with --facts",
                )
        self._others = self._untrained()
        tables = self._tables(model.parameters.start())
        if self._is_grammar:
            self._grammar_text(tables)
        elif path.exists():
            self._check_existing(tables)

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
            if self._is_in_place and copy and not copy.is_explicit and not facts:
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
        return {str(relation): table for relation, table in tables.items()}

    def _grammar_text(self, tables: Mapping[str, Table | ParquetFile]) -> str:
        known = formats.grammar_tables(formats.Grammar("", ()))
        for relation, table in self._model.objective.tables.items():
            if len(table) and str(relation) not in known:
                message = f"{relation} is trained, but is no part of a grammar"
                raise DynaError(message, Place(str(self._path)), "write a .duckdb file")
        # Rules that the program never reads are kept as they came.
        given = formats.grammar_tables(self._grammar) if self._grammar else {}
        given |= {name: table for name, table in tables.items() if isinstance(table, Table)}
        return formats.write_grammar(formats.grammar_from_tables(given, self._grammar))

    def write(self, weights: Weights) -> None:
        tables, settings = self._tables(weights), self._model.settings
        if self._is_grammar:
            text = self._grammar_text(tables).encode()
            with replacing(self._path) as file:
                file.write(gzip.compress(text) if self._path.suffix.lower() == ".gz" else text)
            return
        save_inputs(self._path, tables, settings.cores, settings.memory_limit)
