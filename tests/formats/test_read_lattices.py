import math
import random

import pytest
from reading import ODD_TOKENS, assert_fault, assert_robust, contents, rows, saved

from dynasql.formats import read_lattices
from dynasql.formats.automata.lattice import Arc, Lattice, without_null_arcs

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
    found = {row[1:4]: row[4] / math.log(10) for row in rows(tables["word/3"])}
    assert found == pytest.approx({("'em", 0, 1): -6, ("café", 1, 3): -4.5, ("x", 0, 3): -1.5})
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


def test_removing_null_arcs_keeps_every_path():
    chance = random.Random(0)
    for _ in range(200):
        spans = [sorted(chance.sample(range(5), 2)) for _ in range(8)]
        arcs = [
            Arc(chance.choice(["a", "b", None]), i, k, chance.randint(1, 9), 1) for i, k in spans
        ]
        kept, empty = without_null_arcs(Lattice(1, 1, arcs, 4), False, "")
        assert all(arc.word for arc in kept)
        assert sorted([*paths(kept, 0, 4), *(((), w) for w in empty)]) == sorted(paths(arcs, 0, 4))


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
        (SLF.replace("-0.5", "-0,5"), 12, "decimal point"),
    ],
)
def test_faults(text, line, message):
    assert_fault(read_lattices, text, line, message)
