"""Which columns of a table of edges hold the source, the target and the weight."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from dynasql.column_names import EDGE_ENDS, end_of_edge, words_of
from dynasql.errors import DynaError, Place
from dynasql.formats.tables.columns import WEIGHT_COLUMNS, is_number, reserved_name
from dynasql.formats.tables.rows import Row
from dynasql.formats.text import warn
from dynasql.times import is_timestamp

FORM = "an edge is: from to [weight]"
_RENAME = "add a header that names the columns source, target and weight"
_TEXT_HINT = "add a header that names the columns, such as  source label target"
_WEIGHTS = {
    *("weight", "weights", "w", "wt", "cost", "value", "capacity", "strength", "score"),
    *("length", "len", "distance", "dist", "km", "miles", "metres", "meters"),
    *("probability", "prob", "count", "frequency", "freq", "duration", "minutes", "seconds"),
}
_IDS = {"id", "eid", "uid", "uuid", "key", "index", "idx", "row", "rowid", "no", "nr"}
_KINDS = {
    *("type", "kind", "label", "class", "category", "relation", "predicate", "interaction"),
    *("directed", "colour", "color"),
}
_TIMES = {"timestamp", "ts", "date", "datetime", "year", "month", "epoch", "created", "at"}
_NUMBERED_END = re.compile(r"(node|id|vertex)(id)?([12ab])")
# Seconds, or thousandths of them, from 1985 to 2039.
_UNIX_TIME = re.compile(r"([5-9]\d{8}|1\d{9}|2[01]\d{8})(\d{3}|\.\d+)?")
# A number with a unit is a weight to report, and a time of day is none.
_AMOUNT = re.compile(r"\W?\d++(?!:)")
_SAMPLE_ROWS = 200


class EdgeColumns(NamedTuple):
    source: int
    target: int
    weight: int | None


def names_weights(name: str) -> bool:
    words = words_of(name)
    return not _WEIGHTS.isdisjoint(words) and words[-1] not in _IDS | _KINDS


def names_attribute(name: str) -> bool:
    """Whether it is an edge's id, kind or time, none of which is a weight."""
    words = words_of(name)
    return bool(words) and (words[-1] in _IDS | _KINDS | _TIMES or words[0] == "unnamed")


def named_ends(names: Row) -> tuple[int, int] | None:
    """The columns whose names make a pair, such as `src` and `dst` or `from_city` and `to_city`."""
    words = [words_of(name) for name in names]
    ends = [end_of_edge(name) or _numbered_end(own) for name, own in zip(names, words, strict=True)]
    pairs = []
    for rank, (one, other) in enumerate(EDGE_ENDS):
        for source, own in enumerate(words):
            partner = [other if word == one else word for word in own]
            if partner != own and partner in words and not {"time", *_TIMES, *_KINDS} & {*own}:
                doubt = (ends[source] is None, rank, "id" not in own)
                pairs.append((doubt, source, words.index(partner)))
    # Beside other names for the ends, `start` and `end` are the times of an edge.
    surer = [None if own in (["start"], ["end"]) else ends[i] for i, own in enumerate(words)]
    for rank, roles in enumerate((surer, ends), len(EDGE_ENDS) - 2):
        if "source" in roles and "target" in roles:
            pairs.append(((False, rank, True), roles.index("source"), roles.index("target")))
    return min(pairs)[1:] if pairs else None


def _numbered_end(words: Sequence[str]) -> str | None:
    if words in (["u"], ["v"]):
        return "source" if words == ["u"] else "target"
    found = _NUMBERED_END.fullmatch("".join(words))
    return None if not found else "source" if found[3] in "1a" else "target"


def unnamed_columns(rows: Sequence[Row], top: Place) -> EdgeColumns:
    if (width := len(rows[0])) > 3:
        raise DynaError(f"it is unclear which of {width} columns is the weight", top, _RENAME)
    if width == 3 and not any(re.search(r"\d|inf|true|false", row[2].lower()) for row in rows):
        raise DynaError("the third column would be the weight, but has no numbers", top, _TEXT_HINT)
    if width == 3 and _are_times([row[2] for row in rows[:_SAMPLE_ROWS]]):
        hint = "to ignore it, add the header  source target timestamp"
        warn("the third column is read as the weight, but looks like times", top, hint)
    return EdgeColumns(0, 1, 2 if width == 3 else None)


def named_columns(names: Row, rows: Sequence[Row], top: Place) -> EdgeColumns:
    reserved = [reserved_name(name) for name in names]
    if "example" in reserved:
        raise DynaError("a graph has no examples", top, "give the file as --table edge=FILE")
    weight = next((reserved.index(name) for name in WEIGHT_COLUMNS if name in reserved), None)
    # The index that pandas writes has no name.
    others = [i for i, name in enumerate(names) if i != weight and name]
    if len(others) < 2:
        raise DynaError("an edge needs two nodes", top, FORM)
    samples = {i: [row[i] for row in rows[:_SAMPLE_ROWS]] for i in others}
    source, target = named_ends(names) or _likely_ends(names, samples, top)
    if weight is None:
        del samples[source], samples[target]
        weight = _likely_weight(names, samples, top)
    return EdgeColumns(source, target, weight)


def _may_name_nodes(name: str) -> bool:
    """`user_id` may, but `id` and `edge_id` are taken for the edge's own."""
    words = words_of(name)
    if len(words) > 1 and words[-1] == "id":
        return words[0] not in ("edge", "row", "link")
    return not (names_weights(name) or names_attribute(name))


def _likely_ends(names: Row, samples: dict[int, list[str]], top: Place) -> tuple[int, int]:
    """The first two that are named as nothing else, unless the very first two share more values."""

    def shared(pair: Sequence[int]) -> int:
        return len({*samples[pair[0]]} & {*samples[pair[1]]})

    first, likely = [*samples][:2], [i for i in samples if _may_name_nodes(names[i])]
    chosen = max(likely[:2], first, key=shared) if len(likely) > 1 else first
    source, target = chosen
    if end_of_edge(names[source]) == "target" or end_of_edge(names[target]) == "source":
        source, target = target, source
    if len(samples) > 2 and not (chosen == first == likely[:2] and len(likely) < 4):
        warn(f"edges are read as going from {names[source]} to {names[target]}", top, _RENAME)
    return source, target


def _likely_weight(names: Row, samples: dict[int, list[str]], top: Place) -> int | None:
    named = [i for i in samples if names_weights(names[i])]
    numeric = [
        i
        for i, cells in samples.items()
        if not (names_attribute(names[i]) or end_of_edge(names[i]))
        and any(is_number(cell) or _AMOUNT.match(cell) for cell in cells)
    ]
    times = [i for i in numeric if _are_times(samples[i])]
    numeric = [i for i in numeric if i not in times]
    if len(choices := named or numeric) > 1:
        listed = ", ".join(names[i] for i in choices)
        raise DynaError(f"it is unclear which of {listed} is the weight", top, "name it weight")
    if set(numeric) - set(named):
        hint = "name it weight to confirm that, or remove it"
        warn(f"the column {names[choices[0]]} is read as the weight", top, hint)
    elif not choices and times and is_number(samples[times[0]][0]):
        message = f"the column {names[times[0]]} looks like times, so every edge weighs 1"
        warn(message, top, "name it weight if it is the weight, or timestamp if it is not")
    return choices[0] if choices else None


def _are_times(cells: Sequence[str]) -> bool:
    return bool(cells) and all(_UNIX_TIME.fullmatch(cell) or is_timestamp(cell) for cell in cells)
