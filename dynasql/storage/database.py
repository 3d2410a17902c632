"""The in-memory DuckDB that a chart lives in, and its errors in the user's terms."""

from __future__ import annotations

import errno
import json
import os
import re
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from dynasql.errors import DynaError, Place
from dynasql.semirings.algebra import NEGATIVE, NOT_A_NUMBER, Form, PythonOperation
from dynasql.sql.arguments import INTEGER_TOO_LARGE, NO_ORDER
from dynasql.sql.build import Statement
from dynasql.sql.storage import administration
from dynasql.storage.cancellation import CancellationScope

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import NDArray

Numbers = dict[str, int]
_ROWS_PER_FETCH = 10_000
_ROWS_PER_UPLOAD = 50_000
NO_SPACE = tuple(map(os.strerror, (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)))
_UNITS = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB")


class StatementError(DynaError):
    """DuckDB refused a statement."""


class DiskError(StatementError):
    """A file could not be read or written, as when the disk is full."""


class OutOfMemoryError(DynaError):
    """A statement needed more than the memory limit, even with spilling."""


class NotANumberError(StatementError):
    """A value that may only have left the range of doubles was compared or made an argument."""


class ArgumentOverflowError(StatementError):
    """An integer argument grew too large."""


class Connection:
    """One thread's way into the database. Its temporary tables are its own."""

    def __init__(
        self,
        raw: duckdb.DuckDBPyConnection,
        failures: list[BaseException],
        scope: CancellationScope,
    ) -> None:
        self._raw = raw
        self._scope = scope
        scope.add(raw)
        self._failures = failures
        self._lock = threading.RLock()
        self._is_closed = False

    def run(self, statement: Statement, numbers: Numbers | None = None) -> int:
        """The number of rows that the statement made or changed."""
        found = self.rows(statement, numbers)
        return int(found[0][0]) if found else 0

    def rows(self, statement: Statement, numbers: Numbers | None = None) -> list[Any]:
        # The branches of a store may ask for its statistics from several threads.
        with self._lock, self._translated(statement):
            return self._raw.execute(statement.given(numbers or {})).fetchall()

    def stream(self, statement: Statement) -> Iterator[tuple[Any, ...]]:
        with self._translated(statement):
            self._raw.execute(statement.text)
            while rows := self._raw.fetchmany(_ROWS_PER_FETCH):
                yield from rows

    def arrays(
        self, statement: Statement, numbers: Numbers | None = None, is_long: bool = False
    ) -> list[NDArray[np.generic]]:
        """A relation takes longer to plan, but its rows come two or three times as fast."""
        with self._translated(statement):
            text = statement.given(numbers or {})
            columns: Any = (
                self._raw.sql(text) if is_long else self._raw.execute(text)
            ).fetchnumpy()
            return list(columns.values())

    def frame(self, statement: Statement) -> pd.DataFrame:
        with self._translated(statement):
            return self._raw.execute(statement.text).df()

    def arrow(self, statement: Statement) -> Any:
        with self._translated(statement):
            return self._raw.sql(statement.text).to_arrow_table()

    def upload(
        self,
        name: str,
        types: Sequence[str],
        columns: Sequence[Sequence[Any]],
        temporary: bool = False,
    ) -> None:
        """Make a table with the columns `c0`, `c1`, ..."""
        for start in range(0, max([1, *map(len, columns)]), _ROWS_PER_UPLOAD):
            statement = administration.upload(name, types, temporary, appends=start > 0)
            parts = [json.dumps(list(each[start : start + _ROWS_PER_UPLOAD])) for each in columns]
            with self._translated(statement):
                self._raw.execute(statement.text, parts)

    @contextmanager
    def viewing(self, name: str, data: object) -> Iterator[None]:
        """Let statements read a DataFrame, or a dictionary of arrays, as a table."""
        with self._translated(Statement("")):
            try:
                self._raw.register(name, data)
            except duckdb.Error as error:
                # DuckDB runs Python code to inspect the data, and flattens its exception to text.
                if re.search(r"(?m)(^|Error: )KeyboardInterrupt\b", str(error)):
                    raise KeyboardInterrupt from None
                raise
        try:
            yield
        finally:
            # A failed statement ends the transaction that it was in, and its error must be seen.
            with suppress(duckdb.TransactionException), _interruptible():
                self._raw.unregister(name)

    def arrow_stream(self, statement: Statement) -> object:
        """The rows, for another database's `viewing` to read once. It needs no pyarrow."""
        with self._translated(statement):
            return self._raw.sql(statement.text).__arrow_c_stream__()

    @property
    def is_stopped(self) -> bool:
        return self._scope.is_stopped

    def interrupt(self) -> None:
        self._raw.interrupt()

    def close(self) -> None:
        self._is_closed = True
        self._raw.close()

    @contextmanager
    def _translated(self, statement: Statement) -> Iterator[None]:
        if self.is_stopped:
            raise KeyboardInterrupt
        if self._is_closed:
            raise StatementError("the chart has been closed")
        try:
            with _interruptible():
                yield
        except duckdb.Error as error:
            if self._failures:
                failure = self._failures.pop()
                self._failures.clear()
                if not isinstance(failure, DynaError):
                    raise failure from None
                raise DynaError(
                    failure.message, _place(statement), failure.hint
                ) from failure.__cause__
            raise _in_plain_words(error, statement) from None


