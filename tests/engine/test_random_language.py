"""The engine against the naive evaluator, on all that a rule can hold beyond a product of items."""

import math
import random

import pytest
from hypothesis import note
from oracle.families import FAMILIES, draw
from oracle.printer import show
from oracle.queries import draw_pattern, whole
from test_random_programs import SLOW_ROUNDS, assert_agrees, for_seeds

import dynasql
from dynasql.engine import batches
from dynasql.engine.fixpoint import convergence, loops, stepping, value_checks
from dynasql.engine.settings import _RETIRED
from dynasql.plan import all_ranks, recursive
from dynasql.plan.sweeps import candidates
from dynasql.sql.rules import ranked_statement
from dynasql.transforms import filter as filtering
from dynasql.transforms import fold, tabulate

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

CASES = {"matching": 6, "calls": 5, "logarithms": 4, "recurrences": 2}
OPTIMISATIONS = [name for name in dynasql.OPTIMISATIONS if name not in _RETIRED]
# An optimisation does nothing without these.
NEEDS = {
    "number": {"rank"},
    "filter": {"fold"},
    "recurse": {"rank", "delta"},
    "sweep": {"kernels", "rank"},
    "ground": {"kernels"},
    "kernels": {"sweep", "ground", "rank"},
}
# With these values, a tiny program takes the paths that are meant for large ones.
THRESHOLDS = [
    (tabulate, "_FEWEST_RULES", 2),
    (fold, "_MANY_EXAMPLES", 0),
    (fold, "_MOST_HOISTED", math.inf),
    (filtering, "_WORTH", 0),
    (all_ranks, "FEWEST_RANKS", 0),
    (recursive, "_CROWD", 0),
    (candidates, "_MOST_CELLS", 0),
    (batches, "SMALL_JOB", 0),
    (stepping, "_WORTH_SORTING", 0),
    (value_checks, "_WORTH_COUNTING", 0),
    (loops, "_LONGEST_LOG", 0),
    (convergence, "_ROUNDS_WORTH_SOLVING", 0),
]


def ignore_costs(monkeypatch, rng):
    """Lowers most thresholds, and has every rule folded that can be, in a random order."""
    for module, name, value in THRESHOLDS:
        if rng.random() < 0.75:
            monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(fold, "_STORING", 0)
    monkeypatch.setattr(fold._Folder, "_work", lambda _, atoms: (9 + rng.random()) ** len(atoms))


def drawn(family, seed):
    case = draw(family, seed)
    note(f"draw({family!r}, {seed})\n{case}")
    return case


def assert_outputs_agree(case, rng, **options):
    """Only a relation that is no output may be rewritten, so often few are asked for."""
    everything = [whole(relation) for relation in case.aggregators]
    patterns = rng.choice([everything, [whole("goal/0")], [draw_pattern(rng, case)]])
    assert_agrees(case, patterns, {"outputs": [*map(show, patterns)], **options})


@pytest.mark.parametrize("family", CASES)
def test_engine_agrees_with_the_evaluator(family):
    @for_seeds(CASES[family])
    def check(seed):
        assert_outputs_agree(drawn(family, seed), random.Random(f"outputs {family} {seed}"))


@pytest.mark.parametrize("name", OPTIMISATIONS)
def test_an_optimisation_changes_no_answer_alone_or_by_its_absence(name, kernels, grounds):
    @for_seeds(1)
    def check(seed):
        rng = random.Random(f"{name} {seed}")
        families = [*FAMILIES, *CASES]
        family = families[(seed + OPTIMISATIONS.index(name)) % len(families)]
        case = drawn(family, rng.randrange(10**9))
        needed = {"solve"} if case.rounds > SLOW_ROUNDS else set()
        grounds.way = rng.choice(["box", "index", "late"])
        for disable in ({*OPTIMISATIONS} - {name, *NEEDS.get(name, ())}, {name}):
            with pytest.MonkeyPatch.context() as monkeypatch:
                ignore_costs(monkeypatch, rng)
                assert_outputs_agree(case, rng, disable=sorted(disable - needed))


def check_every_family(count, prepare=lambda seed: None, **options):
    @for_seeds(count)
    def check(seed):
        prepare(seed)
        for family in CASES:
            rng = random.Random(f"forced {family} {seed}")
            assert_outputs_agree(drawn(family, seed), rng, **options)


def test_kernels_agree_with_the_evaluator(kernels):
    check_every_family(2, lambda seed: kernels.shuffle(seed if seed % 2 else None))
    assert kernels.sweeps


def test_ground_graphs_agree_with_the_evaluator(grounds):
    check_every_family(2, lambda seed: setattr(grounds, "way", ("box", "index", "late")[seed % 3]))
    assert grounds.graphs


def test_one_statement_for_all_ranks_agrees_with_the_evaluator(deep, monkeypatch):
    statements, build = [], ranked_statement.every_rank
    monkeypatch.setattr(
        ranked_statement, "every_rank", lambda *a: statements.append(a) or build(*a)
    )
    check_every_family(1, disable="kernels")
    assert statements
