"""`dynasql check` passes what is right, catches planted bugs, and says what it could not test."""

import csv
import io
import math

import numpy as np
import pytest

from dynasql.checking.basis import random_matrix
from dynasql.engine import compiler
from dynasql.syntax.tree import Const, Test, Var
from dynasql.transforms import reverse_rules

CKY = """\
:- learn(rewrite(X,W), X), learn(rewrite(X,Y,Z), X).
c(X,I,K) += rewrite(X,W) * word(W,I,K).
c(X,I,K) += rewrite(X,Y,Z) * c(Y,I,J) * c(Z,J,K).
goal += start(X) * c(X,0,N) * end(N).
"""
SWAPPED = CKY.replace("+= rewrite(X,Y,Z)", "+= rewrite(Y,X,Z)")
GRAMMAR = "0.3 S --> S T\n0.7 S --> a\n0.1 T --> S S\n0.4 T --> T S\n0.2 T --> a\n0.3 T --> b\n"
CORPUS = "--grammar g.lt --sentences s.txt"
HMM = """\
:- learn(first(S), first), learn(move(S,T), S), learn(emit(S,W), S).
path(S,1) += first(S) * emit(S,W) * word(W,0,1).
path(T,K) += path(S,I) * move(S,T) * emit(T,W) * word(W,I,K).
goal += path(_,N) * end(N).
first(c) += 0.4.  first(h) += 0.6.
move(c,c) += 0.8.  move(c,h) += 0.2.  move(h,c) += 0.3.  move(h,h) += 0.7.
emit(c,a) += 0.9.  emit(c,b) += 0.1.  emit(h,a) += 0.25.  emit(h,b) += 0.75.
"""
F = "f(a) += 2. f(b) += 3. g(a) += 5. g(b) += 7."


@pytest.fixture
def check(cli, write):
    """The exit status, and each verdict's status and detail by its subject."""
    write("g.lt", GRAMMAR)
    write("s.txt", "a b a\nunknown\n")

    def run(rules, only, flags=""):
        write("p.rules", rules)
        outcome = cli(f"check p.rules --format csv --only {only} {flags}")
        rows = list(csv.DictReader(io.StringIO(outcome.out)))
        assert rows, outcome.err
        return outcome.status, {row["subject"]: f"{row['status']}: {row['detail']}" for row in rows}

    return run


def test_transform_passes_cky(check):
    status, found = check(CKY, "transform", CORPUS)
    assert status == 0
    assert found["rewrite(*,_)"].startswith("passed: 1 total and 6 marginals stay put")
    assert "only the engine" not in found["rewrite(*,_)"]
    assert "only the engine" in found["rewrite(_,*)"]


def test_transform_catches_parent_and_child_swapped(check):
    status, found = check(SWAPPED, "transform", f"{CORPUS} --sides rewrite(out,_)")
    assert status == 1
    assert found["rewrite(*,_)"].startswith("failed: the log of goal at example")
    assert found["rewrite(*,_)"].endswith("c(Y,I,J) * c(Z,J,K).` (p.rules:3)")


def test_a_swap_that_leaves_no_parse_is_still_named(check):
    status, found = check(SWAPPED, "transform", "--grammar owls.lt --sentences owls.txt")
    assert status == 1
    assert found["rewrite(*,_)"].startswith("failed: goal is zero")
    assert found["rewrite(*,_)"].endswith("(p.rules:3)")


def test_a_swap_needs_sides_to_be_caught(check):
    rules = f"{F} m(a,b) += 0.5. m(b,b) += 0.2. goal += f(X) * m(Y,X) * g(Y)."
    status, found = check(rules, "transform")
    assert status == 0
    assert all("tests only the engine" in verdict for verdict in found.values())
    assert check(rules, "transform", "--sides f(in) --sides m(out,in)")[0] == 1


def test_transform_on_an_hmm(check):
    flags = "--sentences s.txt --sides move(out,in)"
    status, found = check(HMM, "transform", flags)
    assert status == 0
    assert "move/2 * emit/2 was taken as one table" in found["move(*,_)"]
    status, found = check(HMM.replace("* move(S,T)", "* move(T,S)"), "transform", flags)
    assert status == 1
    assert "p.rules:3" in found["move(*,_)"]


def test_transform_leaves_named_labels_alone(check):
    edges = "e(a,b) += 0.5. e(a,c) += 0.2. e(b,c) += 0.3. e(c,b) += 0.1. e(c,d) += 2."
    _, found = check(f"{edges} p(a). p(Y) += p(X) * e(X,Y). goal += p(d).", "transform")
    (verdict,) = found.values()
    assert verdict.startswith("passed") and "mixing 3 of 4 labels" in verdict


@pytest.mark.parametrize(
    ("rule", "why"),
    [
        ("goal += f(X) * h(X) * h(X). h(X) += g(X).", "X joins 3 positions"),
        ("goal += f(X) * f(X).", "must be on the same side"),
        ("goal += f(X) * ?g(X).", "X is used in a condition"),
        ("goal += f(X) * g(X) for X != a.", "arithmetic or a comparison"),
        ("goal += f(X) * exp(g(X)).", "g/1 is used in more than a sum of products"),
        ("goal max= f(X) * g(X).", "with max=, not +="),
        ("h(t(X)) += f(X). goal += h(_).", "holds a term"),
    ],
)
def test_transform_names_a_rule_that_does_not_admit_it(check, rule, why):
    status, found = check(f"{F}\n{rule}", "transform")
    assert status == 1
    assert found["f(*)"].startswith("skipped") and "(p.rules:2)" in found["f(*)"]
    assert why in found["f(*)"]


