"""FragmentGrammar, as its users see it."""

import gzip
import json
import math
from collections import Counter
from pathlib import Path
from random import Random
from xml.etree import ElementTree

import pytest
from fragment_oracle import Model

import dynasql
from dynasql import DynaError, DynaWarning, FragmentGrammar
from dynasql.fragments import seating

RULES = [("S", "A B"), *(("A", word) for word in "acde"), *(("B", word) for word in "bfgh")]
TREE = "(S (A a) (B b))"
pytestmark = pytest.mark.usefixtures("folder")
RECURSIVE = Model("S: a S | A A x A | ; A: a | b | b A", starts=("S", "A"))


def filled(model, count=25):
    grammar = FragmentGrammar(**model.arguments())
    for seed in range(count):
        grammar.add(grammar.sample(seed))
    return grammar


def test_a_repeated_tree_becomes_one_fragment():
    grammar = FragmentGrammar(RULES, discount=0, concentration=0.1)
    trace = grammar.run_mcmc([TREE] * 10, 6, 1, threads=1)
    found = grammar.fragments().query("category == 'S'")
    assert found.iloc[0][["fragment", "leaves"]].tolist() == [TREE, "a b"]
    assert found["count"].sum() == 10
    assert trace["sweep"].tolist() == list(range(7))
    assert trace["log_score"].iloc[-1] == grammar.log_score
    assert grammar.trees().to_numpy().tolist() == [[n, TREE] for n in range(1, 11)]


def test_adding_and_removing_restores_the_score():
    grammar = filled(RECURSIVE)
    score, fragments = grammar.log_score, grammar.fragments()
    for analysis in (grammar.sample(99), grammar.analyses[3]):
        grammar.add(analysis)
        assert grammar.log_score < score
        grammar.remove(analysis)
        assert grammar.log_score == pytest.approx(score, abs=1e-10)
        assert grammar.fragments().equals(fragments)


def test_the_score_does_not_depend_on_the_order():
    grammar = filled(RECURSIVE)
    score, analyses = grammar.log_score, grammar.analyses
    for analysis in Random(0).sample(analyses, len(analyses)):
        grammar.remove(analysis)
    assert grammar.log_score == pytest.approx(0, abs=1e-10)
    assert grammar.fragments().empty
    for analysis in Random(1).sample(analyses, len(analyses)):
        grammar.add(analysis)
    assert grammar.log_score == pytest.approx(score, abs=1e-10)


def test_the_export_scores_strings_as_the_model_does():
    grammar = filled(RECURSIVE)
    strings = ["a", "a a b x b a", "b b a", "x"]
    Path("new.txt").write_text("\n".join(strings))
    dynasql.write_grammar(grammar.to_pcfg(), "found.lt")
    facts = dynasql.read_grammar("found.lt") | dynasql.read_sentences("new.txt")
    with pytest.warns(DynaWarning):
        theirs = dynasql.Program.load("cky.rules").run(facts=facts, outputs="goal").query()
    with pytest.warns(DynaWarning, match="1 of 4 examples cannot be derived.*example 4"):
        ours = grammar.log_likelihood(strings)
    assert ours["log_weight"].tolist() == pytest.approx(theirs["log_weight"].tolist())
    totals = Counter()
    for line in Path("found.lt").read_text().splitlines():
        totals[line.split()[1]] += float(line.split()[0])
    assert totals == pytest.approx({"START": 1, "S": 1, "A": 1})


def test_a_discount_of_one_gives_the_dirichlet_pcfg():
    grammar = FragmentGrammar(RULES, discount=1, adaptor=True, pseudocount=0.5)
    grammar.run_mcmc({TREE: 2, "(S (A c) (B b))": 1}, 0)
    of_a, of_b = 0.5 * 1.5 * 0.5 / (2 * 3 * 4), 0.5 * 1.5 * 2.5 / (2 * 3 * 4)
    assert grammar.log_score == pytest.approx(math.log(of_a * of_b))
    assert grammar.fragments().empty
    assert grammar.trees()["count"].tolist() == [2, 1]
    words = grammar.to_pcfg()["rewrite/2"].set_index("word")["weight"]
    assert words[["a", "c", "b", "f"]].tolist() == pytest.approx([0.5, 0.3, 0.7, 0.1])


def test_a_resumed_run_equals_an_unbroken_one():
    trees = [TREE, "(S (A c) (B b))", "(T (A a))"] * 4
    options = {"temperature": 1.5, "cooling": 0.7, "resample": True, "threads": 1}
    whole, first = FragmentGrammar.from_trees(trees), FragmentGrammar.from_trees(trees)
    whole.run_mcmc(trees, 3, 5, **options)
    with pytest.warns(DynaWarning, match="temperature 1.5, so it is not a sample"):
        first.run_mcmc(trees, 1, 5, **options)
    first.save("state")
    resumed = FragmentGrammar.load("state")
    with pytest.raises(DynaError, match="trained on other data"):
        resumed.run_mcmc(trees[1:], 1)
    assert resumed.run_mcmc(None, 2, 5, **options)["temperature"].round(2).tolist() == [
        1,
        1.5,
        1.05,
        1,
    ]
    whole.save("whole")
    resumed.save("resumed")
    assert Path("whole").read_bytes() == Path("resumed").read_bytes()
    assert resumed.restaurants()["discount"].nunique() == 4


