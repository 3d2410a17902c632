"""Random programs as text, by family. Each family is a function from a `Random` to a `Script`."""

import random

from oracle.evaluator import DidNotConverge
from oracle.scripted.best import keys
from oracle.scripted.callers import bounded, functions, integers, lists, pairs
from oracle.scripted.conditions import games, hiding, ranges
from oracle.scripted.kinds import aggregators, texts, truths, values

SCRIPTS = {
    family.__name__: family
    for family in (
        *(values, truths, aggregators, texts, keys),
        *(integers, pairs, lists, functions, bounded),
        *(ranges, games, hiding),
    )
}


def draw_script(family, seed):
    """A script that the evaluator solves, always the same for the same arguments."""
    rng = random.Random(f"{family} {seed}")
    may_fail = rng.random() < 0.25
    while True:
        script = SCRIPTS[family](rng)
        try:
            if script.error is None or may_fail:
                return script
        except DidNotConverge:
            continue
