"""The HMM against hmmlearn and published figures; the CRF and edit distance against enumeration."""

import itertools
import math

import numpy as np
import pytest
import sequence_checks as checks

import dynasql
from dynasql.formats.grammars.word_classes import word_class

DAYS = "233232322313311121113121112332322"


def hmm_weights(start, moves, emissions, symbols):
    """The last column of `moves` is the chance of stopping."""
    weights = {}
    for s, row in enumerate(moves):
        weights |= {("start", s): start[s], ("stop", s): row[-1]}
        weights |= {("move", s, t): p for t, p in enumerate(row[:-1])}
        weights |= {("emit", s, w): p for w, p in zip(symbols, emissions[s], strict=True)}
    return weights


def test_hmm_agrees_with_hmmlearn():
    hmm = pytest.importorskip("hmmlearn.hmm")
    texts, draw = ["abca", "c", "bba"], np.random.default_rng(0).dirichlet
    start, moves, emissions = draw([1] * 3), draw([1] * 4, 3), draw([1] * 3, 3)
    # It has no stop, so a fourth state emits an end marker.
    peer = hmm.CategoricalHMM(4, n_features=4, n_iter=1, init_params="")
    peer.startprob_ = np.append(start, 0)
    peer.transmat_ = np.vstack([moves, [0, 0, 0, 1]])
    peer.emissionprob_ = np.vstack([np.pad(emissions, ((0, 0), (0, 1))), [0, 0, 0, 1]])
    coded = [np.array([["abc$".index(w)] for w in text + "$"]) for text in texts]
    program = dynasql.Program.load("hmm.rules")
    facts = checks.sentences(texts) | checks.tables(hmm_weights(start, moves, emissions, "abc"))

    chart = program.run(facts=facts, outputs="goal", threads=1)
    assert chart.query()["log_weight"].tolist() == pytest.approx([peer.score(x) for x in coded])
    paths = chart.best(items="tag(I,_,_,T)").groupby("example")["T"].agg(list).tolist()
    assert paths == [peer.decode(x)[1][:-1].tolist() for x in coded]

    trained = dynasql.train(program, facts=facts, iterations=1, threads=1)
    peer.fit(np.vstack(coded), [len(x) for x in coded])
    after = hmm_weights(peer.startprob_, peer.transmat_[:3], peer.emissionprob_[:, :3], "abc")
    assert checks.weights_of(trained.parameters) == pytest.approx(after)


def test_hmm_gives_eisners_ice_cream_figures():
    moves, emissions = [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1]], [[0.7, 0.2, 0.1], [0.1, 0.2, 0.7]]
    weights = hmm_weights([0.5, 0.5], moves, emissions, "123")
    facts = checks.sentences([DAYS]) | checks.tables(weights)
    viterbi = dynasql.Program.load("hmm.rules", "viterbi").run(facts=facts, outputs="goal")
    assert viterbi.query()["weight"][0] / 1.011487e-19 == pytest.approx(1)
    trained = dynasql.train(dynasql.Program.load("hmm.rules"), facts=facts, iterations=1)
    figures = [math.log(9.127565e-19), math.log(1.104142e-16)]
    assert trained.history["log_likelihood"].tolist() == pytest.approx(figures, abs=1e-6)
    # The new chance of starting hot is the posterior of the first day.
    assert checks.weights_of(trained.parameters)["start", 1] == pytest.approx(0.871, abs=5e-4)


def test_hmm_counts_tags_and_backs_off_for_unseen_words(cli, write):
    corpus = [[("the", "D"), ("owls", "N")], [("the", "D"), ("hooted", "V")]]
    lines = [
        f"{i}\t{w}\t_\t{t}\t_\t_\t_\t_\t_\t_\n" for s in corpus for i, (w, t) in enumerate(s, 1)
    ]
    write("tagged.conllu", "".join(lines))
    write("new.txt", "The voles\nthe hunted\n42 owls\n")
    assert cli("train hmm --conllu tagged.conllu --iterations 0 --out m.duckdb").status == 0
    best = cli("best hmm --db m.duckdb --sentences new.txt --format csv")
    assert "warning" not in best.err
    assert [row[-1] for row in best.rows] == [
        "(D The) (N voles)",
        "(D the) (V hunted)",
        "(D 42) (N owls)",
    ]
    start, the, move = 2.002 / 2.006, 2 / 2.002, 1.002 / 2.008
    voles, stop = 1 / 2.001, 1.002 / 1.008
    assert float(best.rows[0][2]) == pytest.approx(start * the * move * voles * stop)


def crf_derivation(words, tags):
    lowered = [word.lower() for word in words]
    used = [("first", tags[0]), ("last", tags[-1])]
    used += [("pair", *both) for both in itertools.pairwise(tags)]
    for i, (word, tag) in enumerate(zip(lowered, tags, strict=True)):
        features = {("bias", ""), ("word", word), ("class", word_class(words[i]))}
        features |= {("previous", w) for w in lowered[:i][-1:]}
        features |= {("next", w) for w in lowered[i + 1 :][:1]}
        features |= {("prefix", word[:n]) for n in (1, 2, 3)}
        features |= {("suffix", word[-n:]) for n in (1, 2, 3)}
        used += [("theta", *feature, tag) for feature in features]
    return list(enumerate(tags)), used


def test_crf():
    texts, tags = [["An", "owl", "hoots"], ["owls", "hoot"], ["hoots"]], ["DNV", "NV", "N"]
    examples = [
        [crf_derivation(words, each) for each in itertools.product("DNV", repeat=len(words))]
        for words in texts
    ]
    golds = list(map(crf_derivation, texts, tags))
    dense = {key for each in examples for _, used in each for key in used if key[0] != "theta"}
    facts = checks.sentences(texts) | {"upos": checks.sentences(tags)["word"]}
    checks.check_conditional("crf.rules", facts, examples, golds, "tag(I,_,_,T)", dense)


def edits(source, target, i=1, j=1):
    if not (source or target):
        yield [], [("stop",)]
    if source and target:
        for links, used in edits(source[1:], target[1:], i + 1, j + 1):
            yield [(i, j), *links], [("substitute", source[0], target[0]), *used]
    for links, used in edits(source[1:], target, i + 1, j) if source else ():
        yield links, [("delete", source[0]), *used]
    for links, used in edits(source, target[1:], i, j + 1) if target else ():
        yield links, [("insert", target[0]), *used]


def test_edit_distance():
    texts = [("aba", "xy"), ("b", "yyx"), ("", "x"), ("ab", "")]
    examples = [list(edits(*text)) for text in texts]
    checks.check_generative("edit.rules", checks.pairs(texts), examples, lambda _: 0, "link(I,J)")
