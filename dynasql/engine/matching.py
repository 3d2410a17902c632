"""Which table holds which relation's facts."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from dynasql.engine.sources import Offer
from dynasql.errors import Place, Problem, counted, near_miss
from dynasql.syntax.tree import Relation
from dynasql.tables import PSEUDOCOUNT_SUFFIX, READERS_EXTRAS, READERS_FLAGS, arity_of, table_name

_MOST_LISTED = 30
_NO_TABLES = "no tables were found: give --db, --table NAME=FILE or another input"


@dataclass
class Matching:
    chosen: dict[Relation, Offer] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    notes: list[Problem] = field(default_factory=list)


def match(
    offers: Sequence[Offer],
    places: Mapping[Relation, Place | None],
    required: Collection[Relation],
    elsewhere: Collection[Relation] = (),
) -> Matching:
    """`places` has every relation of the program, with where it is first used. Tables for those
    read `elsewhere` draw no note."""
    found = Matching()
    offers, stale = _without_old_corpus(offers)
    by_name: dict[str, list[Relation]] = {}
    for relation in places:
        by_name.setdefault(relation.name, []).append(relation)
    folded = {name.lower(): relations for name, relations in by_name.items()}
    extras = {name for offer in offers for name in READERS_EXTRAS.get(offer.name, ())}
    misfits: dict[Relation, Offer] = {}
    for offer in sorted(offers, key=lambda offer: not offer.explicit):
        arity = arity_of(offer.titles)
        names = (
            offer.name,
            *(offer.name.rpartition(mark)[0] for mark in "/_" if _ends_in_arity(offer, mark)),
        )
        name = next((n for n in names if n in by_name or n.lower() in folded), None)
        relations = [] if name is None else by_name.get(name) or folded[name.lower()]
        if name is not None and name != offer.name:
            relations = [r for r in relations if r.arity == int(offer.name[len(name) + 1 :])]
        if fitting := [relation for relation in relations if relation.arity == arity]:
            _choose(found, fitting[0], offer)
        elif relations:
            misfits.update({r: offer for r in relations if r not in misfits})
        elif Relation(*table_name(offer.name, offer.titles)) in elsewhere:
            continue
        elif offer.explicit and not offer.is_empty and offer.name not in extras:
            _note_unread(found, offer, by_name)
    for relation, offer in misfits.items():
        if relation not in found.chosen or (offer.explicit and not found.chosen[relation].explicit):
            is_error = offer.explicit or relation in required
            (found.problems if is_error else found.notes).append(_misfit(relation, offer, places))
    found.notes += _about_old_examples(found.chosen, stale, offers, places)
    missing = [r for r in places if r in required and r not in found.chosen and r not in misfits]
    known = [relation for relation in places if relation not in missing]
    found.problems += [_missing(relation, places[relation], offers, known) for relation in missing]
    return found


def _held(offer: Offer) -> tuple[str, int]:
    return table_name(offer.name.lower(), offer.titles)


def _has_old_examples(offer: Offer) -> bool:
    return not offer.explicit and "example" in map(str.lower, offer.titles)


def _without_old_corpus(offers: Sequence[Offer]) -> tuple[Sequence[Offer], list[Offer]]:
    """Readers number examples from 1, so a database's old tags would attach to the new text."""
    old = [offer for offer in offers if _has_old_examples(offer)]
    if {_held(offer) for offer in offers if offer.is_corpus}.isdisjoint(map(_held, old)):
        return offers, []
    return [offer for offer in offers if not _has_old_examples(offer)], old


def _about_old_examples(
    chosen: Mapping[Relation, Offer],
    stale: Sequence[Offer],
    offers: Sequence[Offer],
    read: Collection[Relation],
) -> list[Problem]:
    lacking = {(r.name.lower(), r.arity) for r in read if r not in chosen}
    if names := [offer.name for offer in stale if _held(offer) in lacking]:
        return [Problem(f"not read, as they describe the database's old text: {', '.join(names)}")]
    given = {_held(offer) for offer in chosen.values() if offer.explicit}
    kept = [offer.name for offer in chosen.values() if _has_old_examples(offer)]
    if kept and any(_has_old_examples(offer) and _held(offer) in given for offer in offers):
        return [Problem(f"the examples of the database are still read from {', '.join(kept)}")]
    return []


def _ends_in_arity(offer: Offer, mark: str) -> bool:
    stem, _, digits = offer.name.rpartition(mark)
    return bool(stem) and digits.isdecimal() and len(digits) < 4


def _choose(found: Matching, relation: Relation, offer: Offer) -> None:
    first = found.chosen.setdefault(relation, offer)
    if first is offer:
        return
    if first.explicit == offer.explicit:
        message = f"{relation} has two tables: {first.name} and {offer.name}"
        found.problems.append(
            Problem(message, hint="a relation has one source: drop or rename one")
        )
    else:
        found.notes.append(
            Problem(f"{relation} is read from {first.origin}, not from {offer.origin}")
        )


def _note_unread(found: Matching, offer: Offer, names: Collection[str]) -> None:
    name, arity = table_name(offer.name, offer.titles)
    if not name.endswith(PSEUDOCOUNT_SUFFIX):
        guess = near_miss(name, set(names) - {name})
        message = f"the program never reads {name}/{arity}, for which {offer.origin} has facts"
        found.notes.append(Problem(message, hint=f"did you mean {guess}?" if guess else ""))


def _misfit(relation: Relation, offer: Offer, places: Mapping[Relation, Place | None]) -> Problem:
    return Problem(
        f"{relation} takes {counted(relation.arity, 'argument')}, but {offer.origin}"
        f" has {arity_of(offer.titles)} in its columns ({', '.join(offer.titles)})",
        places[relation],
        "every column is an argument, except those called example, weight and log_weight",
    )


def _reader_of(relation: Relation) -> str | None:
    machine, _, table = str(relation).rpartition("_")
    if flag := READERS_FLAGS.get(str(relation)):
        return f"{flag} FILE"
    return f"--fst {machine}=FILE" if READERS_FLAGS.get(table) == "--fst" else None


def _missing(
    relation: Relation, place: Place | None, offers: Sequence[Offer], known: Collection[Relation]
) -> Problem:
    tables = sorted({Relation(*table_name(offer.name, offer.titles)) for offer in offers})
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
    listed = ", ".join(map(str, tables[:_MOST_LISTED])) + (
        ", ..." if len(tables) > _MOST_LISTED else ""
    )
    hint = f"did you mean {guesses[0]}? " if guesses else ""
    hint += f"the tables found are {listed}" if tables else _NO_TABLES
    if reader := _reader_of(relation):
        hint += f"; {relation} can come from {reader}"
    elif tables and not guesses:
        hint += f"; {relation} can come from --fact or --table {relation.name}=FILE"
    return Problem(f"{relation} has no rules, no facts and no table", place, hint)
