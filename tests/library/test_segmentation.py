"""The semi-Markov CRF and unigram tokenisation, against a list of every segmentation."""

import itertools
import math
import random
import re
from collections import Counter

import pandas as pd
import pytest
from sequence_checks import (
    SAMPLES,
    check_conditional,
    check_inside_and_best,
    expected_counts,
    log_likelihood,
    normalised,
    sentences,
    tables,
    weights_of,
)

import dynasql

pytestmark = pytest.mark.filterwarnings("error::dynasql.DynaWarning")


def cuttings(length):
    """Every way to cut a sequence, as lists of (start, stop)."""
    for count in range(length):
        for cuts in itertools.combinations(range(1, length), count):
            yield list(itertools.pairwise([0, *cuts, length]))


def read_chunks(line):
    words, segments = [], []
    for label, inside, alone in re.findall(r"\((?::(\w+))?([^)]*)\)|(\S+)", line):
        start = len(words)
        words += (inside or alone).split()
        segments.append((start, len(words), "O" if alone else label or "X"))
    return words, segments


def random_chunks(rng):
    shapes = ["{}", "(:A {})", "(:A {} {})", "({} {})"]
    line = " ".join(rng.choices(shapes, k=2))
    return line.format(*rng.choices(["owl", "Owl", "owls", "hoot"], k=4))


def chunk_derivation(words, segments, classes):
    lowered, labels = [word.lower() for word in words], [label for *_, label in segments]
    used = [("first", labels[0]), ("last", labels[-1])]
    used += [("pair", *pair) for pair in itertools.pairwise(labels)]
    for i, k, label in segments:
        features = {("bias", ""), ("first", lowered[i]), ("last", lowered[k - 1])}
        features |= {("word", word) for word in lowered[i:k]} | {("class", classes[words[k - 1]])}
        features |= {("previous", word) for word in lowered[:i][-1:]}
        features |= {("next", word) for word in lowered[k:][:1]}
        used += [("width", label, k - i), *(("theta", *each, label) for each in features)]
    return segments, used


def test_semi_markov_crf(tmp_path):
    rng = random.Random(7)
    lines = (SAMPLES / "chunks.txt").read_text().splitlines()[1:2]
    lines += [random_chunks(rng) for _ in range(3)]
    (path := tmp_path / "chunks.txt").write_text("\n".join(lines))
    read = dynasql.read_brackets(path)
    facts = {name: frame.assign(example=frame["example"] - 1) for name, frame in read.items()}
    corpus = [read_chunks(line) for line in lines]

    classify = dynasql.Program("class(W,C) :- word(W), C is word_class(W).")
    known = {"word": [(word,) for words, _ in corpus for word in words]}
    classes = dict(classify.run(facts=known).query("class(W,C)")[["W", "C"]].to_numpy())
    widths = {(t, n + 1) for _, gold in corpus for i, k, t in gold for n in range(k - i)}
    labels = {label for label, _ in widths}
    assert {"O", "X"} < labels

    def segmentations(length):
        for spans in cuttings(length):
            fits = [[(i, k, t) for t in labels if (t, k - i) in widths] for i, k in spans]
            yield from map(list, itertools.product(*fits))

    examples = [
        [chunk_derivation(words, each, classes) for each in segmentations(len(words))]
        for words, _ in corpus
    ]
    golds = [chunk_derivation(words, gold, classes) for words, gold in corpus]
    dense = [(end, label) for end in ("first", "last") for label in labels]
    dense += [("pair", s, t) for s in labels for t in labels] + [("width", *w) for w in widths]
    check_conditional("semicrf", facts, examples, golds, "segment(I,K,T)", dense)


def tokenisations(text, vocabulary, start=0):
    """Each is its spans, and its pieces."""
    if start == len(text):
        return [([], [])]
    return [
        ([(start, stop), *spans], [first, *pieces])
        for stop in range(start + 1, len(text) + 1)
        if (first := ("piece", tuple(text[start:stop]))) in vocabulary
        for spans, pieces in tokenisations(text, vocabulary, stop)
    ]


@pytest.mark.parametrize("longest", [None, 3], ids=["sample", "random"])
def test_unigram_training(longest):
    texts = (SAMPLES / "hunting.txt").read_text().replace(" ", "").splitlines()[:2]
    if longest:
        rng = random.Random(8)
        texts = ["".join(rng.choices("aab_", k=length)) for length in (2, 5, 9, 10)] + ["z"]
    substrings = Counter(
        text[i:k]
        for text in texts
        for i, k in itertools.combinations(range(len(text) + 1), 2)
        if k - i <= (longest or 8) and "_" not in text[i + 1 : k]
    )
    seed = {("piece", tuple(each)): n for each, n in substrings.items() if n > 1 or len(each) == 1}
    examples = [tokenisations(text, seed) for text in texts]
    start = normalised(seed, len)
    after = normalised(expected_counts(examples, start), len)

    program, facts = dynasql.Program.load("unigram"), sentences(texts)
    options = tables({("longest",): longest}) if longest else {}
    trained = dynasql.train(program, facts=facts | options, iterations=1, threads=1)
    assert weights_of(trained.parameters) == pytest.approx(after, rel=1e-9)
    likelihoods = [log_likelihood(examples, weights) for weights in (start, after)]
    assert trained.history["log_likelihood"].tolist() == pytest.approx(likelihoods, rel=1e-9)
    check_inside_and_best(program, facts | trained.parameters, examples, after, "token(I,K)")


def test_a_given_vocabulary_may_have_pieces_of_any_length():
    pieces = pd.DataFrame({"piece": [["a"], ["a"] * 11], "log_weight": [-1.0, -2.0]})
    facts = sentences(["a" * 12]) | {"piece": pieces}
    total = dynasql.Program.load("unigram").run(facts=facts, threads=1).query()["weight"][0]
    assert total == pytest.approx(math.exp(-12) + 2 * math.exp(-3))
