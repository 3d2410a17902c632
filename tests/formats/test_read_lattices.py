import math
import random

import pytest
from reading import ODD_TOKENS, assert_fault, assert_robust, contents, rows, saved

from dynasql.formats import read_lattices
from dynasql.formats.automata import null_arcs
from dynasql.formats.automata.lattice import Arc, Lattice
from dynasql.formats.automata.null_arcs import without_null_arcs

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("error::dynasql.errors.DynaWarning"),
]
PLF = "((('a', -0.5, 1),('it's', -1e0, 2),),((\"b\\\\\", 1e-6, 1),),)\n\n()\n"
SLF = """\
VERSION=1.0
UTTERANCE="one two"
base=10 lmscale=2 wdpenalty=-1
NODES=4 LINKS=4
I=0 W=!NULL
I=1 W=caf\\303\\251
I=2 W='em
I=3 W=!NULL
J=0 S=3 E=2 a=-1 l=-2
J=1 S=2 E=1 acoustic=-3
J=2 S=3 E=1 W=x
J=3 S=1 E=0 a=-0.5
"""
KALDI = """\
17
2 0 1 1.5,2,4_4_5
2 0 0 0.25,0,
0 1 2
0 3,1,
1 0.5,0.5,6

b-2
0 1 9 2 1,1
1 2 9 0
2

none

"""


def test_plf():
    tables = read_lattices(saved(PLF))
    assert contents(tables) == {
        "word/3": [(1, "a", 0, 1, -0.5), (1, "it's", 0, 2, -1), (1, "b\\", 1, 2, 1e-6)],
        "end/1": [(1, 2), (2, 0), (3, 0)],
    }
    assert tables["word/3"].columns[-1].name == "log_weight"
    assert_robust(read_lattices, PLF)


def test_plf_probabilities_and_odd_tokens():
    words = [*ODD_TOKENS, "'", "',", "(", ")"]
    saved(repr((tuple((word, 0.5, 1) for word in words),)))
    table = read_lattices("input")["word/3"]
    assert (table.columns[1].values, table.columns[-1].name) == (words, "weight")
    assert read_lattices("input", format="plf-log")["word/3"].columns[-1].name == "log_weight"


def test_slf_is_scaled_sorted_and_freed_of_nulls():
    tables = read_lattices(saved(SLF + SLF))
    assert rows(tables["end/1"]) == [(1, 3), (2, 3)]
    # Each word has the penalty, which is a natural log whatever the base.
    found = {row[1:4]: (row[4] + 1) / math.log(10) for row in rows(tables["word/3"])}
    assert found == pytest.approx({("'em", 0, 1): -5, ("café", 1, 3): -3.5, ("x", 0, 3): -0.5})
    assert_robust(read_lattices, SLF)


def test_a_path_without_words_is_a_weighted_end():
    tables = read_lattices(saved("((('*EPS*', 0.25, 1),('a', 0.75, 1),),)"))
    assert rows(tables["end/1"]) == [(1, 1, 1), (1, 0, 0.25)]


def paths(arcs, position, end):
    if position == end:
        yield (), 1
    for arc in (arc for arc in arcs if arc.start == position):
        for words, weight in paths(arcs, arc.stop, end):
            yield (arc.word,) * bool(arc.word) + words, arc.weight * weight


