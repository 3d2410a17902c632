"""However DuckDB reports Ctrl-C, callers see a KeyboardInterrupt."""

from unittest import mock

import duckdb
import pytest

from dynasql.storage.cancellation import CancellationScope
from dynasql.storage.database import Connection


@pytest.mark.parametrize(
    ("method", "error"),
    [
        ("register", duckdb.InvalidInputException("Invalid Input Error: KeyboardInterrupt: ")),
        ("register", duckdb.Error("Traceback (most recent call last):\nKeyboardInterrupt")),
        ("unregister", RuntimeError("Query interrupted")),
    ],
)
def test_an_interrupt_while_arrays_are_lent_to_the_database(method, error):
    raw = mock.Mock(**{f"{method}.side_effect": error})
    with (
        pytest.raises(KeyboardInterrupt),
        Connection(raw, [], CancellationScope()).viewing("v", {}),
    ):
        pass
