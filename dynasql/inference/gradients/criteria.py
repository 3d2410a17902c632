"""The choices of `--objective`: what is summed over the examples, and which way it is trained."""

from __future__ import annotations

from typing import NamedTuple

from dynasql.errors import one_of


class Criterion(NamedTuple):
    name: str
    # Whether an example gives ln|goal|, or else its goal.
    takes_log: bool
    # 1 if training maximises the sum, or else -1.
    sign: int
    # The sum in messages.
    noun: str
    # The history's columns for the sum, and for the sum with a prior.
    title: str
    title_with_prior: str


LOG = Criterion("log", True, 1, "likelihood", "log_likelihood", "log_posterior")
CRITERIA = {
    "log": LOG,
    "sum": Criterion("sum", False, 1, "sum", "sum", "penalised_sum"),
    "loss": Criterion("loss", False, -1, "loss", "loss", "penalised_loss"),
}


def criterion_named(objective: object) -> Criterion:
    return CRITERIA[one_of(str(objective), CRITERIA, "objective", None)]
