"""Each method against the same computation in NumPy."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import small_models as small
from numpy.testing import assert_allclose
from scipy.special import digamma
from scipy.stats import dirichlet
from small_models import EMIT, PAIRS, TOPIC, counts, likelihood, normalised, train_mixture

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore:training stopped")


def assert_weights(trained, expected, **tolerance):
    for found, wanted in zip(small.weights_of(trained), expected, strict=True):
        assert_allclose(found, wanted, **tolerance)


@pytest.mark.parametrize(
    ("options", "extra"),
    [
        ({"batch_size": 3}, 0),
        ({"add": 0.5}, 0.5),
        ({"dirichlet": 3}, 2),
        ({"method": "viterbi-em", "add": 1}, 1),
    ],
)
def test_em_from_unnormalised_weights(options, extra):
    hard = "method" in options
    trained = train_mixture(small.mixture_facts(TOPIC * 7, EMIT * 3), iterations=3, **options)
    trace = [(TOPIC, EMIT)]
    for _ in range(3):
        trace.append([normalised(c + extra) for c in counts(*trace[-1], hard=hard)])
    total = np.max if hard else np.sum
    expected = [np.log(total(small.joint(*each), axis=1)).sum() for each in trace]
    assert_allclose(trained.history["log_likelihood"], expected)
    assert_weights(trained, trace[-1])


def test_pseudocounts_and_example_weights():
    facts = small.mixture_facts()
    facts["emit_pseudocount"] = pd.DataFrame({"t": [0, 1], "w": ["c", "b"], "weight": [2, -50]})
    facts["example_weight"] = pd.DataFrame({"example": [1], "weight": [3]})
    topic, emit = counts(TOPIC, EMIT, PAIRS + [PAIRS[1]] * 2)
    emit[0, 2], emit[1, 1] = emit[0, 2] + 2, 0
    assert_weights(train_mixture(facts, iterations=1), map(normalised, (topic, emit)))


def test_viterbi_counts_only_the_best_copy_of_a_fact():
    program = dynasql.Program(":- learn(p(X), all). goal += p(X) * seen(X).")
    p = pd.DataFrame({"x": ["a", "a", "b"], "weight": [0.5, 0.2, 0.3]})
    facts = {"p": p, "seen": pd.DataFrame({"example": [1, 2], "x": ["a", "b"]})}
    trained = dynasql.train(program, facts=facts, method="viterbi-em", iterations=1)
    assert_allclose(sorted(trained.parameters["p/1"]["weight"]), [0, 0.5, 0.5])


def test_online_em():
    trained = train_mixture(method="online-em", iterations=2, minibatch=3, decay=0.6, seed=5)
    running, update = [TOPIC, EMIT], 0
    for iteration in (1, 2):
        order = np.random.default_rng([5, 0, iteration]).permutation(len(PAIRS))
        for batch in (order[:3], order[3:6], order[6:]):
            new = counts(*map(normalised, running), [PAIRS[n] for n in batch])
            rate, scale = (update + 2) ** -0.6, len(PAIRS) / len(batch)
            running = [(1 - rate) * r + rate * scale * c for r, c in zip(running, new, strict=True)]
            update += 1
    assert_weights(trained, map(normalised, running))


def test_deterministic_annealing():
    trained = train_mixture(method="annealed-em", iterations=3, temperature=3, cooling=0.5)
    weights = [TOPIC, EMIT]
    for temperature in (3, 1.5, 1):
        weights = [normalised(c) for c in counts(*(w ** (1 / temperature) for w in weights))]
    assert_weights(trained, weights)


def test_variational_bayes():
    trained = train_mixture(method="vb", iterations=3, dirichlet=0.5)
    weights = [TOPIC, EMIT]
    for _ in range(3):
        posterior = [c + 0.5 for c in counts(*weights)]
        weights = [np.exp(digamma(p) - digamma(p.sum(-1, keepdims=True))) for p in posterior]
    assert_weights(trained, map(normalised, posterior))
    bound = likelihood(*weights)
    for q, w in zip([posterior[0], *posterior[1]], [weights[0], *weights[1]], strict=True):
        # The prior's log density is linear in the logs, so it can be moved from any one point.
        mean = normalised(q)
        prior = dirichlet.logpdf(mean, [0.5] * len(q)) - 0.5 * np.log(w / mean).sum()
        bound += prior + dirichlet.entropy(q)
    assert trained.history["lower_bound"].iloc[-1] == pytest.approx(bound)
    assert trained.history["lower_bound"].is_monotonic_increasing


@pytest.mark.parametrize("method", ["lbfgs", "cg"])
def test_softmax_reaches_the_fixed_point_of_em(method):
    trained = train_mixture(method=method, add=0.5)
    weights = [TOPIC, EMIT]
    for _ in range(500):
        weights = [normalised(c + 0.5) for c in counts(*weights)]
    assert trained.stopped == "converged"
    assert_weights(trained, weights, atol=1e-3)


def test_simulated_annealing_finds_a_known_maximum():
    program = dynasql.Program("goal += exp(0 - (x - 2) ** 2).")
    facts = {"x": pd.DataFrame({"weight": [0.0]})}
    trained = dynasql.train(
        program, facts=facts, learn="x", method="simulated-annealing", iterations=6, cooling=0.3
    )
    (x,) = trained.parameters["x/0"]["weight"]
    assert x == pytest.approx(2, abs=0.15)
    assert trained.history["log_likelihood"].iloc[-1] == pytest.approx(-((x - 2) ** 2))


def test_restarts_break_symmetry_and_keep_the_best():
    facts = small.mixture_facts(np.ones(2), np.ones((2, 3)))
    trained = train_mixture(facts, iterations=3, restarts=2, seed=1)
    ends = trained.history.groupby("restart")["log_likelihood"].last()
    assert ends.nunique() == 3 and ends.idxmax() > 0
    assert likelihood(*small.weights_of(trained)) == pytest.approx(ends.max())
    reversed_facts = {name: frame[::-1] for name, frame in facts.items()}
    again = train_mixture(reversed_facts, iterations=3, restarts=2, seed=1)
    assert_allclose(again.history, trained.history)


@pytest.mark.parametrize(
    "method", ["em", "viterbi-em", "online-em", "annealed-em", "vb", "lbfgs", "simulated-annealing"]
)
def test_unused_groups_and_helper_rows_keep_their_weights(method):
    rules = ":- learn(p(G,X), G). goal += p(G,X) * seen(G,X)."
    rows = [("g", "a", 1), ("g", "b", 1), ("idle", "a", 1), ("idle", "b", 3)]
    p = pd.DataFrame([*rows, ("@ h", "a", 1), ("@ h", "b", 1)], columns=["g", "x", "weight"])
    facts = {"p": p, "seen": [("g", "a"), ("@ h", "a")]}
    trained = train_mixture(facts, rules, method=method, iterations=1, add=2, jitter=1)
    found = trained.parameters["p/2"].groupby("g")["weight"].apply(sorted)
    assert found["@ h"] == [1, 1]
    assert_allclose(found["idle"], [0.25, 0.75])
    assert sum(found["g"]) == pytest.approx(1) and found["g"][0] != 0.5


def test_patterns_with_constants_and_groups_across_relations():
    rules = """
    :- learn(go(s,T), from(s)), learn(stop(S), from(S)).
    goal += go(s,s) * go(s,s) * stop(s) * go(t,s).
    go(s,s) += 1. go(t,s) += 7. stop(s) += 4.
    """
    with pytest.warns(dynasql.DynaWarning, match="facts of a trained relation"):
        trained = dynasql.train(dynasql.Program(rules), iterations=1)
    expected = [0.2**2 * 0.8 * 7, (2 / 3) ** 2 / 3 * 7]
    assert_allclose(np.exp(trained.history["log_likelihood"]), expected)
    (goal,) = trained.program.run(facts=trained.parameters).query()["weight"]
    assert goal == pytest.approx(expected[1])


@pytest.mark.parametrize("method", ["lbfgs", "cg"])
def test_conditional_likelihood_with_l2(method):
    theta = small.theta_of(small.train_maxent(method=method, l2=0.7))
    observed, expected = small.observed_and_expected(theta)
    assert_allclose(observed - expected, 0.7 * theta, atol=2e-3)


def test_a_chain_crf_matches_its_expected_counts():
    rules = """
    :- learn(theta(S,T)).
    path(s,0). right(s,0).
    path(T,I+1) += path(S,I) * exp(theta(S,T)) * ?tag(_Each,I+1).
    right(T,I+1) += right(S,I) * exp(theta(S,T)) * tag(T,I+1).
    all += path(_,2). gold += right(_,2).
    goal = gold / all.
    """
    theta = pd.DataFrame([(s, t, 0.0) for s in "sab" for t in "ab"], columns=["s", "t", "weight"])
    tagged = ["ab", "ab", "aa", "ba"]
    tags = [(n, tag, i + 1) for n, each in enumerate(tagged) for i, tag in enumerate(each)]
    facts = {"theta": theta, "tag": pd.DataFrame(tags, columns=["example", "t", "i"])}
    trained = small.train_maxent(facts, rules, method="lbfgs", l2=1, min_gain=1e-7)
    found = trained.parameters["theta/2"]

    def features(tags):
        return sum((found.s == s) & (found.t == t) for s, t in pairwise("s" + tags)).to_numpy()

    every = np.array([features(tags) for tags in ("aa", "ab", "ba", "bb")])
    expected = len(tagged) * normalised(np.exp(every @ found.weight.to_numpy())) @ every
    assert_allclose(sum(map(features, tagged)) - expected, found.weight, atol=5e-3)


def test_l1_gives_exact_zeros():
    observed, expected = small.observed_and_expected(np.zeros(3))
    l1 = np.sort(abs(observed - expected))[-2:].mean()
    theta = small.theta_of(small.train_maxent(method="lbfgs", l1=l1))
    slope = np.subtract(*small.observed_and_expected(theta))
    zero = theta == 0
    assert 0 < zero.sum() < 3 and (abs(slope[zero]) <= l1).all()
    assert_allclose(slope[~zero], l1 * np.sign(theta[~zero]), atol=2e-3)


def test_iterative_scaling():
    most, theta = small.FEATURES.sum(2).max(), np.zeros(3)
    for _ in range(2):
        theta = theta + np.log(np.divide(*small.observed_and_expected(theta))) / most
    assert_allclose(small.theta_of(small.train_maxent(method="scaling", iterations=2)), theta)
    change = small.theta_of(small.train_maxent(method="scaling", iterations=1, l2=2))
    observed, expected = small.observed_and_expected(np.zeros(3))
    assert_allclose(expected * np.exp(most * change) + 2 * change, observed)


def test_a_failed_line_search_is_said():
    program = dynasql.Program(":- learn(x). goal += exp(x) for x <= 0.")
    with pytest.warns(dynasql.DynaWarning, match="line search failed.*lost its derivations"):
        trained = dynasql.train(program, facts={"x": {"weight": [0.0]}}, method="lbfgs")
    assert trained.parameters["x/0"]["weight"].tolist() == [0]


def test_early_stopping_keeps_the_best_held_out_weights():
    held, trace = [(0, 2), (0, 0), (2, 2), (0, 0), (1, 2)], [(TOPIC, EMIT)]
    trained = train_mixture(held_out={"pair": small.pair_table(held)}, patience=2)
    for _ in trained.history.index[1:]:
        trace.append([normalised(c) for c in counts(*trace[-1])])
    scores = [likelihood(*each, held) for each in trace]
    assert_allclose(trained.history["held_out_log_likelihood"], scores)
    assert trained.kept == np.argmax(scores) == len(scores) - 3
    assert_weights(trained, trace[trained.kept])


def test_examples_that_are_left_out_or_lost_are_said():
    facts = small.mixture_facts()
    facts["pair"].loc[8] = (8, "a", "unknown")
    facts["emit_pseudocount"] = pd.DataFrame({"t": [0, 1], "w": "b", "weight": -9})
    with pytest.warns(dynasql.DynaWarning) as caught:
        train_mixture(facts, iterations=1)
    said = "\n".join(str(each.message) for each in caught)
    assert "1 of 9 examples has no derivation" in said
    assert "3 examples dropped out at iteration 1" in said
    assert "iteration limit" not in said


RATIO = small.MIXTURE.replace("goal", "gold") + "all += topic(_). goal = gold / all."


@pytest.mark.parametrize(
    ("train", "options", "message"),
    [
        (small.train_maxent, {}, r"theta\(0\) is a free parameter"),
        (small.train_maxent, {"method": "lbfgs", "add": 1}, "apply to groups"),
        (small.train_maxent, {"method": "cg", "l1": 1}, "l1 does not apply"),
        (small.train_maxent, {"method": "scaling", "goal": "gold"}, "one ratio"),
        (
            small.train_maxent,
            {"method": "scaling", "facts": small.maxent_facts(small.FEATURES - 1)},
            "(?s):3:.*may be negative",
        ),
        (train_mixture, {"rules": RATIO}, "sum of products"),
        (train_mixture, {"method": "scaling"}, "only free parameters"),
        (train_mixture, {"method": "lbfgs", "dirichlet": 0.5}, "negative pseudocount"),
        (train_mixture, {"method": "vb", "dirichlet": 0}, "zero or less"),
        (train_mixture, {"facts": small.mixture_facts(-TOPIC)}, "is negative"),
        (train_mixture, {"facts": small.mixture_facts(0 * TOPIC)}, "all zero"),
        (train_mixture, {"learn": ["emit(T,W), T", "emit(0,W), W"]}, "two learn patterns"),
        (train_mixture, {"learn": "pair(A,B), A"}, "differs by example"),
        (train_mixture, {"learn": "emitt(A,B), A"}, "did you mean emit/2"),
        (train_mixture, {"iteration": 3}, "did you mean iterations"),
        (train_mixture, {"patience": 3}, "needs held-out"),
    ],
)
def test_refusals(train, options, message):
    with pytest.raises(dynasql.DynaError, match=message):
        train(**options)


def test_two_distributions_in_one_group_draw_a_warning():
    rules = "goal += p(a,X) * q(a,X). :- learn(p(S,X), S), learn(q(S,X), S)."
    halves = {("a", 1): 0.5, ("a", 2): 0.5}
    with pytest.warns(dynasql.DynaWarning, match="will be normalised together"):
        dynasql.train(dynasql.Program(rules), facts={"p": halves, "q": halves}, iterations=0)
