"""The numeric built-ins, in each place that computes them and at the extremes."""

import math

import pandas as pd
import pytest

import dynasql

SMOOTH = {
    "tanh": (math.tanh, lambda x: math.cosh(x) ** -2),
    "sigmoid": (lambda x: 1 / (1 + math.exp(-x)), lambda x: math.cosh(x / 2) ** -2 / 4),
    "softplus": (lambda x: math.log1p(math.exp(x)), lambda x: 1 / (1 + math.exp(-x))),
    "log1p": (math.log1p, lambda x: 1 / (1 + x)),
    "sin": (math.sin, math.cos),
    "cos": (math.cos, lambda x: -math.sin(x)),
}
# A number, its digits, and the result.
ROUNDED = [
    *((2.5, 0, 3), (-2.5, 0, -3), (0.49999999999999994, 0, 0), (-0.3, 0, 0), (0.15, 1, 0.2)),
    *((3.14159, 3, 3.142), (1250, -2, 1300), (1e300, 30, 1e300), (0.7, 400, 0.7), (7, -400, 0)),
]
# A body, where `one` is 1, and the log of its value.
EXTREMES = {
    "sigmoid(-1000 * one)": -1000,
    "sigmoid(exp(1000 * one))": 0,
    "softplus(1000 * one)": math.log(1000),
    "softplus(-1000 * one)": -1000,
    "softplus(exp(1000 * one))": 1000,
    "tanh(1e308 * one)": 0,
    "tanh(exp(-1000 * one))": -1000,
    "tanh(1e200 * one * 1e200 / 1e300 / 1e100)": math.log(math.tanh(1)),
    "log1p(1e-300 * one)": math.log(1e-300),
    "log1p(exp(-1000 * one))": -1000,
    "log1p(exp(1000 * one))": math.log(1000),
    "sin(exp(-1000 * one))": -1000,
    "round(exp(1000 * one))": 1000,
    "round(exp(1000 * one), 2)": 1000,
}


def close(expected):
    return pytest.approx(expected, rel=1e-12, abs=0)


@pytest.fixture(params=["doubles", "wide", "kernel"])
def values(request):
    """The items of some bodies, which may read `one`."""
    way = request.param
    grounds = request.getfixturevalue("grounds") if way == "kernel" else None

    def run(bodies):
        start = "exp(-900) * exp(900) / (exp(-900) * exp(900))" if way == "wide" else "1"
        rules = [f"v(0) += {start}."]
        rules += [f"v({n}) += {body.replace('one', 'v(0)')}." for n, body in enumerate(bodies, 1)]
        chart = dynasql.Program("\n".join(rules)).run(outputs="v(N)")
        assert not grounds or grounds.graphs
        return chart.query()[1:]

    return run


def test_ordinary_values(values):
    cases = [(name, x) for name in SMOOTH for x in (-0.9, 1e-12, 50)]
    found = values(f"{name}({x} * one)" for name, x in cases)
    assert list(found["weight"]) == close([SMOOTH[name][0](x) for name, x in cases])


def test_halves_are_rounded_away_from_zero(values):
    found = values(f"round({x} * one{f', {n}' if n else ''})" for x, n, _ in ROUNDED)
    assert list(map(repr, found["weight"])) == [repr(float(result)) for *_, result in ROUNDED]


def test_extreme_values(values):
    assert list(values(EXTREMES)["log_weight"]) == close(list(EXTREMES.values()))


@pytest.mark.parametrize("body", ["log1p(-one)", "log1p(-2 * one)", "round(one, 0.5)"])
def test_an_operand_outside_the_domain_is_an_error(values, body):
    with pytest.raises(dynasql.DynaError, match=r"v\(1\)"):
        values([body])


def test_arguments_and_conditions():
    program = dynasql.Program("""
        x(-1000). x(2.5). x(1000).
        y(X,R,T,S,P) :- x(X), R is round(X), T is round(X / 7, 1),
            S is sigmoid(X), P is softplus(X).
        up(X) :- x(X), sigmoid(X) > 0.5, round(tanh(X), 3) != 1.
    """)
    chart = program.run()
    found = chart.query("y(X,R,T,S,P)")
    assert list(found["R"]) == [-1000, 3, 1000] and found["R"].dtype.kind == "i"
    assert list(found["T"]) == [-142.9, 0.4, 142.9]
    assert list(found["S"]) == close([0, SMOOTH["sigmoid"][0](2.5), 1])
    assert list(found["P"]) == close([0, SMOOTH["softplus"][0](2.5), 1000])
    assert list(chart.query("up(X)")["X"]) == [2.5]


def test_derivatives_keep_their_digits():
    cases = [(name, x) for name in SMOOTH for x in (-0.9, 0, 50)]
    facts = {"x": pd.DataFrame(cases, columns=["f", "weight"]).reset_index()}
    rules = [f"goal += {name}(x(_,{name}))." for name in SMOOTH]
    program = dynasql.Program(" ".join([*rules, "goal += round(x(1,tanh), 1)."]))
    found = program.run(facts=facts).outside().query("x(N,_)")
    assert list(found["outside"]) == close([SMOOTH[name][1](x) for name, x in cases])


def test_a_relation_or_a_python_function_hides_a_built_in():
    rules = "round(1) += 5.  goal += round(1) * sin(2) * round(0.26, 1)."
    chart = dynasql.Program(rules, functions={"sin": lambda x: 10 * x}).run()
    assert chart.query()["weight"][0] == close(30)
