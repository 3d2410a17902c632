"""Numbers as files spell them, including those beyond the range of a double."""

from __future__ import annotations

import math
import re
import sys
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal

# Stricter than float(), which also takes nan, 1_000 and the digits of other scripts.
NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,15})?|inf(?:inity)?)", re.ASCII | re.IGNORECASE
)
_WIDE = Context(prec=40, Emax=MAX_EMAX, Emin=MIN_EMIN, traps=[])


def in_range(weight: float) -> bool:
    """Whether a double of this size has all its digits. Zero and infinity may be roundings."""
    return sys.float_info.min <= abs(weight) < math.inf


def log_if_out_of_range(number: str) -> float | None:
    """The log of the magnitude of a `NUMBER` that no double can hold, else None."""
    if in_range(float(number)):
        return None
    exact = Decimal(number)
    if exact.is_zero() or exact.is_infinite():
        return None
    return float(exact.copy_abs().ln(_WIDE))


def log_of(weight: float) -> float:
    """The log of the magnitude."""
    return math.log(abs(weight)) if weight else -math.inf


def exp_of(log_weight: float) -> float:
    try:
        return math.exp(log_weight)
    except OverflowError:
        return math.inf


def spell_exp(log_weight: float) -> str:
    """The shortest `NUMBER` whose log is `log_weight`."""
    weight = exp_of(log_weight)
    if in_range(weight) or math.isinf(log_weight):
        return repr(weight)
    exact = Decimal(log_weight).exp(_WIDE)
    spellings = [f"{exact:.{digits}e}" for digits in range(17)]
    return next((s for s in spellings if log_if_out_of_range(s) == log_weight), spellings[-1])
