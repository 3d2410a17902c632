"""The engine against the top-down evaluator: values, keys, callers, ranges and games."""

import random

import pytest
from hypothesis import note
from oracle.scripted import SCRIPTS, draw_script
from test_random_language import ignore_costs
from test_random_programs import for_seeds

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")


def drawn(family, seed):
    script = draw_script(family, seed)
    note(f"draw_script({family!r}, {seed})\n{script}")
    return script


def run(script, **options):
    return dynasql.Program(script.text, script.semiring).run(facts=script.frames(), **options)


def assert_agrees(script, **options):
    def differences():
        chart = run(script, **options)
        return [line for q in script.queries for line in script.differences(q, chart.query(q))]

    if script.error:
        with pytest.raises(dynasql.DynaError, match=script.error):
            differences()
    else:
        found = differences()
        assert not found, "\n".join(found)


def assert_gradients_agree(script, **options):
    """Where the goal has a kink, its gradient is not checked."""
    if not any(script.answer("goal", example) for example in script.solvers):
        return
    chart = run(script, **options)
    frame = chart.outside(objective="sum").query("w(X)")
    # A goal that reads no example's table is counted once.
    copies = 1 if "example" in chart.query("goal") else len(script.solvers)
    found = dict(zip(frame.X, frame.gradient, strict=True))
    for index, (name, _) in enumerate(script.tables["w"][1]):
        left, right = (slope / copies for slope in script.slopes("w", index))
        if left == pytest.approx(right, rel=1e-4, abs=1e-4):
            assert found.get(name, 0) == pytest.approx(left, rel=1e-3, abs=1e-3), name


@pytest.mark.parametrize("disable", [(), dynasql.OPTIMISATIONS], ids=["default", "plain"])
@pytest.mark.parametrize("family", SCRIPTS)
def test_engine_agrees_with_the_evaluator(family, disable):
    @for_seeds(1)
    def check(seed):
        assert_agrees(drawn(family, 3 * seed + bool(disable)), disable=disable)


@pytest.mark.parametrize("family", SCRIPTS)
def test_forced_optimisations_agree_with_the_evaluator(family, kernels, grounds):
    @for_seeds(1)
    def check(seed):
        rng = random.Random(f"forced {family} {seed}")
        grounds.way = rng.choice(["box", "index", "late"])
        with pytest.MonkeyPatch.context() as monkeypatch:
            ignore_costs(monkeypatch, rng)
            assert_agrees(drawn(family, 3 * seed + 2))


def test_gradients_through_functions_agree_with_finite_differences():
    @for_seeds(2)
    def check(seed):
        disable = dynasql.OPTIMISATIONS if seed % 2 else ()
        assert_gradients_agree(drawn("functions", seed), disable=disable)
