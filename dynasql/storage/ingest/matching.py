"""Which table holds which relation's facts."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from dynasql.column_names import words_of
from dynasql.errors import Place, Problem, counted, near_miss
from dynasql.lowering.facts import value_inputs
from dynasql.storage.ingest.staged import CandidateTable
from dynasql.syntax.named_columns import spell_path
from dynasql.syntax.names import FUNCTION_NAMES, is_built_in
from dynasql.syntax.printer import show
from dynasql.syntax.tree import Item, Relation
from dynasql.syntax.values import spell_text
from dynasql.tables import (
    PSEUDOCOUNT_SUFFIX,
    READERS_EXTRAS,
    READERS_FLAGS,
    RESERVED_COLUMNS,
    arity_of,
    table_name,
)

_MOST_LISTED = 30
NO_TABLES = "no tables were found: give --db, --table NAME=FILE or another input"


@dataclass
class Matching:
    chosen: dict[Relation, CandidateTable] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    notes: list[Problem] = field(default_factory=list)
    # The tables that have a relation's name, but not its number of arguments.
    misfits: dict[Relation, CandidateTable] = field(default_factory=dict)


def match(
    candidates: Sequence[CandidateTable],
    places: Mapping[Relation, Place | None],
    required: Collection[Relation],
    elsewhere: Collection[Relation] = (),
    items: Mapping[Relation, Item] | None = None,
) -> Matching:
    """`places` has every relation of the program, with where it is first used. Tables for those
    read `elsewhere` draw no note. Hints quote the `items` of the rules."""
    found = Matching()
    candidates, stale = _without_old_corpus(candidates)
    given = {candidate.name for candidate in candidates}
    valued = {each: r for each, r in value_inputs(places).items() if str(each) in given}
    places = {**places, **{each: places[relation] for each, relation in valued.items()}}
    required = set(required) - set(valued.values())
    by_name: dict[str, list[Relation]] = {}
    for relation in places:
        by_name.setdefault(relation.name, []).append(relation)
    folded = {name.lower(): relations for name, relations in by_name.items()}
    extras = {name for candidate in candidates for name in READERS_EXTRAS.get(candidate.name, ())}
    misfits: dict[Relation, CandidateTable] = {}
    for candidate in sorted(candidates, key=lambda candidate: not candidate.explicit):
        arity = arity_of(candidate.titles)
        names = (
            candidate.name,
            *(
                candidate.name.rpartition(mark)[0]
                for mark in "/_"
                if _ends_in_arity(candidate, mark)
            ),
        )
        name = next((n for n in names if n in by_name or n.lower() in folded), None)
        relations = [] if name is None else by_name.get(name) or folded[name.lower()]
        if name is not None and name != candidate.name:
            relations = [r for r in relations if r.arity == int(candidate.name[len(name) + 1 :])]
        if fitting := [relation for relation in relations if relation.arity == arity]:
            _choose(found, fitting[0], candidate)
        elif _choose_unpartitioned(found, relations, candidate):
            continue
        elif relations:
            misfits.update({r: candidate for r in relations if r not in misfits})
        elif Relation(*table_name(candidate.name, candidate.titles)) in elsewhere:
            continue
        elif candidate.explicit and not candidate.is_empty and candidate.name not in extras:
            _note_unread(found, candidate, by_name)
    for relation, candidate in misfits.items():
        if relation not in found.chosen or (
            candidate.explicit and not found.chosen[relation].explicit
        ):
            found.misfits[relation] = candidate
            is_error = candidate.explicit or relation in required
            (found.problems if is_error else found.notes).append(
                _misfit(relation, candidate, places[relation], (items or {}).get(relation))
            )
    found.notes += _about_old_examples(found.chosen, stale, candidates, places)
    missing = [r for r in places if r in required and r not in found.chosen and r not in misfits]
    known = [relation for relation in places if relation not in missing]
    found.problems += [
        _missing(relation, places[relation], candidates, known) for relation in missing
    ]
    return found


def _held(candidate: CandidateTable) -> tuple[str, int]:
    return table_name(candidate.name.lower(), candidate.titles)


def _has_old_examples(candidate: CandidateTable) -> bool:
    return not candidate.explicit and "example" in map(str.lower, candidate.titles)


def _without_old_corpus(
    candidates: Sequence[CandidateTable],
) -> tuple[Sequence[CandidateTable], list[CandidateTable]]:
    """Readers number examples from 1, so a database's old tags would attach to the new text."""
    old = [candidate for candidate in candidates if _has_old_examples(candidate)]
    if {_held(candidate) for candidate in candidates if candidate.is_corpus}.isdisjoint(
        map(_held, old)
    ):
        return candidates, []
    return [candidate for candidate in candidates if not _has_old_examples(candidate)], old


def _about_old_examples(
    chosen: Mapping[Relation, CandidateTable],
    stale: Sequence[CandidateTable],
    candidates: Sequence[CandidateTable],
    read: Collection[Relation],
) -> list[Problem]:
    lacking = {(r.name.lower(), r.arity) for r in read if r not in chosen}
    if names := [candidate.name for candidate in stale if _held(candidate) in lacking]:
        return [
            Problem(
                "these tables are not read, as they describe the"
                f" database's old text: {', '.join(names)}"
            )
        ]
    given = {_held(candidate) for candidate in chosen.values() if candidate.explicit}
    kept = [candidate.name for candidate in chosen.values() if _has_old_examples(candidate)]
    if kept and any(
        _has_old_examples(candidate) and _held(candidate) in given for candidate in candidates
    ):
        return [Problem(f"the examples of the database are still read from {', '.join(kept)}")]
    return []


