"""Interning: every value that is no number has an integer code, and equal subterms share one.

The dictionary is held twice: here, and in the tables that statements join, `symbols` and one for
each functor. `flush` and `add` bring each side up to date with the other.
"""

from __future__ import annotations

import numbers
import threading
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from dynasql.analysis.kinds import BOX, LARGEST_MIXED_INTEGER, Encoding, Kind
from dynasql.errors import DynaError
from dynasql.plan.table_layout import term_table
from dynasql.sql.arguments import SYMBOLS
from dynasql.sql.build import Statement
from dynasql.sql.storage import relations
from dynasql.storage.database import Connection, Numbers
from dynasql.syntax.tree import Relation
from dynasql.syntax.values import CONS, NIL, Term, make_list
from dynasql.times import is_irregular_duration

_CONS = Relation(CONS, 2)
_UPLOADED = "new_values"


class _Cell(NamedTuple):
    """A compound term, with its arguments in the mixed encoding."""

    functor: Relation
    args: tuple[float, ...]


class Dictionary:
    def __init__(self, connection: Connection) -> None:
        self._entries: list[Any] = []
        self._codes: dict[Any, int] = {}
        self._flushed = 0
        self._cells: dict[Relation, list[_Cell]] = {}
        self._kinds: dict[Relation, list[Kind]] = {}
        self._spreads: dict[tuple[Relation, int], tuple[int, ...]] = {}
        self._tables: set[Relation] = set()
        self._lock = threading.RLock()
        # The codes below this stand in compiled programs, so they are never forgotten.
        self._pinned = 0
        # Plans allow for so many codes, even if fewer are in use.
        self.reserved = 0
        # Whether some text may be a duration, such as `10 days`, which its characters misplace.
        self.has_durations = False
        connection.run(relations.CREATE_SYMBOLS)

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def largest_code(self) -> int:
        return max(len(self), self.reserved)

    def pin(self, value: Any) -> None:
        self._pinned = max(self._pinned, self.code(value) + 1)

    def truncate(self, length: int, connection: Connection) -> None:
        """Forget the later values, which no table may hold any more."""
        with self._lock:
            length = max(length, self._pinned)
            for entry in self._entries[length:]:
                del self._codes[entry]
                if isinstance(entry, _Cell):
                    self._cells[entry.functor].pop()
                    self._spreads.clear()
            if length < len(self):
                del self._entries[length:]
                self._flushed = min(self._flushed, length)
                self._cells = {functor: cells for functor, cells in self._cells.items() if cells}
            # An interrupted statement may have added rows that were never taken in.
            for name in (SYMBOLS, *(term_table(functor).name for functor in self._tables)):
                connection.run(relations.forget_codes(name), {"next_code": length})

    @property
    def compounds(self) -> int:
        return sum(map(len, self._cells.values()))

    def code(self, value: Any) -> int:
        if isinstance(value, Term):
            functor = Relation(value.functor, len(value.args))
            return self._intern(_Cell(functor, tuple([self.mixed(arg) for arg in value.args])))
        if not _is_list(value):
            return self._intern(value)
        code = self._intern(NIL)
        for element in reversed(value):
            code = self._intern(_Cell(_CONS, (self.mixed(element), _boxed(code))))
        return code

    def mixed(self, value: Any) -> float:
        """Any value, in the mixed encoding."""
        if isinstance(value, str):
            return _boxed(self._intern(str(value)))
        if value is None or (isinstance(value, numbers.Real) and value != value):
            raise DynaError("an argument cannot be NULL or NaN")
        if isinstance(value, numbers.Integral) and abs(int(value)) > LARGEST_MIXED_INTEGER:
            message = f"the integer {value} is beyond 2^53, and is mixed with values of other kinds"
            raise DynaError(message, hint="make it text")
        if not isinstance(value, int | float) and type(value).__module__ != "numpy":
            return _boxed(self.code(value))
        if _is_list(value):
            return _boxed(self.code(value))
        if not abs(value) < -BOX:
            raise DynaError(f"the number {value} is too large for an argument")
        return float(value) + 0.0

    def compound(self, name: str, args: Sequence[float]) -> float:
        """A term from its arguments, all in the mixed encoding."""
        return _boxed(self._intern(_Cell(Relation(name, len(args)), tuple(args))))

    def _intern(self, entry: Any) -> int:
        try:
            code = self._codes.get(entry)
        except TypeError:
            message = f"a {type(entry).__name__} cannot be an argument, as it is not hashable"
            raise DynaError(message) from None
        if code is not None:
            return code
        with self._lock:
            if entry not in self._codes:
                self._enter(entry)
            return self._codes[entry]

    def _enter(self, entry: Any) -> None:
        self._entries.append(entry)
        self._codes[entry] = len(self._entries) - 1
        if isinstance(entry, _Cell):
            self._cells.setdefault(entry.functor, []).append(entry)
        elif isinstance(entry, str) and (" " in entry or ":" in entry) and not self.has_durations:
            self.has_durations = is_irregular_duration(entry)

    def kind(self, value: float) -> Kind:
        """The kind of a value in the mixed encoding."""
        if value > BOX:
            return Kind.INTEGER if value.is_integer() and abs(value) < 9e18 else Kind.NUMBER
        entry = self._entries[_unboxed(value)]
        if isinstance(entry, str):
            return Kind.TEXT
        return Kind.COMPOUND if isinstance(entry, _Cell) else Kind.OBJECT

    def argument_kinds(self) -> dict[Relation, tuple[Kind, ...]]:
        """They never narrow, since a plan may rely on them."""
        with self._lock:
            for functor, cells in self._cells.items():
                if (functor, len(cells)) not in self._spreads:
                    columns = [set(column) for column in zip(*(c.args for c in cells), strict=True)]
                    self._spreads[functor, len(cells)] = (len(cells), *map(len, columns))
                    # A tail is a list, even if every one is the empty list, which is held as text.
                    least = [Kind.NONE, Kind.COMPOUND] if functor == _CONS else None
                    before = self._kinds.get(functor) or least or [Kind.NONE] * functor.arity
                    self._kinds[functor] = [
                        old | _union(map(self.kind, column))
                        for old, column in zip(before, columns, strict=True)
                    ]
            return {functor: tuple(kinds) for functor, kinds in self._kinds.items()}

    def spread(self, functor: Relation) -> tuple[int, ...]:
        self.argument_kinds()
        count = len(self._cells.get(functor, ()))
        return self._spreads.get((functor, count), (count,) * (functor.arity + 1))

    def decode(self, held: Any, encoding: Encoding, kind: Kind = Kind.ANY) -> Any:
        """A column's value. The text `nil` is the empty list where there may be lists."""
        if encoding is Encoding.INTEGER:
            return int(held)
        value = self._value(_boxed(held) if encoding is Encoding.SYMBOL else float(held))
        return NIL if isinstance(value, tuple) and not value and not kind & Kind.COMPOUND else value

    def _value(self, root: float) -> Any:
        done: dict[float, Any] = {}
        stack = [root]
        while stack:
            top = stack.pop()
            entry = self._entries[_unboxed(top)] if top <= BOX else None
            if entry is None:
                done[top] = int(top) if top.is_integer() and abs(top) < 9e18 else top
            elif not isinstance(entry, _Cell):
                done[top] = () if isinstance(entry, str) and entry == NIL else entry
            elif top not in done:
                parts = self._parts(entry)
                if missing := [part for part in parts if part not in done]:
                    stack += [top, *missing]
                    continue
                args = [done[part] for part in parts]
                is_list = entry.functor == _CONS
                done[top] = (
                    make_list(args[:-1], args[-1])
                    if is_list
                    else Term(entry.functor.name, tuple(args))
                )
        return done[root]

    def _parts(self, cell: _Cell) -> list[float]:
        """A term's arguments, or all the elements of a list and then its tail."""
        parts = list(cell.args)
        while cell.functor == _CONS and parts[-1] <= BOX:
            tail = self._entries[_unboxed(parts[-1])]
            if not (isinstance(tail, _Cell) and tail.functor == _CONS):
                break
            parts[-1:] = tail.args
        return parts

    def flush(self, connection: Connection, functors: Iterable[Relation] = ()) -> None:
        """Write out what was interned here, and make sure that these functors have tables."""
        with self._lock:
            texts: list[tuple[Any, ...]] = []
            cells: dict[Relation, list[tuple[Any, ...]]] = {functor: [] for functor in functors}
            for code, entry in enumerate(self._entries[self._flushed :], self._flushed):
                if isinstance(entry, str):
                    texts.append((code, entry))
                elif isinstance(entry, _Cell):
                    cells.setdefault(entry.functor, []).append((code, *entry.args))
            self._flushed = len(self._entries)
            _append(connection, SYMBOLS, ["INTEGER", "VARCHAR"], texts)
            for functor, rows in cells.items():
                if functor not in self._tables:
                    self._tables.add(functor)
                    connection.run(relations.create_terms(term_table(functor)))
                _append(
                    connection,
                    term_table(functor).name,
                    ["INTEGER"] + ["DOUBLE"] * functor.arity,
                    rows,
                )

    @property
    def is_flushed(self) -> bool:
        """Waits for a flush on another thread, whose rows cannot be read until it ends."""
        with self._lock:
            return self._flushed == len(self._entries)

    def intern_terms(
        self, connection: Connection, functor: Relation, arguments: Iterable[tuple[float, ...]]
    ) -> None:
        with self._lock:
            for args in sorted(arguments):
                self._intern(_Cell(functor, args))
            self.flush(connection)

    def add(
        self,
        connection: Connection,
        statement: Statement,
        functor: Relation | None,
        numbers: Numbers,
    ) -> int:
        """Run a statement that adds text, or a functor's terms, and take in the rows it returns.

        It must call no Python function, whose results would take the same codes.
        """
        with self._lock:
            self.flush(connection)
            rows = sorted(connection.rows(statement, {**numbers, "next_code": len(self)}))
            for _, *held in rows:
                self._enter(_Cell(functor, tuple(held)) if functor else held[0])
            self._flushed += len(rows)
            return len(rows)


def _append(connection: Connection, name: str, types: list[str], rows: Sequence[Any]) -> None:
    if rows:
        connection.upload(_UPLOADED, types, list(zip(*rows, strict=True)), temporary=True)
        connection.run(relations.append(name, _UPLOADED))


def _is_list(value: Any) -> bool:
    """A named tuple is an object of the user's own."""
    is_array = type(value).__name__ == "ndarray" and value.ndim > 0
    return is_array or (isinstance(value, list | tuple) and not hasattr(value, "_fields"))


def _boxed(code: int) -> float:
    return (code + 1) * BOX


def _unboxed(value: float) -> int:
    return int(value / BOX) - 1


def _union(kinds: Iterable[Kind]) -> Kind:
    total = Kind.NONE
    for kind in set(kinds):
        total |= kind
    return total
