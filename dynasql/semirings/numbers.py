"""Real numbers, in two forms.

The fast form is a plain double. An operation that would underflow gives NaN instead, and one that
overflows gives infinity, so a look at the finished tables shows whether the result can be trusted.
If not, the work is redone in the wide form: a mantissa `m` and a power of two `e`.
"""

from __future__ import annotations

import math
import sys
from dataclasses import replace

from dynasql.semirings import functions
from dynasql.semirings.algebra import (
    NEGATIVE,
    NOT_A_NUMBER,
    Algebra,
    Cycles,
    Form,
    Kernel,
    Storage,
    joined,
)
from dynasql.semirings.functions import INFINITY, NAN

_TINY = "1e-300"
_LN2 = f"CAST('{math.log(2)!r}' AS DOUBLE)"
# Rounding must not keep a cycle of weight one improving itself.
_IMPROVEMENT = "1e-15"

REAL_STORAGE = Storage("DOUBLE", "1e0", ":a", "exp(:a)", has_log=True)

DOUBLE_OPERATORS = {
    "+": ":a + :b",
    "-": ":a - :b",
    "*": ":a * :b",
    "/": ":a / :b",
    "//": "floor(:a / :b)",
    "mod": ":a - :b * floor(:a / :b)",
    "**": "power(:a, :b)",
    "inf": INFINITY,
    "neg": "-:a",
    "exp": "exp(:a)",
    "log": "ln(:a)",
    "sqrt": "sqrt(:a)",
    "abs": "abs(:a)",
    "sign": "CASE WHEN isnan(:a) THEN :a ELSE sign(:a) END",
    "floor": "floor(:a)",
    "ceil": "ceil(:a)",
    # NaN sorts above everything, so `least` alone would hide it.
    "min": f"CASE WHEN isnan(greatest(:a, :b)) THEN {NAN} ELSE least(:a, :b) END",
    "max": "greatest(:a, :b)",
    **functions.OF_DOUBLES,
}


def guarded(result: str, inexact_zero: str) -> str:
    return f"CASE WHEN abs({result}) < {_TINY} AND {inexact_zero} THEN {NAN} ELSE {result} END"


def _fast_product(count: int) -> str:
    operands = [f":a{n}" for n in range(count)]
    product = " * ".join(operands)
    none_zero = " AND ".join(f"{operand} <> 0" for operand in operands)
    if count == 2:
        return guarded(product, none_zero)
    # No partial product, in any order, is smaller than this.
    smallest = " * ".join(f"least(abs({operand}), 1e0)" for operand in operands)
    return f"CASE WHEN {smallest} < {_TINY} AND {none_zero} THEN {NAN} ELSE {product} END"


def _compare(left: str, right: str, either_nan: str) -> str:
    return (
        f"CASE WHEN {either_nan} THEN error('{NOT_A_NUMBER}')"
        f" WHEN {left} < {right} THEN -1 WHEN {left} > {right} THEN 1 ELSE 0 END"
    )


FAST = Form(
    name="double",
    times="*",
    type="DOUBLE",
    one="1e0",
    product=_fast_product,
    storage=REAL_STORAGE,
    from_number=":a",
    to_number=":a",
    escaped="NOT isfinite(:a)",
    load=f"CASE WHEN abs(:a) >= {_TINY} OR isinf(:b) THEN :a ELSE {NAN} END",
    store=(":a", "ln(abs(:a))"),
    operators={
        **DOUBLE_OPERATORS,
        **functions.GUARDED,
        "*": guarded(":a * :b", ":a <> 0 AND :b <> 0"),
        "/": guarded(":a / :b", ":a <> 0"),
        "**": guarded("power(:a, :b)", ":a <> 0"),
        "exp": f"CASE WHEN :a > -690 THEN exp(:a) ELSE {NAN} END",
        "compare": _compare(":a", ":b", "isnan(:a) OR isnan(:b)"),
        "nonnegative": f"CASE WHEN :a < 0 THEN error('{NEGATIVE}') ELSE :a END",
        "mantissa": ":a",
        "exponent": "0e0",
        "assemble": ":a * power(2, :b)",
    },
)

