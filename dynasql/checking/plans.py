"""The tuned plan against the plain one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from dynasql.checking.trial import Sample, keys, located
from dynasql.checking.verdict import SkippedError, Status, Verdict, judged
from dynasql.engine.settings import OPTIMISATIONS
from dynasql.errors import counted
from dynasql.inference.queries import Query
from dynasql.syntax.tree import Const, Op, walk

# Without its solver, a slow cycle would take hours.
if TYPE_CHECKING:
    import pandas as pd

_PLAIN = [name for name in OPTIMISATIONS if name != "solve"]
_TOLERANCE = 1e-8
# Where terms of both signs are added, a sum this small may be nothing but rounding.
_CANCELLED = 1e-11

Row = dict[Any, Any]


def check_plans(sample: Sample) -> Iterator[Verdict]:
    for query in sample.outputs:
        yield judged("plans", str(query), partial(_compare, sample, query))


def _compare(sample: Sample, query: Query) -> tuple[Status, str]:
    if set(_PLAIN) <= set(sample.settings.disable):
        raise SkippedError("every optimisation is already switched off")
    frames = [sample.inside(sample.bound, [query], disable)[0] for disable in ((), _PLAIN)]
    tuned, plain = (
        dict(zip(keys(frame, query.titles), frame.to_dict("records"), strict=True))
        for frame in frames
    )
    if "weight" not in frames[0]:
        return _compare_values(frames, query)
    zero = sample.bound.ruleset.algebra(query.pattern.relation).zero
    noise = _CANCELLED if _may_cancel(sample) else 0
    compared = 0
    for key in {**tuned, **plain}:
        a, b = tuned.get(key), plain.get(key)
        if a and b and _agree(a, b):
            compared += not _is_zero(a, zero)
        elif not (a and b and noise and _near(a["weight"], b["weight"], noise)):
            values = [_shown(row) for row in (a, b)]
            where = located(frames[0], query, key)
            return "failed", f"{where} is {values[0]} by the tuned plan, {values[1]} by the plain"
    if not compared:
        raise SkippedError("there is no value but zero to compare")
    return "passed", f"the tuned and plain plans agree on {counted(compared, 'value')}"


def _compare_values(frames: Sequence[pd.DataFrame], query: Query) -> tuple[Status, str]:
    tuned, plain = ({tuple(row) for row in frame.itertuples(index=False)} for frame in frames)
    if differing := sorted(tuned ^ plain, key=str):
        return (
            "failed",
            f"only one of the tuned and plain plans gives {query} the row {differing[0]}",
        )
    if not tuned:
        raise SkippedError("there is no value to compare")
    return "passed", f"the tuned and plain plans agree on {counted(len(tuned), 'value')}"


def _may_cancel(sample: Sample) -> bool:
    ruleset = sample.bound.ruleset
    return not all(facts.nonnegative for facts in ruleset.inputs.values()) or any(
        (isinstance(node, Op) and node.name in ("-", "neg", "log", "sin", "cos"))
        or (isinstance(node, Const) and isinstance(node.value, int | float) and node.value < 0)
        for rule in ruleset.rules
        for node in walk(*rule.factors)
    )


def _agree(a: Row, b: Row) -> bool:
    if "log_weight" not in a or a["log_weight"] != a["log_weight"]:
        return _near(a["weight"], b["weight"], 0)
    same_sign = math.copysign(1, a["weight"]) == math.copysign(1, b["weight"])
    close = math.isclose(a["log_weight"], b["log_weight"], rel_tol=1e-13, abs_tol=_TOLERANCE)
    return close and (same_sign or a["log_weight"] == -math.inf)


def _near(a: Any, b: Any, noise: float) -> bool:
    if isinstance(a, tuple):
        return all(_near(x, y, noise) for x, y in zip(a, b, strict=True))
    if isinstance(a, float):
        return math.isclose(a, b, rel_tol=_TOLERANCE, abs_tol=noise) or (a != a and b != b)
    return bool(a == b)


def _is_zero(row: Row, zero: Any) -> bool:
    if "log_weight" in row:
        return not row["log_weight"] > -math.inf
    return _near(row["weight"], zero, 0)


def _shown(row: Row | None) -> str:
    if row is None:
        return "absent"
    is_wide = math.isfinite(row.get("log_weight", math.nan)) and abs(row["log_weight"]) > 700
    return f"exp({row['log_weight']})" if is_wide else str(row["weight"])
