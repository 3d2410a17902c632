"""Weights whose products leave the range of doubles."""

from oracle.families.freeform import Grower
from oracle.families.positions import positions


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
