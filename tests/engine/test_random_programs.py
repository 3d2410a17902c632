"""The engine against the naive evaluator.

DYNASQL_RANDOM_CASES multiplies the number of cases, and DYNASQL_FIRST_SEED chooses others.
"""

import os
import random
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, Phase, given, note, settings
from hypothesis import strategies as st
from oracle.families import draw, draw_divergent
from oracle.printer import show
from oracle.queries import differences, draw_pattern, whole
from oracle.rules import Item, Rule

import dynasql
from dynasql.sql.rules import ranked_statement

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

CASES = {
    "flat": 3,
    "positions": 3,
    "terms": 3,
    "conditions": 3,
    "aggregates": 3,
    "cycles": 2,
    "extremes": 1,
}
# Past this many rounds, iterating in SQL without a solver takes seconds.
SLOW_ROUNDS = 60


def for_seeds(count):
    """Runs a check at once on consecutive seeds, so that more cases only ever adds to them."""
    first = int(os.environ.get("DYNASQL_FIRST_SEED", "0"))
    count = max(1, round(count * float(os.environ.get("DYNASQL_RANDOM_CASES", "1"))))
    seeded = settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],  # A smaller seed is not a smaller program.
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    return lambda check: seeded(given(seed=st.integers(first, first + count - 1))(check))()


def draw_options(rng, needs_solver):
    schedule = rng.choice([[], [], ["rank"], ["rank"], ["rank", "delta"]])
    share = rng.choice([0, 0.2, 0.5, 1])
    disable = [
        name
        for name in dynasql.OPTIMISATIONS
        if name in schedule or (name not in ("rank", "delta") and rng.random() < share)
    ]
    return {
        "disable": [name for name in disable if not (needs_solver and name == "solve")],
        "agenda": None if needs_solver else rng.choice([None, None, None, "fifo", "lifo", "size"]),
        "batch_size": rng.choice([None, 1, 2]),
        "threads": rng.choice([None, 1, 1, 2]),
    }


def run(case, options):
    note(f"options: {options}")
    program = dynasql.Program(case.text, case.semiring, functions=case.functions(dynasql.Term))
    return program.run(facts=case.frames(dynasql.Term), **options)


def assert_agrees(case, patterns, options):
    chart = run(case, options)
    for pattern in patterns:
        found = differences(case, pattern, chart.query(show(pattern)))
        assert not found, "\n".join([f"query {show(pattern)} with {options}", *found])


@pytest.mark.parametrize("family", CASES)
def test_engine_agrees_with_the_evaluator(family):
    @for_seeds(CASES[family])
    def check(seed):
        case = draw(family, seed)
        note(f"draw({family!r}, {seed})\n{case}")
        rng = random.Random(f"options {family} {seed}")
        slow = case.rounds > SLOW_ROUNDS
        everything = [whole(relation) for relation in case.aggregators]
        wanted = draw_pattern(rng, case)

        assert_agrees(case, [*everything, wanted, draw_pattern(rng, case)], {})
        assert_agrees(case, everything, draw_options(rng, slow))
        options = draw_options(rng, slow) if rng.random() < 0.5 else {}
        assert_agrees(case, [wanted], {**options, "outputs": [show(wanted)]})


@pytest.mark.parametrize(("family", "count"), [("products", 4), ("positions", 4)])
def test_kernels_agree_with_the_evaluator(kernels, family, count):
    swept = []

    @for_seeds(count)
    def check(seed):
        case, rng = draw(family, seed), random.Random(f"kernels {family} {seed}")
        note(f"draw({family!r}, {seed})\n{case}")
        patterns = [whole(relation) for relation in case.aggregators]
        options = {"outputs": [*map(show, patterns)], "batch_size": rng.choice([None, None, 2])}
        kernels.shuffle(seed if seed % 2 else None)
        kernels.sweeps.clear()
        assert_agrees(case, patterns, {**options, "disable": ["kernels"]})
        assert not kernels.sweeps
        assert_agrees(case, patterns, options)
        swept.append(bool(kernels.sweeps))

    assert sum(swept) >= len(swept) / 2


@pytest.mark.parametrize("family", [*CASES, "products"])
def test_ground_graphs_agree_with_the_evaluator(grounds, family):
    @for_seeds(4)
    def check(seed):
        case, rng = draw(family, seed), random.Random(f"ground {family} {seed}")
        grounds.way = ("box", "index", "late")[seed % 3]
        note(f"draw({family!r}, {seed}) by {grounds.way}\n{case}")
        patterns = [whole(relation) for relation in case.aggregators]
        patterns = rng.choice([patterns, patterns[-1:]])
        options = {"outputs": [*map(show, patterns)], "batch_size": rng.choice([None, 1])}
        assert_agrees(case, patterns, {**options, "disable": rng.choice([[], ["rank"], ["close"]])})

    assert grounds.graphs


@pytest.mark.parametrize("family", ["positions", "products"])
def test_one_statement_for_all_ranks_agrees_with_the_evaluator(deep, family, monkeypatch):
    statements, build = [], ranked_statement.every_rank
    monkeypatch.setattr(
        ranked_statement, "every_rank", lambda *a: statements.append(a) or build(*a)
    )

    @for_seeds(8)
    def check(seed):
        case = draw(family, seed)
        note(f"draw({family!r}, {seed})\n{case}")
        assert_agrees(
            case, [whole(relation) for relation in case.aggregators], {"disable": "kernels"}
        )

    assert statements


def test_many_like_rules_agree_with_the_evaluator():
    @for_seeds(4)
    def check(seed):
        case, rng = draw("flat", seed), random.Random(seed)
        model = next(iter(case.models.values()))
        rows = {relation: list(model.values[relation]) for relation in case.aggregators}
        relation = max(rows, key=lambda relation: len(rows[relation]))
        name, found = whole(relation).name, rows[relation] or [(0,) * len(whole(relation).args)]
        aggregator = rng.choice(["+=", "+=", "max="]) if case.semiring == "real" else "+="
        added = [
            Rule(
                Item("many", (rng.choice("abc"),)),
                aggregator,
                rng.choice([0.5, 1, 2]) * Item(name, rng.choice(found)),
            )
            for _ in range(12)
        ]
        case = replace(case, rules=(*case.rules, *added))
        note(str(case))
        for disable in ([], ["tabulate"]):
            assert_agrees(case, [whole("many/1")], {"disable": disable})


def test_divergence_is_an_error():
    @for_seeds(4)
    def check(seed):
        case = draw_divergent(seed)
        note(f"draw_divergent({seed})\n{case}")
        for options in ({}, draw_options(random.Random(seed), needs_solver=True)):
            with pytest.raises(dynasql.DynaError, match="path"):
                run(case, options).query("path(X,Y)")
