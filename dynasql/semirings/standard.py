"""The semirings that can be named in a program."""

from __future__ import annotations

import math

from dynasql.errors import DynaError, Place, choose_from
from dynasql.semirings import numbers
from dynasql.semirings.algebra import Algebra, Cycles, Form, Kernel, Storage, joined
from dynasql.semirings.counting import COUNT
from dynasql.semirings.functions import INFINITY
from dynasql.semirings.semiring import TRUTH, Semiring

REAL = Semiring("real", numbers.SUM)

VITERBI = Semiring("viterbi", numbers.BEST)
TROPICAL = Semiring("tropical", numbers.CHEAPEST)

_GRADE = Form(
    name="grade",
    times="min",
    limits=(-math.inf, math.inf),
    type="DOUBLE",
    one=INFINITY,
    product=joined(", ", "least"),
    storage=Storage(
        "DOUBLE", INFINITY, ":a", "exp(:a)", infinities=(math.inf, -math.inf), unit_weight=math.inf
    ),
    from_number=":a",
    to_number=":a",
    escaped="isnan(:a)",
)
MAXMIN = Semiring(
    "maxmin",
    (
        Algebra(
            "max",
            _GRADE,
            -math.inf,
            "max(:a)",
            "greatest(:a, :b)",
            ":b > :a",
            Cycles.ABSORB,
            kernel=Kernel.MAX_MIN,
            prefers=1,
        ),
    ),
)

# Pairs (p, r): a total weight, and the total of weight times reward. r / p is the expected reward.
EXPECTATION = Semiring.define(
    "expectation",
    zero=(0, 0),
    one=(1, 0),
    plus="[(:a)[1] + (:b)[1], (:a)[2] + (:b)[2]]",
    times=f"[{numbers.guarded('(:a)[1] * (:b)[1]', '(:a)[1] <> 0 AND (:b)[1] <> 0')},"
    " (:a)[1] * (:b)[2] + (:a)[2] * (:b)[1]]",
    total="[sum((:a)[1]), sum((:a)[2])]",
    from_weight="[:a, 0]",
    constructors={"reward": "[1, :a]"},
)

SEMIRINGS = {
    "real": REAL,
    "log": REAL,
    "viterbi": VITERBI,
    "boolean": Semiring("boolean", (TRUTH,), numeric=False),
    "tropical": TROPICAL,
    "count": Semiring("count", COUNT, numeric=False),
    "maxmin": MAXMIN,
    "expectation": EXPECTATION,
}


def named(name: str, place: Place | None = None) -> Semiring:
    if name not in SEMIRINGS:
        raise DynaError(f"unknown semiring {name}", place, choose_from(str(name), SEMIRINGS))
    return SEMIRINGS[name]
