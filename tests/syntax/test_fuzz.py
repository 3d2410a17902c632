"""Any text gives a program or a DynaError, and any program a chart or a DynaError."""

import os
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

PROGRAMS = [
    "e(a,b) += 0.5. e(b,c) += 2. p(a). p(B) += p(A) * e(A,B). goal += p(c).",
    "e(1,2) += 3. d(1) min= 0. d(B) min= d(A) + e(A,B) for A < B. goal min= -d(_) / 2.",
    "l([a,f(1),b/c]). s(L) :- l(L). s(T) :- s([_|T]). goal += ?s([H|_]) for not l(H).",
    "n(1). n(2). m(I+1,K) = sqrt(I) ** 2 for n(I), K is I mod 2. goal *= m(_,_).",
    ":- semiring(viterbi). :- prune(p(X), beam(1)). :- priority(p(X), p(X) * w(X)). w(a). "
    "p(X) += w(X). p(b) += 0.5 * p(a). goal += SIDE(p(a)).",
    ':- type(f(text)). :- output(g(X)). :- optional(h/1). f("A"). g(X) |= f(X), X != b, not h(X).',
]
TOKEN = re.compile(r'(?:min|max|[+*|!])=|:-|\*\*|"\w*"|\d+\.\d+|\w+|\S')
OPERANDS = ["a", "X", "_", "0", "-1", "1e999", "1e-999", "2.5", '""', "[]", "f(X)", "goal", "true"]
OPERATORS = ["+", "-", "*", "/", "//", "**", "mod", "\\", ",", "=", "==", "<", "is", "for"]
AGGREGATORS = ["+=", "min=", "max=", "*=", "|=", ":-", "="]
SEMIRINGS = [None, "viterbi", "boolean", "tropical", "count", "maxmin", "expectation"]
TOKENS = sorted({*TOKEN.findall(" ".join(PROGRAMS)), *OPERANDS, *OPERATORS, "%", "'", "\n"})


def fuzz(count):
    """DYNASQL_RANDOM_CASES multiplies the number of cases."""
    return settings(
        max_examples=max(1, round(count * float(os.environ.get("DYNASQL_RANDOM_CASES", "1")))),
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


@st.composite
def garbled(draw):
    tokens = TOKEN.findall(draw(st.sampled_from(PROGRAMS)))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(tokens)))
        stop = start + draw(st.integers(0, 2))
        tokens[start:stop] = draw(st.lists(st.sampled_from(TOKENS), max_size=2))
    return " ".join(tokens)


@st.composite
def reworded(draw):
    """Swaps tokens for others of their kind, so that most results still parse."""
    tokens = TOKEN.findall(draw(st.sampled_from(PROGRAMS)))
    swaps = [
        (n, kind)
        for n, token in enumerate(tokens[:-1])
        for kind in (OPERANDS, OPERATORS, AGGREGATORS)
        if token != "goal"
        if token in kind or (kind is OPERANDS and token[0].isalnum() and tokens[n + 1] in "),.")
    ]
    for n, kind in draw(st.lists(st.sampled_from(swaps), min_size=1, max_size=2)):
        tokens[n] = draw(st.sampled_from(kind))
    return " ".join(tokens)


def assert_read_or_refused(text):
    try:
        dynasql.Program(text)
    except dynasql.DynaError as error:
        assert 1 <= error.line <= text.count("\n") + 1
        assert error.message in str(error)


@fuzz(200)
@given(st.text(st.characters(), max_size=40) | st.lists(st.sampled_from(TOKENS)).map(" ".join))
def test_any_text(text):
    assert_read_or_refused(text)


@fuzz(200)
@given(garbled())
def test_garbled_programs(text):
    assert_read_or_refused(text)


@fuzz(40)
@given(reworded(), st.sampled_from(SEMIRINGS))
def test_reworded_programs_run_or_are_refused(text, semiring):
    try:
        result = dynasql.Program(text, semiring).run(max_rounds=8).query()
    except dynasql.DynaError as error:
        # An error with no place in the rules would be the database's, passed on.
        assert error.line, str(error)
    else:
        # NaN stands for no value, and only under aggregators that have no zero.
        assert re.search(r"goal (max|min|\*|)=", text) or not result.weight.isna().any()


@pytest.mark.parametrize("text", PROGRAMS)
def test_the_originals_run(text):
    assert dynasql.Program(" ".join(TOKEN.findall(text))).run().query().weight[0]
