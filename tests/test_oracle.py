"""The oracle against answers known by other means."""

import math
from decimal import Decimal

import pandas as pd
import pytest
from oracle.cases import Case
from oracle.evaluator import Conflict, DidNotConverge, evaluate
from oracle.families import FAMILIES, draw, draw_divergent
from oracle.printer import show, show_program
from oracle.queries import differences, expected_rows
from oracle.rules import (
    ANY,
    NIL,
    Compare,
    Fact,
    Has,
    Item,
    Log,
    Not,
    Rule,
    call,
    make_list,
    relations,
    variables,
)

X, Y, Z, W, H, J, K = variables("X Y Z W H J K")
goal, p, q, e, f = relations("goal p q e f")
constit, rewrite, word = relations("constit rewrite word")
x = Item("x")

CKY = [
    Rule(constit(X, H, K), "+=", rewrite(X, W) * word(W, H, K)),
    Rule(constit(X, H, K), "+=", rewrite(X, Y, Z) * constit(Y, H, J) * constit(Z, J, K)),
]


def solve(rules, facts=(), semiring="real", relation="goal/0"):
    return evaluate(rules, facts, semiring, max_rounds=40_000).values[relation]


def parse(length, semiring, binary=0.3, lexical=0.5):
    facts = [Fact(rewrite("s", "s", "s"), binary), Fact(rewrite("s", "a"), lexical)]
    facts += [Fact(word("a", i, i + 1)) for i in range(length)]
    return solve(CKY, facts, semiring, "constit/3")["s", 0, length]


@pytest.mark.parametrize(
    ("semiring", "expected"),
    [
        # Two trees, each with two binary and three lexical rules.
        ("real", Decimal("0.0225")),
        ("viterbi", Decimal("0.01125")),
        ("tropical", Decimal("2.1")),
        ("maxmin", Decimal("0.3")),
        ("count", 2),
        ("boolean", True),
    ],
)
def test_cky_on_three_words(semiring, expected):
    assert parse(3, semiring) == expected


def test_parses_are_counted_by_catalan_numbers():
    assert parse(12, "count") == math.comb(22, 11) // 12


def test_products_do_not_underflow():
    assert parse(3, "real", 1, 1e-200) == Decimal("2e-600")


@pytest.mark.parametrize(
    ("semiring", "expected"), [("real", 9.127565e-19), ("viterbi", 1.011487e-19)]
)
def test_ice_cream_hmm(semiring, expected):
    state, move, emit, day = relations("state move emit day")
    rules = [
        Rule(state(Y, H + 1), "+=", state(X, H) * move(X, Y) * emit(Y, W) * day(W, H)),
        Rule(goal(), "+=", 0.1 * state(ANY, 33)),
    ]
    facts = [Fact(state("start", 0)), *(Fact(move("start", to), 0.5) for to in "ch")]
    facts += [Fact(move(a, b), 0.8 if a == b else 0.1) for a in "ch" for b in "ch"]
    for cones, weight in enumerate([0.7, 0.2, 0.1], 1):
        facts += [Fact(emit("c", cones), weight), Fact(emit("h", 4 - cones), weight)]
    facts += [Fact(day(int(n), i)) for i, n in enumerate("233232322313311121113121112332322")]
    assert float(solve(rules, facts, semiring)[()]) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("body", "expected"), [(1 + 0.5 * x, 2), (1 + 0.999 * x, 1000), (0.1 + x * x, 0.1127016654)]
)
def test_cyclic_sums(body, expected):
    assert float(solve([Rule(x, "+=", body)], relation="x/0")[()]) == pytest.approx(expected, 1e-9)


@pytest.mark.parametrize("body", [1 + x, 1 + 2 * x, 1 + x * x, 0.5 + 0.5 * x * x])
def test_an_unfinished_sum_is_never_an_answer(body):
    with pytest.raises(DidNotConverge):
        evaluate([Rule(x, "+=", body)], max_rounds=2000)


@pytest.mark.parametrize(
    ("body", "guards", "expected"),
    [
        (f(H) * f(J), (), 9),
        (f(H) * f(H), (), 3),
        (f(ANY) * f(ANY), (), 9),
        (f(H + 1) * f(H), (), 2),
        (f(H) + e(H), (), 3),
        (2 * (f(H) + e(H)), (), None),
        (f(H) * f(J), (Compare(H, "<", J),), 3),
        (f(H), (Not(f(H + 1)),), 1),
        (f(H), (Not(f(ANY)),), None),
        (f(H) * J, (Compare(J, "is", call("//", H - 2, 2)),), -1),
        (f(H) * call("mod", H - 2, 3), (), 3),
    ],
)
def test_bodies_over_three_facts(body, guards, expected):
    facts = [Fact(f(i)) for i in (1, 2, 3)]
    assert solve([Rule(goal(), "+=", body, guards)], facts).get(()) == expected


@pytest.mark.parametrize(
    ("aggregator", "body", "expected"),
    [
        ("+=", e(X), 5),
        ("min=", e(X), 2),
        ("max=", e(X) + 1, 4),
        ("*=", e(X), 6),
        ("+=", Has(e(X)), 1),
        (":-", e(X), True),
    ],
)
def test_repeated_facts_stay_apart(aggregator, body, expected):
    facts = [Fact(e("a"), 2), Fact(e("a"), 3)]
    assert solve([Rule(goal(), aggregator, body)], facts) == {(): expected}


def test_two_values_conflict():
    with pytest.raises(Conflict):
        evaluate([Rule(goal(), "=", e(X))], [Fact(e("a"), 2), Fact(e("b"), 3)])


