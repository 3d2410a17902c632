"""Ground graphs mean what SQL means. Most are forced here, on programs too small to need them."""

import math

import pandas as pd
import pytest
from test_agenda import A_STAR, PATHS, TARGET, as_logs, costs, estimates, grid

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

WAYS = pytest.mark.parametrize("way", ["box", "index"])


def both(rules, facts=None, **options):
    """With kernels, and in SQL alone."""
    program = dynasql.Program(rules)
    return [program.run(facts=facts, disable=off, **options) for off in ([], ["kernels"])]


def assert_same(frames):
    pd.testing.assert_frame_equal(*frames, rtol=1e-10, atol=0)


@pytest.mark.parametrize(
    "body",
    [
        "(x(I) - c) / (1 + x(I) * x(I)) - sqrt(abs(x(I)))",
        "c ** x(I) + log(2 + x(I)) * exp(-x(I))",
        "max(x(I), 0.4) - min(c, x(I) * 2) + floor(3 * x(I)) - ceil(x(I))",
        "tanh(x(I) - c) + sigmoid(-x(I)) * softplus(c * x(I)) - log1p(sin(x(I)) * cos(c + x(I)))",
        "round(x(I) * 5) + round(c - x(I), 1) * c + round(1234 * x(I), I - 2) / 1000",
        "(7 * x(I)) // c + 5 * x(I) mod c",
        "1e-200 * c * sqrt(x(I)) * x(I)",
        "exp(log(x(I)) - 900) + x(I) ** 3 * 1e-300 * c",
    ],
)
def test_any_arithmetic_and_its_gradient(grounds, body):
    rules = f"c += 0.7. x(0) += 0.3. x(I+1) += {body} for I < 3. goal += x(3)."
    charts = both(rules, outputs="x(I)")
    assert_same(chart.query() for chart in charts)
    assert grounds.graphs
    if "mod" not in body:
        assert_same(chart.outside().query("c") for chart in charts)


@WAYS
def test_counts_are_exact_at_any_size(grounds, way):
    grounds.way = way
    rules = """
        :- semiring(count).
        ways(0,0).  goal += ways(40,40) * ways(40,40).
        ways(I+1,J) += ways(I,J) for I < 40.  ways(I,J+1) += ways(I,J) for J < 40.
    """
    chart = dynasql.Program(rules).run(outputs="goal")
    assert chart.query()["weight"][0] == math.comb(80, 40) ** 2
    assert grounds.graphs


def test_a_slow_contraction_through_max_and_sum_reaches_its_limit():
    rules = "q(stay) += 1. q(stay) += 0.9999 * v. q(leave) += 5. v max= q(_)."
    chart = dynasql.Program(rules).run(outputs="v")
    assert chart.query()["weight"][0] == pytest.approx(10_000, rel=1e-9)
    assert not chart.approximate


def test_a_slow_sum_is_handed_to_the_solver(grounds):
    steps = pd.DataFrame([(i, i + d, 0.5) for i in range(1, 300) for d in (-1, 1)])
    rules = "wins(300) += 1. wins(S) += step(S,T) * wins(T)."
    chart = dynasql.Program(rules).run(facts={"step": steps.rename(columns={2: "weight"})})
    assert chart.query("wins(3)")["weight"][0] == pytest.approx(0.01, rel=1e-10)
    assert grounds.graphs


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("x += 1. x += 2 * x.", "x diverges"),
        ("x += 1. x += -2 * x.", "x diverges"),
        ("x(1) min= 0. x(2) min= x(1) + 1. x(1) min= x(2) - 2.", "improves without end"),
        (":- semiring(count). x(1). x(2) += x(1). x(1) += x(2).", "infinitely many"),
        ("x max= y. y += 1. y += -x.", "has not converged after"),
        ("x(0) = 1. x(I+1) = x(I) for I < 3. x(2) = 2 * x(0).", r"x\(2\) has two values"),
        ("x(0) += 1. x(I+1) += 1 / (x(I) - 1) for I < 3.", r"x\(1\) is not a finite number"),
    ],
)
def test_what_has_no_answer_is_refused(grounds, rules, message):
    with pytest.raises(dynasql.DynaError, match=message):
        dynasql.Program(rules).run()


