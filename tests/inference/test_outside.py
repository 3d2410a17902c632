"""The outside pass on programs whose derivatives are known."""

import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")
either_plan = pytest.mark.parametrize(
    "disable", [(), [n for n in dynasql.OPTIMISATIONS if n != "solve"]], ids=["tuned", "plain"]
)


def outside(rules, pattern, facts=None, semiring=None, goal=None, **options):
    chart = dynasql.Program(rules, semiring).run(facts=facts, **options)
    frame = chart.outside(goal).query(pattern)
    assert not frame.isna().any(axis=None), frame
    return frame


def table(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


def near(values):
    return pytest.approx(values, rel=1e-8, abs=1e-12)


F = "f(1) += 2. f(2) += 3."
# The rules, and the derivative of goal by each item of f.
DERIVATIVES = {
    "self-join": (f"{F} goal += f(_I) * f(_J).", [10, 10]),
    "square": (f"{F} goal += f(I) * f(I).", [4, 6]),
    "cube": (f"{F} goal += f(I) * f(I) * f(I).", [12, 27]),
    "terms": (f"{F} g(p(I,[J])) += f(I) * f(J). goal += g(p(1,[_])).", [7, 2]),
    "side condition": (f"{F} goal += f(1) * ?f(_).", [2, 0]),
    "negation": (f"{F} out(2). goal += f(I) for not out(I).", [1, 0]),
    "test of a value": (f"{F} goal += f(I) * f(I) for f(I) > 2.5.", [0, 6]),
    "shifted argument": (f"{F} goal += f(I) * f(I+1).", [3, 2]),
    "linear cycle": ("f(1) += 2. f(2) += 0.5. x += f(1). x += f(2) * x. goal += x.", [2, 8]),
    "slow cycle": ("f(1) += 0.999. goal += 1. goal += f(1) * goal.", [1e6]),
    "quadratic cycle": ("f(1) += 0.1. goal += f(1). goal += goal * goal.", [0.6**-0.5]),
    "quotient": (f"{F} goal += f(1) / f(2).", [1 / 3, -2 / 9]),
    "power": (f"{F} goal += f(1) ** f(2).", [12, 8 * math.log(2)]),
    "functions": (
        f"{F} goal += exp(f(1)) - log(f(2)) * sqrt(f(2)).",
        [math.exp(2), -(1 + math.log(3) / 2) / math.sqrt(3)],
    ),
    "abs, min and max": (f"{F} goal += abs(1 - f(2)) * min(f(1), 5) * max(f(1), 4).", [8, 8]),
    "max=": (f"{F} goal max= 2 * f(_).", [0, 2]),
    "min=": (f"{F} goal min= 2 * f(_).", [2, 0]),
    "max= shares a tie": ("f(1) += 3. f(2) += 3. f(3) += 1. goal max= f(_).", [0.5, 0.5, 0]),
    "min= tie of two rules": (f"{F} goal min= 3 * f(1). goal min= 2 * f(2).", [1.5, 1]),
    "max ties with itself": (f"{F} goal += max(f(1), f(1)).", [1, 0]),
    "min= round a cycle": (
        f"{F} d(a) min= 0. d(b) min= d(a) + f(1). d(a) min= d(b) + f(2). goal += d(b).",
        [1, 0],
    ),
    "min= round a free cycle": (
        f"{F} d(a) min= f(1). d(b) min= d(a). d(a) min= d(b). goal += d(b).",
        [1, 0],
    ),
    "*=": (f"{F} f(3) += -4. goal *= f(_).", [-12, -8, 6]),
    "*= with a zero": (f"{F} f(3) += 0. p *= f(_). goal += p + 1.", [0, 0, 6]),
    "*= with two zeros": ("f(1) += 0. f(2) += 0. f(3). p *= f(_). goal += p + 1.", [0, 0, 0]),
    "=": (f"{F} g(I) = f(I) * f(I). goal += g(_).", [4, 6]),
    "= said twice": (f"{F} goal = f(1) for f(_).", [1, 0]),
    "negative weights": ("f(1) += -2. f(2) += 3. goal += f(1) * f(2).", [3, -2]),
    "zero weight": ("f(1) += 0. f(2) += 3. goal += f(1) * f(2) + 1.", [3, 0]),
    "cancelled item": ("f(1) += 2. f(2) += -2. s += f(_). goal += 5 * s + 1.", [5, 5]),
    "repeated fact": ("f(1) += 2. f(1) += 3. goal += f(I) * f(I).", [10]),
    "facts and rules": (f"{F} f(2) += 4 * f(1). goal += f(2).", [4, 1]),
    "unused": (f"{F} goal += 2.", [0, 0]),
}


@pytest.mark.parametrize("name", DERIVATIVES)
def test_derivatives(name):
    rules, expected = DERIVATIVES[name]
    chart = dynasql.Program(rules).run(outputs="goal")
    goal, found = chart.query("goal").weight[0], chart.outside().query("f(I)")
    assert list(found.outside) == near(expected)
    assert list(found.gradient * goal) == near(expected)
    assert list(found.expected_count * goal) == near(list(found.weight * expected))


def test_expected_count_of_parallel_facts():
    facts = {"f": table("a weight", ("x", 2.0), ("x", 3.0))}
    assert list(outside("goal += f(_).", "f(X)", facts, "viterbi").expected_count) == near([1])
    for rules in ("goal min= f(_).", "goal *= f(_)."):
        with pytest.raises(dynasql.DynaError, match="repeated facts"):
            outside(rules, "f(X)", facts)


def test_a_goal_that_can_have_no_derivation():
    with pytest.warns(dynasql.DynaWarning, match="no derivation"):
        found = outside("goal += goal * f(_). f(a) += 2.", "f(X)")
    assert list(found.gradient) == [0]


def test_best_path_beside_a_cycle_of_weight_one():
    rules = "e(a,b) += 0.5. e(b,b) += 1. p(a). p(Y) += p(X) * e(X,Y). goal += p(b)."
    assert outside(rules, "e(a,b)", semiring="viterbi").expected_count[0] == near(1)


@pytest.mark.parametrize("body", ["sqrt(f)", "f ** 0.5", "abs(f)", "f ** 0", "f ** f", "0 ** f"])
def test_never_nan_at_a_singular_point(body):
    try:
        found = outside(f"f += 0. goal += 1 + {body}.", "f")
    except dynasql.DynaError as error:
        assert error.line == 1, error
    else:
        assert found.expected_count[0] == 0


@pytest.mark.parametrize(("semiring", "log"), [("real", -900.0), ("viterbi", 900.0)])
def test_wide_numbers(semiring, log):
    rules = "p(0). p(I+1) += p(I) * step(I) * scale. goal += p(3)."
    steps = [(e, i, w) for e, w in ((1, log), (2, -1.0)) for i in range(3)]
    facts = {"step": table("example i log_weight", *steps), "scale": table("weight", (0.5,))}
    chart = dynasql.Program(rules, semiring).run(facts=facts)
    shared, own = (chart.outside().query(pattern) for pattern in ("scale", "step(1)"))
    assert [shared.gradient[0], shared.expected_count[0]] == near([12, 6])
    assert list(own.expected_count) == near([1, 1])
    assert list(own.log_outside) == near([2 * w + math.log(0.125) for w in (log, -1)])


GRAMMAR = {
    ("s", "s", "s"): 0.3,
    ("s", "s", "t"): 0.2,
    ("t", "t", "s"): 0.45,
    ("s", "a"): 0.5,
    ("t", "a"): 0.15,
    ("t", "b"): 0.4,
    ("s", "b"): 0.07,
}
SENTENCES = {1: "abab", 2: "aab"}


def corpus(symbol=lambda position: position):
    words = [
        (e, w, symbol(i), symbol(i + 1)) for e, s in SENTENCES.items() for i, w in enumerate(s)
    ]
    return {
        "rewrite/2": table("x w weight", *[(*r, w) for r, w in GRAMMAR.items() if len(r) == 2]),
        "rewrite/3": table("x y z weight", *[(*r, w) for r, w in GRAMMAR.items() if len(r) == 3]),
        "word": table("example w i k", *words),
        "end": table("example n", *[(e, symbol(len(s))) for e, s in SENTENCES.items()]),
        "start": table("x", ("s",)),
    }


def parses(words, label, i, k):
    """Every parse, as its weight, its spans and its rules."""
    if k == i + 1:
        yield GRAMMAR[label, words[i]], [(label, i, k)], [(label, words[i])]
    for rule in (r for r in GRAMMAR if len(r) == 3 and r[0] == label):
        for j in range(i + 1, k):
            for a, spans, used in parses(words, rule[1], i, j):
                for b, more, also in parses(words, rule[2], j, k):
                    yield (
                        GRAMMAR[rule] * a * b,
                        [(label, i, k), *spans, *more],
                        [rule, *used, *also],
                    )


def posteriors():
    spans, rules = Counter(), Counter()
    for example, words in SENTENCES.items():
        found = list(parses(words, "s", 0, len(words)))
        total = sum(weight for weight, _, _ in found)
        for weight, covered, used in found:
            for span in covered:
                spans[example, *span] += weight / total
            for rule in used:
                rules[rule] += weight / total
    return spans, rules


def by_key(frame, column, keys):
    found = dict(zip(frame[keys.split()].itertuples(index=False), frame[column], strict=True))
    return {tuple(key): value for key, value in found.items() if value}


CKY = """
    constit(X,I,K) += rewrite(X,W) * word(W,I,K).
    constit(X,I,K) += rewrite(X,Y,Z) * constit(Y,I,J) * constit(Z,J,K).
    goal += start(X) * constit(X,0,N) * end(N).
"""
EARLEY = """
    wanted(X,0) :- start(X).
    wanted(Y,J) :- dotted(_/[Y|_],_,J).
    dotted(X/[Y,Z],I,I) += rewrite(X,Y,Z) * ?wanted(X,I).
    dotted(X/[],I,K) += rewrite(X,W) * word(W,I,K) * ?wanted(X,I).
    dotted(X/Rest,I,K) += dotted(X/[Y|Rest],I,J) * dotted(Y/[],J,K).
    goal += start(X) * dotted(X/[],0,N) * end(N).
"""


@either_plan
@pytest.mark.parametrize(
    ("rules", "pattern"),
    [(CKY, "constit(X,I,K)"), (EARLEY, "dotted(X/[],I,K)")],
    ids=["cky", "earley"],
)
def test_marginals_and_counts_against_enumeration(rules, pattern, disable):
    spans, counts = posteriors()
    found = dynasql.Program(rules).run(facts=corpus(), disable=disable).outside()
    assert by_key(found.query(pattern), "expected_count", "example X I K") == near(dict(spans))
    binary = by_key(found.query("rewrite(X,Y,Z)"), "expected_count", "X Y Z")
    assert binary == near({rule: n for rule, n in counts.items() if len(rule) == 3})


def test_lattice_with_named_states():
    spans, counts = posteriors()
    name = "qzamb".__getitem__
    found = dynasql.Program(CKY.replace("X,0,N", "X,q,N")).run(facts=corpus(name)).outside()
    expected = {(e, x, name(i), name(k)): p for (e, x, i, k), p in spans.items()}
    assert by_key(found.query("constit(X,I,K)"), "expected_count", "example X I K") == near(
        expected
    )
    lexical = by_key(found.query("rewrite(X,W)"), "expected_count", "X W")
    assert lexical == near({rule: n for rule, n in counts.items() if len(rule) == 2})
    assert list(found.query("word(W,I,K)").expected_count) == near([1] * 7)


@either_plan
def test_unary_cycle(disable):
    unary, lexical = np.array([[0.1, 0.5], [0.3, 0.0]]), np.array([0.2, 0.7])
    facts = {
        "unary": table("x y weight", *[(*k, w) for k, w in np.ndenumerate(unary)]),
        "rewrite": table("x w weight", (0, "a", lexical[0]), (1, "a", lexical[1])),
        "word": table("example w i k", (1, "a", 0, 1)),
    }
    rules = """c(X,I,K) += rewrite(X,W) * word(W,I,K).
               c(X,I,K) += unary(X,Y) * c(Y,I,K).  goal += c(0,0,1)."""
    chains = np.linalg.inv(np.eye(2) - unary)
    inside = chains @ lexical
    found = dynasql.Program(rules).run(facts=facts, disable=disable).outside()
    assert list(found.query("unary(X,Y)").gradient) == near(
        list(np.outer(chains[0], inside).flat / inside[0])
    )
    assert list(found.query("c(X,0,1)").outside) == near(list(chains[0]))


@either_plan
def test_max_marginals_against_enumeration(disable):
    best = {}
    for example, words in SENTENCES.items():
        for weight, spans, _ in parses(words, "s", 0, len(words)):
            for span in spans:
                best[example, *span] = max(weight, best.get((example, *span), 0))
    found = outside(CKY, "constit(X,I,K)", corpus(), "viterbi", disable=disable)
    assert by_key(found, "max_marginal", "example X I K") == near(best)
    assert list(found.groupby("example").expected_count.sum()) == near([7, 5])


def test_an_underscore_sums_marginals():
    expected = Counter()
    for (example, _, i, k), share in posteriors()[0].items():
        expected[example, i, k] += share
    found = outside(CKY, "constit(_,I,K)", corpus())
    assert by_key(found, "expected_count", "example I K") == near(dict(expected))


BASKETS = "goal += bought(X) * price(X)."
PRICES = table("x weight", ("jam", 3.0), ("tea", 2.0))


@pytest.mark.parametrize("batch_size", [None, 1])
def test_example_weight(batch_size):
    facts = {
        "bought": table("example x", (1, "tea"), (1, "jam"), (2, "tea"), (3, "jam"), (4, "jam")),
        "price": PRICES,
        "example_weight": table("example weight", (1, 10.0), (2, 0.5), (3, 0.0)),
    }
    shared = outside(BASKETS, "price(X)", facts, batch_size=batch_size)
    assert list(shared.expected_count) == near([7, 4.5])
    own = outside(BASKETS, "bought(X)", facts, batch_size=batch_size)
    assert list(own.expected_count) == near([6, 4, 0.5, 0, 1])
    assert list(own.outside) == near([3, 2, 2, 3, 3])


def test_examples_without_a_logarithm_are_left_out_and_counted():
    rows = [(1, "tea", 1.0), (2, "oil", 1.0), (3, "tea", 3.0), (3, "jam", -2.0)]
    facts = {"bought": table("example x weight", *rows), "price": PRICES}
    chart = dynasql.Program(BASKETS).run(facts=facts)
    with pytest.warns(dynasql.DynaWarning) as notes:
        assert list(chart.outside().query("price(X)").gradient) == near([0, 0.5])
    underived, zero = (str(note.message) for note in notes)
    assert "1 of 3" in underived and "left out" in underived
    assert "zero in 1 example" in zero
    own = chart.outside().query("bought(X)")
    assert by_key(own, "outside", "example X") == near(
        {(1, "tea"): 2, (3, "jam"): 3, (3, "tea"): 2}
    )
    assert by_key(own, "gradient", "example X") == near({(1, "tea"): 1})


def test_no_derivation_at_all():
    with pytest.warns(dynasql.DynaWarning, match="every gradient is zero"):
        assert list(outside(f"{F} goal += f(I) for I > 2.", "f(I)").gradient) == [0, 0]


def test_shared_computed_relation():
    facts = {"bought": table("example x", (1, "tea"), (2, "tea"), (2, "jam")), "score": PRICES}
    rules = f"{BASKETS} z += exp(score(_)). price(X) += exp(score(X)) / z."
    jam = 1 / (1 + math.exp(-1))
    assert list(outside(rules, "score(X)", facts).gradient) == near([-jam, jam])
    assert list(outside(rules, "price(X)", facts).expected_count) == near([jam, 2 - jam])


def test_another_goal():
    rules = f"{F} g(I) += f(I) * f(I). goal += g(_)."
    assert list(outside(rules, "f(I)", goal="g(2)").expected_count) == near([0, 2])


@pytest.mark.parametrize(
    ("rules", "pattern", "options", "message"),
    [
        ("f(1). goal += f(_).", "f(X)", {"semiring": "count"}, "real or viterbi, not count"),
        ("f(1). g += f(_).", "f(X)", {}, "has no goal"),
        ("f(1). g(X) += f(X).", "f(X)", {"goal": "g(X)"}, "cannot have variables"),
        ("f(1). goal :- f(_).", "f(X)", {}, "no gradient"),
        ("f(1). b :- f(_). goal += b.", "b", {}, "no gradient"),
        ("f(1). goal += f(_).", "f(Gradient)", {}, "collide"),
        ("f(1). goal += f(_).", "g(X)", {}, "no relation g/1"),
    ],
)
def test_refusals(rules, pattern, options, message):
    with pytest.raises(dynasql.DynaError, match=message):
        outside(rules, pattern, **options)


def test_python_function_of_a_weight_is_refused():
    chart = dynasql.Program(f"{F} goal += twice(f(_)).", functions={"twice": lambda x: 2 * x}).run()
    with pytest.raises(dynasql.DynaError, match="twice"):
        chart.outside().query("f(I)")


OWLS = "cky.rules --grammar owls.lt --sentences owls.txt"


def test_command_counts_each_word_once(cli):
    outcome = cli(f"outside {OWLS} --query rewrite(X,W) --format csv")
    assert outcome.out.startswith("X,W,weight,log_weight,gradient,expected_count\n")
    assert sum(float(row[-1]) for row in outcome.rows) == near(27)


def test_command_defaults_to_the_parameters(cli, sql):
    assert cli(f"outside {OWLS} --out counts.duckdb").status == 0
    assert sql("counts.duckdb", "SELECT sum(expected_count) FROM results.rewrite_outside_2") == [
        (near(22),)
    ]


def test_command_takes_a_goal(cli, write):
    write("p.rules", f"{F} g(I) += f(I) * f(I).")
    assert "--goal" in cli("outside p.rules").error
    rows = cli("outside p.rules --goal g(2) --format csv").rows
    assert [float(row[-1]) for row in rows] == near([0, 2])
    assert cli("outside p.rules --goal g(2) --search").status == 2


def test_show_outside(cli, write):
    write("p.rules", f"{F} g(1). goal += f(I) * g(I).")
    shown = cli("compile p.rules --show outside --query f(I)").out
    assert "f$outside(I) += goal$outside * g(I)" in shown
    assert "g$outside" not in shown
