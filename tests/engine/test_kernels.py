"""Sweeps mean what SQL means. They are forced here on programs far too small to need them."""

import math

import numpy as np
import pandas as pd
import pytest

import dynasql
from dynasql.engine.settings import Settings
from dynasql.engine.sweep import joining, sweeping
from dynasql.formats.rule_files import read_checked
from dynasql.inference.binding import bind
from dynasql.inference.gradients.outside_pass import OutsidePass, goal_query
from dynasql.lowering.facts import copy_rule
from dynasql.storage.export.results import Result
from dynasql.syntax.roles import OUTSIDE
from dynasql.syntax.tree import Relation, companion, general_item
from dynasql.transforms.reverse_rules import SUM

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

OWLS = "cky.rules --grammar owls.lt --sentences owls.txt"
CHAIN = """
at(S,0) += start(S).
at(T,I+1) += at(S,I) * move(S,T) * see(T,I).
goal += at(_,N) * end(N).
"""


UNARY_CKY = """
constit(X,I,K) += rewrite(X,W) * word(W,I,K).
constit(X,I,K) += rewrite(X,Y) * constit(Y,I,K).
constit(X,I,K) += rewrite(X,Y,Z) * constit(Y,I,J) * constit(Z,J,K).
goal += start(X) * constit(X,0,N) * end(N).
"""


def chains(weights):
    """Two states, and an example for each list of the weights seen along it."""
    seen = [(n, s, i, w) for n, ws in enumerate(weights) for i, w in enumerate(ws) for s in "ab"]
    return {
        "start": [("a",)],
        "move": [(s, t) for s in "ab" for t in "ab"],
        "see": pd.DataFrame(seen, columns=["example", "s", "i", "weight"]),
        "end": pd.DataFrame({"example": range(len(weights)), "n": map(len, weights)}),
    }


@pytest.mark.parametrize(
    "weights",
    [
        [[0.5, 0.25], [0.5, 0.0], [-0.5, 2.0]],
        [[1e-200, 1e-200], [0.5, 0.5], [0.5]],
        [[1e-160, 1e-160], [0.5, 0.5], [1e200, 1e200]],
        [[1e-200, 1e-200, 1e200], [0.5, 0.0], [0.5]],
    ],
)
def test_a_product_that_leaves_the_range_of_doubles_is_noticed(kernels, weights):
    chart = dynasql.Program(CHAIN).run(facts=chains(weights))
    with np.errstate(divide="ignore"):
        expected = [np.log(np.abs(2 * np.array(each))).sum() for each in weights]
    assert chart.query()["log_weight"].tolist() == pytest.approx(expected)
    assert chart.statistics["swept_examples"] == 3


def test_a_product_of_two_facts_that_underflows_is_noticed(kernels):
    rules = "p(0). p(I+1) += p(I) * weight(W) * word(W,I). goal += p(1). weight(a) += 1e-200."
    word = pd.DataFrame({"example": [1, 2], "w": "a", "i": 0, "weight": 1e-200})
    chart = dynasql.Program(rules).run(facts={"word": word})
    assert chart.query()["log_weight"].tolist() == pytest.approx([-400 * math.log(10)] * 2)
    assert chart.statistics["swept_examples"] == 2


def test_gradients_survive_a_chain_that_underflows(kernels):
    chart = dynasql.Program(CHAIN).run(facts=chains([[1e-30] * 40, [0.5] * 3]), outputs=[])
    counts = chart.outside().query("move(S,T)")["expected_count"]
    assert counts.tolist() == pytest.approx([11.25, 11.25, 10.25, 10.25])
    assert chart.statistics["wide_examples"] == 1 and kernels.sweeps


@pytest.mark.parametrize("semiring", ["real", "viterbi"])
def test_marginals_of_weighted_examples_and_of_a_goal_of_zero(kernels, semiring):
    facts = chains([[0.5, 0.25], [0.5, 0.0], [1e-200, 1e-200]])
    facts["example_weight"] = pd.DataFrame({"example": [0, 1, 2], "weight": [3, 2, 0]})
    swept, plain = (
        dynasql.Program(CHAIN, semiring).run(facts=facts, outputs=[], disable=off).outside()
        for off in ([], ["kernels"])
    )
    for pattern in ("at(S,I)", "see(S,I)"):
        pd.testing.assert_frame_equal(swept.query(pattern), plain.query(pattern))
    assert any(sweep.reverse and sweep.reverse.goal for sweep in kernels.sweeps)