@pytest.mark.parametrize("semiring", ["tropical", "viterbi"])
def test_the_agenda_stops_at_the_goal_and_follows_priorities(grounds, semiring):
    facts = {"edge": as_logs(grid())}
    guided = {**facts, "estimate": as_logs(estimates())}
    charts = [
        dynasql.Program(PATHS + A_STAR[semiring], semiring).run(facts=guided, search=True),
        dynasql.Program(PATHS, semiring).run(facts=facts, search=True),
        dynasql.Program(PATHS, semiring).run(facts=facts, outputs="goal"),
    ]
    for found in (chart.query() for chart in charts):
        cost = found.weight[0] if semiring == "tropical" else -found.log_weight[0]
        assert cost == pytest.approx(costs(grid())[TARGET])
    a_star, uniform, exhaustive = (chart.statistics["items"] for chart in charts)
    assert a_star < uniform < exhaustive
    assert sum(graph.is_best_first for graph in grounds.graphs) == 3


def test_each_example_is_searched_to_its_own_goal(grounds):
    edge = pd.concat([grid(seed).assign(example=seed) for seed in range(3)])
    chart = dynasql.Program(PATHS, "tropical").run(facts={"edge": edge}, search=True)
    assert list(chart.query().weight) == pytest.approx([costs(grid(n))[TARGET] for n in range(3)])
    assert grounds.graphs


@WAYS
def test_longest_paths_though_the_best_item_is_not_final(grounds, way):
    """Each node can be improved twice as often as the one before it."""
    grounds.way = way
    arcs = [(f"n{a}", f"n{b}", 2.0 ** (40 - a) - b) for b in range(30) for a in range(b)]
    facts = {"edge": pd.DataFrame(arcs, columns=["a", "b", "weight"])}
    rules = "far(n0) max= 0. far(B) max= far(A) + edge(A,B)."
    assert_same(chart.query("far(X)") for chart in both(rules, facts))


def test_a_band_gets_no_box(grounds):
    rules = """
        d(0,0) min= 0.  d(I+1,J+1) min= d(I,J) + 1 for I < 400, J < 400.
        d(I+1,J) min= d(I,J) + 0.4 for I - J < 3, I < 400.
        d(I,J+1) min= d(I,J) + 0.4 for J - I < 3, J < 400.
    """
    assert dynasql.Program(rules).run().query("d(400,400)")["weight"][0] == pytest.approx(320)
    assert grounds.graphs and not any(graph.stages[0].slabs for graph in grounds.graphs)


def test_a_fault_deep_in_a_recursion_is_named_without_running_it_in_sql(monkeypatch):
    monkeypatch.setattr("dynasql.engine.report.Report.record_fallback", pytest.fail)
    arcs = [*((n, n + 1, 1.0) for n in range(3000)), (3000, 2999, -2.0)]
    edge = pd.DataFrame(arcs, columns=["a", "b", "weight"])
    with pytest.raises(dynasql.DynaError, match=r"d\((2999|3000)\) improves without end"):
        dynasql.Program("d(0) min= 0. d(B) min= d(A) + edge(A,B).").run(facts={"edge": edge})
    with pytest.raises(dynasql.DynaError, match=r"x\(4001\) is not a finite number"):
        dynasql.Program("x(0) += 1. x(I+1) += x(I) ** 0 / (I - 4000) for I < 5000.").run()


def test_instances_that_do_not_fit_in_memory_stay_in_sql(grounds, monkeypatch):
    monkeypatch.setattr("dynasql.engine.ground.hyperedges._MOST_TAILS", 10)
    chart = dynasql.Program(PATHS, "tropical").run(facts={"edge": grid()})
    assert chart.query().weight[0] == pytest.approx(costs(grid())[TARGET])
    assert "do not fit in memory" in chart.profile().to_string() and not grounds.graphs


def test_a_base_case_that_builds_a_term_is_not_lost(grounds):
    rules = """e(1) += 2. e(2) += 3.
        p(0) += e(X) for _T = v(X,X).
        p(N+1) += p(N) for N < 2."""
    assert dynasql.Program(rules).run(outputs="p(2)").query().weight[0] == 5
