"""ARPA models, and `ngram.rules` against the definition of back-off."""

import itertools
import math
import random

import pytest
from reading import assert_fault, assert_robust, contents, saved

import dynasql
from dynasql.formats import read_arpa

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("error::dynasql.errors.DynaWarning"),
]
MODEL = """\
Any title.
\\data\\
ngram  1=  3
ngram 2=1

\\1-grams:
-99\t<s>\t-2
-1\t</s>
-3\t1\xa0½

\\2-grams:
-4\t<s> 1\xa0½\t-7

\\end\\
"""


def test_tables():
    tens = [pytest.approx(n * -math.log(10)) for n in range(100)]
    assert contents(read_arpa(saved(MODEL))) == {
        "ngram/3": [
            ("", "<s>", "<s>", tens[99]),
            ("", "</s>", "", tens[1]),
            ("", "1\xa0½", "", tens[3]),
            ("<s>", "1\xa0½", "", tens[4]),
        ],
        "backoff/2": [("<s>", "", tens[2])],
        "first_history/1": [("<s>",)],
    }
    assert_robust(read_arpa, MODEL)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("\\data\\", "", None, "not an ARPA model"),
        ("Any title.", "iARPA", 1, "compile-lm"),
        ("2=1", "2=999999999999", 4, "cut short"),
        ("ngram 2", "ngram 101", 4, "from 1 to 100"),
        ("ngram 2=1", "", 11, "how many 2-grams"),
        ("-1\t", "-1,5\t", 8, "decimal point"),
        ("-1\t</s>", "-1\t<s>", 8, "repeats line 7"),
        ("\t-7", " a -7", 12, "has 5 fields"),
        ("<s> 1\xa0½", "<s> a", 12, "a is not among the 1-grams"),
        ("<s> 1\xa0½", "a </s>", 12, "a is not among the 1-grams"),
    ],
)
def test_faults(old, new, line, message):
    assert_fault(read_arpa, MODEL.replace(old, new), line, message)


def pruned_model(order):
    """Any longer n-gram may be missing, even the start or the end of one that is there."""
    chance, words = random.Random(order), ["<s>", "a", "b", "<unk>", "</s>"]
    return {
        ngram: (-chance.random(), chance.choice([0, chance.uniform(-1, 0.5)]) * (n < order))
        for n in range(1, order + 1)
        for ngram in itertools.product(words, repeat=n)
        if n == 1 or chance.random() < 0.4
    }


def arpa_text(model, order):
    lines = ["\\data\\"]
    lines += [f"ngram {n}={sum(len(ngram) == n for ngram in model)}" for n in range(1, order + 1)]
    for n in range(1, order + 1):
        lines.append(f"\\{n}-grams:")
        lines += [f"{p} {' '.join(g)} {b or ''}" for g, (p, b) in model.items() if len(g) == n]
    return "\n".join([*lines, "\\end\\"])


def probability(model, words):
    def log10(ngram):
        if ngram in model:
            return model[ngram][0]
        return model.get(ngram[:-1], (0, 0))[1] + log10(ngram[1:])

    text = ("<s>", *(word if (word,) in model else "<unk>" for word in words), "</s>")
    return 10 ** sum(log10(text[:n]) for n in range(2, len(text) + 1))


@pytest.mark.parametrize("order", [1, 4])
def test_sentences_with_and_without_markers(order):
    model = pruned_model(order)
    sentences = [words for n in range(1, 5) for words in itertools.product("abz", repeat=n)]
    lines = [" ".join(words) for words in sentences]
    text = "\n".join([*lines, *(f"<s> {line} </s>" for line in lines)])
    facts = dynasql.read_arpa(saved(arpa_text(model, order))) | dynasql.read_sentences(saved(text))
    found = dynasql.Program.load("ngram.rules").run(facts=facts).query().weight.tolist()
    assert found == pytest.approx([probability(model, words) for words in sentences] * 2, rel=1e-9)


def test_a_lattice_sums_its_paths(cli):
    model, slot = pruned_model(3), {"a": 0.5, "b": 0.25, "z": 0.125, "*EPS*": 0.75}
    saved(arpa_text(model, 3), "m.arpa")
    saved(repr((tuple((word, weight, 1) for word, weight in slot.items()),) * 4), "l.plf")
    expected = sum(
        math.prod(map(slot.get, path)) * probability(model, [w for w in path if w != "*EPS*"])
        for path in itertools.product(slot, repeat=4)
    )
    done = cli("run ngram.rules --arpa m.arpa --lattices l.plf --format csv")
    assert float(done.rows[0][1]) == pytest.approx(expected)


def test_a_closed_vocabulary_gives_an_unknown_word_no_probability(cli):
    saved(MODEL, "m.arpa"), saved("1\xa0½\nowl\n", "s")
    done = cli("run ngram.rules --arpa m.arpa --sentences s --read-as tokens --format csv")
    assert [float(row[1]) for row in done.rows] == pytest.approx([1e-5, 0])
    assert "1 of 2 examples has no derivation" in done.err
