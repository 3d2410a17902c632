"""A semiring says what `+=`, `*` and `+` mean."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from dynasql.semirings import numbers
from dynasql.semirings.algebra import Algebra, Cycles, Form, Kernel, Storage, joined
from dynasql.semirings.counting import COUNT

TRUTH = Algebra(
    "or",
    Form(
        name="truth",
        times="*",
        type="BOOLEAN",
        one="TRUE",
        product=joined(" AND "),
        storage=Storage("BOOLEAN", "TRUE", ":a <> 0", "NOT isinf(:a)", absent="NOT :a"),
        from_number=":a <> 0",
        to_number="1e0",
    ),
    zero=False,
    total="bool_or(:a)",
    plus=":a OR :b",
    changes="FALSE",
    cycles=Cycles.ABSORB,
    kernel=Kernel.TRUTH,
)

# The compiler's aggregators of values of any kind: their one value, and all of them as a list.
SAME, COLLECT = "same=", "collect="


def _of_codes(name: str, held: str, lifted: str, total: str, is_single: bool) -> Algebra:
    storage = Storage(held, "NULL", lifted, "NULL")
    form = Form(name, held, "NULL", joined(""), storage, from_number=lifted, to_number=":a")
    algebra = Algebra(name, form, math.nan, total, None, ":a <> :b", Cycles.UNKNOWN)
    return replace(algebra, distributes=False, single_valued=is_single, holds_codes=True)


# Only the compiler writes the first five. Each is `+=` of one semiring, whatever the program's.
_AGGREGATORS: Mapping[str, tuple[Algebra, ...]] = {
    "sum=": numbers.SUM,
    "mass=": tuple(replace(algebra, nonnegative=True) for algebra in numbers.SUM),
    "best=": numbers.BEST,
    "cost=": numbers.CHEAPEST,
    "count=": COUNT,
    "max=": numbers.MAXIMUM,
    "min=": numbers.MINIMUM,
    "*=": numbers.PRODUCT,
    "=": numbers.ONLY,
    ":-": (TRUTH,),
    SAME: (_of_codes("same", "DOUBLE", ":a", "max(:a)", True),),
    COLLECT: (_of_codes("collect", "DOUBLE[]", "[:a]", "list_sort(flatten(list(:a)))", False),),
}


@dataclass(frozen=True, eq=False)
class Semiring:
    """The meaning of `+=`, `*` and `+` in a program. `Semiring.define` makes a new one."""

    name: str
    # The fast algebra, then the one to fall back on where values leave its range.
    algebras: tuple[Algebra, ...] = field(repr=False)
    # Functions from numbers to values that rule bodies may call, as templates.
    constructors: Mapping[str, str] = field(default_factory=dict, repr=False)
    # Whether a weight is a number that means something of itself, as a cost does.
    numeric: bool = field(default=True, repr=False)
    # The operations that a user wrote in SQL, by name, to be tried before they are used.
    written: Mapping[str, str] = field(default_factory=dict, repr=False)

    def algebra(self, aggregator: str = "+=", wide: bool = False) -> Algebra:
        choices = self.algebras if aggregator == "+=" else _AGGREGATORS[aggregator]
        return choices[-1 if wide else 0]

    @property
    def unit_weight(self) -> float:
        """The number that a user writes for one."""
        return self.algebra().form.storage.unit_weight

    @staticmethod
    def define(
        name: str,
        *,
        zero: Any,
        one: Any,
        plus: str | Callable[[Any, Any], Any],
        times: str | Callable[[Any, Any], Any],
        from_weight: str | Callable[[float], Any],
        total: str | None = None,
        constructors: Mapping[str, str | Callable[..., Any]] | None = None,
    ) -> Semiring:
        """Define a commutative semiring whose values are numbers or fixed-length tuples of numbers.

        Each operation is a Python function or, much faster, a DuckDB expression over `:a` and `:b`.
        In an expression, a tuple is a list indexed from 1.

        Args:
            name: The name that messages use for the semiring.
            zero: The identity of `plus`.
            one: The identity of `times`.
            plus: The sum of two values.
            times: The product of two values.
            from_weight: Converts a number in a rule or table to a value.
            total: `plus` as an SQL aggregate, such as `max(:a)`.
            constructors: Functions from numbers to values, by name, which rules may use as factors.

        Returns:
            A semiring to pass to `Program` or `Program.load`.
        """
        from dynasql.semirings.custom import define

        operations = plus, times, from_weight, total, constructors or {}
        algebra, made, written = define(name, zero, one, *operations)
        return Semiring(name, (algebra,), made, numeric=False, written=written)
