"""Random programs with data, by family. Each family is a function from a `Random` to a `Case`."""

import random
from decimal import Decimal

from oracle.evaluator import Conflict, DidNotConverge
from oracle.families.aggregates import aggregates
from oracle.families.cycles import cycles, divergent
from oracle.families.data import scramble
from oracle.families.extremes import extremes
from oracle.families.freeform import conditions, flat
from oracle.families.positions import positions
from oracle.families.products import products
from oracle.families.terms import terms

FAMILIES = {
    family.__name__: family
    for family in (flat, positions, products, terms, conditions, aggregates, cycles, extremes)
}


def draw(family, seed):
    """A case that the evaluator solves, always the same for the same arguments."""
    rng = random.Random(f"{family} {seed}")
    # A few dull cases get through, since empty relations have their own bugs.
    may_be_dull = rng.random() < 0.1
    while True:
        case = scramble(rng, FAMILIES[family](rng))
        try:
            if not (case.majorant.models and case.models and _is_fair(case)):
                continue
        except (DidNotConverge, Conflict):
            continue
        if may_be_dull or (_is_lively(case) and (family != "extremes" or _leaves_doubles(case))):
            return case


def draw_divergent(seed):
    rng = random.Random(f"divergent {seed}")
    return scramble(rng, divergent(rng))


def _magnitudes(case):
    tables = [table for model in case.models.values() for table in model.values.values()]
    return [abs(value) for table in tables for value in table.values()]


def _is_fair(case):
    """Whether doubles can meet the tolerance, which is absolute where there is no majorant."""
    return case.polynomial or all(value < 1e5 for value in _magnitudes(case))


def _leaves_doubles(case):
    return any(v and not Decimal("1e-324") < v < Decimal("1e309") for v in _magnitudes(case))


def _is_lively(case):
    """Whether something reaches the goal, and recursion changes something."""
    return case.rounds > 2 and any(model.values["goal/0"] for model in case.models.values())
