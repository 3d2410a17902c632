import math

import pandas as pd
import pytest

import dynasql

RULES = """
:- learn(emit(T,W), T), learn(stop(T), T), learn(bias(F)).
:- initial(emit(T,W), seen(T,W)), initial(stop(T), ends(T)), initial(bias(F), feature(F)).
seen(T,W) += said(W,I) * tagged(T,I) / scale.
ends(T) :- tagged(T,0).
feature(has(W)) += 0 * ?emit(T,W) * ?stop(T).
scale += 2.
goal += said(W,0) * emit(_,W).
"""
SAID = pd.DataFrame({"example": [1, 1, 2, 3], "w": list("abaa"), "i": [0, 1, 0, 0]})
TAGGED = pd.DataFrame({"example": [1, 1, 2, 3], "t": list("xxxy"), "i": [0, 1, 0, 0]})


def weights(chart, pattern):
    frame = chart.query(pattern).drop(columns="log_weight", errors="ignore")
    return {"".join(row[:-1]): row[-1] for row in frame.itertuples(index=False)}


@pytest.mark.parametrize("batch_size", [None, 1])
def test_totals_are_pooled_weighted_and_normalised(batch_size):
    counted = pd.DataFrame({"example": [2], "weight": [3.0]})
    facts = {"said": SAID, "tagged": TAGGED, "example_weight": counted}
    chart = dynasql.Program(RULES).run(facts=facts, batch_size=batch_size)
    expected = {"xa": 2 / 6.5, "xb": 0.5 / 6.5, "ya": 1 / 3}
    assert weights(chart, "emit(T,W)") == pytest.approx(expected)
    assert weights(chart, "stop(T)") == pytest.approx({"x": 4 / 6.5, "y": 2 / 3})
    assert weights(chart, "bias(F)") == {"has(a)": 0, "has(b)": 0}


def test_they_are_made_under_real_whatever_the_semiring():
    chart = dynasql.Program(RULES, "tropical").run(facts={"said": SAID, "tagged": TAGGED})
    assert chart.query()["weight"].tolist() == pytest.approx([math.log(3)] * 3)


def test_a_given_table_spares_the_inputs_of_its_source():
    given = {"emit": [("x", "a")], "stop": [("x",)], "said": SAID}
    chart = dynasql.Program(RULES).run(facts=given)
    assert chart.query()["weight"].tolist() == [1, 1, 1]
    with pytest.raises(dynasql.DynaError, match="seen/2 serves only to make initial"):
        chart.query("seen(T,W)")
    with pytest.raises(dynasql.DynaError, match=r"(?s)tagged/2 has no .* must be given"):
        dynasql.Program(RULES).run(facts={"said": SAID})


def test_two_declarations_of_one_table_add_up():
    rules = ":- initial(p(X), q(X)), initial(p(X), r(X)). q(a) += 2. r(a) += 3. goal += p(_)."
    assert dynasql.Program(rules).run().query()["weight"].tolist() == [5]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (":- initial(p(X), q(X)). q(X) += p(X). goal += p(_).", "depends on itself"),
        (":- initial(p(X), q(Y)). q(a). goal += p(_).", "not in the second pattern"),
        (":- initial(p(X), q(X)). q(a). p(X) += q(X).", "has rules"),
        (":- initial(p(X), q(X)), learn(p(X), g). q(a) += -1. goal += p(_).", "is negative"),
    ],
)
def test_mistakes(rules, message):
    with pytest.raises(dynasql.DynaError, match=message):
        dynasql.Program(rules).run()
