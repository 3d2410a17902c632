"""The order of work, search, early stopping and pruning."""

import random
from pathlib import Path

import pandas as pd
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

SAMPLES = Path(__file__).parents[2] / "rules" / "samples"
SIDE = 9
START, TARGET = 4 * SIDE + 4, 4 * SIDE + 7
PATHS = f"""
path({START}).
path(B) += path(A) * edge(A,B).
goal += path({TARGET}).
"""
A_STAR = {
    "viterbi": ":- priority(path(X), path(X) * estimate(X), admissible).",
    "tropical": ":- priority(path(X), path(X) + estimate(X), admissible).",
}
GEOMETRIC = "goal += 1.  goal += 0.5 * goal."
FAN = """
first(a) += 0.6.  first(b) += 0.3.  first(c) += 0.1.
last(a) += 0.1.   last(b) += 0.1.   last(c) += 1.
via(X) += first(X).
goal += via(X) * last(X).
"""


def distance(a, b):
    return abs(a // SIDE - b // SIDE) + abs(a % SIDE - b % SIDE)


def grid(seed=0):
    """Arcs between neighbours, which cost from 1 to 2."""
    rng, nodes = random.Random(seed), range(SIDE * SIDE)
    arcs = [(a, b, 1 + rng.random()) for a in nodes for b in nodes if distance(a, b) == 1]
    return pd.DataFrame(arcs, columns=["a", "b", "weight"])


def estimates():
    nodes = range(SIDE * SIDE)
    return pd.DataFrame({"node": nodes, "weight": [float(distance(n, TARGET)) for n in nodes]})


def costs(edge):
    return dijkstra(coo_array((edge.weight, (edge.a, edge.b))).tocsr(), indices=START)


def as_logs(frame):
    return frame.assign(log_weight=-frame.weight).drop(columns="weight")


def goal(chart):
    return chart.query("goal").weight[0]


@pytest.mark.parametrize(
    "declaration",
    [
        ":- agenda(fifo).",
        ":- agenda(lifo).",
        ":- agenda(size).",
        ":- priority(path(X), X).",
        ":- priority(path(X), 0 - path(X)).",
    ],
)
def test_order_never_changes_the_answer(declaration):
    chart = dynasql.Program(PATHS + declaration, "tropical").run(facts={"edge": grid()})
    assert list(chart.query("path(X)").weight) == pytest.approx(list(costs(grid())))
    assert not chart.approximate


def test_priorities_do_not_change_a_cyclic_sum():
    chart = dynasql.Program("""
        :- priority(x(A), x(A) * merit(A)).
        merit(a) += 0.001.  merit(b) += 100.
        x(a) += 1.  x(b) += 0.5 * x(a).  x(a) += 0.4 * x(b).
    """).run()
    assert list(chart.query("x(A)").weight) == pytest.approx([1.25, 0.625], rel=1e-9)


@pytest.mark.parametrize("semiring", ["tropical", "viterbi"])
def test_a_star_builds_fewer_items_than_uniform_cost_than_exhaustive(semiring):
    facts = {"edge": as_logs(grid())}
    guided = {**facts, "estimate": as_logs(estimates())}
    charts = [
        dynasql.Program(PATHS + A_STAR[semiring], semiring).run(facts=guided, search=True),
        dynasql.Program(PATHS, semiring).run(facts=facts, search=True),
        dynasql.Program(PATHS, semiring).run(facts=facts),
    ]
    for chart in charts:
        found = chart.query()
        cost = found.weight[0] if semiring == "tropical" else -found.log_weight[0]
        assert cost == pytest.approx(costs(grid())[TARGET])
        assert not chart.approximate
    a_star, uniform, exhaustive = (chart.statistics["items"] for chart in charts)
    assert a_star < uniform < exhaustive


def test_search_finishes_each_example_on_its_own():
    edge = pd.concat([grid(seed).assign(example=seed) for seed in range(3)])
    chart = dynasql.Program(PATHS, "tropical").run(facts={"edge": edge}, search=True)
    assert list(chart.query().weight) == pytest.approx([costs(grid(n))[TARGET] for n in range(3)])


def test_other_queries_after_a_search_are_complete():
    chart = dynasql.Program(PATHS, "tropical").run(facts={"edge": grid()}, search=True)
    assert list(chart.query("path(X)").weight) == pytest.approx(list(costs(grid())))


def test_search_ends_in_an_infinite_space():
    program = dynasql.Program(
        "n(1).  n(I+1) += n(I) * 1.  n(2*I) += n(I) * 1.  goal += n(10).", "tropical"
    )
    assert goal(program.run(search=True)) == 4


def test_search_parses():
    facts = {
        **dynasql.read_grammar(SAMPLES / "owls.lt"),
        **dynasql.read_sentences(SAMPLES / "owls.txt"),
    }
    program = dynasql.Program.load("cky.rules", "viterbi")
    exhaustive, searched = (program.run(facts=facts, search=on).query() for on in (False, True))
    assert list(searched.log_weight) == pytest.approx(list(exhaustive.log_weight))


def test_a_priority_not_declared_admissible_makes_search_approximate():
    program = dynasql.Program(PATHS + A_STAR["tropical"].replace(", admissible", ""), "tropical")
    with pytest.warns(dynasql.DynaWarning, match="approximate.*not declared admissible"):
        chart = program.run(facts={"edge": grid(), "estimate": estimates()}, search=True)
    assert "admissible" in chart.query().attrs["approximate"][0]


@pytest.mark.parametrize(
    ("semiring", "text", "options", "message"),
    [
        ("viterbi", "edge(1,2) += 1.5.", {}, r"weight of edge\(1,2\) improves"),
        ("tropical", "edge(1,2) += -1.", {}, r"weight of edge\(1,2\) improves"),
        ("viterbi", "edge(1,2).  path(A) += 2 * path(A).", {}, "this factor may improve"),
        ("real", "edge(1,2).", {}, "use viterbi or tropical"),
        ("viterbi", "edge(1,2).", {"outputs": "path(X)"}, "one output, with no variables"),
        ("viterbi", "edge(1,2).", {"agenda": "lifo"}, "cannot use the agenda lifo"),
    ],
)
def test_search_refuses_what_it_could_get_wrong(semiring, text, options, message):
    with pytest.raises(dynasql.DynaError, match=message):
        dynasql.Program(PATHS + text, semiring).run(search=True, **options)


@pytest.mark.parametrize(
    ("options", "least", "most", "reason"),
    [
        ({"max_rounds": 3}, 1.75, 1.75, "after 3 rounds"),
        ({"tolerance": 1e-3}, 1.99, 1.9999, "relative change below 0.001"),
        ({"time_limit": 1e-6}, 0, 1.99, "time"),
    ],
)
def test_early_stopping_says_so(options, least, most, reason):
    with pytest.warns(dynasql.DynaWarning, match="the result is approximate"):
        chart = dynasql.Program(GEOMETRIC).run(**options)
    assert least <= goal(chart) <= most
    assert reason in chart.approximate[0]
    assert chart.query().attrs["approximate"] == list(chart.approximate)
    assert "approximate" in repr(chart)


def test_limits_that_are_not_reached_leave_the_result_exact():
    program = dynasql.Program(PATHS, "tropical")
    chart = program.run(facts={"edge": grid()}, max_rounds=500, time_limit=500)
    assert goal(chart) == pytest.approx(costs(grid())[TARGET])
    assert not chart.approximate
    assert "approximate" not in chart.query().attrs


def test_rounds_bound_a_program_with_no_fixed_point():
    chart = dynasql.Program("n(0).  n(I+1) += n(I).").run(max_rounds=5)
    assert list(chart.query("n(I)").I) == [0, 1, 2, 3, 4]
    assert chart.approximate


def test_a_later_query_inherits_the_mark():
    chart = dynasql.Program(GEOMETRIC + "twice += 2 * goal.").run(max_rounds=2)
    twice = chart.query("twice")
    assert twice.weight[0] == 3
    assert twice.attrs["approximate"]


@pytest.mark.parametrize(
    ("how", "kept", "total"),
    [
        ("threshold(0.2)", ["a", "b"], 0.09),
        ("beam(1)", ["a"], 0.06),
        ("within(0.4)", ["a", "b"], 0.09),
        ("beam(3)", ["a", "b", "c"], 0.19),
    ],
)
def test_pruning(how, kept, total):
    chart = dynasql.Program(f"{FAN} :- prune(via(X), {how}).").run()
    assert list(chart.query("via(X)").X) == kept
    assert goal(chart) == pytest.approx(total)
    assert chart.approximate == (("via/1 was pruned",) if len(kept) < 3 else ())


@pytest.mark.parametrize(("how", "kept"), [("threshold(0.2)", "c"), ("within(0.25)", "bc")])
def test_pruning_keeps_low_costs(how, kept):
    chart = dynasql.Program(f"{FAN} :- prune(via(X), {how}).", "tropical").run()
    assert list(chart.query("via(X)").X) == list(kept)


@pytest.mark.parametrize("disable", [(), dynasql.OPTIMISATIONS])
def test_a_beam_is_per_group_and_per_example_and_stops_what_follows(disable):
    rows = [(1, "a", 0, 0.6), (1, "b", 0, 0.4), (2, "a", 0, 0.1), (2, "b", 0, 0.2)]
    rows += [(e, s, 1, w) for e in (1, 2) for s, w in (("a", 0.25), ("b", 0.5))]
    program = dynasql.Program("""
        :- prune(alpha(S,T), beam(1), T).
        alpha(S,1) += score(S,0).
        alpha(S,T+1) += alpha(_,T) * score(S,T).
    """)
    score = pd.DataFrame(rows, columns=["example", "s", "t", "weight"])
    alpha = program.run(facts={"score": score}, disable=disable).query("alpha(S,T)")
    assert list(zip(alpha.example, alpha.S, alpha["T"], strict=True)) == [
        (1, "a", 1),
        (1, "b", 2),
        (2, "b", 1),
        (2, "b", 2),
    ]
    assert list(alpha.weight) == pytest.approx([0.6, 0.3, 0.2, 0.1])


def test_a_threshold_ends_endless_growth():
    program = dynasql.Program(":- prune(n(I), threshold(0.1)).  n(0).  n(I+1) += 0.5 * n(I).")
    assert list(program.run().query("n(I)").weight) == [1, 0.5, 0.25, 0.125]


@pytest.mark.parametrize(("facts", "kept"), [("m(0). m(1).", 4), ("m(0). m(a).", 3)])
def test_a_repeated_variable_in_a_prune_matches_values_and_not_codes(facts, kept):
    rules = f":- prune(p(X,X), threshold(0.6)). {facts} s(a). s(b)."
    chart = dynasql.Program(f"{rules} p(X,Y) += 0.5 * m(X) * s(Y).").run()
    assert len(chart.query("p(X,Y)")) == kept
