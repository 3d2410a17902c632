import math
from pathlib import Path

import pandas as pd
import pytest
from reading import ODD_TOKENS, assert_fault, assert_robust, contents, rows, saved

import dynasql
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
        ("0 1 a b 0,5\n", 1, "decimal point"),
        ("0 1 a b\n1 -inf\n", 2, "not finite"),
    ],
)
def test_faults(text, line, message):
    assert_fault(read_fst, text, line, message)
