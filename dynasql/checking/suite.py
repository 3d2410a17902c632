"""The checks, in order."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Iterator
from functools import partial

from dynasql.checking.ascent import check_em
from dynasql.checking.differences import check_gradients
from dynasql.checking.linear_transform import check_transform
from dynasql.checking.plans import check_plans
from dynasql.checking.sides import Sides
from dynasql.checking.trial import Sample
from dynasql.checking.verdict import SkippedError, Verdict, reason
from dynasql.errors import DynaError, DynaWarning


def run_checks(sample: Sample, names: Collection[str], sides: Sides) -> list[Verdict]:
    checks: dict[str, Callable[[Sample], Iterator[Verdict]]] = {
        "transform": partial(check_transform, given=sides),
        "gradients": check_gradients,
        "plans": check_plans,
        "em": check_em,
    }
    verdicts: list[Verdict] = []
    with warnings.catch_warnings():
        # They would be about altered data, and the verdicts say what matters.
        warnings.simplefilter("ignore", DynaWarning)
        for name in (name for name in checks if name in names):
            try:
                verdicts += checks[name](sample)
            except (SkippedError, DynaError) as error:
                verdicts.append(Verdict(name, "", "skipped", reason(error)))
    return verdicts
