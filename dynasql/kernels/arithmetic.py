"""Each semiring's operations on one number. A kernel is compiled for each class that it is given.

Every class has a value for an absent item, which is not its zero: an item of weight zero has a
value. `plus` ignores that value. `times` passes it on from the right, and must not be given it on
the left.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method

from dynasql.kernels.compiling import OPTIONS, inlined, unsigned

# A total that is at least this large has lost nothing that matters to underflow.
SAFE = 1e-290
# The exponent of a zero in the wide form, below that of any other number.
ZERO_EXPONENT = -1e300
LARGEST_EXPONENT = 1e290
# Two costs of at most this size have a finite sum.
LARGEST_COST = 1e300

_MAGNITUDE = 2**63 - 1
_INFINITY = 0x7FF << 52


@inlined
def _bits(number: float) -> int:
    return np.float64(number).view(np.int64)  # type: ignore[return-value]


@inlined
def _number(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@inlined
def _ordered(number: float) -> int:
    """Integers in the order of the doubles, as maxima of those can be vectorised."""
    bits = _bits(number)
    return bits ^ ((bits >> 63) & _MAGNITUDE)


@inlined
def power_of_two(exponent: float) -> float:
    """Zero for an exponent that is too low, or NaN."""
    return _number((np.int32(exponent if exponent > -1023 else -1023.0) + 1023) << 52)  # type: ignore[arg-type]


@inlined
def _aligned(a: complex, b: complex) -> tuple[float, float, float]:
    """Two wide numbers' mantissas at the greater of their exponents, and that exponent."""
    top = a.imag if a.imag > b.imag else b.imag
    return a.real * power_of_two(a.imag - top), b.real * power_of_two(b.imag - top), top


@inlined
def _normalised(a: complex) -> complex:
    """The same wide number, with a mantissa from 1 to 2."""
    shift = ((_bits(a.real) >> 52) & 0x7FF) - 1023
    if a.real == 0:
        return complex(0.0, a.imag if a.imag == -math.inf else ZERO_EXPONENT)
    return complex(_number(_bits(a.real) - (shift << 52)), a.imag + shift)


class Arithmetic(NamedTuple):
    absent: Any
    one: Any

    @staticmethod
    def plus(a: Any, b: Any) -> Any: ...

    @staticmethod
    def times(a: Any, b: Any) -> Any: ...

    @staticmethod
    def divide(a: Any, b: Any) -> Any:
        return a / b

    @staticmethod
    def chain(a: Any, b: Any) -> Any:
        """The adjoint `a` times a product's slope by one operand, where `b` is the other."""
        return a

    @staticmethod
    def is_wide() -> bool:
        return False

    @staticmethod
    def dot(a: Any, first: int, b: Any, second: int, length: int) -> Any:
        """A sum of products, for the wide form alone."""
        return a[first]

    @staticmethod
    def size(a: Any) -> Any:
        """A double that is greater for a value that a beam would rather keep."""
        return a

    @staticmethod
    def is_present(a: Any) -> Any: ...

    @staticmethod
    def is_safe(a: Any) -> Any:
        """Whether a product of numbers that are not zero has kept its precision."""
        return True

    @staticmethod
    def is_near(a: Any, b: Any, tolerance: float) -> Any:
        """Whether two present values differ by at most this share of the second."""
        return a == b or abs(a - b) <= tolerance * abs(b) < math.inf

    @staticmethod
    def normalised(a: Any) -> Any:
        return a

    @staticmethod
    def survey(values: Any, start: int, width: int) -> Any:
        """How many of a finished cell's items are present, how many of those may have underflowed
        to zero, and the least magnitude among the rest. That is 0 if any is out of range, and
        infinite if there are none."""


class Real(Arithmetic):
    """Doubles that are not negative. Minus zero is absent, and IEEE sums and products keep it so.

    Adjoints use the same operations, with either sign and no notion of absence.
    """

    @staticmethod
    def plus(a: float, b: float) -> float:
        return a + b

    @staticmethod
    def times(a: float, b: float) -> float:
        return a * b

    chain = times

    @staticmethod
    def is_present(a: float) -> bool:
        return _bits(a) >= 0

    @staticmethod
    def is_safe(a: float) -> bool:
        return abs(a) >= SAFE

    @staticmethod
    def survey(values: Any, start: int, width: int) -> tuple[int, int, float]:
        present, zeros, least, most = 0, 0, _INFINITY, 0
        for label in range(width):
            bits = _bits(values[unsigned(start + label)])
            present += bits >= 0
            zeros += bits == 0
            size = bits & _MAGNITUDE
            least, most = min(least, size if size else _INFINITY), max(most, size)
        return present, zeros, _number(least) if most < _INFINITY else 0.0


class Viterbi(Real):
    @staticmethod
    def plus(a: float, b: float) -> float:
        """As integers, these doubles are in order, and minus zero is the least."""
        return _number(max(_bits(a), _bits(b)))


