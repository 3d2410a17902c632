"""Best derivations, samples and entropy, against enumerating every derivation."""

import itertools
import math
import random
from collections import Counter
from functools import cache

import pandas as pd
import pytest
from hypothesis import note
from oracle.families import draw
from oracle.printer import show
from oracle.queries import whole
from scipy.stats import chisquare
from test_random_programs import for_seeds

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

OWLS = "cky.rules --grammar owls.lt --sentences owls.txt"
PATHS = """
:- tree(edge(_,B), B).
path(a).  path(B) += path(A) * edge(A,B).  goal += path(z).
"""
# Any hypergraph, with its items wrapped in terms and a part of one body in a relation of its own.
HYPERGRAPH = """
:- tree(item(n(X)), X), tree(leaf(_,Name), Name).
:- tree(link(_,_,Name), Name), tree(fork(_,_,_,Name), Name).
item(n(X)) += leaf(X,_).
item(n(X)) += link(X,Y,_) * item(n(Y)) * 0.5.
item(n(X)) += fork(X,Y,Z,_) * item(n(Y)) * last(Z).
last(Z) += item(n(Z)) / 2.
goal += item(n(N)) * top(N).
"""


def near(value):
    return pytest.approx(value, rel=1e-9, abs=1e-12)


def draw_hypergraph(rng):
    """Edges as (head, tails, name, weight). Few weights, so that there are ties."""
    edges = [(0, (), "e", 0.5)]
    for head, _ in itertools.product(range(1, 4), range(2)):
        tails = tuple(rng.randrange(head) for _ in range(rng.choice([0, 1, 2, 2])))
        edges.append((head, tails, f"e{len(edges)}", rng.choice([0.5, 1, 1, 2, 0.3])))
    return edges


def enumerated(edges, top):
    @cache
    def below(head):
        found = []
        for _, tails, name, weight in (edge for edge in edges if edge[0] == head):
            for parts in itertools.product(*map(below, tails)):
                total = weight * (0.5 if tails else 1) * math.prod(w for _, w in parts)
                found.append((f"({' '.join([str(head), name, *(t for t, _ in parts)])})", total))
        return found

    return dict(below(top))


def run_hypergraph(edges, **options):
    facts = {"top": pd.DataFrame({"example": [2, 3], "n": [2, 3]})}
    for size, name in enumerate(("leaf", "link", "fork")):
        rows = [(head, *tails, label, w) for head, tails, label, w in edges if len(tails) == size]
        facts[name] = pd.DataFrame(rows, columns=[*range(size + 2), "weight"])
    return dynasql.Program(HYPERGRAPH).run(facts=facts, **options)


def test_random_programs_agree_with_enumeration():
    @for_seeds(4)
    def check(seed):
        rng = random.Random(seed)
        edges, k = draw_hypergraph(rng), rng.choice([1, 3, 8, 1000])
        note(f"{edges} k={k}")
        chart = run_hypergraph(edges, disable=rng.choice([[], dynasql.OPTIMISATIONS]))
        best, samples, summary = chart.best(k), chart.sample(1500, seed=seed), chart.entropy()
        for top in (2, 3):
            every = enumerated(edges, top)
            own = best[best["example"] == top]
            assert list(own["weight"]) == near(sorted(every.values(), reverse=True)[:k])
            assert [every[tree] for tree in own["tree"]] == near(list(own["weight"]))
            assert own["tree"].is_unique

            shares = {tree: weight / sum(every.values()) for tree, weight in every.items()}
            drawn = Counter(samples[samples["example"] == top]["tree"])
            assert drawn.keys() <= every.keys()
            if len(every) > 1:
                expected = [1500 * share for share in shares.values()]
                assert chisquare([drawn[tree] for tree in shares], expected).pvalue > 1e-4

            row = summary.set_index("example").loc[top]
            assert row["derivations"] == len(every)
            assert row["entropy"] == near(-sum(p * math.log(p) for p in shares.values()))


