"""Reading from a user's own connection, which may be in the middle of a transaction.

DuckDB aborts a transaction in which any statement fails or is interrupted, and a later COMMIT then
rolls it back without a word.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import duckdb

from dynasql.atomic import uninterrupted
from dynasql.errors import DynaError
from dynasql.sql.build import Sql, Statement
from dynasql.sql.storage import administration
from dynasql.storage.cancellation import CancellationScope
from dynasql.storage.database import Connection, Numbers, StatementError


class BorrowedConnection(Connection):
    def __init__(self, raw: duckdb.DuckDBPyConnection) -> None:
        super().__init__(raw, [], CancellationScope())
        self._is_in_transaction = False

    def rows(self, statement: Statement, numbers: Numbers | None = None) -> list[Any]:
        """A relation that cannot be bound, unlike a statement, leaves the transaction as it is."""
        with self._translated(statement):
            return self._raw.sql(statement.given(numbers or {})).fetchall()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Within a transaction, Ctrl-C waits for the end of the block."""
        with uninterrupted():
            # Outside a transaction, each statement has one of its own.
            first, second = (self.rows(administration.TRANSACTION) for _ in range(2))
        self._is_in_transaction = first == second
        try:
            with uninterrupted() if self._is_in_transaction else nullcontext():
                yield
        except DynaError as error:
            if self._is_in_transaction and self._is_aborted():
                message = f"{error.message}; DuckDB has aborted the connection's open transaction"
                raise DynaError(message, hint="roll it back, and make its changes again") from None
            raise

    def _is_aborted(self) -> bool:
        try:
            self.rows(administration.TRANSACTION)
        except StatementError:
            return True
        return False

    def try_view(self, query: Sql) -> None:
        """Run it outside any open transaction first, where a failure costs nothing."""
        if not self._is_in_transaction:
            return
        trial = administration.every_value(query.copy())
        try:
            # What is temporary, or not yet committed, cannot be tried.
            unseen = suppress(duckdb.CatalogException, duckdb.BinderException)
            with self._translated(trial), self._raw.cursor() as cursor, unseen:
                cursor.execute(trial.text).fetchall()
        except StatementError as error:
            hint = (
                "the query was tested outside your open transaction;"
                " if it needs uncommitted changes, commit them first"
            )
            raise StatementError(error.message, hint=hint) from None


def borrowed(connection: object) -> BorrowedConnection | None:
    """The user's own DuckDB connection, if this is one."""
    if isinstance(connection, duckdb.DuckDBPyConnection):
        return BorrowedConnection(connection)
    return None
