"""Random programs with data, by family. Each family is a function from a `Random` to a `Case`."""

import random
from decimal import Decimal

from oracle.evaluator import Conflict, DidNotConverge
from oracle.families.aggregates import aggregates
from oracle.families.cycles import cycles, divergent
from oracle.families.data import scramble
from oracle.families.extremes import extremes, logarithms
from oracle.families.freeform import conditions, flat
from oracle.families.matching import calls, matching
from oracle.families.positions import positions
from oracle.families.products import products
from oracle.families.recurrences import recurrences
from oracle.families.terms import terms
from oracle.rules import Log

FAMILIES = {
    family.__name__: family
    for family in (
        *(flat, positions, products, terms, conditions, aggregates, cycles, extremes),
        *(matching, calls, logarithms, recurrences),
    )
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
        if may_be_dull or _is_lively(family, case):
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


def _is_beyond_doubles(weight):
    return isinstance(weight, Log) and abs(weight.value) > 350


def _is_lively(family, case):
    """Whether something reaches the goal, and the case has what its family is about."""
    if family == "extremes" and not _leaves_doubles(case):
        return False
    if family == "logarithms" and not any(_is_beyond_doubles(f.weight) for f in case.all_facts):
        return False
    recurses = case.rounds > 2 or family in ("matching", "calls")
    return recurses and any(model.values["goal/0"] for model in case.models.values())
