"""Tables that were not made for the rules, but that the rules can still read by position."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from dynasql.analysis.kinds import Kind
from dynasql.errors import Problem
from dynasql.lowering.facts import values_of
from dynasql.sql.build import drop
from dynasql.sql.storage import null_statements, text_statements
from dynasql.storage.ingest.column_reader import is_readable_type
from dynasql.storage.ingest.matching import Matching, named_spelling
from dynasql.storage.ingest.sources import Sources
from dynasql.storage.ingest.staged import CandidateTable, Staged
from dynasql.storage.ingest.table_uses import TableUses
from dynasql.syntax.roles import GIVEN_TRUTHS, GIVEN_VALUES
from dynasql.syntax.tree import Relation
from dynasql.tables import RESERVED_COLUMNS, VALUE_COLUMN, arity_of, plain_title, table_name

_NULL = "NULL"
_FRACTIONS = re.compile(r"FLOAT|DOUBLE|DECIMAL\(\d+,[1-9]\d*\)")


class Refit(NamedTuple):
    original: CandidateTable
    table: CandidateTable
    note: Problem


def refit(sources: Sources, matching: Matching, uses: TableUses) -> list[Refit]:
    """The tables that have one argument too many or too few, and fit if the weight is chosen anew.

    Only a relation that would otherwise lack a table is helped so.
    """
    taken = {id(table) for table in matching.chosen.values()}
    found = []
    for relation, table in matching.misfits.items():
        is_helped = relation in uses.needed and id(table) not in taken
        if is_helped and (fitted := _refit(sources, relation, table, uses)):
            found.append(fitted)
            taken.add(id(table))
    return found


def _refit(
    sources: Sources, relation: Relation, table: CandidateTable, uses: TableUses
) -> Refit | None:
    titles, lowered = list(table.titles), [title.lower() for title in table.titles]
    surplus, item = arity_of(titles) - relation.arity, uses.items.get(relation)
    if not item or "log_weight" in lowered or table.unit_weight is not None:
        return None
    spelled = named_spelling(table.titles, item)
    if surplus == -1 and lowered.count("weight") == 1:
        n = lowered.index("weight")
        role, hint = "an argument", f"to say so, write  {spelled}"
        titles[n] = plain_title(titles[n])
        stage = partial(_retitled, table, titles)
    elif surplus == 1 and "weight" not in lowered and relation in uses.valued:
        n = max(n for n, title in enumerate(lowered) if title not in RESERVED_COLUMNS)
        if not _holds_fractions(sources, table, n):
            return None
        role, hint = (
            "the weight",
            f"to say so, use its variable as the value, and add  for {spelled}",
        )
        titles[n] = "weight"
        stage = partial(_weighted, sources, table, titles, n)
    else:
        return None
    message = f"the column {table.titles[n]} of {table.origin} is read as {role} of {relation}"
    fitted = replace(table, titles=titles, stage=stage)
    return Refit(table, fitted, Problem(message, item.place, hint))


def with_values(
    sources: Sources, matching: Matching, candidates: Collection[CandidateTable], uses: TableUses
) -> dict[int, CandidateTable]:
    """By `id`, each table whose one argument too many is a last column called `value`, renamed for
    the input that holds such values."""
    taken, found = {id(table) for table in matching.chosen.values()}, {}
    # `load` names a table after the number of its columns, as in `flies_2`.
    by_name = {table_name(table.name.lower(), table.titles): table for table in candidates}
    lacking = (relation for relation in uses.needed if relation not in matching.chosen)
    numbered = {r: table for r in lacking if (table := by_name.get((r.name.lower(), r.arity + 1)))}
    for relation, table in (numbered | matching.misfits).items():
        own = [n for n, title in enumerate(table.titles) if title.lower() not in RESERVED_COLUMNS]
        if len(own) != relation.arity + 1 or id(table) in taken:
            continue
        is_weighted = any(title.lower() in ("weight", "log_weight") for title in table.titles)
        if table.titles[own[-1]].lower() == VALUE_COLUMN and not is_weighted:
            staged = table.stage([(own[-1], VALUE_COLUMN)])
            is_spelled = staged.types[0] == "VARCHAR" and sources.connection.run(
                text_statements.spells_truths(staged.name, 0)
            )
            sources.connection.run(drop(staged.name))
            role = GIVEN_TRUTHS if is_spelled or staged.types[0] == "BOOLEAN" else GIVEN_VALUES
            stage = partial(_with_truths, sources, table, own[-1]) if is_spelled else table.stage
            found[id(table)] = replace(table, name=str(values_of(relation, role)), stage=stage)
    return found


def _with_truths(sources: Sources, table: CandidateTable, n: int, _: object = None) -> Staged:
    staged = _retitled(table, table.titles)
    sources.connection.run(text_statements.retype(staged.name, n, "BOOLEAN"))
    staged.types[n] = "BOOLEAN"
    return staged


def _retitled(table: CandidateTable, titles: list[str], _: object = None) -> Staged:
    return table.stage(list(enumerate(titles)))


def _holds_fractions(sources: Sources, table: CandidateTable, n: int) -> bool:
    staged = table.stage([(n, table.titles[n])])
    sources.connection.run(drop(staged.name))
    return (
        bool(_FRACTIONS.fullmatch(staged.types[0]) or staged.decimal_marks) and not staged.encoded
    )


def _weighted(
    sources: Sources, table: CandidateTable, titles: list[str], n: int, _: object = None
) -> Staged:
    staged = _retitled(table, titles)
    if staged.decimal_marks.get("weight") == ",":
        sources.connection.run(text_statements.with_decimal_points(staged.name, n))
    return staged


def tolerant(sources: Sources, table: CandidateTable, ignored: Collection[int]) -> CandidateTable:
    """An `ignored` column that holds what no argument can, such as NULL, is read as text."""

    def stage(_: object = None) -> Staged:
        staged, run = _retitled(table, table.titles), sources.connection.run
        for n in (staged.arguments[position] for position in ignored):
            held = staged.types[n]
            has_gaps = run(null_statements.count_missing(staged.name, {n: held}))
            if has_gaps and n in staged.encoded:
                (code,), _ = sources.encode([_NULL], staged.origin)
                run(null_statements.fill_missing(staged.name, n, code))
                staged.encoded[n] |= Kind.TEXT
            elif has_gaps or not is_readable_type(held):
                run(null_statements.as_text(staged.name, n, _NULL))
                staged.types[n] = "VARCHAR"
        return staged

    return replace(table, stage=stage)