@pytest.mark.parametrize("family", ["terms", "aggregates", "conditions"])
def test_the_best_derivation_has_its_items_value(family):
    compared = []

    @for_seeds(4)
    def check(seed):
        case = draw(family, seed)
        case = case.reweighted(lambda fact: fact.weight and abs(fact.weight))
        note(str(case))
        try:
            chart = dynasql.Program(case.text, case.semiring).run(facts=case.frames(), outputs=[])
        except dynasql.DynaError:
            return
        for relation, aggregator in case.aggregators.items():
            is_sum = (aggregator, case.semiring) == ("+=", "real")
            is_best = aggregator == "+=" and case.semiring in ("viterbi", "tropical")
            if is_sum or is_best or aggregator in ("min=", "max="):
                pattern = show(whole(relation))
                try:
                    found = chart.entropy(pattern) if is_sum else chart.best(1, pattern)
                except dynasql.DynaError as error:
                    assert "negative" in str(error) or "finite" in str(error)
                    continue
                values = chart.query(pattern)
                if whole(relation).args:
                    assert list(found["weight"]) == near(list(values["weight"]))
                    compared.append(len(found))

    assert sum(compared)


def test_derivations_from_a_swept_chart_are_those_of_sql(kernels):
    found = []

    @for_seeds(4)
    def check(seed):
        case = draw("products", seed).reweighted(lambda fact: fact.weight and abs(fact.weight))
        note(str(case))
        kernels.shuffle(seed if seed % 2 else None)
        program, k = dynasql.Program(case.text, case.semiring), 1 + (seed % 4 == 3)
        swept, plain = (
            program.run(facts=case.frames(), outputs=[], disable=off).best(k, "at(X,I)")
            for off in ([], ["kernels"])
        )
        pd.testing.assert_frame_equal(swept, plain)
        found.append(len(swept))

    assert sum(found) and any(sweep.marked for sweep in kernels.sweeps)


def test_ties_and_samples_do_not_depend_on_batches():
    edges = [(head, tails, name, 1) for head, tails, name, _ in draw_hypergraph(random.Random(1))]
    one, other = run_hypergraph(edges, batch_size=1), run_hypergraph(edges, threads=1)
    pd.testing.assert_frame_equal(one.best(3), other.best(3))
    pd.testing.assert_frame_equal(one.sample(20, seed=5), other.sample(20, seed=5))
    assert not one.sample(20, seed=5).equals(one.sample(20, seed=6))


def test_parses_are_penn_brackets_in_the_users_own_rules(tmp_path):
    (tmp_path / "g.lt").write_text("0.5 S --> ( S ) Gap\n0.5 S --> x\nGap -->\n")
    (tmp_path / "s.txt").write_text("( x )\nx x\n")
    facts = dynasql.read_grammar(tmp_path / "g.lt") | dynasql.read_sentences(tmp_path / "s.txt")
    program = dynasql.Program.load("cky.rules", "viterbi")
    chart = program.run(facts=facts)
    with pytest.warns(dynasql.DynaWarning, match="1 of 2 examples"):
        best = chart.best(5)
    assert list(best["tree"]) == ["(S -LRB- (S x) -RRB- (Gap))"]
    assert best["weight"][0] == near(chart.query()["weight"][0])


def test_a_cycle_gives_ever_more_derivations():
    chart = dynasql.Program(PATHS + "edge(a,b). edge(b,b) += 0.5. edge(b,z) += 0.5.").run()
    assert list(chart.best(3)["tree"]) == ["b z", "b b z", "b b b z"]
    laps = chart.sample(2000)["tree"].str.count("b")
    assert laps.mean() == pytest.approx(2, abs=0.15)
    with pytest.warns(dynasql.DynaWarning, match="infinitely many"):
        summary = chart.entropy()
    assert summary["entropy"][0] == near(2 * math.log(2))
    assert summary["derivations"][0] is None


