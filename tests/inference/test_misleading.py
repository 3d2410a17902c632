"""Rules that mean what the manual says, and probably not what was meant, draw a warning."""

import warnings

import duckdb
import pandas as pd
import pytest

import dynasql

SALES = {"sale": [("ann", 10), ("ann", 10)]}
USES = {"uses": pd.DataFrame({"a": ["bike", "wheel"], "b": ["wheel", "spoke"], "weight": [2, 3]})}
XY = "x(1) += 1. x(2) += 2. y(1) += 5. "
BACKUP = "p(t) += 0.5. p(end) += 0.5. v(t) += 2. r += 1. "
STAIRS = "s(1) += 1. s(2) += 2. "
COUNTING = ":- semiring(count). n(bike). n(C) += n(P) * uses(P,C)."


def said(rules, facts=None, semiring=None, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dynasql.Program(rules, semiring).run(facts=facts, **options)
    return "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("misleading", "warning", "sound", "facts"),
    [
        ("t(C) += A for sale(C,A).", "counts each item once", "t(C) += A * sale(C,A).", SALES),
        (
            "s(1). n(X) = coalesce(X,0) for s(X).",
            "not a function",
            "s(1). n(X) = &f(X) for s(X).",
            None,
        ),
        (
            "s(ab). g :- s(S), s(N), N == length(S).",
            "not evaluated",
            "s(ab). g(N) :- s(S), N is length(S).",
            None,
        ),
        ("sold = false.", "gets no value", "sold := false.", None),
        (
            'home = "a". s(a). g :- s(home).',
            "is text",
            'home = "a". s(a). g :- s(H), H is home.',
            None,
        ),
        (
            "g :- t(a: null).",
            "does not match NULL",
            "g :- t(a: x).",
            {"t": pd.DataFrame({"a": ["x"]})},
        ),
        ("m max= sale(_,_).", "identical rows", "t(C) += sale(C,_). m max= t(_).", SALES),
        (XY + "z(I) += x(I) - y(I).", "y(2) has no value", XY + "z(I) += x(I) + -y(I).", None),
        (
            BACKUP + "goal += p(T) * (r + v(T)).",
            "v(end) has no value",
            BACKUP + "v(end) += 0. goal += p(T) * (r + v(T)).",
            None,
        ),
        (
            BACKUP + "v(s) += p(T) * (r + v(T)).",
            "v(end) has no value",
            BACKUP + "v(s) += p(_) * r + p(T) * v(T).",
            None,
        ),
        (
            "r(a). v(S) max= r(S) + v(S) / 2.",
            "all of its rules are recursive",
            "r(a). v(S) max= r(S).",
            None,
        ),
        (
            STAIRS + "s(N) += s(N-1) + s(N-2) for N <= 6.",
            "s(2) is a base case",
            STAIRS + "s(N) += s(N-1) + s(N-2) for N <= 6, N > 2.",
            None,
        ),
        (COUNTING, "counts once, whatever", COUNTING.replace("count", "real"), USES),
        ("r(a) += 0.5. goal :- r(_).", "ignores the weights of r/1", "r(a). goal :- r(_).", None),
        (
            "c(1) = 7. m(1). by(c(I)) += m(I).",
            "c(I) is a term",
            "c(1) = 7. m(1). by(C) += m(I) for C is c(I).",
            None,
        ),
    ],
)
def test_a_warning_says_what_to_write_instead(misleading, warning, sound, facts):
    assert warning in said(misleading, facts) and "hint" in said(misleading, facts)
    assert not said(sound, facts)


def test_counting_the_parses_of_a_weighted_grammar_draws_no_warning():
    assert not said(COUNTING.replace(":- semiring(count).", ""), USES, "count")


def test_a_table_that_shares_a_computed_relations_name_is_announced():
    db = duckdb.connect().execute("CREATE TABLE cost AS SELECT 'x' AS p, 100.0 AS weight")
    rules = "uses(x) += 2. cost(P) += uses(P)."
    assert "also gets the rows of the table cost" in said(rules, db=db)
    assert not said(":- input(cost/1). " + rules, db=db)


def test_hours_of_work_are_announced_before_they_start():
    """The warning is made an error, so that the work never starts."""
    many = pd.DataFrame({"x": range(100_000)})
    words = pd.DataFrame({"example": 7, "w": "a", "i": range(30_000)}).eval("k = i + 1")
    spans = "s(I,K) += word(_,I,K). s(I,K) += s(I,J) * s(J,K). goal += s(0,_)."
    unary = """s(W,I,K) += word(W,I,K). s(X,I,K) += s(X,I,J) * s(X,J,K).
        s(X,I,K) += up(X,Y) * s(Y,I,K). up(b,a). goal += s(b,0,_)."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", dynasql.DynaWarning)
        with pytest.raises(dynasql.DynaWarning, match=r"(?s)1e10 items.*cross product"):
            dynasql.Program("p(X,Y) += a(X) * a(Y).").run(facts={"a": many}, memory_limit="4GB")
        with pytest.raises(dynasql.DynaWarning, match="compares every pair"):
            dynasql.Program("n(X) += 1 for a(X), a(Y), X < Y.").run(facts={"a": many})
        with pytest.raises(dynasql.DynaWarning, match="in example 7, which would take hours"):
            dynasql.Program(spans).run(facts={"word": words})
        with pytest.raises(dynasql.DynaWarning, match="in example 7, which would take hours"):
            dynasql.Program(unary).run(facts={"word": words})
        with pytest.raises(dynasql.DynaWarning, match="1,000,000,000 derivations"):
            dynasql.Program("goal. goal += 0.5 * goal.").run().best(10**9)