@pytest.mark.parametrize(("semiring", "expected"), [("real", 1), ("count", 1), ("boolean", None)])
def test_zero_is_a_value_except_under_boolean(semiring, expected):
    rules = [Rule(goal(), "+=", Has(p(X))), Rule(p(X), "+=", e(X))]
    assert solve(rules, [Fact(e("a"), 0)], semiring).get(()) == expected


def test_negation_waits_for_recursion():
    rules = [
        Rule(q(Y), ":-", e(ANY, Y), (Not(p(Y)),)),
        Rule(p(Y), "+=", Has(p(X)) * e(X, Y)),
    ]
    facts = [Fact(p(0)), *(Fact(e(*pair)) for pair in [(0, 1), (1, 2), (2, 0), (3, 4)])]
    assert solve(rules, facts, relation="q/1") == {(4,): True}


def test_lists_are_taken_apart():
    rules = [Rule(p(Y), "+=", 0.5 * p(Z), (Compare(Z, "=", make_list([ANY], Y)),))]
    both = make_list(["a", "b"])
    expected = {(both,): 1, (make_list(["b"]),): 0.5, (NIL,): 0.25}
    assert solve(rules, [Fact(p(both))], relation="p/1") == expected


@pytest.mark.parametrize(
    ("guards", "expected"),
    [
        ([Compare(("u", Y), "=", Z), Compare(Z, "=", ("u", X))], {1, "a", ("u", 2)}),
        ([Compare(X, "=", ("u", Y))], {2}),
        ([Compare(Y, "is", X + 1)], {2}),
        ([Compare(Y, "is", 2 * e(X))], {1, 4}),
        ([Compare(Y, "=", X), Compare(X, "<", 5)], {1}),
        ([Compare(Y, "=", X), Compare(e(X), "==", "a")], set()),
        ([Compare(Y, "=", X), Not(call("atomic", X))], {("u", 2)}),
        ([Compare(Y, "=", X), Compare("true", "is", call("atomic", X))], {1, "a"}),
        ([Compare(make_list([Y]), "is", call("parts", X))], {2}),
    ],
)
def test_conditions_over_terms_of_three_kinds(guards, expected):
    facts = [Fact(e(1), 0.5), Fact(e("a"), 2), Fact(e(("u", 2)), 2)]
    found = solve([Rule(p(Y), ":-", e(X), tuple(guards))], facts, relation="p/1")
    assert {y for (y,) in found} == expected


@pytest.mark.parametrize("log", [-1e4, -1e15])
def test_only_the_right_logarithm_passes(log):
    case = Case("real", (Rule(goal(), "+=", e(X) * e(X)),), (), {"e/1": (Fact(e(1), Log(log)),)})
    for found in (2 * log, 2.000001 * log, -math.inf, math.nan):
        frame = pd.DataFrame({"weight": [0.0], "log_weight": [found]})
        assert bool(differences(case, goal(), frame)) == (found != 2 * log)


def test_printing():
    a_b = ("slash", "a", "b")
    terms = p(("slash", a_b, a_b), make_list([1, NIL], X), "New York")
    assert show(terms) == 'p(a/b/(a/b),[1,[]|X],"New York")'
    rule = Rule(p(H + 1), "min=", 2 * (e(H) - 1) + f(H), (Not(q(H)), Has(f(0), "SIDE")))
    assert show_program([rule], [Fact(p(0), 3), Fact(e(1), -0.5), Fact(f(1))]).splitlines() == [
        "p(H + 1) min= 2 * (e(H) - 1) + f(H) for not q(H), SIDE(f(0)).",
        "p(0) min= 3.",
        "e(1) += -0.5.",
        "f(1).",
    ]


TWO_EXAMPLES = Case(
    "real",
    (Rule(p(X), "+=", e(X) * e(X)),),
    (Fact(e("a"), 2),),
    {"e/1": (Fact(e("b"), 1e-200, example=1), Fact(e("a"), 1, example=2))},
)


def test_queries_sum_out_and_fill_in():
    assert expected_rows(TWO_EXAMPLES, p("b")) == {(1,): Decimal("1e-400"), (2,): 0}
    assert expected_rows(TWO_EXAMPLES, p(ANY)) == {(1,): 4, (2,): 9}


def test_only_the_right_result_passes():
    rows = [(1, "a", 4.0, math.log(4)), (1, "b", 0.0, -400 * math.log(10))]
    rows.append((2, "a", 9.0, math.log(9)))
    right = pd.DataFrame(rows, columns=["example", "X", "weight", "log_weight"])
    assert differences(TWO_EXAMPLES, p(X), right) == []
    for wrong in [
        right[1:],
        pd.concat([right, right[:1]]),
        pd.concat([right, right[:1].assign(X="c")]),
        right.drop(columns="example"),
        right.assign(weight=right.weight * (1 + 1e-8)),
        right.assign(weight=math.nan),
        right.assign(log_weight=[math.log(4), -math.inf, math.log(9)]),
    ]:
        assert differences(TWO_EXAMPLES, p(X), wrong)


@pytest.mark.parametrize("family", FAMILIES)
def test_random_cases_repeat_and_mostly_recurse(family):
    cases = [draw(family, seed) for seed in range(6)]
    assert str(draw(family, 0)) == str(cases[0])
    assert sum(case.rounds > 2 for case in cases) >= (1 if family in ("matching", "calls") else 4)


@pytest.mark.parametrize("seed", range(8))
def test_divergent_cases_do_not_converge(seed):
    with pytest.raises(DidNotConverge):
        draw_divergent(seed).models.values()
