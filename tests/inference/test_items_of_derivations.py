"""`best` and `sample` list every matching item that a derivation uses."""

import pandas as pd
import pytest

import dynasql


def best(rules, items, facts=None, k=1):
    found = dynasql.Program(rules).run(facts=facts, outputs=[]).best(k, items=items)
    return list(map(tuple, found.drop(columns="rank").to_numpy().tolist()))


def test_items_that_stand_after_for():
    rules = """
        k(0,0) max= 0.  k(I,C) max= k(I-1,C) for offer(I), item(I,_,_).  offer(I) :- item(I,_,_).
        k(I,C+W) max= k(I-1,C) + V for item(I,W,V), C+W <= 5.  goal max= k(3,_).
    """
    facts = {"item": [(1, 2, 3), (2, 3, 4), (3, 4, 6)]}
    assert best(rules, "item(I,_,_)", facts) == [(1,), (2,)]
    assert best(rules, "offer(I)", facts) == [(3,)]


def test_items_of_conditions_in_samples():
    rules = "w(a) += 3. w(b) += 0. cheap(a). cheap(b). goal += w(X) for cheap(X) < 2."
    assert dynasql.Program(rules).run().sample(2, items="cheap(X)")["X"].tolist() == ["a", "a"]


def test_items_inside_min():
    rules = """
        e(a,b) += 3. e(b,c) += 5. e(a,c) += 1. e(c,b) += 4.
        w(a) max= 100. w(B) max= min(w(A), e(A,B)). goal max= w(c).
    """
    assert best(rules, "e(A,B)") == [("a", "b"), ("b", "c")]
    assert best(rules, "w(A)") == [("a",), ("b",), ("c",)]
    with pytest.warns(dynasql.DynaWarning, match="may be missing"):
        best(rules, "e(A,B)", k=2)


def test_only_the_greater_argument_of_max_is_used():
    rules = "d(-1) max= 0. d(0) max= 0. d(I) max= max(d(I-1), d(I-2) + v(I)). goal max= d(5)."
    values = pd.DataFrame({"i": range(1, 6), "weight": [2, 7, 9, 3, 1]})
    assert best(rules, "v(I)", {"v": values}) == [(1,), (3,), (5,)]


def test_a_derivation_of_weight_zero_has_no_items():
    tag = pd.DataFrame({"example": [1, 1, 2], "t": list("abb"), "weight": [0, 0, 0.5]})
    with pytest.warns(dynasql.DynaWarning, match="in example 1 has weight zero"):
        assert best("goal += tag(_).", "tag(T)", {"tag": tag}) == [(2, "b")]