def _ends_in_arity(candidate: CandidateTable, mark: str) -> bool:
    stem, _, digits = candidate.name.rpartition(mark)
    return bool(stem) and digits.isdecimal() and len(digits) < 4


def _choose(found: Matching, relation: Relation, candidate: CandidateTable) -> None:
    first = found.chosen.setdefault(relation, candidate)
    if first is candidate:
        return
    if first.explicit == candidate.explicit:
        message = f"{relation} has two tables: {first.name} and {candidate.name}"
        found.problems.append(
            Problem(message, hint="a relation has one source: drop or rename one")
        )
    else:
        found.notes.append(
            Problem(f"{relation} is read from {first.origin}, not from {candidate.origin}")
        )


def _choose_unpartitioned(
    found: Matching, relations: Sequence[Relation], candidate: CandidateTable
) -> bool:
    """Folders such as `year=2020` may only divide a table's files, and give no argument."""
    if not relations or not candidate.unpartitioned:
        return False
    narrow = candidate.unpartitioned()
    for relation in (each for each in relations if each.arity == arity_of(narrow.titles)):
        left = ", ".join(title for title in candidate.titles if title not in narrow.titles)
        message = f"{relation} has no argument for {left}, by which {narrow.origin} is partitioned"
        found.notes.append(Problem(f"{message}; all its parts are read as one"))
        _choose(found, relation, narrow)
        return True
    return False


def _note_unread(found: Matching, candidate: CandidateTable, names: Collection[str]) -> None:
    name, arity = table_name(candidate.name, candidate.titles)
    if not name.endswith(PSEUDOCOUNT_SUFFIX):
        guess = near_miss(name, set(names) - {name})
        message = f"the program never reads {name}/{arity}, for which {candidate.origin} has facts"
        found.notes.append(Problem(message, hint=f"did you mean {guess}?" if guess else ""))


def named_spelling(titles: Sequence[str], item: Item) -> str:
    """The item with a name for every column. Those beyond its arguments get new variables."""
    is_short = arity_of(titles) < len(item.args)
    titles = [title for title in titles if title.lower() != "example"]
    titles.sort(key=lambda title: title.lower() in RESERVED_COLUMNS and not is_short)
    values = [*map(show, item.args)]
    for title in titles[len(values) :]:
        variable = "".join(map(str.title, words_of(title)))
        is_new = variable[:1].isupper() and variable not in values
        values.append(variable if is_new else f"Column{len(values) + 1}")
    pairs = [*zip(map(spell_text, titles), values, strict=False)]
    pairs = [pair for pair in pairs if pair[1] != "_"] or pairs[:1]
    return f"{spell_path(item.name.split('.'))}({', '.join(map(': '.join, pairs))})"


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")


def _misfit(
    relation: Relation, candidate: CandidateTable, place: Place | None, item: Item | None
) -> Problem:
    hint = "every column is an argument, except those called example, weight and log_weight"
    if item and arity_of(candidate.titles) > relation.arity:
        spelled = named_spelling(candidate.titles, item)
        hint += f"; to choose columns, name them, as in  {spelled}  where each row weighs one"
    return Problem(
        f"{relation} takes {counted(relation.arity, 'argument')}, but {candidate.origin}"
        f" has {arity_of(candidate.titles)} in its columns ({', '.join(candidate.titles)})",
        place,
        hint,
    )


def _reader_of(relation: Relation) -> str | None:
    machine, _, table = str(relation).rpartition("_")
    if flag := READERS_FLAGS.get(str(relation)):
        return f"{flag} FILE"
    return f"--fst {machine}=FILE" if READERS_FLAGS.get(table) == "--fst" else None


def _missing(
    relation: Relation,
    place: Place | None,
    candidates: Sequence[CandidateTable],
    known: Collection[Relation],
) -> Problem:
    tables = sorted(
        {Relation(*table_name(candidate.name, candidate.titles)) for candidate in candidates}
    )
    tables = [each for each in tables if not each.name.endswith(PSEUDOCOUNT_SUFFIX)]
    others = [other for other in (*tables, *known) if other != relation]
    name = near_miss(relation.name, [other.name for other in others])
    guesses = [
        other
        for other in others
        if other.name == name
        and (name != relation.name or other not in known or other not in tables)
    ]
    guesses.sort(key=lambda other: other.arity != relation.arity)
    function = near_miss(
        relation.name, [n for n in FUNCTION_NAMES if is_built_in(n, relation.arity)]
    )
    if function and not guesses:
        return Problem(
            f"{relation} is not a function, and has no rules, no facts and no table",
            place,
            f"did you mean {function}?",
        )
    hint = f"did you mean {guesses[0]}? " if guesses else ""
    hint += f"the tables found are {listed([*map(str, tables)])}" if tables else NO_TABLES
    if reader := _reader_of(relation):
        hint += f"; {relation} can come from {reader}"
    elif tables and not guesses:
        hint += f"; {relation} can come from --fact or --table {relation.name}=FILE"
    return Problem(f"{relation} has no rules, no facts and no table", place, hint)
