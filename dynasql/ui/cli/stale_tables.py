"""A database's tables that describe text which new inputs replace.

Examples are numbered by line, so old tags or brackets would silently attach to the new sentences.
"""

from __future__ import annotations

import argparse
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from dynasql.errors import Place, Problem, warn
from dynasql.storage.database_files import inspecting, is_database
from dynasql.syntax.tree import Relation
from dynasql.tables import Column, ParquetFile, Table, table_name

_TEXTS = {Relation("word", 3), Relation("source_word", 3)}
_TEXT_FLAGS = ("sentences", "brackets", "conllu", "lattices", "parallel")
# What the readers of text make, and so what can be loaded again from its file.
_FROM_READERS = {
    Relation("example_weight", 0),
    Relation("bracket", 2),
    *(Relation(name, 3) for name in ("labelled_bracket", "lemma", "upos", "xpos", "deprel")),
    *(Relation(name, 3) for name in ("chunk", "entity")),
}
_EDGE, _NODES = Relation("edge", 2), {Relation("node", 1), Relation("node_number", 2)}


@dataclass(frozen=True)
class StaleTables:
    path: Path
    # Those that belong to the old text, and those that may.
    stale: Collection[Relation] = ()
    doubtful: Collection[Relation] = ()

    def report(self) -> None:
        place = Place(str(self.path))
        if self.stale:
            warn(Problem(f"dropped {_listed(self.stale)}, which described the old text", place))
        if self.doubtful:
            message = f"kept {_listed(self.doubtful)}, which may describe the old data"
            warn(Problem(message, place, "replace or drop any table that does"), is_caveat=True)


def find_stale_tables(
    options: argparse.Namespace, path: Path, given: Mapping[str, Table | ParquetFile]
) -> StaleTables:
    def is_given(relation: Relation) -> bool:
        names = {str(relation), relation.name, f"{relation.name}_{relation.arity}"}
        return any(key.lower() in names for key in given)

    if not any(map(is_given, (*_TEXTS, _EDGE))) or not is_database(path):
        return StaleTables(path)
    stored = _stored(path)
    replaced = set(filter(is_given, stored))
    kept = stored.keys() - replaced
    suspects = {r for r in kept if stored[r]} if replaced & _TEXTS else set()
    from_reader = any(getattr(options, flag) for flag in _TEXT_FLAGS)
    stale = suspects & _FROM_READERS if from_reader else set()
    if _EDGE in replaced and kept >= _NODES:
        suspects |= _NODES
    return StaleTables(path, stale, suspects - stale)


def hiding_stale_tables(
    options: argparse.Namespace,
    given: Mapping[str, Table | ParquetFile],
    relations: Collection[Relation],
) -> dict[str, Table]:
    """For a run with `--db` and new text: an empty table in the place of each stale one."""
    found = find_stale_tables(options, Path(options.db), given)
    read = {*relations, Relation("example_weight", 0)}
    return {str(relation): _empty(relation) for relation in read.intersection(found.stale)}


def _empty(relation: Relation) -> Table:
    arguments = [Column(f"column{n + 1}", "VARCHAR", []) for n in range(relation.arity)]
    columns = [Column("example", "BIGINT", []), *arguments, Column("weight", "DOUBLE", [])]
    return Table(columns, "an empty table for the new text")


def _stored(path: Path) -> dict[Relation, bool]:
    """The database's relations, and whether each has examples."""
    with inspecting(path) as (_, found):
        return {
            Relation(*table_name(table.name.lower(), titles)): "example" in map(str.lower, titles)
            for table, titles in found.tables.items()
        }


def _listed(relations: Collection[Relation]) -> str:
    return ", ".join(sorted(map(str, relations)))
