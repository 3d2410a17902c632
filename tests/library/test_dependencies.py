"""Eisner's parser and the DMV, against every assignment of heads that is a projective tree."""

import itertools

import pandas as pd
import pytest
import sequence_checks as checks

import dynasql
from dynasql import Term


def projective_trees(length):
    """Each as a list of (dependent, head). Every word between the two descends from the head."""
    for heads in itertools.product(range(length + 1), repeat=length):
        tree, above = dict(enumerate(heads, 1)), {}
        for word in tree:
            above[word] = {word}
            for _ in tree:
                above[word] |= {tree[each] for each in above[word] if each}
        is_tree = heads.count(0) == 1 and all(0 in each for each in above.values())
        if is_tree and all(
            h in above[between]
            for d, h in tree.items()
            for between in range(min(d, h) + 1, max(d, h))
        ):
            yield list(tree.items())


def arc_features(words, tags, d, h):
    form, tag = ["<root>", *map(str.lower, words)], ["<root>", *tags, "<end>"]
    side = "left" if d < h else "right"
    ends = (tag[h], tag[d], side)
    yield Term("tags", ends)
    yield Term("length", (*ends, min(abs(h - d), 6)))
    yield Term("head_word", (form[h], tag[d], side))
    yield Term("dependent_word", (tag[h], form[d], side))
    yield Term("after", (*ends, tag[h + 1], tag[d + 1]))
    if h:
        yield Term("before", (*ends, tag[h - 1], tag[d - 1]))
    yield from (Term("between", (*ends, each)) for each in set(tag[min(h, d) + 1 : max(h, d)]))


def test_eisner():
    texts = [["An", "owl", "sees", "mice"], ["owls"], ["mice", "an", "owl"], ["an", "owl"]]
    tags = ["DNVN", "N", "NDN", "DN"]
    # In the third an arc crosses the root's, and the fourth has two roots.
    trees = [list(enumerate(heads, 1)) for heads in ([2, 3, 0, 3], [0], [3, 0, 2], [0, 0])]

    def derivation(n, tree):
        return tree, [("theta", f) for arc in tree for f in arc_features(texts[n], tags[n], *arc)]

    examples = [[derivation(n, t) for t in projective_trees(len(tags[n]))] for n in range(4)]
    assert [len(each) for each in examples] == [30, 1, 7, 2]
    arcs = [(n, "dep", h, d) for n, tree in enumerate(trees) for d, h in tree]
    facts = checks.sentences(texts) | {
        "upos": checks.sentences(tags)["word"],
        "deprel": pd.DataFrame(arcs, columns=["example", "label", "head", "dependent"]),
    }
    golds = [derivation(n, tree) for n, tree in enumerate(trees)]
    with pytest.warns(dynasql.DynaWarning, match="2 of 4 examples"):
        checks.check_conditional("eisner.rules", facts, examples, golds, "head(D,H)")


@pytest.mark.filterwarnings("ignore:.*no initial facts of theta")
def test_eisner_takes_a_table_of_arc_weights():
    weights = {("arc", h, d): 1 + h + 5 * d % 3 for h in range(4) for d in (1, 2, 3) if h != d}
    facts = checks.sentences(["abc"]) | checks.tables(weights)
    trees = [(tree, [("arc", h, d) for d, h in tree]) for tree in projective_trees(3)]
    chart = dynasql.Program.load("eisner.rules").run(facts=facts, outputs="all")
    assert chart.query("all")["weight"][0] == pytest.approx(sum(checks.scored(trees, weights)))


def dmv_choices(tags, tree):
    for h, tag in enumerate(tags, 1):
        if (h, 0) in tree:
            yield "root", tag
        for side in ("left", "right"):
            valence = "first"
            for d in (d for d, head in tree if head == h and (d < h) == (side == "left")):
                yield "go", tag, side, valence
                yield "attach", tag, side, tags[d - 1]
                valence = "later"
            yield "stop", tag, side, valence


def test_dmv():
    def group(key):
        return {"root": (), "attach": key[:3]}.get(key[0], key[1:])

    texts = ["abab", "b", "bba"]
    examples = [
        [(tree, list(dmv_choices(text, tree))) for tree in projective_trees(len(text))]
        for text in texts
    ]
    checks.check_generative("dmv.rules", checks.sentences(texts), examples, group, "head(D,H)")
