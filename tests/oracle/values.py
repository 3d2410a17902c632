"""Semirings, aggregators and arithmetic.

Weights are decimals, whose 28 digits and huge exponents neither round nor underflow where doubles
would. Only a logarithm below about -2e18 is zero to them.
"""

import math
import operator
from collections.abc import Callable
from decimal import MIN_EMIN, ROUND_HALF_UP, Context, Decimal
from typing import NamedTuple

from oracle.rules import Log

INFINITY = Decimal("inf")
WIDE = Context(Emin=MIN_EMIN)


class Semiring(NamedTuple):
    zero: object
    one: object
    plus: Callable
    times: Callable
    read: Callable


def number(weight):
    if isinstance(weight, Log):
        return Decimal(weight.value).exp(WIDE)
    return Decimal(int(weight) if isinstance(weight, bool) else str(weight))


SEMIRINGS = {
    "real": Semiring(Decimal(0), Decimal(1), sum, math.prod, number),
    "viterbi": Semiring(Decimal(0), Decimal(1), max, math.prod, number),
    "tropical": Semiring(INFINITY, Decimal(0), min, sum, number),
    "maxmin": Semiring(-INFINITY, INFINITY, max, min, number),
    "boolean": Semiring(False, True, any, all, bool),
    "count": Semiring(0, 1, sum, math.prod, lambda weight: int(weight != 0)),
}

_AGGREGATORS = {"min=": min, "max=": max, "*=": math.prod, "=": operator.itemgetter(0)}


def algebra(aggregator, semiring):
    """How a relation with this aggregator reads and combines its values."""
    if aggregator == "+=":
        return SEMIRINGS[semiring]
    if aggregator in _AGGREGATORS:
        return SEMIRINGS["real"]._replace(zero=Decimal("nan"), plus=_AGGREGATORS[aggregator])
    return SEMIRINGS["boolean"]


def _round(x, digits=0):
    return Decimal(x).scaleb(digits).to_integral_value(ROUND_HALF_UP).scaleb(-digits)


def _sigmoid(x):
    small = Decimal(-abs(x)).exp()
    return (small if x < 0 else 1) / (1 + small)


def _log1p(x):
    return Decimal(x) if abs(x) < 1e-14 else Decimal(1 + x).ln()


FUNCTIONS = {
    "+": lambda *xs: sum(xs),
    "*": lambda *xs: math.prod(xs),
    ",": lambda *xs: math.prod(xs),
    "-": lambda x, y=None: -x if y is None else x - y,
    "/": lambda x, y: Decimal(x) / y,
    "**": operator.pow,
    "//": operator.floordiv,
    "mod": operator.mod,
    "abs": abs,
    "min": min,
    "max": max,
    "exp": lambda x: Decimal(x).exp(),
    "log": lambda x: Decimal(x).ln(),
    "sqrt": lambda x: Decimal(x).sqrt(),
    "round": _round,
    "tanh": lambda x: Decimal(x) if abs(x) < 1e-14 else 2 * _sigmoid(2 * x) - 1,
    "sigmoid": _sigmoid,
    "softplus": lambda x: max(x, 0) + _log1p(Decimal(-abs(x)).exp()),
    "log1p": _log1p,
    "sin": lambda x: Decimal(math.sin(x)),
    "cos": lambda x: Decimal(math.cos(x)),
}
