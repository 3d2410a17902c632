"""The readers on public data, against the answers published or computed for it."""

import csv
import math
from collections import defaultdict

import pytest
from reading import rows, saved

from dynasql import formats

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")
PATHS = "path(1). path(B) += path(A) * edge(A,B)."


def test_commandtalk_counts(cli, data):
    text = (data / "commandtalk/commandtalk_sentences.txt").read_text("latin-1")
    cases = [line.split(" : ") for line in text.split("\n") if line[:1].isdigit()][:6]
    saved("\n".join(sentence for _, sentence in cases))
    flags = "--sentences input --semiring count --encoding latin-1 --format csv --grammar"
    done = cli(f"run cky.rules {flags}", data / "commandtalk/commandtalk.cfg")
    assert [row[1] for row in done.rows] == [count for count, _ in cases]


def test_morphology_scores(cli, data):
    with (data / "morphology/generalization-words-FG-results.txt").open() as file:
        cases = list(csv.DictReader(file))[:20]
    saved("\n".join(case["Sentence"] for case in cases))
    done = cli("run cky.rules --sentences input --format csv --grammar", data / "morphology/FG.txt")
    expected = [float(case["InsideScore"]) for case in cases]
    assert [float(row[2]) for row in done.rows] == pytest.approx(expected, abs=1e-6)


def test_berkeley_grammar(data):
    grammar = formats.read_grammar(data / "latent/wsj_1.gr")
    totals = defaultdict(float)
    for rule in grammar.rules:
        totals[rule.parent] += rule.weight
    assert grammar.start == "ROOT_0"
    # The words of a tag sum to one, and so does its self-loop.
    assert totals["#_0"] == pytest.approx(2, abs=1e-5)


def test_gum_grammar_is_proper(data):
    tables = formats.read_treebank(data / "gum/cc-by-sa")
    totals = defaultdict(float)
    for name in ("rewrite/2", "rewrite/3", "unary/2"):
        for parent, *_, log_weight in rows(tables[name]):
            totals[parent] += math.exp(log_weight)
    assert list(totals.values()) == pytest.approx([1] * len(totals))
    assert "NP" in totals and "NP-SBJ" not in totals and "-LRB-" in totals


def test_lattice_best_paths(cli, data):
    lines = (data / "lattices/fisher_dev.plf").read_text("utf-8").split("\n")[:3]
    saved("at(0). at(K) += at(I) * word(_,I,K). goal += at(N) * end(N).", "l.rules")
    done = cli("run l.rules --semiring viterbi --format csv --lattices", saved("\n".join(lines)))
    assert [float(row[2]) for row in done.rows] == pytest.approx([-0.823196411, 0, 0])


def test_htk_lattice(data):
    words = rows(formats.read_lattices(data / "lattices/theanolm.slf")["word/3"])
    assert len(words) == 33
    first = -1432.27 - 2434.05 - 12.3 * 87.29 + 2 * 0.7
    assert (1, "to", 0, 5, pytest.approx(first)) in words


def test_distances_in_rome(cli, data):
    flags = "--semiring tropical --query path(X) --format csv --graph"
    found = cli(f"run {saved(PATHS)} {flags}", data / "graphs/rome99.gr").rows
    assert (len(found), sum(float(row[1]) for row in found)) == (3353, 116_006_476)


def test_composition(cli, data):
    rules = """
        at(P,Q) += a_initial(P) * b_initial(Q).
        at(R,S) += at(P,Q) * a_arc(P,R,_,X) * b_arc(Q,S,X,_).
        goal += at(P,Q) * a_final(P) * b_final(Q).
    """
    single = "at(P) += initial(P). at(R) += at(P) * arc(P,R,_,_). goal += at(P) * final(P)."
    run, files = "run --semiring tropical --format csv", data / "fst/compose"
    ours = cli(run, saved(rules), f"--fst=a={files}/A.fst.txt", f"--fst=b={files}/B.fst.txt")
    published = cli(run, saved(single), "--fst", files / "fstcompose.fst.txt")
    assert float(ours.rows[0][0]) == pytest.approx(float(published.rows[0][0]))


def test_sizes_of_corpora(data):
    assert sum(len(formats.read_conllu(f)["end/1"]) for f in data.glob("ud-ewt/*.conllu")) == 4078
    pairs = formats.read_parallel(data / "parallel/train.en.000", data / "parallel/train.ja.000")
    assert len(pairs["target_end/1"]) == 10_000
