"""Expected results written as text, for the cases and for the examples in the docs.

    ?- path(a,X)
    X  weight
    b  0.5
    c  ~0.333

The header may be left out, and then stands for every column but `log_weight`. Rows end at a new
line or at `;`. Numbers agree to 1e-9, integers past 2**53 exactly, and `~` rounds to the digits
given. In place of rows, each `error: <fragment>` line must be part of the error's text.
"""

import math
from decimal import Decimal, InvalidOperation

import pytest

import dynasql


def check(transcript, run):
    """`run` gives the chart. An error may come from it or from the query."""
    before, *queries = ("\n" + transcript).split("\n?- ")
    assert before.strip() or queries, "nothing is expected"
    if before.strip():
        _check_error(before.strip().splitlines(), run)
    chart = None
    for query in queries:
        pattern, *lines = filter(None, map(str.strip, query.splitlines()))
        if lines and lines[0].startswith("error:"):
            _check_error(lines, lambda pattern=pattern: run().query(pattern))
        else:
            chart = chart or run()
            _check_rows(pattern, lines, chart.query(pattern))


def _check_error(lines, action):
    with pytest.raises(dynasql.DynaError) as caught:
        action()
    for line in lines:
        assert line.startswith("error: ")
        assert line.removeprefix("error: ") in str(caught.value), str(caught.value)


def _check_rows(pattern, lines, frame):
    expected = [row.split() for line in lines for row in line.split(";")]
    columns = [name for name in frame.columns if name != "log_weight"]
    if expected and {"weight", "log_weight", "value"} & set(expected[0]):
        arguments = [name for name in columns if name != "weight"]
        columns = expected.pop(0)
        assert columns[: len(arguments)] == arguments
    found = [" ".join(map(_cell, row)).split() for row in frame[columns].itertuples(index=False)]
    agrees = len(found) == len(expected) and all(
        len(row) == len(wanted) and all(map(_same, row, wanted))
        for row, wanted in zip(found, expected, strict=True)
    )
    if not agrees:
        pytest.fail(f"?- {pattern}\nexpected {expected}\nfound    {found}")


def _cell(value):
    return " ".join(map(str, value)) if isinstance(value, tuple) else str(value)


def _same(found, wanted):
    if found == wanted:
        return True
    try:
        number, target = Decimal(found), Decimal(wanted.removeprefix("~"))
    except InvalidOperation:
        return False
    if wanted.startswith("~"):
        return abs(number - target) <= Decimal("0.5").scaleb(target.as_tuple().exponent)
    if wanted.isdigit() and target > 2**53:
        return False
    return math.isclose(number, target, rel_tol=1e-9)
