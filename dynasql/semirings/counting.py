"""Exact counts: doubles while they are exact, then integers of any size."""

from __future__ import annotations

import decimal

from dynasql.semirings.algebra import Algebra, Cycles, Form, PythonOperation, Storage, joined

# Decimals, because Python refuses to turn very long text into an int.
_EXACT = decimal.Context(prec=decimal.MAX_PREC, Emax=decimal.MAX_EMAX)


def _multiply(factors: list[str]) -> str:
    """DuckDB adds integers of any size, but multiplies them as doubles."""
    product = decimal.Decimal(1)
    for factor in factors:
        product = _EXACT.multiply(product, decimal.Decimal(factor))
    return str(product)


def _big_product(count: int) -> str:
    factors = ", ".join(f"CAST(:a{n} AS VARCHAR)" for n in range(count))
    return f"CAST(exact_product([{factors}]) AS BIGNUM)"


_STORAGE = Storage(
    "BIGNUM",
    "CAST(1 AS BIGNUM)",
    from_weight="CAST(CAST(:a <> 0 AS INTEGER) AS BIGNUM)",
    from_log_weight="CAST(CAST(NOT isinf(:a) AS INTEGER) AS BIGNUM)",
    to_python=lambda digits: int(decimal.Decimal(digits)),
)
_TO_DOUBLE = "CAST(CAST(:a AS VARCHAR) AS DOUBLE)"

_SMALL = Form(
    name="small count",
    type="DOUBLE",
    one="1e0",
    product=joined(" * "),
    storage=_STORAGE,
    from_number="CAST(:a <> 0 AS DOUBLE)",
    to_number=":a",
    escaped=f"NOT :a < {2**53}",
    load=_TO_DOUBLE,
    times="*",
    limits=(0, 2**53 - 1),
    store=("CAST(CAST(:a AS BIGINT) AS BIGNUM)",),
)
_BIG = Form(
    name="big count",
    type="BIGNUM",
    one=_STORAGE.one,
    product=_big_product,
    storage=_STORAGE,
    from_number=_STORAGE.from_weight,
    to_number=_TO_DOUBLE,
    times="*",
    is_exact=True,
    functions={"exact_product": PythonOperation(_multiply, ("VARCHAR[]",), "VARCHAR")},
)

COUNT = (
    Algebra("count", _SMALL, 0, "sum(:a)", ":a + :b", ":a + :b <> :a", Cycles.COUNT),
    Algebra("count", _BIG, 0, "sum(:a)", ":a + :b", ":b <> CAST(0 AS BIGNUM)", Cycles.COUNT),
)
