"""Resampling each restaurant's discount a and concentration b, given the sizes of its tables.

The priors make a and b / (1 + b) uniform from 0 to 1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import lgamma, log
from random import Random

import numpy as np
from scipy.special import gammaln

from dynasql.fragments.restaurants import Restaurants

_ROUNDS = 3
# A discount of 1 would end the category's adaptation, and an endless concentration is no number.
_EDGE = 1e-12


def log_partition(sizes: Sequence[int]) -> Callable[[float, float], float]:
    """The Pitman-Yor probability of a seating, as a function of a and b."""
    distinct, repeats = np.unique(sizes, return_counts=True)
    earlier, customers = np.arange(1, len(sizes)), sum(sizes)

    def of(discount: float, concentration: float) -> float:
        openings = np.log(concentration + discount * earlier).sum()
        joinings = repeats @ gammaln(distinct - discount) - len(sizes) * lgamma(1 - discount)
        arrivals = np.log(concentration + np.arange(1, customers)).sum()
        return float(openings + joinings - arrivals)

    return of


def _slice(log_density: Callable[[float], float], point: float, random: Random) -> float:
    """A step of slice sampling on the unit interval, which shrinks towards the point."""
    level = log_density(point) + log(1 - random.random())
    low, high = _EDGE, 1 - _EDGE
    while high - low > _EDGE / 100:
        trial = random.uniform(low, high)
        if log_density(trial) >= level:
            return trial
        low, high = (trial, high) if trial < point else (low, trial)
    return point


def _resampled(
    likelihood: Callable[[float, float], float], a: float, b: float, power: float, random: Random
) -> tuple[float, float]:
    share = min(max(b / (1 + b), _EDGE), 1 - _EDGE)

    def by_share(share: float) -> float:
        return power * likelihood(a, share / (1 - share))

    def by_discount(discount: float) -> float:
        return power * likelihood(discount, share / (1 - share))

    for _ in range(_ROUNDS):
        share = _slice(by_share, share, random)
        a = _slice(by_discount, a, random)
    return a, share / (1 - share)


def resample(restaurants: Restaurants, power: float, random: Random) -> None:
    """An empty restaurant keeps its numbers."""
    priors = restaurants.priors
    for category, sizes in enumerate(restaurants.table_sizes()):
        if sizes:
            likelihood = log_partition(sizes)
            old = priors.discounts[category], priors.concentrations[category]
            new = _resampled(likelihood, *old, power, random)
            priors.discounts[category], priors.concentrations[category] = new
            restaurants.score += likelihood(*new) - likelihood(*old)
