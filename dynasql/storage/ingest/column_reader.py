"""Checking a staged table, and deciding how to read each of its columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from dynasql.analysis.kinds import DECLARED_KINDS, Kind
from dynasql.errors import DynaError, Problem, raise_all
from dynasql.semirings.algebra import Storage
from dynasql.sql.storage import staging, text_statements
from dynasql.sql.storage.staging import Argument, StagedPart
from dynasql.storage.database import Connection
from dynasql.storage.ingest.frames import warn_of_merged_decimals
from dynasql.storage.ingest.sources import Sources
from dynasql.storage.ingest.staged import Staged
from dynasql.syntax.source import read_term
from dynasql.syntax.values import spell_text
from dynasql.tables import RESERVED_COLUMNS

_INTEGER = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|BIGNUM|DECIMAL\(\d+,0\)")
_FRACTION = re.compile(r"FLOAT|DOUBLE|DECIMAL\(.*\)")
_UNREADABLE = re.compile(r"(STRUCT|MAP|UNION|BLOB|VARIANT)\b.*")
_COMPLAINTS = {
    "missing": "is NULL or NaN",
    "no number": "is not a number",
    "no integer": "is not a 64-bit integer",
    "rounded": "has too many digits for a column that also holds decimals",
    "huge": "is too large for an argument",
    "inf": "is infinite",
    "-inf": "is infinite",
}
_HINTS = {
    "no integer": "to keep such values, declare them text, as in  :- type(account(text)).",
    "rounded": "to keep such values, declare them text, as in  :- type(account(text)).",
}
_UPLOADED = "recoded"


def is_numeric_type(type_name: str) -> bool:
    return bool(_INTEGER.fullmatch(type_name) or _FRACTION.fullmatch(type_name))


def is_readable_type(type_name: str) -> bool:
    return not _UNREADABLE.fullmatch(type_name)


class ColumnReader:
    def __init__(self, connection: Connection, sources: Sources, staged: Staged) -> None:
        self._connection = connection
        self._sources = sources
        self._staged = staged
        self._roles = {title.lower(): n for n, title in enumerate(staged.titles)}

    def part(self, storage: Storage, declared: Sequence[str]) -> StagedPart:
        """Raises all that is wrong with the table's cells."""
        staged = self._staged
        titles = [title.lower() for title in staged.titles]
        for title in RESERVED_COLUMNS:
            if titles.count(title) > 1:
                raise DynaError(f"{staged.origin} has two columns called {title}")
        positions = staged.arguments
        wanted = dict(zip(positions, declared, strict=False))
        for n in (n for n in wanted if wanted[n] == "number"):
            self._use_decimal_points(n)
        example = self._roles.get("example")
        keys = positions if example is None else [*positions, example]
        faults = [(n, fault) for n in keys for fault in self._key_faults(n, wanted.get(n))]
        counts = self._check([*faults, *self._weight_faults(storage)])
        weight, log_weight = (
            f"c{self._roles[t]}" if t in self._roles else None for t in RESERVED_COLUMNS[1:]
        )
        if weight and log_weight:
            found = self._connection.rows(
                staging.first_disagreement(staged.name, weight, log_weight)
            )
            raise_all(
                self._problems(self._roles["weight"], "does not agree with log_weight", *found[0])
            )

        for n in (n for n in positions if counts.get((n, "fraction"))):
            if self._connection.rows(staging.merged_decimals(staged.name, f"c{n}"))[0][0]:
                warn_of_merged_decimals(f"the column {staged.titles[n]} of {staged.origin}")

        def argument(n: int) -> Argument:
            return self._argument(n, wanted.get(n), _is_whole(counts, n))

        ids = None if example is None else self._as_ids(argument(example))
        return StagedPart(staged.name, tuple(map(argument, positions)), ids, weight, log_weight)

    def ids(self) -> Argument:
        """Check the column `example` alone."""
        n = self._roles["example"]
        counts = self._check([(n, fault) for fault in self._key_faults(n, None)])
        return self._as_ids(self._argument(n, None, _is_whole(counts, n)))

    def convert_to_numbers(self, n: int) -> None:
        """Retype a column of text that spells decimals."""
        self._use_decimal_points(n)
        self._check([(n, fault) for fault in ("no number", "huge", "rounded")])
        self._connection.run(text_statements.retype(self._staged.name, n, "DOUBLE"))
        self._staged.types[n] = "DOUBLE"

    def _use_decimal_points(self, n: int) -> None:
        staged = self._staged
        if staged.types[n] == "VARCHAR" and staged.decimal_marks.get(staged.titles[n]) == ",":
            self._connection.run(text_statements.with_decimal_points(staged.name, n))

    def _as_ids(self, ids: Argument) -> Argument:
        if ids.type == "DOUBLE":
            origin = self._staged.origin
            raise DynaError(f"the column example of {origin} must hold integers or text")
        return ids

    def _key_faults(self, n: int, declared: str | None) -> list[str]:
        type_name = self._staged.types[n]
        if not is_readable_type(type_name):
            title, origin = self._staged.titles[n], self._staged.origin
            message = f"the column {title} of {origin} has the type {type_name}"
            raise DynaError(message, hint="an argument is text, a number or a list of those")
        if n in self._staged.encoded or type_name.endswith("]") or declared == "text":
            return ["missing"]
        if declared == "integer" or _INTEGER.fullmatch(type_name):
            return ["missing", "no integer"]
        if type_name.startswith("DECIMAL"):
            return ["missing", "fraction?"]
        if declared == "number" or _FRACTION.fullmatch(type_name):
            return ["missing", "no number", "huge", "no integer?", "inexact?"]
        return ["missing"]

    def _weight_faults(self, storage: Storage) -> list[tuple[int, str]]:
        faults: list[tuple[int, str]] = []
        if "log_weight" in self._roles:
            faults += [(self._roles["log_weight"], f) for f in ("missing", "no number", "inf")]
        if "weight" in self._roles:
            kinds = ["no number"] if self._staged.implies_one else ["missing", "no number"]
            kinds += [] if faults else staging.forbidden_infinities(storage)
            faults += [(self._roles["weight"], fault) for fault in kinds]
        return faults

    def _check(self, faults: list[tuple[int, str]]) -> dict[tuple[int, str], int]:
        """A fault that ends in `?` is only counted."""
        asked = [(f"c{n}", fault.rstrip("?")) for n, fault in faults]
        if not self._connection.rows(staging.any_fault(self._staged.name, asked)):
            return {(n, fault.rstrip("?")): 0 for n, fault in faults}
        (found,) = self._connection.rows(staging.first_faults(self._staged.name, asked))
        problems: list[Problem] = []
        counts = {}
        blamed: set[tuple[int, int]] = set()
        for index, (n, fault) in enumerate(faults):
            count, row, cell = found[3 * index : 3 * index + 3]
            counts[n, fault.rstrip("?")] = count
            # One complaint is enough for a cell.
            if not fault.endswith("?") and (n, row) not in blamed:
                blamed.add((n, row))
                hint = _HINTS.get(fault, "")
                if fault == "missing" and n in self._staged.arguments:
                    column = spell_text(self._staged.titles[n].strip('"'))
                    hint = f"to leave such rows out, name the columns, as in  TABLE({column}: X)"
                problems += self._problems(n, _COMPLAINTS[fault], count, row, cell, hint)
        raise_all(problems)
        return counts

    def _problems(
        self, n: int, complaint: str, count: int, row: int, cell: str | None, hint: str = ""
    ) -> list[Problem]:
        if not count:
            return []
        where, place = self._staged.locate(row)
        shown = "" if cell is None else f" ({cell[:40]})"
        others = f" (and in {count - 1:,} more)" if count > 1 else ""
        return [Problem(f"{self._staged.titles[n]}{shown} {complaint}{where}{others}", place, hint)]

    def _argument(self, n: int, declared: str | None, is_whole: bool) -> Argument:
        name, type_name = f"c{n}", self._staged.types[n]
        is_number = is_numeric_type(type_name)
        if n in self._staged.encoded:
            return Argument(name, "DOUBLE", self._staged.encoded[n])
        if type_name.endswith("]") or (declared == "term" and not is_number):
            return self._recoded(n)
        if declared == "text" or not (is_number or declared in ("integer", "number")):
            return Argument(name, "VARCHAR", DECLARED_KINDS["text"])
        return (
            Argument(name, "BIGINT", Kind.INTEGER)
            if is_whole
            else Argument(name, "DOUBLE", Kind.NUMBER)
        )

    def _recoded(self, n: int) -> Argument:
        """Lists, and terms written as text, are interned in Python."""
        staged, name = self._staged, f"c{n}"
        cells = [row[0] for row in self._connection.rows(staging.cells(staged.name, name))]
        if not staged.types[n].endswith("]"):
            terms: dict[Any, Any] = {}
            for row, cell in enumerate(cells):
                if cell not in terms:
                    terms[cell] = self._term(str(cell), n, row)
            cells = [terms[cell] for cell in cells]
        mixed, kind = self._sources.encode(
            cells, f"the column {staged.titles[n]} of {staged.origin}"
        )
        self._connection.upload(_UPLOADED, ["DOUBLE"], [mixed], temporary=True)
        self._connection.run(
            staging.replace_column(staged.name, name, len(staged.titles), _UPLOADED)
        )
        return Argument(name, "DOUBLE", kind)

    def _term(self, cell: str, n: int, row: int) -> Any:
        try:
            return read_term(cell)
        except DynaError as error:
            (problem,) = self._problems(n, f"is not a term: {error.message}", 1, row, cell)
            raise DynaError(problem.message, problem.place) from None


def _is_whole(counts: dict[tuple[int, str], int], n: int) -> bool:
    return not any(counts.get((n, fault)) for fault in ("no integer", "inexact", "fraction"))