@pytest.mark.parametrize("few_rows", [(1000, 8), (0, 0)])
def test_removing_null_arcs_keeps_every_path(few_rows, monkeypatch):
    monkeypatch.setattr(null_arcs, "_FEW_ROWS", few_rows)
    chance = random.Random(0)
    for _ in range(200):
        spans = [sorted(chance.sample(range(8), 2)) for _ in range(9)]
        spans += [(i, i + 1) for i in range(7)]
        arcs = [
            Arc(chance.choice(["a", "b", None, None]), i, k, chance.randint(1, 9), 1)
            for i, k in spans
        ]
        kept, empty = without_null_arcs(Lattice(1, 1, arcs, 7), False, "")
        assert all(arc.word for arc in kept)
        assert sorted([*paths(kept, 0, 7), *(((), w) for w in empty)]) == sorted(paths(arcs, 0, 7))


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("()\n((('a', 0, 1),),\n", 2, "not a lattice"),
        ("((('a', -1, -2, 1),),)\n", 1, "not a lattice"),
        ("((('a', 0, 2),),)\n", 1, "past the last node"),
        ("((('a', nan, 1),),)\n", 1, "not a number"),
        (SLF.replace("J=3 S=1 E=0 a=-0.5\n", ""), 4, "cut short"),
        (SLF.replace("S=1 E=0", "S=1 E=3"), 1, "cycle"),
        (SLF.replace("S=1 E=0", "S=1 E=7"), 12, "no node 7"),
        (SLF.replace("S=1 E=0", "S=2 E=0"), 1, "could be the end: 0, 1"),
        (KALDI.replace("b-2", "17"), 8, "already used on line 1"),
        (KALDI.replace("0 1 2\n", "0 2 2\n"), 1, "cycle"),
        (KALDI.replace("0.25,0,", "0.25"), 3, "neither a word nor the weight"),
        (KALDI.replace("3,1,", "3,x,"), 5, "not a number"),
        (KALDI.removeprefix("17\n"), 1, "expected the key"),
        (SLF.replace("-0.5", "-0,5"), 12, "decimal point"),
    ],
)
def test_faults(text, line, message):
    assert_fault(read_lattices, text, line, message)


@pytest.mark.parametrize(
    ("header", "node", "link", "expected"),
    [
        ("base=0 wdpenalty=-3", "", "a=0.25", math.log(0.25) - 3),
        ("base=1 lmscale=2", "", "a=-1 l=-2", -5),
        ("acscale=0.5", "a=-4", "l=-1", -3),
        ("", "a=-4", "a=-1", -1),
    ],
)
def test_slf_scores(header, node, link, expected):
    text = f"VERSION=1.0 {header}\nI=0\nI=1 W=1\xa02 {node}\nJ=0\xa0S=0 E=1 {link}\n"
    assert rows(read_lattices(saved(text))["word/3"]) == [
        (1, "1\xa02", 0, 1, pytest.approx(expected))
    ]


def test_kaldi_lattices_of_both_kinds(cli):
    saved("<eps> 0\nowls 1\nhoot 2\n", "words.txt")
    line = f"best lattice.rules --lattices {saved(KALDI)} --symbols words.txt -k 9 --format csv"
    done = cli(line)
    assert [(row[0], pytest.approx(float(row[3])), row[4]) for row in done.rows] == [
        ("17", -1.25, "hoot"),
        ("17", -4.25, ""),
        ("17", -4.5, "owls hoot"),
        ("17", -7.5, "owls"),
        ("b-2", -2, "hoot"),
    ]
    assert "no derivation of goal: none" in done.err
    assert_robust(read_lattices, KALDI)
    words = saved("owls 1\n", "words.txt")
    assert_fault(lambda path: read_lattices(path, symbols=words), KALDI, 4, "2 is not in")


def test_a_long_confusion_network_gives_few_rows_and_the_right_total():
    slots = 512
    tables = read_lattices(saved("(" + "(('a', 0.5, 1), ('*EPS*', 0.75, 1),)," * slots + ")"))
    assert len(tables["word/3"]) < 40 * slots
    totals = [1.0] + [0.0] * slots
    for _, _, start, stop, weight in sorted(rows(tables["word/3"])):
        totals[stop] += totals[start] * weight
    total = sum(totals[length] * weight for _, length, weight in rows(tables["end/1"]))
    assert total == pytest.approx(1.25**slots)


def test_countless_paths_without_words_are_refused(monkeypatch):
    monkeypatch.setattr(null_arcs, "_MOST_ROWS", (10_000, 50))
    text = "(" + "(('*EPS*', 0.5, 1), ('*EPS*', 0.5, 1),)," * 100 + ")"
    assert_fault(read_lattices, text, 1, "too many paths")
