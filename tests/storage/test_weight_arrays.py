"""Dictionaries and arrays of weights as facts."""

import numpy as np
import pytest

import dynasql


def total(rules, semiring=None, **facts):
    chart = dynasql.Program(rules, semiring).run(facts=facts, threads=1)
    return chart.query("out").drop(columns="log_weight", errors="ignore").values.tolist()


def test_a_dictionary_maps_arguments_to_weights():
    facts = {"e": {("a", 1): 2, ("b", 1): np.float32(0.5)}, "v": {1: 3}, "k": {(): 10}, "none": {}}
    rules = "out(X) += e(X,I) * v(I) * k. out(X) += none(X,X,X)."
    assert total(rules, **facts) == [["a", 60], ["b", 15]]


def test_a_dictionary_of_columns_is_still_a_table():
    assert total("out(X) += e(X).", e={"x": ["a"], "weight": [2]}) == [["a", 2]]


def test_an_array_has_an_argument_for_each_axis():
    cube, square, vector = np.arange(12).reshape(2, 2, 3), np.eye(2) / 2, np.array([1.0, 2, 4])
    found = total("out(I) += m(I,J) * t(J,_L,K) * v(K).", m=square, t=cube, v=vector)
    assert [row[1] for row in found] == np.einsum("ij,jlk,k->i", square, cube, vector).tolist()


def test_a_zero_is_a_fact_but_a_masked_cell_is_not():
    costs = np.ma.masked_equal([[0, 9, 4]], 9)
    assert total("out(J) min= c(0,J).", "tropical", c=costs) == [[0, 0], [2, 4]]


def test_an_array_that_fits_as_rows_is_still_rows():
    edges, costs = np.array([[0, 2], [0, 1]]), np.array([[1, 2, 4]])
    assert total("out += e(I,J) * c(I,J).", e=edges, c=costs) == [[6]]
    with pytest.warns(dynasql.DynaWarning, match=r"2 rows of arguments\n.*numpy.ndenumerate\(v\)"):
        assert total("out(X) += v(X).", v=np.array([0.5, 0.5])) == [[0.5, 2]]
    assert total("out(X) += v(X).", v=dict(np.ndenumerate([0.5, 2]))) == [[0, 0.5], [1, 2]]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({(1, 2): 1, 3: 1}, "have 1 and 2 arguments"),
        (np.ones((2, 2, 2)), r"has the shape \(2, 2, 2\), which does not fit e/2"),
        ({(1, 2): float("nan")}, "weight is NULL or NaN"),
    ],
)
def test_bad_weights_are_named(given, said):
    with pytest.raises(dynasql.DynaError, match=said):
        total("out += e(_I,_J).", e=given)