# Arithmetic on arguments has no wide form to fall back on, so there sigmoid(-1000) is zero.
ARGUMENT_OPERATORS = {**FAST.operators, **functions.OF_DOUBLES}


def _scale(exponent: str) -> str:
    """Never zero, which would make NaN of an infinite mantissa."""
    return f"power(2, greatest({exponent}, -1000))"


# Below two to this power, a number is zero. Sums of a few exponents then cannot overflow.
_LEAST_EXPONENT = "-1e290"
_SHIFT = "least(floor(log2(abs(:a))), 1023)"
_WIDE_MACROS = {
    "wide(a, b)": (
        "CASE WHEN :a = 0 OR NOT isfinite(:a) THEN {'m': CAST(:a AS DOUBLE), 'e': 0e0}"
        f" WHEN :b < {_LEAST_EXPONENT} THEN {{'m': 0e0, 'e': 0e0}}"
        f" ELSE {{'m': :a / power(2, {_SHIFT}), 'e': :b + {_SHIFT}}} END"
    ),
    "wide_number(a)": "(:a).m * power(2, (:a).e)",
    "wide_order(a)": (
        "{'s': CASE WHEN isnan((:a).m) THEN 3 WHEN isinf((:a).m) THEN 2 * sign((:a).m)"
        " ELSE sign((:a).m) END, 'e': sign((:a).m) * (:a).e, 'm': (:a).m}"
    ),
    "wide_times(a, b)": "wide((:a).m * (:b).m, (:a).e + (:b).e)",
    "wide_divide(a, b)": "wide((:a).m / (:b).m, (:a).e - (:b).e)",
    "wide_negate(a)": "{'m': -(:a).m, 'e': (:a).e}",
    "wide_abs(a)": "{'m': abs((:a).m), 'e': (:a).e}",
    "wide_plus(a, b)": (
        "CASE WHEN (:a).m = 0 THEN :b WHEN (:b).m = 0 THEN :a"
        f" WHEN (:a).e > (:b).e THEN wide((:a).m + (:b).m * {_scale('(:b).e - (:a).e')}, (:a).e)"
        f" ELSE wide((:b).m + (:a).m * {_scale('(:a).e - (:b).e')}, (:b).e) END"
    ),
    "wide_sum(a, b)": (
        "wide(list_sum(list_transform(:a, lambda part:"
        f" part.m * {_scale('least(part.e - coalesce(:b, 0), 0)')})), coalesce(:b, 0))"
    ),
    "wide_ln(a)": (
        "CASE WHEN abs((:a).e) < 1000 THEN ln((:a).m * power(2, (:a).e))"
        f" ELSE ln((:a).m) + (:a).e * {_LN2} END"
    ),
    "wide_exp(a)": (
        "CASE WHEN abs(:a) < 690 OR NOT isfinite(:a) THEN wide(exp(:a), 0e0)"
        # Far from zero, rounding leaves nothing of the remainder.
        f" ELSE wide(exp(least(greatest(:a - floor(:a / {_LN2}) * {_LN2}, 0), {_LN2})),"
        f" floor(:a / {_LN2})) END"
    ),
    "wide_power(a, b)": (
        "CASE WHEN abs(:b) < 900 THEN"
        " wide(power((:a).m, :b) * power(2, (:a).e * :b - floor((:a).e * :b)), floor((:a).e * :b))"
        " ELSE wide_times(wide(power(sign((:a).m), :b), 0e0), wide_exp(:b * wide_ln(wide_abs(:a))))"
        " END"
    ),
    "wide_max(a, b)": "CASE WHEN wide_order(:a) > wide_order(:b) THEN :a ELSE :b END",
    "wide_min(a, b)": (
        "CASE WHEN isnan((:b).m) THEN :b"
        " WHEN isnan((:a).m) OR wide_order(:a) < wide_order(:b) THEN :a ELSE :b END"
    ),
    "wide_compare(a, b)": _compare(
        "wide_order(:a)", "wide_order(:b)", "isnan((:a).m) OR isnan((:b).m)"
    ),
    "wide_load(a, b)": (
        f"CASE WHEN abs(:a) BETWEEN {_TINY} AND 1e300 THEN wide(:a, 0e0)"
        " WHEN signbit(:a) THEN wide_negate(wide_exp(:b)) ELSE wide_exp(:b) END"
    ),
    **functions.WIDE_MACROS,
}