def test_a_sweep_is_reversed_though_only_another_sweep_reads_it(kernels):
    rules = """
        p(0) max= start.  p(I+1) max= p(I) + step for I < 3.  start += 1.  step += 2.
        q(N) max= end(N).  q(I) max= q(I+1) + 1 for I >= 0.  goal max= p(I) + q(I).
    """
    end = pd.DataFrame({"example": [1, 2], "n": 3})
    chart = dynasql.Program(rules).run(facts={"end": end}, outputs=[])
    # Each goal is start + 3 step + 1.
    assert chart.outside().query("step")["gradient"].tolist() == pytest.approx([2 * 3 / 8])
    assert len({sweep.structure.key for sweep in kernels.sweeps if sweep.reverse}) == 2


def test_an_item_of_weight_zero_keeps_its_row_and_its_gradient(kernels):
    facts = chains([[0.5, 0.5]])
    facts["move"] = pd.DataFrame({"s": list("aab"), "t": list("aba"), "weight": [1, 0, 3]})
    chart = dynasql.Program(CHAIN).run(facts=facts, outputs=["at(S,I)"])
    assert chart.query("at(S,1)")["weight"].tolist() == [0.5, 0]
    # The goal is 1/4. With a -> b, the paths a b a and a a b would add 3/4 and 1/4.
    assert chart.outside().query("move(a,b)")["gradient"].tolist() == pytest.approx([4])
    assert any(sweep.reverse for sweep in kernels.sweeps)


def inside(binary, lexical, words):
    """Of the label 0, by the textbook's loops. Complex weights give derivatives."""
    chart = {(i, i + 1): lexical[:, word] for i, word in enumerate(words)}
    for width in range(2, len(words) + 1):
        for i, k in enumerate(range(width, len(words) + 1)):
            chart[i, k] = sum(binary @ chart[j, k] @ chart[i, j] for j in range(i + 1, k))
    return chart[0, len(words)][0]


def as_facts(weights, *titles):
    cells = np.nonzero(weights)
    return pd.DataFrame({**dict(zip(titles, cells, strict=True)), "weight": weights[cells]})


def as_sentences(sentences):
    words = [(n, w, i, i + 1) for n, each in enumerate(sentences) for i, w in enumerate(each)]
    return {
        "word": pd.DataFrame(words, columns=["example", "w", "i", "k"]),
        "end": pd.DataFrame({"example": range(len(sentences)), "n": map(len, sentences)}),
        "start": pd.DataFrame({"x": [0]}),
    }


@pytest.mark.parametrize("density", [1, 0.5])
def test_a_grammar_and_its_gradients_agree_with_the_textbook(kernels, density):
    rng, sentences = np.random.default_rng(0), [[0, 1, 2, 1], [2, 2, 0], [1, 0, 0, 2]]
    binary, lexical = rng.random((6, 6, 6)), rng.random((6, 3))
    binary *= rng.random(binary.shape) < density
    binary[2:] = lexical[:2] = lexical[3, 0] = 0
    grammar = {
        "rewrite/3": as_facts(binary, "x", "y", "z"),
        "rewrite/2": as_facts(lexical, "x", "w"),
    }
    chart = dynasql.Program.load("cky.rules").run(facts=grammar | as_sentences(sentences))
    expected = [inside(binary, lexical, each) for each in sentences]
    assert chart.query()["weight"].tolist() == pytest.approx(expected)
    assert chart.statistics["swept_examples"] == 3
    for row in chart.outside().query("rewrite(X,Y,Z)").itertuples():
        moved = binary.astype(complex)
        moved[row.X, row.Y, row.Z] += 1e-20j
        slope = sum(np.log(inside(moved, lexical, each)).imag for each in sentences) / 1e-20
        assert row.gradient == pytest.approx(slope)


def test_a_sparse_lexicon_is_not_held_as_vectors(kernels):
    """Each of 400 labels has one word of its own."""
    labels = np.arange(400)
    grammar = {
        "rewrite/3": pd.DataFrame({"x": 0, "y": labels, "z": labels[::-1], "weight": 0.5}),
        "rewrite/2": pd.DataFrame({"x": labels, "w": labels, "weight": 0.5}),
    }
    chart = dynasql.Program.load("cky.rules").run(facts=grammar | as_sentences([[3, 396], [3, 3]]))
    assert chart.query()["weight"].tolist() == [0.125, 0]
    (sweep,) = kernels.sweeps
    assert not any(b.cells and b.labels for b in sweep.structure.facts if not b.table.per_example)


