"""The SQL of the built-in functions that need care to keep their digits at the extremes."""

from __future__ import annotations

NAN = "CAST('nan' AS DOUBLE)"
INFINITY = "CAST('inf' AS DOUBLE)"
# From here on every double is a whole number.
_WHOLE = f"{2**52}e0"


def _log1p(x: str) -> str:
    """The quotient undoes the rounding of 1 + x."""
    above = f"(1e0 + {x})"
    return f"CASE WHEN {above} = 1 THEN {x} ELSE ln({above}) * ({x} / ({above} - 1e0)) END"


_SCALE = "power(1e1, abs(:b))"

# These take an infinity to their limit, and give zero where they underflow.
OF_DOUBLES = {
    # Adding zero turns minus zero into zero.
    "round": "round(:a) + 0e0",
    "round_to": (
        f"CASE WHEN :b <> floor(:b) OR NOT isfinite(:a) OR NOT isfinite(:b) THEN {NAN}"
        " WHEN :b < -308 THEN 0e0"
        f" WHEN :b < 0 THEN round(:a / {_SCALE}) * {_SCALE} + 0e0"
        f" WHEN abs(:a * {_SCALE}) < {_WHOLE} THEN round(:a * {_SCALE}) / {_SCALE} + 0e0"
        " ELSE :a END"
    ),
    "tanh": "tanh(:a)",
    "sigmoid": "1e0 / (1e0 + exp(-:a))",
    "softplus": f"greatest(:a, 0e0) + {_log1p('exp(-abs(:a))')}",
    "log1p": _log1p(":a"),
    "sin": "sin(:a)",
    "cos": "cos(:a)",
}

# These give NaN for an operand that has overflowed, or a result that would underflow.
GUARDED = {
    "tanh": f"CASE WHEN isfinite(:a) THEN tanh(:a) ELSE {NAN} END",
    **{
        name: f"CASE WHEN :a > -690 AND isfinite(:a) THEN {OF_DOUBLES[name]} ELSE {NAN} END"
        for name in ("sigmoid", "softplus")
    },
}

# Each takes doubles, and gives a wide number. Far below zero, sigmoid and softplus are exp.
WIDE_MACROS = {
    "wide_round_to(a, b)": f"wide({OF_DOUBLES['round_to']}, 0e0)",
    "wide_log1p(a)": f"wide({OF_DOUBLES['log1p']}, 0e0)",
    **{
        f"wide_{name}(a)": (
            f"CASE WHEN :a < -690 THEN wide_exp(:a) ELSE wide({OF_DOUBLES[name]}, 0e0) END"
        )
        for name in ("sigmoid", "softplus")
    },
}

# So near zero, tanh, sin and log1p change nothing. Beyond doubles, nor do round and softplus.
_IS_TINY, _IS_HUGE = "(:a).e < -60", "(:a).e > 1023"
OF_WIDE = {
    "round": f"CASE WHEN {_IS_HUGE} THEN :a ELSE wide(round(wide_number(:a)) + 0e0, 0e0) END",
    "round_to": (
        f"CASE WHEN {_IS_HUGE} THEN wide_plus(:a, wide_round_to(0e0, wide_number(:b)))"
        " ELSE wide_round_to(wide_number(:a), wide_number(:b)) END"
    ),
    "tanh": f"CASE WHEN {_IS_TINY} THEN :a ELSE wide(tanh(wide_number(:a)), 0e0) END",
    "sigmoid": "wide_sigmoid(wide_number(:a))",
    "softplus": (
        f"CASE WHEN {_IS_HUGE} AND (:a).m > 0 THEN :a ELSE wide_softplus(wide_number(:a)) END"
    ),
    "log1p": (
        f"CASE WHEN {_IS_TINY} THEN :a WHEN {_IS_HUGE} THEN wide(wide_ln(:a), 0e0)"
        " ELSE wide_log1p(wide_number(:a)) END"
    ),
    "sin": f"CASE WHEN {_IS_TINY} THEN :a ELSE wide(sin(wide_number(:a)), 0e0) END",
    "cos": "wide(cos(wide_number(:a)), 0e0)",
}