@contextmanager
def _interruptible() -> Iterator[None]:
    """DuckDB reports Ctrl-C in two ways of its own."""
    try:
        yield
    except duckdb.InterruptException:
        raise KeyboardInterrupt from None
    except RuntimeError as error:
        if "interrupted" in str(error).lower():
            raise KeyboardInterrupt from None
        raise


def _place(statement: Statement) -> Place | None:
    return next((rule.place for rule in statement.rules if rule.place), None)


def _in_plain_words(error: duckdb.Error, statement: Statement) -> DynaError:
    said, place = str(error).split("\n")[0], _place(statement)
    cause = said.partition("Error: ")[2] or said
    others = sorted(
        {rule.place.line for rule in statement.rules if rule.place and rule.place != place}
    )
    this = "this rule" + "".join(f" or the one on line {line}" for line in others[:3])
    # What follows a durable commit is for its caller to explain.
    if "is durable" not in said and (reason := next((r for r in NO_SPACE if r in str(error)), "")):
        if not re.search(r"dynasql-[\w-]+[/\\]", str(error)):
            return DiskError(reason)
        message = f"cannot write temporary files in {tempfile.gettempdir()}: {reason}"
        return DiskError(message, hint="make room there, or set TMPDIR to another folder")
    if isinstance(error, duckdb.IOException) or "failed to offload" in said:
        return DiskError(cause)
    if isinstance(error, duckdb.OutOfMemoryException):
        hint = "raise --memory-limit, lower --batch-size or --threads, or prune"
        return OutOfMemoryError(f"out of memory: {cause}", place, hint)
    if place is None:
        return StatementError(cause)
    if NOT_A_NUMBER in said:
        message = f"{this} compares, or makes an argument of, a value that is not a finite number"
        return NotANumberError(
            message,
            place,
            "look for a division by zero, the log of zero, inf, or a value beyond doubles",
        )
    if NEGATIVE in said:
        hint = "best derivations and samples need weights of zero or more"
        return StatementError(f"{this} has a negative factor", place, hint)
    if NO_ORDER in said:
        return StatementError(f"{this} orders a value that is neither a number nor text", place)
    if INTEGER_TOO_LARGE in said:
        message = f"{this} mixes an integer beyond 2^53 with values of other kinds"
        return ArgumentOverflowError(message, place, "make such values text")
    if "by zero" in said.lower():
        return StatementError(f"{this} divides by zero", place, "exclude that with a condition")
    if "Overflow in" in said or "out of range for the destination" in said:
        return ArgumentOverflowError(f"{this} makes an integer beyond 64 bits", place)
    return StatementError(f"{this} cannot be computed: {cause}", place)


class Database:
    def __init__(self, threads: int | None, memory_limit: str | None) -> None:
        self.scope = CancellationScope.current()
        self.scratch = Path(tempfile.mkdtemp(prefix="dynasql-", dir=self.scope.folder))
        config: dict[str, Any] = {
            **({"threads": threads} if threads else {}),
            "temp_directory": str(self.scratch / "spill"),
            "python_enable_replacements": False,
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            **({"memory_limit": str(memory_limit)} if memory_limit else {}),
        }
        try:
            self._raw = duckdb.connect(":memory:", config=config)
        except duckdb.Error:
            shutil.rmtree(self.scratch, ignore_errors=True)
            message = f"cannot read the memory limit {memory_limit!r}"
            raise DynaError(message, hint="write it as 500MB or 4GB") from None
        self.close = weakref.finalize(self, _close, self._raw, self.scratch)
        self._failures: list[BaseException] = []
        self._defined: set[object] = set()
        self.main = self.connect()

    def connect(self) -> Connection:
        if not self.close.alive:
            raise DynaError("the chart has been closed")
        connection = Connection(self._raw.cursor(), self._failures, self.scope)
        connection.run(administration.NO_PROGRESS_BAR)
        return connection

    @cached_property
    def memory(self) -> int:
        """The memory limit, in bytes."""
        number, _, unit = self.main.rows(administration.MEMORY_LIMIT)[0][0].partition(" ")
        return int(float(number) * 1024 ** _UNITS.index(unit)) if unit in _UNITS else 2**60

    def prepare(self, form: Form) -> None:
        """Define the macros and functions that a form's SQL calls."""
        if form not in self._defined:
            self._defined.add(form)
            for signature, body in form.macros.items():
                self.main.run(administration.macro(signature, body))
            for name, operation in form.functions.items():
                self.define(name, operation)

    def define(self, name: str, operation: PythonOperation) -> None:
        if name not in self._defined:
            self._defined.add(name)
            types: Any = [duckdb.sqltype(each) for each in operation.operands]
            function = _reporting(operation.function, len(types), self._failures)
            self._raw.create_function(name, function, types, duckdb.sqltype(operation.result))


def _reporting(function: Callable[..., Any], arity: int, failures: list[BaseException]) -> Any:
    """DuckDB flattens a function's exception to text, so it is also left in `failures`."""
    import inspect

    def call(*operands: Any) -> Any:
        try:
            return function(*operands)
        except (DynaError, KeyboardInterrupt) as error:
            failures.append(error)
            raise
        except Exception as error:
            failure = DynaError(f"an operation of the semiring raised {error!r}")
            failure.__cause__ = error
            failures.append(failure)
            raise

    parameters = [
        inspect.Parameter(f"a{n}", inspect.Parameter.POSITIONAL_ONLY) for n in range(arity)
    ]
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return call


def _close(raw: duckdb.DuckDBPyConnection, scratch: Path) -> None:
    raw.close()
    shutil.rmtree(scratch, ignore_errors=True)