def _wide_product(count: int) -> str:
    if count == 2:
        return "wide_times(:a0, :a1)"
    mantissas = " * ".join(f"(:a{n}).m" for n in range(count))
    exponents = " + ".join(f"(:a{n}).e" for n in range(count))
    return f"wide({mantissas}, {exponents})"


def _through_doubles(template: str) -> str:
    return (
        f"wide({template.replace(':a', 'wide_number(:a)').replace(':b', 'wide_number(:b)')}, 0e0)"
    )


WIDE = Form(
    name="wide",
    times="*",
    type="STRUCT(m DOUBLE, e DOUBLE)",
    one="{'m': 1e0, 'e': 0e0}",
    product=_wide_product,
    storage=REAL_STORAGE,
    from_number="wide(:a, 0e0)",
    to_number="wide_number(:a)",
    to_argument=(
        f"CASE WHEN (:a).m <> 0 AND (:a).e < -1021 THEN error('{NOT_A_NUMBER}')"
        " ELSE wide_number(:a) END"
    ),
    escaped="NOT isfinite((:a).m + (:a).e)",
    undefined="isnan((:a).m) OR NOT isfinite((:a).e)",
    load="wide_load(:a, :b)",
    store=("wide_number(:a)", "wide_ln(wide_abs(:a))"),
    order="wide_order(:a)",
    operators={
        **{
            name: _through_doubles(DOUBLE_OPERATORS[name])
            for name in ("//", "mod", "floor", "ceil", "inf")
        },
        **functions.OF_WIDE,
        "+": "wide_plus(:a, :b)",
        "-": "wide_plus(:a, wide_negate(:b))",
        "*": "wide_times(:a, :b)",
        "/": "wide_divide(:a, :b)",
        "**": "wide_power(:a, wide_number(:b))",
        "neg": "wide_negate(:a)",
        "exp": "wide_exp(wide_number(:a))",
        "log": "wide(wide_ln(:a), 0e0)",
        "sqrt": "wide_power(:a, 5e-1)",
        "abs": "wide_abs(:a)",
        "sign": "wide(CAST(sign((:a).m) AS DOUBLE), 0e0)",
        "min": "wide_min(:a, :b)",
        "max": "wide_max(:a, :b)",
        "compare": "wide_compare(:a, :b)",
        "nonnegative": f"CASE WHEN (:a).m < 0 THEN error('{NEGATIVE}') ELSE :a END",
        "mantissa": "(:a).m",
        "exponent": "(:a).e",
        "assemble": "wide(:a, :b)",
    },
    macros=_WIDE_MACROS,
)

# For tables that no SQL computes with: values stay as they are stored, and so have any range.
AT_REST = Form(
    name="at rest",
    type="STRUCT(w DOUBLE, lw DOUBLE)",
    one="{'w': 1e0, 'lw': 0e0}",
    product=_fast_product,
    storage=REAL_STORAGE,
    from_number="{'w': :a, 'lw': ln(abs(:a))}",
    to_number="(:a).w",
    load="{'w': :a, 'lw': :b}",
    store=("(:a).w", "(:a).lw"),
)

_MARGIN = f"{_IMPROVEMENT} * least(abs(:a), 1e308)"
_RISES = f":b > :a + {_MARGIN}"
FALLS = f":b < :a - {_MARGIN} OR (isnan(:b) AND NOT isnan(:a))"
LOWEST = f"CASE WHEN isnan(max(:a)) THEN {NAN} ELSE min(:a) END"
_WIDE_GAIN = "wide_divide(wide_plus(:b, wide_negate(:a)), wide_abs(:a))"


