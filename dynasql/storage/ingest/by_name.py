"""Tables that the rules read by column name. Each choice of columns becomes a table of its own."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

from dynasql.errors import DynaError, Place, Problem, counted, near_miss
from dynasql.sql.storage import null_statements
from dynasql.storage.ingest.matching import NO_TABLES, Matching, listed
from dynasql.storage.ingest.sources import Sources
from dynasql.storage.ingest.staged import CandidateTable, Projection, Staged
from dynasql.syntax.named_columns import NamedColumns, spell_path
from dynasql.syntax.tree import Relation
from dynasql.syntax.values import spell_text
from dynasql.tables import plain_title

_ROW = "row number"


def project(
    sources: Sources,
    candidates: Sequence[CandidateTable],
    places: Mapping[Relation, Place | None],
    required: Collection[Relation],
) -> Matching:
    """A table for each relation of named columns, unless there is a copy of one already, as in a
    shard or a trained model."""
    found = Matching()
    for relation, place in places.items():
        if not isinstance(name := relation.name, NamedColumns):
            continue
        copies = [table for table in candidates if name.lower() in table.stems]
        tables = _tables_called(name.table, candidates)
        if copies and (copies[0].explicit or not any(table.explicit for table in tables)):
            if not copies[0].explicit and any(table.is_default for table in tables):
                message = f"{name} is read from {copies[0].origin}, not from {tables[0].origin}"
                found.notes.append(Problem(message, place, "drop that copy if it is out of date"))
        elif tables:
            try:
                table, projection = _columns(name, tables, place)
            except DynaError as error:
                found.problems += error.problems
                continue
            titles = [*(title for _, title in projection), _ROW]
            stage = partial(_stage, sources, table, projection, len(name.columns))
            found.chosen[relation] = CandidateTable(
                name, titles, table.origin, stage, table.explicit
            )
            if table.explicit:
                found.notes += [
                    Problem(f"{name.table} is read from {table.origin}, not from {other.origin}")
                    for other in candidates
                    if not other.explicit and answers_to(other, name.table)
                ]
        elif relation in required:
            found.problems.append(_no_table(name, candidates, places, place))
    found.notes = list(dict.fromkeys(found.notes))
    return found


def answers_to(table: CandidateTable, name: str) -> bool:
    names = [*table.aliases, *(table.stems if table.is_default else ())]
    return name.lower() in map(str.lower, names)


def _tables_called(name: str, candidates: Sequence[CandidateTable]) -> list[CandidateTable]:
    """Those that were given come first, then the database's, and then those of any schema."""
    tables = [table for table in candidates if answers_to(table, name)]
    tables = [table for table in tables if table.explicit] or tables
    others = [table for table in candidates if table.name.lower() == name.lower()]
    return tables or [table for table in others if table.is_searched]


def _columns(
    name: NamedColumns, tables: Sequence[CandidateTable], place: Place | None
) -> tuple[CandidateTable, Projection]:
    """The table, with the named columns and then any column of examples."""
    tables = [table for table in tables if table.is_by_name] or tables
    fitting = [t for t in tables if all(_positions(t, column) for column in name.columns)]
    if len(fitting) > 1:
        origins = " and ".join(t.origin if t.aliases else t.name for t in fitting)
        hint = "write its schema too, or rename one"
        raise DynaError(f"{spell_path(name.path)} could be either of {origins}", place, hint)
    table = (fitting or tables)[0]
    projection: list[tuple[int, str]] = []
    for column in name.columns:
        positions, spelled = _positions(table, column), spell_text(column)
        if len(positions) > 1:
            raise DynaError(f"{table.origin} has two columns called {spelled}", place)
        if not positions:
            guess = near_miss(column, table.titles)
            hint = f"did you mean {spell_text(guess)}? " if guess else ""
            hint += f"its columns are {listed([*map(spell_text, table.titles)])}"
            raise DynaError(f"{table.origin} has no column {spelled}", place, hint)
        title = plain_title(table.titles[positions[0]])
        while title.lower() in (_ROW, *(each.lower() for _, each in projection)):
            title += "'"
        projection.append((positions[0], title))
    examples = [(n, t) for n, t in enumerate(table.titles) if t.lower() == "example"]
    return table, [*projection, *examples]


def _positions(table: CandidateTable, column: str) -> list[int]:
    titles = list(enumerate(table.titles))
    exact = [n for n, title in titles if title == column]
    return exact or [n for n, title in titles if title.casefold() == column.casefold()]


def _stage(
    sources: Sources, table: CandidateTable, projection: Projection, named: int, _: object = None
) -> Staged:
    """Numbers the rows, and leaves out those with a NULL in one of the first `named` columns."""
    staged, connection = table.stage(projection), sources.connection
    types, width = dict(enumerate(staged.types[:named])), len(projection)
    notes = []
    if dropped := connection.run(null_statements.count_missing(staged.name, types)):
        titles = [
            table.titles[projection[n][0]]
            for n, held in types.items()
            if connection.run(null_statements.count_missing(staged.name, {n: held}))
        ]
        rows, columns = counted(dropped, "row"), " or ".join(dict.fromkeys(titles))
        notes.append(Problem(f"left out {rows} of {table.origin} with NULL in {columns}"))
    connection.run(null_statements.number_complete_rows(staged.name, width, types))

    def source_row(row: int) -> int:
        return connection.run(null_statements.cell(staged.name, width, row)) - 1

    titles, held = [*staged.titles, _ROW], [*staged.types, "BIGINT"]
    return replace(staged, titles=titles, types=held, notes=notes, source_row=source_row)


def _no_table(
    name: NamedColumns,
    candidates: Sequence[CandidateTable],
    relations: Collection[Relation],
    place: Place | None,
) -> Problem:
    known = sorted({t.stems[-1] if t.is_default else t.aliases[0] for t in candidates})
    by_last_part = {each.rpartition(".")[2]: each for each in known}
    guess = near_miss(name.table, known)
    guess = guess or by_last_part.get(near_miss(name.path[-1], by_last_part) or "")
    hint = f"did you mean {guess}? " if guess else ""
    hint += f"the tables found are {listed(known)}" if known else NO_TABLES
    if any(relation.name == name.table for relation in relations):
        hint = "only a table has named columns; read rules and facts by position"
    return Problem(f"there is no table {spell_path(name.path)}", place, hint)
