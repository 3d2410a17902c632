"""Numbers as a mantissa and a power of two. The power stays zero for all of ordinary size, which
then cost little more than doubles and give the same bits."""

from __future__ import annotations

import math

import numpy as np

from dynasql.kernels.arithmetic import LARGEST_EXPONENT, power_of_two
from dynasql.kernels.compiling import inlined, subroutine
from dynasql.kernels.ground import graph_arrays as op

Scaled = tuple[float, float]

_SMALL, _LARGE = 2.0**-300, 2.0**300
# From here on every double is a whole number.
_WHOLE = 2.0**52
_LN2 = math.log(2)


@subroutine
def _split(m: float, e: float) -> Scaled:
    if m == 0 or not math.isfinite(m):
        return m, 0.0
    mantissa, shift = math.frexp(m)
    return mantissa, e + shift


@inlined
def rescaled(m: float, e: float) -> Scaled:
    """With a mantissa whose products and quotients cannot leave the range of doubles."""
    if _SMALL <= abs(m) <= _LARGE and e >= -LARGEST_EXPONENT:
        return m, e
    return (m * 0.0, 0.0) if m == 0 or e < -LARGEST_EXPONENT else _split(m, e)


@inlined
def aligned(a: float, ea: float, b: float, eb: float) -> tuple[float, float, float]:
    """Two mantissas at one exponent, and that exponent. Neither becomes zero."""
    if ea == eb or b == 0:
        return a, b, ea
    if a == 0:
        return a, b, eb
    if ea > eb:
        return a, b * power_of_two(max(eb - ea, -700.0)), ea
    return a * power_of_two(max(ea - eb, -700.0)), b, eb


@inlined
def change(a: float, ea: float, b: float, eb: float) -> float:
    """How far the first is from the second, as a share of the second."""
    a, b, _ = aligned(a, ea, b, eb)
    if a == b:
        return 0.0
    return abs((a - b) / b) if math.isfinite(b) else 1.0


@inlined
def as_double(m: float, e: float) -> float:
    return m if e == 0 else math.ldexp(m, int(min(max(e, -3000.0), 3000.0)))


@inlined
def logarithm(m: float, e: float) -> float:
    return float(np.log(as_double(m, e)) if abs(e) < 700 else np.log(m) + e * _LN2)


@subroutine
def _exp(x: float) -> Scaled:
    if abs(x) < 690 or not math.isfinite(x):
        return math.exp(x), 0.0
    shift = np.floor(x / _LN2)
    return math.exp(min(max(x - shift * _LN2, 0.0), _LN2)), shift


@subroutine
def _power(m: float, e: float, y: float) -> Scaled:
    plain = np.power(m, y)
    if m == 0 or (e == 0 and 1e-300 < abs(plain) < 1e300):
        return plain, 0.0
    m, e = _split(m, e)
    if abs(y) < 900:
        whole = np.floor(e * y)
        return np.power(m, y) * 2.0 ** (e * y - whole), whole
    size, exponent = _exp(y * logarithm(abs(m), e))
    return size * np.power(np.sign(m), y), exponent


@subroutine
def _nearest(x: float) -> float:
    """Halves go away from zero. Doubling is exact, so no fused multiplication can move a tie."""
    if not abs(x) < _WHOLE:
        return x
    whole = np.ceil(np.floor(2 * abs(x)) / 2)
    return float(whole if x >= 0 or whole == 0 else -whole)


@subroutine
def _rounded(m: float, e: float, digits: float) -> Scaled:
    x, scale = as_double(m, e), np.power(10.0, abs(digits))
    if digits != np.floor(digits) or not math.isfinite(digits):
        return math.nan, 0.0
    if not math.isfinite(x):
        return m, e
    if digits < 0:
        return _nearest(x / scale) * scale if digits >= -308 else 0.0, 0.0
    return _nearest(x * scale) / scale if abs(x * scale) < _WHOLE else x, 0.0


@subroutine
def _smooth(operation: int, m: float, e: float) -> Scaled:
    x = as_double(m, e)
    if operation in (op.SIGMOID, op.SOFTPLUS) and x < -690:
        return _exp(x)
    if operation == op.SIGMOID:
        return 1 / (1 + math.exp(-x)), 0.0
    if operation == op.SOFTPLUS:
        return (m, e) if x > 40 else (np.log1p(math.exp(x)), 0.0)
    if operation == op.COS:
        return np.cos(x), 0.0
    # So near zero, the others change nothing.
    if abs(x) < _SMALL:
        return m, e
    if operation == op.LOG1P:
        return logarithm(m, e) if x > _LARGE else np.log1p(x), 0.0
    return np.tanh(x) if operation == op.TANH else np.sin(x), 0.0


@subroutine
def _rare(operation: int, a: float, ea: float, b: float, eb: float) -> Scaled:
    if operation >= op.TANH:
        return _smooth(operation, a, ea)
    x, y = as_double(a, ea), as_double(b, eb)
    if operation in (op.ROUND, op.ROUND_TO):
        return _rounded(a, ea, y if operation == op.ROUND_TO else 0.0)
    if operation in (op.NEGATE, op.ABS):
        return -a if operation == op.NEGATE else abs(a), ea
    if operation == op.EXP:
        return _exp(x)
    if operation == op.POWER or (operation == op.SQRT and ea != 0):
        return _power(a, ea, y if operation == op.POWER else 0.5)
    if operation == op.SQRT:
        x = np.sqrt(x)
    elif operation == op.LOG:
        x = logarithm(a, ea)
    elif operation in (op.SIGN, op.NONZERO):
        x = np.sign(a) if operation == op.SIGN else abs(np.sign(a))
    elif operation in (op.FLOOR, op.CEIL):
        x = np.floor(x) if operation == op.FLOOR else np.ceil(x)
    elif operation == op.FLOOR_DIVIDE:
        x = np.floor(x / y)
    else:
        x = x - y * np.floor(x / y)
    return x, 0.0


@inlined
def combined(operation: int, a: float, ea: float, b: float, eb: float) -> Scaled:
    """An operation of one operand ignores the second. NaN is never lost."""
    if operation == op.MULTIPLY:
        m, e = a * b, ea + eb
    elif operation <= op.SUBTRACT:
        x, y, e = aligned(a, ea, b, eb)
        if operation in (op.MAX, op.MIN):
            keeps = x >= y if operation == op.MAX else x <= y
            return (a, ea) if keeps or a != a else (b, eb)
        m = x + y if operation == op.ADD else x - y
    elif operation == op.DIVIDE:
        m, e = a / b, ea - eb
    else:
        m, e = _rare(operation, a, ea, b, eb)
    return rescaled(m, e)