def test_rounding_does_not_choose_among_tied_parses(kernels):
    """Every bracketing uses the same rules, and multiplies them in another order."""
    rng = np.random.default_rng(0)
    grammar = {
        "rewrite/3": as_facts(np.full((1, 1, 1), 0.3), "x", "y", "z"),
        "rewrite/2": as_facts(rng.random((1, 9)), "x", "w"),
    }
    facts = grammar | as_sentences([rng.permutation(9)[:7] for _ in range(4)])
    program = dynasql.Program.load("cky.rules")
    swept, plain = (
        program.run(facts=facts, outputs=[], disable=o).best() for o in ([], ["kernels"])
    )
    pd.testing.assert_frame_equal(swept, plain)
    assert swept["tree"].str.replace(r"\d", "", regex=True).nunique() == 1
    assert any(sweep.marked for sweep in kernels.sweeps)


@pytest.mark.parametrize("method", ["em", "online-em", "lbfgs"])
def test_training_joins_once_and_gives_what_sql_gives(kernels, folder, monkeypatch, method):
    joined = []

    def join(batch, sweep):
        joined.extend(batch.examples)
        return joining.join(batch, sweep)

    monkeypatch.setattr(sweeping, "join", join)
    facts = dynasql.read_grammar("owls.lt") | dynasql.read_sentences("owls.txt")
    options = {"facts": facts, "method": method, "iterations": 2}
    swept, plain = (
        dynasql.train(dynasql.Program.load("cky.rules"), disable=off, **options).history
        for off in ([], ["kernels"])
    )
    pd.testing.assert_frame_equal(swept, plain)
    assert sorted(joined) == [0, 1, 2, 3, 4]


def test_a_batch_with_too_many_instances_is_split(kernels, cli, monkeypatch):
    expected = cli(f"run {OWLS} --disable kernels").out
    monkeypatch.setattr(joining, "_MOST_IN_BATCH", 400)
    assert cli(f"run {OWLS}").out == expected
    assert len(kernels.sweeps) > 1


def test_a_sweep_that_hands_back_to_sql_says_why(kernels, cli, write):
    rules = "p(0). p(I+1) += p(I) for I < 3. p(I) += 0.9999 * p(I). goal += p(3)."
    write("slow.rules", rules)
    outcome = cli("run slow.rules --profile --format csv --disable close")
    assert float(outcome.rows[0][0]) == pytest.approx(1e16)
    assert "(redone in SQL: a cycle converges slowly, or not at all)" in outcome.err


def test_each_example_can_have_its_own_outside_weights_of_shared_items(kernels):
    """As the viewer shows them."""
    checked, settings = read_checked(CHAIN, "<rules>", None, {}), Settings()
    bound = bind(checked, None, chains([[0.5], [0.5, 3]]), settings)
    whole = general_item(Relation("move", 2))
    answer = copy_rule(
        companion(companion(whole, "answer"), "gradient"), companion(whole, OUTSIDE), SUM
    )
    gradients = OutsidePass(
        bound, goal_query(bound, None), [whole.relation], settings, False, [answer]
    )
    stored = gradients.run().outcome.results[answer.head.relation]
    frame = Result.of(bound.store, stored, ["S", "T"]).frame()
    assert frame["example"].tolist() == [0, 0, 1, 1, 1, 1]
    assert frame["weight"].tolist() == pytest.approx([0.5, 0.5, 0.75, 0.75, 0.25, 0.25])
    assert any(sweep.reverse for sweep in kernels.sweeps)


def test_the_profile_includes_the_sweeps(kernels, cli):
    assert "(kernel) constit(X,I,K) +=" in cli(f"run {OWLS} --profile").err
    assert "(kernel)" not in cli(f"run {OWLS} --profile --disable kernels").err


def test_the_plan_and_the_sql_show_both_joins(kernels, cli):
    plan, sql = (cli(f"compile {OWLS} --show {form}").out for form in ("plan", "sql"))
    assert "has the cell (A2,A3) and the label (A1)" in plan
    assert "cells:" in plan and "labels:" in plan
    assert "join the cells" in sql and "join the labels" in sql


