"""Equations and comparisons between terms, values and the results of functions."""

import pandas as pd
import pytest

import dynasql


def size(values) -> int:
    return len(values)


FLIGHTS = "f(oslo,rome). f(rome,rome). leg(trip(A,B)) :- f(A,B). "
FUNCTIONS = {
    "has": lambda values, value: value in values,
    "split": lambda text: tuple(text.split()),
    "listed": str.split,
    "size": size,
    "both": lambda a, b: (a, b),
    "mark": lambda value: f"{value}!",
    "pair": lambda a: dynasql.Term("p", (a, 1)),
}


def found(rules, facts=None, **options):
    chart = dynasql.Program(rules, functions=FUNCTIONS).run(facts=facts, outputs="g(X)", **options)
    return chart.query()["X"].tolist()


@pytest.mark.parametrize("disable", [(), dynasql.OPTIMISATIONS])
@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("f(A,B), T = go(A,B), T = go(X,_)", ["oslo", "rome"]),
        ("f(X,B), go(X,B) == go(B,X)", ["rome"]),
        ("f(A,B), go(at(A),B) = go(Y,_), Y = at(X)", ["oslo", "rome"]),
        ("f(X,B), go(X,B) = come(X,B)", []),
        ("f(X,B), N is 3, go(X,B) = go(N,B)", []),
        ("leg(T), T = trip(X,_)", ["oslo", "rome"]),
        ("leg(S), leg(T), S == T, S = trip(X,X)", ["rome"]),
        ("leg(S), leg(T), S != T, T = trip(X,_), S = trip(oslo,_)", ["rome"]),
        ("f(A,B), [A,B] = [X|R], R = [X]", ["rome"]),
    ],
)
def test_terms_match_wherever_they_were_made(body, expected, disable):
    assert found(f"{FLIGHTS}g(X) :- {body}.", disable=disable) == expected


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ('s(X) != "none"', [1]),
        ('s(X) == "none"', []),
        ("red is s(X)", []),
        ("t(W), s(X) == W", []),
        ("t(W), s(X) != W", [1]),
    ],
)
def test_a_value_is_never_equal_to_text(body, expected):
    """The value 0 is also the code of the first text."""
    assert found(f"s(1) += 0. t(a). g(X) :- {body}.") == expected


@pytest.mark.parametrize("body", ["t(X), X = N", "t(X), N == X", "s(X), X is N + 0"])
def test_an_integer_is_never_equal_to_the_term_or_text_that_has_it_as_a_code(body):
    facts = {"n": [(n,) for n in range(6)]}
    assert found(f"t(f(a)). t(f(b)). s(a). s(b). g(X) :- n(N), {body}.", facts) == []


def test_a_value_has_no_order_against_text():
    with pytest.raises(dynasql.DynaError, match=r"1:.*against text"):
        found('s(1) += 3. g(X) :- s(X) < "none".')


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("has(S,X) == false", [3]),
        ("has(S,X) != false", [1]),
        ("has(S,X) == 0", [3]),
        ("not has(S,X)", [3]),
        ("B is has(S,X), B == true", [1]),
        ("B is has(S,X), wanted(B)", [3]),
    ],
)
def test_a_functions_truth_matches_true_and_false(body, expected):
    facts = {"s": [((1, 2),)], "c": [(1,), (3,)], "wanted": pd.DataFrame({"b": [False]})}
    assert found(f"unused :- wanted(_). g(X) :- s(S), c(X), {body}.", facts) == expected


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("g(X) :- s(S), L is split(S), L = [X|_].", ["a", "c"]),
        ("g(X) :- s(S), [_,X] is listed(S).", ["b"]),
        ("h(L) :- s(S), L is split(S). g(X) :- h([_,X]).", ["b"]),
        ("h([a,b]). g(X) :- s(X), L is split(X), h(L).", ["a b"]),
        ("g(X) :- s(S), T is pair(S), T = p(X,1).", ["a b", "c"]),
        ("g(X) :- s(S), W is suffix(S,1), X = last(W).", ["last(b)", "last(c)"]),
    ],
)
def test_functions_give_lists_terms_and_new_text(rules, expected):
    assert found(f's("a b"). s("c"). {rules}') == expected


@pytest.mark.parametrize("disable", [(), dynasql.OPTIMISATIONS])
@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("g(v(X)) :- s(X), mark(X) != X.", ["v(ab)", "v(bc)"]),
        ('g(v(B,X)) :- s(X), B is has(split(mark(X)), "ab!").', ["v(0,bc)", "v(1,ab)"]),
        ('g(X) :- s(X), mark(X) < "b".', ["ab"]),
        ('g(X) :- s(X), S is suffix(X,1), S < "c".', ["ab"]),
        ('g(X) :- s(X), S is suffix(X,1), T = S, T < "c".', ["ab"]),
        ('g(X) :- s(X), V is s(X), mark(V) < "2".', ["ab"]),
    ],
)
def test_text_that_a_call_makes_can_be_ordered_and_stand_beside_new_terms(rule, expected, disable):
    # On more threads, a call that makes a value while terms are numbered would wait for ever.
    assert found(f"s(ab) += 1. s(bc) += 3. {rule}", disable=disable, threads=1) == expected


@pytest.mark.parametrize("disable", [(), ["unpack", "filter", "pack"]])
def test_a_call_on_rows_that_a_later_match_drops_does_not_misnumber_terms(disable):
    rules = """e(1,0). e(2,2). e(0,2).
        g([M|T]) :- e(A,B), [B|_] = L, L is both(A,B), [A,Y|T] = L, M is both(T,Y)."""
    assert found(rules, disable=disable, threads=1) == ["[[[],2]]"]


def test_a_table_read_after_is_is_also_an_item_in_a_comparison():
    facts = {"h": pd.DataFrame({"x": ["a", "b", "c"], "weight": [2.0, 2.0, 3.0]})}
    assert found("g(X) :- V is h(a), h(X) == V.", facts) == ["a", "b"]


@pytest.mark.parametrize(("body", "expected"), [("X = T", ["[]"]), ("X is size(T)", [0])])
def test_the_tail_of_a_list_of_one_is_the_empty_list_and_not_text(body, expected):
    facts = {"l": pd.DataFrame({"x": [["a"], ["b"]]})}
    assert found(f"g(X) :- l([_|T]), {body}.", facts) == expected


@pytest.mark.parametrize("more", ["m(3).", "m(2.5)."])
def test_arithmetic_on_a_column_of_numbers_and_text_passes_over_the_text(more):
    rule = "g(X) :- m(X), k(Y), Y = 1, v(Y) = v(Z), X is Z+1."
    assert found(f"m(1). m(a). m(2). {more} k(1). k(b). k(0.5). {rule}") == [2]


@pytest.mark.parametrize(("facts", "expected"), [("s(b).", []), ("s(3).", [2]), ("s(3.5).", [2.5])])
def test_an_equation_is_not_solved_for_text(facts, expected):
    assert found(f"s(a). {facts} g(X) :- s(Y), Y is X + 1.") == expected