class WideReal(Arithmetic):
    """A mantissa and a power of two, held as the two parts of a complex number. Any sign is
    allowed, and an exponent of minus infinity is absent."""

    @staticmethod
    def plus(a: complex, b: complex) -> complex:
        left, right, exponent = _aligned(a, b)
        return complex(left + right, exponent)

    @staticmethod
    def times(a: complex, b: complex) -> complex:
        return complex(a.real * b.real, a.imag + b.imag)

    chain = times

    @staticmethod
    def divide(a: complex, b: complex) -> complex:
        return complex(a.real / b.real, a.imag - b.imag)

    @staticmethod
    def is_wide() -> bool:
        return True

    @staticmethod
    def dot(a: Any, first: int, b: Any, second: int, length: int) -> complex:
        """Finding the greatest exponent first leaves no step waiting for the one before."""
        top, total = _ordered(-math.inf), 0.0
        for n in range(length):
            top = max(top, _ordered(a[unsigned(first + n)].imag + b[unsigned(second + n)].imag))
        exponent = _number(top ^ ((top >> 63) & _MAGNITUDE))
        for n in range(length):
            x, y = a[unsigned(first + n)], b[unsigned(second + n)]
            total += x.real * y.real * power_of_two(x.imag + y.imag - exponent)
        return complex(total, exponent)

    @staticmethod
    def size(a: complex) -> float:
        normal = _normalised(a)
        return normal.imag + abs(normal.real)

    @staticmethod
    def is_present(a: complex) -> bool:
        return a.imag > -math.inf

    @staticmethod
    def is_near(a: complex, b: complex, tolerance: float) -> bool:
        left, right, _ = _aligned(a, b)
        return abs(left - right) <= tolerance * abs(right)

    @staticmethod
    def normalised(a: complex) -> complex:
        return _normalised(a)

    @staticmethod
    def survey(values: Any, start: int, width: int) -> tuple[int, int, float]:
        """This also normalises the cell."""
        present, nonzero, escaped = 0, 0, 0
        for label in range(width):
            value = values[unsigned(start + label)] = _normalised(values[unsigned(start + label)])
            present += value.imag > -math.inf
            nonzero += value.real != 0
            escaped += (value.real != 0) & (abs(value.imag) > LARGEST_EXPONENT)
        return present, 0, 0.0 if escaped else 1.0 if nonzero else math.inf


class WideViterbi(WideReal):
    @staticmethod
    def plus(a: complex, b: complex) -> complex:
        left, right, exponent = _aligned(a, b)
        return complex(left if left > right else right, exponent)


class MaxPlus(Arithmetic):
    """Scores, or negated costs. NaN is absent."""

    @staticmethod
    def plus(a: float, b: float) -> float:
        return b if (b > a) | (a != a) else a

    @staticmethod
    def times(a: float, b: float) -> float:
        return a + b

    @staticmethod
    def divide(a: float, b: float) -> float:
        return a - b

    @staticmethod
    def is_present(a: float) -> bool:
        return a == a

    @staticmethod
    def survey(values: Any, start: int, width: int) -> tuple[int, int, float]:
        present, escaped = 0, 0
        for label in range(width):
            value = values[unsigned(start + label)]
            present += value == value
            escaped += (abs(value) > LARGEST_COST) & (value != -math.inf)
        return present, 0, 0.0 if escaped else 1.0


class MaxMin(MaxPlus):
    @staticmethod
    def times(a: float, b: float) -> float:
        return a if a < b else b

    @staticmethod
    def survey(values: Any, start: int, width: int) -> tuple[int, int, float]:
        present = 0
        for label in range(width):
            present += not math.isnan(values[unsigned(start + label)])
        return present, 0, 1.0


REAL = Real(-0.0, 1.0)
VITERBI = Viterbi(-0.0, 1.0)
WIDE_REAL = WideReal(complex(0, -math.inf), complex(1, 0))
WIDE_VITERBI = WideViterbi(*WIDE_REAL)
MAX_PLUS = MaxPlus(math.nan, 0.0)
MAX_MIN = MaxMin(math.nan, math.inf)

_compiled = cache(inlined)


def _expose(name: str) -> None:
    """Let a kernel call this method of whichever class it is compiled for."""

    @overload_method(types.BaseNamedTuple, name, jit_options={**OPTIONS, "forceinline": True})  # type: ignore[call-arg]
    def choose(arithmetic, *operands):  # type: ignore[no-untyped-def]
        if not issubclass(arithmetic.instance_class, Arithmetic):
            return None
        operation: Callable[..., Any] = _compiled(getattr(arithmetic.instance_class, name))
        return lambda arithmetic, *operands: operation(*operands)


for _name, _member in vars(Arithmetic).items():
    if isinstance(_member, staticmethod) and not _name.startswith("_"):
        _expose(_name)
