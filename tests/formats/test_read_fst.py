import math
from pathlib import Path

import pandas as pd
import pytest
from reading import ODD_TOKENS, assert_fault, assert_robust, contents, rows, saved

import dynasql
from dynasql.errors import DynaWarning
from dynasql.formats import read_fst

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("error::dynasql.errors.DynaWarning"),
]
MACHINE = "2\tInfinity\n2 1 a <epsilon> 0.5\n1 1 # b\n1 1.5\n"
ARCS = [(2, 1, "a", "<eps>", -0.5), (1, 1, "#", "b", 0)]


def test_costs_become_logs():
    expected = {"m_arc/4": ARCS, "m_initial/1": [(2,)], "m_final/1": [(1, -1.5)]}
    assert contents(read_fst(saved(MACHINE), name="m")) == expected
    assert_robust(read_fst, MACHINE)


def test_symbol_tables_name_numbers():
    saved("- 0\na 1\n# 2\n", "m.isyms"), saved("eps 0\nb 1\n", "out.txt")
    saved("2 1 1 0 0.5\n1 1 2 1\n", "m.fst.txt")
    assert rows(read_fst("m.fst.txt", symbols=["m.isyms", "out.txt"])["arc/4"]) == ARCS
    assert rows(read_fst("m.fst.txt")["arc/4"])[1][2:4] == ("#", "1")
    assert_fault(
        lambda path: read_fst(path, symbols=["m.isyms"]), "0 1 a a\n0 1 a z", 2, "z is not in"
    )


def test_acceptors():
    assert rows(read_fst(saved("0 1 a 2\n1 2 b\n"))["arc/4"]) == [
        (0, 1, "a", "a", -2),
        (1, 2, "b", "b", 0),
    ]
    with pytest.warns(dynasql.DynaWarning, match="may be a cost"):
        assert rows(read_fst(saved("0 1 a 2\n"))["arc/4"]) == [(0, 1, "a", "2", 0)]
    assert rows(read_fst("input", format="acceptor")["arc/4"]) == [(0, 1, "a", "a", -2)]


def test_any_token_survives_writing():
    text = "".join(f"3\t0\t{token}\t<eps>\t0.25\n" for token in ODD_TOKENS) + "0\t1.0\n"
    dynasql.write_fst(dynasql.read_fst(saved(text)), "out.fst.txt")
    assert Path("out.fst.txt").read_text(encoding="utf-8") == text
    assert Path("out.syms").read_text(encoding="utf-8").startswith('<eps>\t0\n"\t1\n')
    assert contents(read_fst("out.fst.txt")) == contents(read_fst("input"))


@pytest.mark.parametrize(("semiring", "cost"), [("real", math.log(2)), ("tropical", 0.5)])
def test_results_are_written_with_numbered_states(semiring, cost):
    facts = {
        "arc": pd.DataFrame(
            {"Q": ["p(0,0)"], "R": ["p(1,2)"], "A": ["a"], "B": ["b"], "weight": [0.5]}
        ),
        "initial": pd.DataFrame({"Q": ["p(0,0)", "p(1,2)"]}),
        "final": pd.DataFrame({"Q": ["p(1,2)"]}),
    }
    dynasql.write_fst(facts, "out.txt", semiring=semiring)
    assert contents(read_fst("out.txt")) == {
        "arc/4": [
            (2, 0, "<eps>", "<eps>", 0),
            (2, 1, "<eps>", "<eps>", 0),
            (0, 1, "a", "b", -cost),
        ],
        "initial/1": [(2,)],
        "final/1": [(1, 0)],
    }


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("0 1 a b 1\n0 1 a\n", 2, "3 fields"),
        ("0 1 a b\nq 1 a b\n", 2, "whole number"),
        ("0 1 a b\n1\n--\n0\n", 3, "several machines"),
        ("0\t1\ta\tb\n0\t1\t\t\tc\n", 2, "@_TAB_@"),
        ("\n\\data\\\nngram 1=1\n", 2, "--arpa"),
        ("0 1 a b 0,5\n", 1, "decimal point"),
        ("0 1 a b\n1 -inf\n", 2, "not finite"),
    ],
)
def test_faults(text, line, message):
    assert_fault(read_fst, text, line, message)