@pytest.mark.parametrize("tiny", [1e-14, 1e-200])
def test_transform_does_not_blame_rounding(check, tiny):
    rules = f"f(a) += 1. f(b) += {tiny}. g(a) += {tiny}. g(b) += 1. goal += f(X) * g(X)."
    assert check(rules, "transform")[1]["f(*)"].startswith("skipped: rounding error")


def test_transform_is_neither_orthogonal_nor_ill_conditioned():
    for kept in ((), (True,), (False,), (True, False)):
        matrix = random_matrix(5, kept, np.random.default_rng(0))
        assert np.linalg.cond(matrix) <= 4
        assert np.abs(matrix @ matrix.T - np.eye(5)).max() > 0.1


@pytest.fixture
def dropped_term(monkeypatch):
    """The outside pass forgets the last antecedent of any rule with three."""
    whole = reverse_rules._reversals

    def reversals(*args):
        found = list(whole(*args))
        return found[:2] if len(found) == 3 else found

    monkeypatch.setattr(reverse_rules, "_reversals", reversals)


CHAIN = f"{F} h(X) += f(X). k(X) += g(X). goal += h(X) * k(X) * h(a)."


def test_gradients_pass_with_zero_and_repeated_facts(check):
    status, found = check(f"{CHAIN} f(c) += 0. g(c) += 1. g(a) += -1.", "gradients")
    assert status == 0
    assert [verdict[:6] for verdict in found.values()] == ["passed", "passed"]


def test_a_dropped_outside_term_is_caught(check, dropped_term):
    status, found = check(CHAIN, "gradients", "--disable fold")
    assert status == 1
    assert found["f/1"].startswith("failed") and found["g/1"].startswith("passed")


def test_the_transform_catches_a_dropped_term_in_the_marginals(check, monkeypatch):
    whole = reverse_rules._reversals

    def reversals(rule, *rest):
        """It drops every term off the diagonal of m."""
        for item, body in whole(rule, *rest):
            yield item, [*body, *[Test("==", (Var("X"), Var("Y")))] * (rule.head.name == "k")]

    monkeypatch.setattr(reverse_rules, "_reversals", reversals)
    matrix = "m(a,a) += 0.5. m(a,b) += 0.2. m(b,b) += 0.4."
    rules = f"{F} {matrix} h(X) += f(X). k(Y) += h(X) * m(X,Y). goal += k(Y) * g(Y)."
    status, found = check(rules, "transform", "--sides f(out)")
    assert status == 1
    assert found["f(*)"].startswith("failed: the marginal of h(_)")


def test_a_tie_is_not_a_failure(check):
    _, found = check("f(a) += 2. f(b) += 2. f(c) += 2. goal max= f(_).", "gradients")
    assert found["f/1"].startswith("skipped: there is a kink")


@pytest.mark.parametrize("semiring", ["real", "count", "boolean", "expectation"])
def test_plans_agree(check, semiring):
    assert check(CHAIN, "plans", f"--semiring {semiring}") == (
        0,
        {"goal": "passed: the tuned and plain plans agree on 1 value"},
    )


def test_a_wrong_optimisation_is_caught(check, monkeypatch):
    right = compiler.restructure

    def optimise(ruleset, disabled, *rest):
        found = right(ruleset, disabled, *rest)
        first, *others = found.rules
        wrong = found.with_rules([first.derive(body=[*first.body, Const(1.0001)]), *others])
        return found if "fold" in disabled else wrong

    monkeypatch.setattr(compiler, "restructure", optimise)
    status, found = check(CHAIN, "plans")
    assert status == 1
    assert found["goal"].startswith("failed") and "62.0 by the plain" in found["goal"]


COINS = """
:- learn(p(X), p).
p(a) += 0.6. p(b) += 0.4.
h(X) += p(X). goal += h(a) * h(b) * h(a).
"""


def test_em_rises(check):
    status, found = check(COINS, "em")
    assert status == 0
    assert found["goal"].endswith(f"{math.log(4 / 27):.8g}")
    assert "no learn group" in check(CHAIN, "em")[1][""]


def test_em_falls_with_a_dropped_outside_term(check, dropped_term):
    status, found = check(COINS, "em", "--disable fold")
    assert status == 1
    assert found["goal"].startswith("failed: the log likelihood went -1.93")


def test_an_input_with_no_gradient_does_not_stop_the_others(check):
    _, found = check(f"{F} f(a) += 1. m min= f(_). goal += m * g(_).", "gradients")
    assert found["f/1"].startswith("skipped") and found["g/1"].startswith("passed")


@pytest.mark.parametrize("only", ["transform", "gradients", "plans", "em"])
def test_nothing_passes_on_totals_of_zero(check, only):
    status, found = check(":- learn(f(X), f). f(a) += 2. g(a) += 0. goal += f(X) * g(X).", only)
    (verdict,) = found.values()
    assert status == 1
    assert verdict.startswith("skipped") and "zero" in verdict


def test_an_approximate_result_is_not_judged(check):
    _, found = check("goal += 1. goal += 0.5 * goal.", "plans", "--max-rounds 2 --disable solve")
    assert found["goal"].startswith("skipped: the result is approximate")


def test_bad_calls(cli, write):
    write("p.rules", CHAIN)
    assert "a side is out, in or _" in cli("check p.rules --sides f(left)").error
    assert "no relation f/2" in cli("check p.rules --sides f(in,out)").error
    assert "no facts to transform" in cli("check p.rules --sides h(in)").error
    write("p.rules", "goal += 1. goal += 2 * goal.")
    assert "goal" in cli("check p.rules").error