def _wide_moves(sign: str) -> str:
    gain = f"CASE WHEN isinf((:a).m) THEN (:b).m - (:a).m ELSE wide_number({_WIDE_GAIN}) END"
    return f":a <> :b AND NOT isnan((:a).m) AND {sign}{gain} > {_IMPROVEMENT}"


def _numeric(name: str, form: Form, total: str, plus: str | None, changes: str) -> Algebra:
    cycles = {"sum": Cycles.SUM, "max": Cycles.SELECT, "min": Cycles.SELECT}
    negated = "-:a" if form is FAST else "wide_order(wide_negate(:a))"
    magnitude = "abs(:a)" if form is FAST else "wide_order(wide_abs(:a))"
    return Algebra(
        name,
        form,
        zero=0.0 if name == "sum" else math.nan,
        total=total,
        plus=plus,
        changes=changes,
        cycles=cycles.get(name, Cycles.UNKNOWN),
        preference={"sum": magnitude, "min": negated}.get(name, form.order),
        distributes=name == "sum",
        arithmetic=True,
        kernel={"sum": Kernel.REAL, "max": Kernel.MAX_PLUS, "min": Kernel.MIN_PLUS}.get(name),
        is_sum=name == "sum",
        is_product=name == "product",
        prefers={"max": 1, "min": -1}.get(name, 0),
    )


SUM = (
    _numeric("sum", FAST, "sum(:a)", ":a + :b", ":a + :b <> :a"),
    _numeric(
        "sum",
        WIDE,
        "wide_sum(list(:a), max((:a).e) FILTER (WHERE (:a).m <> 0))",
        "wide_plus(:a, :b)",
        "wide_plus(:a, :b) <> :a",
    ),
)
MAXIMUM = (
    _numeric("max", FAST, "max(:a)", "greatest(:a, :b)", _RISES),
    _numeric("max", WIDE, "arg_max(:a, wide_order(:a))", "wide_max(:a, :b)", _wide_moves("")),
)
MINIMUM = (
    _numeric("min", FAST, LOWEST, DOUBLE_OPERATORS["min"], FALLS),
    _numeric(
        "min",
        WIDE,
        "arg_max(:a, wide_order(wide_negate(:a)))",
        "wide_min(:a, :b)",
        _wide_moves("-"),
    ),
)
PRODUCT = (
    _numeric(
        "product",
        FAST,
        "CASE WHEN bool_or(:a = 0) OR product(least(abs(:a), 1e0)) >= 1e-300"
        f" THEN product(:a) ELSE {NAN} END",
        None,
        ":a <> :b",
    ),
    _numeric(
        "product", WIDE, "list_reduce(list(:a), lambda x, y: wide_times(x, y))", None, ":a <> :b"
    ),
)
ONLY = tuple(
    replace(
        algebra,
        name="only",
        plus=None,
        cycles=Cycles.UNKNOWN,
        single_valued=True,
        kernel=None,
        prefers=0,
    )
    for algebra in MAXIMUM
)
BEST = tuple(
    replace(
        algebra,
        zero=0.0,
        distributes=True,
        arithmetic=False,
        nonnegative=True,
        kernel=Kernel.VITERBI,
    )
    for algebra in MAXIMUM
)

_COST = Form(
    name="cost",
    times="+",
    limits=(-sys.float_info.max, math.inf),
    type="DOUBLE",
    one="0e0",
    product=joined(" + "),
    storage=Storage("DOUBLE", "0e0", ":a", "0e0 - :a", infinities=(math.inf,), unit_weight=0.0),
    from_number=":a",
    to_number=":a",
    escaped="isnan(:a) OR (isinf(:a) AND :a < 0)",
)
CHEAPEST = (
    Algebra(
        "min",
        _COST,
        zero=math.inf,
        total="min(:a)",
        plus="least(:a, :b)",
        changes=FALLS,
        cycles=Cycles.SELECT,
        preference="-:a",
        kernel=Kernel.MIN_PLUS,
        prefers=-1,
    ),
)