def labels(text, **options):
    return [row[2:] for row in rows(read_fst(saved(text), **options)["arc/4"])]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0\t1\t \t  \n1 \n", [(" ", " ", 0)]),
        ("0\t1\t \t_\t2\n1\t2\tx y\tz\n", [(" ", "_", -2), ("x y", "z", 0)]),
        ("0\t1\t \n1\t2\ta\t0.5\n", [(" ", " ", 0), ("a", "a", -0.5)]),
        ("0\t1\t\xa0\t\u3000\n", [("\xa0", "\u3000", 0)]),
        ("0\xa01\xa0a\xa0b\n", [("a", "b", 0)]),
        (
            "0\t1\t\ta\t\tb\t2\n1 2\tc d\n2\t3\te f\n",
            [("a", "b", -2), ("c", "d", 0), ("e", "f", 0)],
        ),
        ("0\t1\ta\t\n1\t2\tb\t\n", [("a", "a", 0), ("b", "b", 0)]),
        ("0\t1\ta\tb\t\n1\t2\t\t\t\n", [("a", "b", 0)]),
        ("0\t1\tx@_SPACE_@y\t@_TAB_@\n", [("x y", "\t", 0)]),
        ("0\t1\ta\tε\t1.0\t\n", [("a", "<eps>", -1)]),
        ("0\t1\tε\t@0@\n1\t2\ta\t0\n", [("ε", "<eps>", 0), ("a", "0", 0)]),
        ("0 1 0 @_EPSILON_SYMBOL_@\n", [("0", "<eps>", 0)]),
        ("0 1 0 7 1\n", [("<eps>", "7", -1)]),
    ],
)
def test_separators_and_epsilon(text, expected):
    assert labels(text) == expected


@pytest.mark.parametrize(
    ("text", "expected", "message"),
    [
        ("0\t1\t\tb\t2\n1\t2\ta\t\n", [("<eps>", "b", -2), ("a", "<eps>", 0)], "empty field"),
        ("0\t1\ta b\tc\t2\n1\t2\t\t\n", [("a b", "c", -2), ("<eps>", "<eps>", 0)], "empty field"),
        ("0\t1\ta b\t2.5\n1\t2\tc\n", [("a b", "a b", -2.5), ("c", "c", 0)], "holds a space"),
        ("0 1 a 0 1\n", [("a", "0", -1)], "0 is read as an ordinary label"),
        ("0 1 a eps\n", [("a", "eps", 0)], "eps is read as an ordinary label"),
        ("0 1 λ ε\n", [("λ", "ε", 0)], "read as a letter"),
        ("0\t1\tλ\tε\t0.0\t\n", [("λ", "<eps>", 0)], "read as epsilon"),
        ("0 1 a @_UNKNOWN_SYMBOL_@\n", [("a", "@_UNKNOWN_SYMBOL_@", 0)], "SYMBOL_@ is a wildcard"),
        ("0 1 @U.X.Y@\n", [("@U.X.Y@", "@U.X.Y@", 0)], "is a flag diacritic"),
        ("0 1 4 2\n", [("4", "2", 0)], "may be a cost"),
        ("0 1 a 2.5\n", [("a", "a", -2.5)], "may be an output label"),
    ],
)
def test_guesses_are_told(text, expected, message):
    with pytest.warns(dynasql.DynaWarning, match=message):
        assert labels(text) == expected


def test_symbol_tables_settle_doubts():
    table = saved("ε\t0\n \t1\n2.5\t2\n1\xa02\t3\n", "s")
    assert labels("0 1 1\xa02 2.5\n", symbols=[table]) == [("1\xa02", "2.5", 0)]
    assert labels("0 1 1 0\n", symbols=[table]) == [(" ", "<eps>", 0)]
    assert labels("0 1 @0@ 1.5\n", symbols=[table]) == [("<eps>", "<eps>", -1.5)]


def test_spaces_and_digits_survive_writing():
    text = "0\t1\t \t0\t1.0\n1\t2\tx y\t@0@\t1.0\n2\t3\t\xa0\tε\t1.0\n3\n"
    dynasql.write_fst(dynasql.read_fst(saved(text)), "out.fst.txt")
    assert contents(read_fst("out.fst.txt")) == contents(read_fst("input"))


def test_digits_and_line_ends_as_foma_writes_them():
    with pytest.warns(DynaWarning, match="0 is read as epsilon, but may be a digit"):
        read_fst(saved("0\t1\t0\t0\n1\t2\t1\t1\n2\n", "digits.att"))
    for end in "\r\n":
        assert_fault(read_fst, f"0\t1\t{end}\t{end}\n1\n", 1, "is a line end")


def test_an_att_file_that_foma_would_misread():
    machine = dynasql.read_fst(saved("0 1 a <eps>\n1\n"))
    with pytest.warns(DynaWarning, match="foma and HFST will not read <eps> as epsilon"):
        dynasql.write_fst(machine, "m.att")
