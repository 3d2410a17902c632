"""Values beyond the range of doubles, and counts beyond any fixed width."""

import math

import numpy as np
import pandas as pd
import pytest

import dynasql

CKY = """
c(I,K) += word(I,K).
c(I,K) += join * c(I,J) * c(J,K).
goal += c(0,N) * end(N).
"""
HMM = """
alpha(S,0) += start(S).
alpha(S,K) += alpha(R,I) * move(R,S) * emit(S,W) * word(W,I,K).
goal += alpha(_,N) * end(N).
"""


def catalan(n):
    return math.comb(2 * n, n) // (n + 1)


def sentences(*examples, column="weight"):
    """Each example is a length and the weight of each of its words."""
    words = [(e, i, i + 1, weight) for e, (n, weight) in enumerate(examples) for i in range(n)]
    return {
        "word": pd.DataFrame(words, columns=["example", "i", "k", column]),
        "end": pd.DataFrame(
            [(e, n) for e, (n, _) in enumerate(examples)], columns=["example", "n"]
        ),
    }


def log_total(length, weight):
    return math.log(catalan(length - 1)) + length * math.log(abs(weight))


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("semiring", ["real", "viterbi"])
def test_hmm_far_below_the_smallest_double(semiring):
    move = np.array([[0.8, 0.2], [0.3, 0.7]])
    emit = np.array([[0.7, 0.2, 0.1], [0.1, 0.2, 0.7]]) * 1e-8
    words = [t * t % 7 % 3 for t in range(60)]
    facts = {
        "start": pd.DataFrame({"s": [0, 1], "weight": 0.5}),
        "word": pd.DataFrame({"w": words, "i": range(60), "k": range(1, 61)}),
        "end": pd.DataFrame({"n": [60]}),
    }
    for name, table in (("move", move), ("emit", emit)):
        rows = [(*index, weight) for index, weight in np.ndenumerate(table)]
        facts[name] = pd.DataFrame(rows, columns=["a", "b", "weight"])
    total = np.logaddexp.reduce if semiring == "real" else np.max
    alpha = np.log([0.5, 0.5])
    for word in words:
        alpha = total(alpha[:, None] + np.log(move), axis=0) + np.log(emit[:, word])

    goal = dynasql.Program(HMM, semiring).run(facts=facts).query()

    assert total(alpha) < -1000
    assert goal.log_weight[0] == close(total(alpha))


@pytest.mark.parametrize("options", [{}, {"disable": dynasql.OPTIMISATIONS}, {"agenda": "size"}])
def test_only_extreme_examples_are_redone(options):
    examples = [(4, 0.5), (5, 1e-200), (3, -0.25), (5, 1e200), (3, -1e-200), (2, 0.1)]
    chart = dynasql.Program(CKY + "join.").run(facts=sentences(*examples), **options)
    goal = chart.query()
    assert list(goal.log_weight) == close([log_total(*example) for example in examples])
    assert list(goal.weight) == close([5 / 16, 0, -2 / 64, math.inf, 0, 0.01])
    assert chart.statistics["wide_examples"] == 3


def test_ordinary_examples_stay_on_the_fast_path():
    chart = dynasql.Program(CKY + "join.").run(facts=sentences((6, 1e-5), (3, -0.5), (2, 0.0)))
    assert list(chart.query().weight) == close([42e-30, -0.25, 0])
    assert chart.statistics["wide_examples"] == 0


def test_signs_survive_underflow():
    chart = dynasql.Program("""
        tiny(a) += 3e-200.  tiny(b) += -5e-200.  huge += 1e300.
        cube += tiny(X) * tiny(X) * tiny(X).
        goal += cube * huge * huge.
    """).run()
    assert chart.query("cube").log_weight[0] == close(math.log(98) - 600 * math.log(10))
    assert chart.query().weight[0] == close(-98)


def test_log_weights_need_not_fit_a_double():
    facts = sentences((3, -5000.0), (3, -1.0), column="log_weight")
    goal = dynasql.Program(CKY + "join.").run(facts=facts).query()
    assert list(goal.log_weight) == close([math.log(2) - 15000, math.log(2) - 3])


def test_a_tiny_shared_weight_reaches_every_example():
    program = dynasql.Program(CKY + "join += small * small.  small += 1e-200.")
    goal = program.run(facts=sentences((3, 1.0), (1, 0.5))).query()
    assert list(goal.log_weight) == close([math.log(2) - 800 * math.log(10), math.log(0.5)])


def test_literals_and_ratios_beyond_doubles():
    chart = dynasql.Program("a += 3e-999.  b += 1e-999.  z += a + b.  goal = a / z.").run()
    assert chart.query().weight[0] == close(0.75)


def test_a_slow_cycle_of_tiny_values():
    chart = dynasql.Program("t += 1e-250.  goal += t * t.  goal += 0.999 * goal.").run()
    assert chart.query().log_weight[0] == close(-497 * math.log(10))


def test_counts_are_exact_at_any_size():
    lengths = [3, 32, 71]
    program = dynasql.Program(CKY + "join.", "count")
    goal = program.run(facts=sentences(*[(n, 0.5) for n in lengths])).query()
    assert list(goal.weight) == [catalan(n - 1) for n in lengths]
    assert goal.weight[1] > 2**53
    assert goal.weight[2] > 2**127


@pytest.mark.parametrize("log", [-1e21, -1e30, -1.7e308])
@pytest.mark.parametrize("is_swept", [False, True])
def test_a_weight_too_small_for_the_wide_form_does_not_stop_a_run(log, is_swept, request):
    if is_swept:
        request.getfixturevalue("kernels")
    rules = "p(0). p(I+1) += p(I) * step(_) for I < 3. goal += p(3) + exp(-1e308) * p(1)."
    step = pd.DataFrame({"x": ["a", "b"], "log_weight": [log, 0]})
    chart = dynasql.Program(rules).run(facts={"step": step})
    assert chart.query()["weight"].tolist() == [1]
    assert chart.outside().query("step(X)")["expected_count"].tolist() == pytest.approx([0, 3])
