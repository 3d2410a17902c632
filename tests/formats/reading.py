"""Helpers for the tests of the readers."""

import gzip
from pathlib import Path

import pytest

from dynasql.errors import DynaError

# Tokens that readers of tables are known to mangle.
ODD_TOKENS = ['"', ",", "#", "%", "null", "NA", "007", "1e5", "\N{OWL}"]


def saved(text, name="input"):
    """A file in the working folder."""
    Path(name).write_text(text, encoding="utf-8")
    return name


def rows(table):
    return list(zip(*(column.values for column in table.columns), strict=True))


def contents(tables):
    return {name: rows(table) for name, table in tables.items()}


def assert_robust(read, text):
    """The file reads the same as Windows saves it, and gzipped."""
    expected, windows = contents(read(saved(text))), text.replace("\n", " \r\n") + "\r\n"
    for data in (windows.encode("utf-16"), gzip.compress(windows.encode("utf-8-sig"))):
        Path("input").write_bytes(data)
        assert contents(read("input")) == expected


def assert_fault(read, text, line, message):
    with pytest.raises(DynaError) as caught:
        read(saved(text))
    assert (caught.value.file, caught.value.line) == ("input", line)
    assert message in str(caught.value)
