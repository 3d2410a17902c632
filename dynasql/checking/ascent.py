"""EM never lowers the likelihood."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dynasql.checking.trial import Sample
from dynasql.checking.verdict import SkippedError, Verdict, require_exact
from dynasql.corpus.task import LoadedShard
from dynasql.training.em import EM
from dynasql.training.model import Model
from dynasql.training.priors import Prior
from dynasql.training.training_options import TrainingOptions

_STEPS = 3
_TOLERANCE = 1e-9


def check_em(sample: Sample) -> Iterator[Verdict]:
    if all(each.group is None for each in sample.bound.checked.source.declarations.learned):
        raise SkippedError("the program declares no learn group")
    sample.require_a_goal()
    with sample.rebound(sample.tables) as bound:
        model = Model(LoadedShard(bound, sample.settings), sample.goal_text, sample.settings)
        parameters = model.parameters
        flat = Prior(np.zeros(len(parameters)), parameters.free, 0, 0)
        method = EM(model, flat, TrainingOptions(iterations=_STEPS), parameters.grouped)
        method.check()
        steps = [method.first(model.evaluate(parameters.start(), with_gradient=True))]
        if not model.used(steps[0].point).any():
            raise SkippedError("the examples tried use no parameter")
        for _ in range(_STEPS):
            steps.append(method.advance(steps[-1]))
        last = parameters.place(steps[-1].point.weights)
        require_exact(model.objective.evaluate(last, with_gradients=False).approximations)
    # An example that is left out has lost all of its likelihood.
    first = steps[0].point.examples
    logs = [s.point.fit if s.point.examples >= first else -np.inf for s in steps]
    rises = all(b >= a - _TOLERANCE * (1 + abs(a)) for a, b in pairwise(logs))
    detail = f"the log likelihood went {', '.join(f'{each:.8g}' for each in logs)}"
    yield Verdict("em", str(sample.goal), "passed" if rises else "failed", detail)