@pytest.mark.parametrize(("semiring", "one"), [("viterbi", 1), ("tropical", 0), ("boolean", 1)])
def test_a_free_cycle_is_not_gone_round_for_ever(semiring, one):
    edges = [("a", "m"), ("m", "b"), ("b", "m"), ("m", "z")]
    chart = dynasql.Program(PATHS.replace("(a)", "(x)"), semiring).run(
        facts={"edge": [("x", "a"), *edges]}
    )
    best = chart.best(2)
    assert list(best["tree"]) == ["a m z", "a m b m z"]
    assert list(best["weight"]) == [one, one]


@pytest.mark.parametrize(("aggregator", "weights"), [("min=", [3, 5, 7]), ("max=", [7, 5, 3])])
def test_paths_of_sums_and_parallel_arcs(aggregator, weights):
    text = f"d(a) {aggregator} 0. d(B) {aggregator} d(A) + e(A,B)."
    text += "e(a,b) += 1. e(a,b) += 3. e(b,c) += 2. e(a,c) += 7."
    assert list(dynasql.Program(text).run().best(9, "d(c)")["weight"]) == weights


def test_arithmetic_in_a_leaf_stays_arithmetic():
    text = "d(a) min= 0. d(B) min= d(A) + 2 * e(A,B). e(a,b) = 3. e(b,c) = 1. e(a,c) = 5."
    assert list(dynasql.Program(text).run().best(3, "d(c)")["weight"]) == [8, 10]
    text = "p(a) max= 1. p(B) max= p(A) * (e(A,B) + 1). e(a,b) = 3."
    assert list(dynasql.Program(text).run().best(3, "p(b)")["weight"]) == near([4])
    text = "p(a). p(B) += e(A,B) * (p(A) + 1). e(a,b) += 3. e(x,b) += 5."
    assert list(dynasql.Program(text).run().best(3, "p(b)")["weight"]) == near([3, 3])


@pytest.mark.parametrize("semiring", ["real", "count"])
def test_why_and_objects_show_long_rules_whole(tmp_path, semiring):
    (tmp_path / "g.lt").write_text("S --> a A A\n0.5 A --> b\n0.25 A --> b b\n")
    (tmp_path / "s.txt").write_text("a b b b\n")
    facts = dynasql.read_grammar(tmp_path / "g.lt") | dynasql.read_sentences(tmp_path / "s.txt")
    chart = dynasql.Program.load("cky.rules", semiring).run(facts=facts)
    explanation = chart.why('constit("S",0,4)', depth=3)
    assert "@" not in str(explanation)
    assert list(explanation.frame().query("depth == 1")["share"]) == near([0.5, 0.5])
    shown = list(chart.best(form="rows")["item"])
    assert 'rewrite("S",a,"A","A")' in shown
    assert not any("@" in item for item in shown)


def test_a_normaliser_stays_a_sum():
    text = "n(a) += 1. n(b) += 3. total += n(_). p(X) += n(X) / total. goal += p(_)."
    assert list(dynasql.Program(text).run().best(2)["weight"]) == near([0.75, 0.25])


def test_a_deep_derivation_in_the_wide_form():
    chart = dynasql.Program("p(0). p(I+1) += 1e-30 * p(I) for I < 60. goal += p(60).").run()
    best = chart.best(2, form="object")
    assert list(best["log_weight"]) == near([60 * math.log(1e-30)])
    assert [part.item for _, part in best["derivation"][0].walk()][-2:] == ["p(1)", "p(0)"]


def test_objects_and_rows():
    chart = dynasql.Program(PATHS + "edge(a,z) += 0.25.").run()
    top = chart.best(form="object")["derivation"][0]
    (path,) = top.children
    assert (top.item, path.name, path.args, path.weight) == ("goal", "path", ("z",), near(0.25))
    assert path.rule == "path(B) += path(A) * edge(A,B)."
    rows = chart.best(form="rows")
    assert list(rows["item"]) == ["goal", "path(z)", "path(a)", "edge(a,z)"]
    assert list(rows["parent"][1:]) == [1, 2, 2]


