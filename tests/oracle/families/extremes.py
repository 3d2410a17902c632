"""Weights that leave the range of doubles, or whose products do."""

import math
from dataclasses import replace

from oracle.evaluator import DidNotConverge
from oracle.families.freeform import Grower
from oracle.families.positions import positions
from oracle.families.products import products
from oracle.rules import Log


def extremes(rng):
    semirings = ["real", "real", "viterbi"]
    if rng.random() < 0.7:
        case = positions(rng, semirings)
    else:
        case = Grower(rng, rng.choice(semirings)).case()
    # Some examples stay ordinary, to share a batch with those that are not.
    extreme = rng.sample(case.examples, rng.randint(1, len(case.examples)))
    if rng.random() < 0.3:
        extreme.append(None)
    exponents = rng.choice([[-200], [-200], [-200, -120, 0], [150], [-200, 200]])

    def weigh(fact):
        if fact.weight is None:
            return None
        # A zero would make the majorant, and so the tolerance, far larger than the values.
        weight = fact.weight or 0.5
        return float(f"{weight}e{rng.choice(exponents)}") if fact.example in extreme else weight

    return case.reweighted(weigh)


def logarithms(rng):
    """Tables of log weights, some as small as those that long training leaves behind."""
    semiring = rng.choice(["real", "real", "viterbi"])
    shapes = [lambda: positions(rng, [semiring]), lambda: products(rng), Grower(rng, semiring).case]
    case = rng.choice(shapes)()
    while case.semiring not in ("real", "viterbi") or not case.polynomial:
        case = rng.choice(shapes[:2])()
    # No term may cancel another, since such weights have few digits to lose.
    case = case.majorant
    choices = [[-750, 720], [-1e4], [-1e10]]
    # An exponent past 2**53 cannot count halvings, so the weight of a lap is lost on it.
    if _is_acyclic(case):
        choices += [[-1e15], [-1e21], [-1e21], [-1e30], [-1e30, -1.7e308]]
    shifts = rng.choice(choices)
    share = rng.choice([0.15, 0.5])

    def logged(fact):
        shift = rng.choice(shifts) * rng.uniform(0.5, 1) if rng.random() < share else 0
        return replace(fact, weight=Log(math.log(fact.weight or 1) + shift))

    tables = {name: tuple(map(logged, facts)) for name, facts in case.tables.items()}
    return replace(case, tables=tables)


def _is_acyclic(case):
    try:
        return bool(replace(case, semiring="count", max_rounds=20).models)
    except DidNotConverge:
        return False
