"""How values are held and combined, as SQL templates over the operands `:a`, `:b`, ..."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any

NOT_A_NUMBER = "dynasql: not a number"
NEGATIVE = "dynasql: negative"
_LARGEST = sys.float_info.max


@dataclass(frozen=True)
class PythonOperation:
    """A function that templates call by name, with its SQL types."""

    function: Callable[..., Any]
    operands: tuple[str, ...]
    result: str


@dataclass(frozen=True, eq=False)
class Storage:
    """How facts and results rest between runs: a column `w`, and `lw` if it `has_log`.

    `from_weight` and `from_log_weight` read a user's column into `w`.
    """

    type: str
    one: str
    from_weight: str
    from_log_weight: str
    has_log: bool = False
    # A condition on `w` under which a row is no fact at all.
    absent: str | None = None
    # Whether a user's weight may be this infinity, which is then the semiring's zero or one.
    infinities: tuple[float, ...] = ()
    # The number that a user writes for the semiring's one.
    unit_weight: float = 1.0
    to_python: Callable[[Any], Any] | None = None


@dataclass(frozen=True, eq=False)
class Form:
    """A way of holding values during a run, and of multiplying them."""

    name: str
    type: str
    one: str
    # The template for the product of so many operands, `:a0`, `:a1`, ...
    product: Callable[[int], str]
    storage: Storage
    from_number: str
    to_number: str | None
    # For an argument, which must not underflow unnoticed, if that is not `to_number`.
    to_argument: str | None = None
    # True of a value that has left the form's range, or is no number.
    escaped: str | None = None
    # True of a value that is no number, if the form can tell an infinity from an overflow.
    undefined: str | None = None
    # From the storage columns `:a` (w) and `:b` (lw), and back.
    load: str = ":a"
    store: tuple[str, ...] = (":a",)
    # Something that sorts as the values do.
    order: str = ":a"
    # Ordinary arithmetic by operator name, for the forms that hold real numbers.
    operators: Mapping[str, str] = field(default_factory=dict)
    # Signature to body. Each operand of a macro is evaluated once.
    macros: Mapping[str, str] = field(default_factory=dict)
    functions: Mapping[str, PythonOperation] = field(default_factory=dict)
    # The ordinary operator that its product is, if any, and the numbers that its values may be.
    times: str | None = None
    limits: tuple[float, float] = (-_LARGEST, _LARGEST)
    # Whether its values are integers of any size.
    is_exact: bool = False


class Cycles(Enum):
    """What a cycle of derivations does to an aggregate."""

    SUM = "adds a series, which may converge"
    COUNT = "makes the total infinite"
    SELECT = "changes nothing, unless it improves the value, and then without end"
    ABSORB = "changes nothing"
    UNKNOWN = "is iterated until nothing changes"


class Kernel(Enum):
    """A sum and a product that the compiled kernels know."""

    REAL = "sums of products"
    VITERBI = "maxima of products"
    MIN_PLUS = "minima of sums"
    MAX_PLUS = "maxima of sums"
    MAX_MIN = "maxima of minima"
    TRUTH = "truth values"

    @property
    def multiplies(self) -> bool:
        return self in (Kernel.REAL, Kernel.VITERBI)

    @property
    def adds(self) -> bool:
        return self in (Kernel.MIN_PLUS, Kernel.MAX_PLUS)


@dataclass(frozen=True, eq=False)
class Algebra:
    """An aggregator over a form."""

    name: str
    form: Form
    # What a query shows for an item with no value.
    zero: Any
    total: str
    # None where a total cannot be brought up to date from a change alone.
    plus: str | None
    # True if the contribution `:b` alters the value `:a`.
    changes: str
    cycles: Cycles
    # Sorts better values last.
    preference: str = ":a"
    # Whether `*` in a body distributes over this aggregate, so that bodies may be folded.
    distributes: bool = True
    # Whether bodies may use every arithmetic operator, and not only the semiring's two.
    arithmetic: bool = False
    nonnegative: bool = False
    # Whether all contributions to an item must agree.
    single_valued: bool = False
    # The arithmetic in which compiled kernels can do its sums, if there is one.
    kernel: Kernel | None = None
    # Whether it is the ordinary sum, or the ordinary product, of real numbers.
    is_sum: bool = False
    is_product: bool = False
    # 1 if it keeps the greatest contribution, and -1 if the least.
    prefers: int = 0
    # Whether its numbers stand for values of any kind, in the mixed encoding.
    holds_codes: bool = False
    # Whether an infinity is a value like any other, and no error.
    allows_infinity: bool = False

    @cached_property
    def with_infinity(self) -> Algebra:
        return replace(self, allows_infinity=True) if self.form.undefined else self

    @property
    def escaped(self) -> str | None:
        return self.form.undefined if self.allows_infinity else self.form.escaped

    @property
    def limits(self) -> tuple[float, float]:
        return (-math.inf, math.inf) if self.allows_infinity else self.form.limits

    @property
    def idempotent(self) -> bool:
        return self.cycles in (Cycles.SELECT, Cycles.ABSORB)

    @property
    def total_operator(self) -> str | None:
        """The ordinary operator that it aggregates by, if any."""
        if self.is_sum or self.counts:
            return "+"
        if self.is_product or self.single_valued:
            return "*" if self.is_product else "="
        if self.idempotent:
            return "min" if self.prefers < 0 else "max"
        return None

    @property
    def counts(self) -> bool:
        return self.cycles is Cycles.COUNT

    @property
    def is_weighted(self) -> bool:
        """Whether derivations have weights of their own, and are not only counted or found."""
        return not self.counts and self.kernel is not Kernel.TRUTH


def joined(separator: str, function: str = "") -> Callable[[int], str]:
    """A product that is an infix operator, or a function of any number of operands."""
    return lambda count: f"{function}({separator.join(f':a{n}' for n in range(count))})"