def test_each_item_of_a_pattern_has_its_own_best():
    text = "p(a). p(B) += p(A) * e(A,B). e(a,b) += 0.5. e(b,c) += 0.5. e(a,c) += 0.1."
    best = dynasql.Program(text).run().best(1, "p(X)")
    assert list(best["X"]) == ["a", "b", "c"]
    assert best["tree"][1] == "(p[b] p[a] e[a,b])"


@pytest.mark.parametrize(
    ("text", "semiring", "ask", "complaint"),
    [
        ("goal += f(_). f(a) += -1.", "real", "best", "negative"),
        ("goal += f(_). f(a) += -1.", "real", "sample", "negative"),
        ("a += 2. b += 0.5. goal += a + log(b).", "real", "sample", "negative"),
        ("a = 2 - 3. b += 2. goal += b + a * b.", "real", "best", "negative"),
        ("goal *= f(_). f(a).", "real", "best", "cannot be ranked"),
        ("a += 1. z += 2. goal = a / z for not f(a). f(b).", "real", "best", "--query z"),
        ("a += 1. z += 2. goal = a / z.", "real", "sample", "ratio of a to z"),
        ("goal += f(_). f(a).", "tropical", "sample", "real or viterbi"),
    ],
)
def test_what_has_no_derivations_to_rank_is_refused(text, semiring, ask, complaint):
    with pytest.raises(dynasql.DynaError, match=complaint):
        getattr(dynasql.Program(text, semiring).run(), ask)()


def test_a_variable_collides_only_with_a_column_that_is_shown():
    chart = dynasql.Program("p(a) += 0.5.").run()
    assert chart.best(1, "p(Node)")["Node"].tolist() == ["a"]
    for pattern, form in [("p(Node)", "rows"), ("p(Tree)", "tree"), ("p(Rank)", "object")]:
        with pytest.raises(dynasql.DynaError, match="collide"):
            chart.best(1, pattern, form=form)
    with pytest.raises(dynasql.DynaError, match="collide"):
        chart.entropy("p(Entropy)")


def test_why_gives_shares_that_sum_to_one():
    chart = dynasql.Program(PATHS + "edge(a,z) += 0.1. edge(a,b) += 0.6. edge(b,z) += 0.5.").run()
    explanation = chart.why("path(z)", depth=2, edges=1)
    assert list(explanation.frame()["antecedents"]) == ["path(b), edge(b,z)", "path(a), edge(a,b)"]
    assert "75.0%" in str(explanation)
    assert "and 1 lighter edge" in str(explanation)
    assert list(chart.why("path(z)").frame()["share"]) == near([0.75, 0.25])


def test_why_says_how_far_each_rule_got():
    text = "p(X/L,I+1) += r(X,L) * q(I) for I < 3, not z(I). r(a,[c]). q(1). q(2). q(7). z(1)."
    chart = dynasql.Program(text).run()
    missing = {
        item: list(chart.why(item).frame()["missing"])
        for item in ("p(a/[c],2)", "p(a/[c],8)", "p(a/[d],3)", "p(a/[c],1)", "p(b,3)")
    }
    assert list(missing.values()) == [["not z(1)"], ["7 < 3"], ["r(a,[d])"], ["q(0)"], []]


def test_commands(cli):
    best = cli(f"best {OWLS} -k 2 --format csv")
    assert best.out.startswith("example,rank,weight,log_weight,tree\n")
    assert best.rows[-1][-1] == "(S (NP (Plural mice)) (VP (V sleep)))"
    cli(f"sample {OWLS} -n 3 --out samples.parquet")
    assert len(dynasql.read_table("samples.parquet")) == 15
    assert [row[-1] for row in cli(f"entropy {OWLS} --format csv").rows] == list("11251")
    assert "which of the 5 examples" in cli(f"why {OWLS}").error
    assert "60.0%" in cli(f"why {OWLS} --example 3 --depth 3").out