@pytest.mark.parametrize("form", ["plan", "sql"])
@pytest.mark.parametrize(
    ("rules", "reason"),
    [
        ("p(0). p(I+1) += p(I) for I < 9.", "it is too small"),
        ("p(0). p(I+1) += p(I) for I < 1000000000.", "too wide to hold"),
        ("p(a). p(B) += p(A) * e(A,B). e(a,a) += 0.5.", "no rank"),
        ("p(0). p(I+1) += exp(p(I)) for I < 9.", "not a product"),
        (":- semiring(count). p(0). p(I+1) += p(I) for I < 9.", "kernels do not support"),
    ],
)
def test_the_plan_says_why_a_recursion_is_not_swept(cli, write, form, rules, reason):
    write("p.rules", f"{rules} goal += p(_).")
    lines = cli(f"compile p.rules --show {form}").out.splitlines()
    (said,) = [line for line in lines if "p/1 is not swept by a kernel" in line]
    assert reason in said


def test_a_range_that_only_the_rules_bound_counts_towards_a_jobs_size(cli, write):
    rules = (
        "k(0,0) max= 0. k(I+1,C+S) max= k(I,C) + 1 for size(I,S), C + S <= {}. goal max= k(_,_)."
    )
    write("size.csv", "i,s\n" + "".join(f"{n // 2},{n * 977 % 5003}\n" for n in range(120)))
    for capacity, is_swept in ((100, False), (200_000, True)):
        write("p.rules", rules.format(capacity))
        plan = cli("compile p.rules --table size=size.csv --show plan").out
        assert ("too small" not in plan) == is_swept


def test_the_names_of_the_first_release_are_still_accepted_and_given():
    chart = dynasql.Program(CHAIN).run(facts=chains([[0.5]]), disable=["pivot", "dense", "peel"])
    assert math.isclose(chart.query()["weight"][0], 1)
    assert chart.statistics["pivoted_examples"] == 0


@pytest.mark.parametrize("how", ["beam(2)", "within(0.5)", "threshold(0.35)"])
@pytest.mark.parametrize(("semiring", "scale"), [("real", 1), ("viterbi", 1e-120), ("tropical", 1)])
def test_a_sweep_prunes_as_sql_does(kernels, how, semiring, scale):
    rng = np.random.default_rng(0)
    lexical = np.hstack([np.eye(4)[::-1] * 0.3, rng.random((4, 2)).round(1)])
    grammar = {
        "rewrite/3": as_facts(rng.random((4, 4, 4)) * scale, "x", "y", "z"),
        "rewrite/2": as_facts(lexical, "x", "w"),
    }
    program = dynasql.Program(f"{UNARY_CKY}:- prune(constit(X,I,K), {how}, [I,K]).", semiring)
    facts = grammar | as_sentences([[4, 5, 5, 4], [5, 4]])
    swept, plain = (program.run(facts=facts, disable=off) for off in ([], ["kernels"]))
    pd.testing.assert_frame_equal(swept.query("constit(X,I,K)"), plain.query("constit(X,I,K)"))
    assert swept.approximate == plain.approximate == ("constit/3 was pruned",)
    assert kernels.sweeps


def test_labels_that_prove_too_sparse_are_left_to_sql(kernels, monkeypatch):
    monkeypatch.setattr(joining, "_FEW_ELEMENTS", -(10**9))
    chart = dynasql.Program(CHAIN).run(facts=chains([[0.5, 0.25], [0.5]]))
    assert chart.query()["weight"].tolist() == [0.5, 1]
    assert "too few of their labels" in chart.profile().to_string()


def test_a_negation_that_repeats_a_label_bans_only_rows_that_repeat_it(kernels):
    rules = CHAIN.replace("see(T,I).", "see(T,I) for not banned(T,T,I).")
    facts = {**chains([[1.0, 1.0]]), "banned": [("a", "b", 0), ("b", "b", 1)]}
    for seed in range(3, 7):
        kernels.shuffle(seed)
        assert dynasql.Program(rules).run(facts=facts).query()["weight"].tolist() == [2]
    assert any(any(sweep.structure.region.labels.values()) for sweep in kernels.sweeps)


def test_labels_may_be_terms_that_each_example_builds(kernels):
    rules = """list([X,Y]) += edge(X,Y).
        suffix(L) += list(L).   suffix(Rest) += suffix([_|Rest]).
        size([],0) += ?suffix([]).
        size([X|Rest],N+1) += size(Rest,N) * ?suffix([X|Rest]) for N < 2.
        goal += size(_,2)."""
    edge = pd.DataFrame({"example": [1, 1, 2], "a": [1, 2, 3], "b": [2, 3, 1]})
    chart = dynasql.Program(rules).run(facts={"edge": edge}, outputs="goal")
    assert chart.query().weight.tolist() == [2, 1]