def test_a_later_or_damaged_state_is_refused():
    filled(RECURSIVE).save("state")
    packed = Path("state").read_bytes()
    state = json.loads(gzip.decompress(packed))
    assert len(FragmentGrammar.load("state").analyses) == 25
    for data, message in [
        (gzip.compress(json.dumps({**state, "format_version": 2}).encode()), "format version 2"),
        (gzip.compress(json.dumps({**state, "fixed": state["fixed"][1:]}).encode()), "damaged"),
        (packed[:-9], "damaged"),
        (b"S --> a", "not a saved fragment grammar"),
    ]:
        Path("state").write_bytes(data)
        with pytest.raises(DynaError, match=message):
            FragmentGrammar.load("state")


def test_an_interrupted_sweep_leaves_a_sound_state(monkeypatch):
    grammar = FragmentGrammar(RULES)

    def interrupted(restaurants, old, *_):
        restaurants.remove(old)
        raise KeyboardInterrupt

    monkeypatch.setattr(seating, "step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        grammar.run_mcmc([TREE] * 3, 1, initialise="shallow")
    assert grammar.restaurants()["customers"].tolist() == [3, 3, 3]
    analysis = grammar.analyses[1]
    assert analysis.fragments == ["(S (A ...) (B ...))", "(A a)", "(B b)"]
    grammar.remove(analysis)
    assert grammar.trees()["example"].tolist() == [1, 3]
    grammar.add(analysis)
    assert grammar.trees()["example"].tolist() == [1, 2, 3]


def test_a_string_with_cycles_and_brackets_is_analysed():
    grammar = FragmentGrammar("S --> S\nS --> ( S )\nS --> <b>")
    analysis = grammar.analyse(["(", "<b>", ")"], seed=0)
    assert analysis.tree.replace("(S", "").replace(")", "").split() == ["-LRB-", "<b>", "-RRB-"]
    assert grammar.log_score == 0
    grammar.add(analysis)
    drawn = ElementTree.fromstring(grammar.draw())
    assert len(drawn.findall("figure")) == len(grammar.fragments())
    assert "<b>" in drawn.itertext()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FragmentGrammar(RULES, discount=1.5), "discount must be a number from 0 to 1"),
        (lambda: FragmentGrammar(RULES, discount=0, concentration=0), "concentration of S"),
        (lambda: FragmentGrammar(RULES, stop_pseudocount=math.nan), "pseudocount must be"),
        (lambda: FragmentGrammar(RULES, starts="T"), "start symbol T has no rules"),
        (lambda: FragmentGrammar(RULES, adapted=["s"]), "did you mean S"),
        (lambda: FragmentGrammar([("S", 3)]), "not a rule"),
        (lambda: FragmentGrammar("grammar.lt"), "pathlib.Path"),
        (lambda: FragmentGrammar.from_trees(["a b"]), "these are strings"),
        (lambda: FragmentGrammar.from_trees(["(S (A a)"]), "example 1 is not one tree"),
        (lambda: FragmentGrammar.from_trees(["(S a) (S b)"]), "example 1 is not one tree"),
        (lambda: FragmentGrammar(RULES).run_mcmc([TREE, "a b"], 1), "example 2 mixes"),
        (lambda: FragmentGrammar(RULES).run_mcmc({TREE: 0.5}, 1), "whole number"),
        (lambda: FragmentGrammar(RULES).run_mcmc([], 1), "no strings or trees"),
        (lambda: FragmentGrammar(RULES).run_mcmc(["a z"], 1), "lacks the word 'z'"),
        (lambda: FragmentGrammar(RULES).run_mcmc(["(S (A a))"], 1), "lacks the rule S --> A"),
        (lambda: FragmentGrammar(RULES).run_mcmc(["(A a)"], 1), "A is not a start symbol"),
        (lambda: FragmentGrammar(RULES).run_mcmc([TREE], 1, block_size=0), "block size"),
        (lambda: FragmentGrammar(RULES).add(FragmentGrammar(RULES).sample()), "by this grammar"),
        (lambda: (g := FragmentGrammar(RULES)).remove(g.sample()), "does not hold"),
        (lambda: FragmentGrammar("S --> S a", adaptor=True).sample(0), "endless fragment"),
    ],
)
def test_a_slip_is_named(call, message):
    with pytest.raises(DynaError, match=message):
        call()
