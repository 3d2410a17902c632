"""From all that a user gives to one table for each input, shaped as the rules read it."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from dynasql.errors import Place
from dynasql.storage.ingest import by_name, by_position
from dynasql.storage.ingest.databases import in_database
from dynasql.storage.ingest.matching import Matching, match
from dynasql.storage.ingest.sources import Sources
from dynasql.storage.ingest.staged import CandidateTable
from dynasql.storage.ingest.table_uses import TableUses
from dynasql.storage.ingest.weight_arrays import as_tables
from dynasql.syntax.named_columns import NamedColumns
from dynasql.syntax.tree import Relation

Places = Mapping[Relation, Place | None]


@contextmanager
def chosen_tables(
    sources: Sources,
    db: object,
    given: Mapping[str, object],
    places: Places,
    uses: TableUses,
    required: Collection[Relation] = (),
    elsewhere: Collection[Relation] = (),
) -> Iterator[Matching]:
    """They can be staged until the block ends. The other arguments are as for `match`."""
    tables, notes = as_tables(given, [*places, *elsewhere], uses.valued)
    explicit = [sources.given(name, data) for name, data in tables.items()]
    with in_database(sources, db, places) as found:
        candidates = [*explicit, *found]
        named = by_name.project(sources, candidates, places, required)
        candidates = [*_by_position(candidates, places, elsewhere, uses), *named.chosen.values()]
        required = [r for r in required if not isinstance(r.name, NamedColumns)]
        matching = match(candidates, places, required, elsewhere, uses.items)
        refits = by_position.refit(sources, matching, uses)
        replaced = by_position.with_values(sources, matching, candidates, uses)
        if replaced := replaced | {id(each.original): each.table for each in refits}:
            candidates = [replaced.get(id(table), table) for table in candidates]
            matching = match(candidates, places, required, elsewhere, uses.items)
            notes += [each.note for each in refits]
        for relation, table in matching.chosen.items():
            if ignored := uses.ignored.get(relation):
                matching.chosen[relation] = by_position.tolerant(sources, table, ignored)
        matching.problems += named.problems
        matching.notes += [*notes, *named.notes]
        yield matching


def _by_position(
    candidates: Sequence[CandidateTable],
    places: Places,
    elsewhere: Collection[Relation],
    uses: TableUses,
) -> Iterator[CandidateTable]:
    """The tables that may be read by position, under the names that the rules have for them."""
    names = {r.name.lower() for r in (*places, *elsewhere) if r not in uses.computed}
    named = [r.name for r in (*places, *elsewhere) if isinstance(r.name, NamedColumns)]
    taken = {candidate.name.lower() for candidate in candidates if candidate.is_default}
    for table in candidates:
        is_named = any(by_name.answers_to(table, each.table) for each in named)
        if (
            table.is_default
            and not table.is_by_name
            and (not is_named or names.intersection(table.stems))
        ):
            yield table
        for alias in table.aliases:
            if alias.lower() in names - taken:
                yield replace(table, name=alias)
