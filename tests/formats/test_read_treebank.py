import math
from pathlib import Path

import pytest
from reading import assert_fault, assert_robust, contents, rows, saved

import dynasql
from dynasql.formats import (
    grammar_from_tables,
    grammar_tables,
    is_helper,
    read_grammar,
    read_treebank,
    write_grammar,
)
from dynasql.formats.grammars.word_classes import stand_ins, word_class

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("error::dynasql.errors.DynaWarning"),
]
TREES = """\
*x* Copyright (C) *x*
( (S (NP-SBJ-1 (DT the) (JJ old) (JJ old) (NN owl))
     (VP (VBZ hoots) (NP (-NONE- *-1)))) )
( (S (NP=2 (NP (DT the) (NN owl)) (SBAR (-NONE- 0))) (VP (VBZ sleeps))) )
"""
# `hoots` and `sleeps` are rare, so VBZ gives UNK-LC-s with weight 1.
PARSE = "the owl hunts\n"


def weights(tables, name):
    return {row[:-1]: pytest.approx(math.exp(row[-1])) for row in rows(tables[name])}


def test_relative_frequencies():
    tables = read_treebank(saved(TREES))
    assert rows(tables["start/1"]) == [("ROOT",)]
    assert weights(tables, "unary/2") == {("ROOT", "S"): 1, ("VP", "VBZ"): 1}
    assert weights(tables, "rewrite/3") == {
        ("S", "NP", "VP"): 1,
        ("NP", "DT", "NN"): 0.5,
        ("NP", "DT", "@ >NP|DT"): 0.5,
        ("@ >NP|DT", "JJ", "@ >NP|JJ"): 1,
        ("@ >NP|JJ", "JJ", "NN"): 1,
    }
    assert is_helper("@ >NP|DT")
    assert weights(tables, "rewrite/2")["VBZ", "UNK-LC-s"] == 1
    assert_robust(read_treebank, TREES)


def test_markov_order_and_rare_words():
    tables = read_treebank(saved(TREES), markov=0, rare=0)
    assert weights(tables, "rewrite/3")["@ >NP", "JJ", "@ >NP"] == 0.5
    assert weights(tables, "rewrite/2")["VBZ", "hoots"] == 0.5
    assert ("@ >NP|DT|JJ", "JJ", "NN") in weights(read_treebank("input", markov=2), "rewrite/3")


def test_the_grammar_can_be_written_and_read_again():
    tables = read_treebank(saved(TREES), markov=0)
    back = grammar_tables(read_grammar(saved(write_grammar(grammar_from_tables(tables)))))
    assert {row[:-1]: row[-1] for row in rows(back["rewrite/3"])} == weights(tables, "rewrite/3")


def test_heads():
    text = "(S (NP (DT the) (NN owl)) (VP (VBZ hoots)) (. .))"
    found = contents(read_treebank(saved(text), rare=0, heads=True))
    assert found["tree_node/4"][:3] == [
        (1, "S", "VBZ", "hoots"),
        (2, "NP", "NN", "owl"),
        (3, "DT", "DT", "the"),
    ]
    assert found["tree_child/3"] == [
        (1, 2, -1),
        (1, 5, 0),
        (1, 7, 1),
        (2, 3, -1),
        (2, 4, 0),
        (5, 6, 0),
    ]


def test_a_folder_with_unlike_roots_and_a_deep_tree():
    Path("bank/00").mkdir(parents=True)
    saved("(S (A a)) (NP a b)", "bank/00/x.MRG")
    saved("(S (T " * 1000 + "a" + ")" * 2000, "bank/y.ptb")
    saved("not a tree", "bank/README")
    found = weights(read_treebank("bank", rare=0, heads=True), "unary/2")
    assert (found["ROOT", "S"], found["ROOT", "NP"]) == (2 / 3, 1 / 3)


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("(S (A a))\n(S (A a)\n", 2, "never closed"),
        ("(S (A a))\n(S (A a)) b\n", 2, "b stands outside"),
        ("(S ((A a)))\n", 1, "no label"),
        ("\n", None, "no trees"),
    ],
)
def test_faults(text, line, message):
    assert_fault(read_treebank, text, line, message)


def test_word_classes_back_off():
    words = ["Owls", "hooting", "B-52", "glass", "1e5", "?"]
    assert list(map(word_class, words)) == [
        "UNK-CAPS-s",
        "UNK-LC-ing",
        "UNK-CAPS-NUM-DASH",
        "UNK-LC",
        "UNK-LC-NUM",
        "UNK",
    ]
    lexicon = {"owl": 1, "UNK-LC": 1, "UNK-CAPS": 2}
    assert stand_ins(lexicon, ["owl", "hooting", "?"]) == {"?": "UNK-CAPS", "hooting": "UNK-LC"}


@pytest.mark.parametrize(
    ("loaded", "given"),
    [
        ("--treebank t.mrg", "--sentences s.txt"),
        ("--sentences s.txt", "--treebank t.mrg"),
        ("--treebank t.mrg --sentences s.txt", ""),
    ],
)
def test_unknown_words_parse_wherever_the_inputs_are(cli, loaded, given):
    saved(TREES, "t.mrg"), saved(PARSE, "s.txt")
    assert cli(f"load d.duckdb {loaded}").status == 0
    done = cli(f"run cky.rules --db d.duckdb {given} --format csv")
    assert float(done.rows[0][1]) == pytest.approx(0.5)
    assert "1 unknown word" in done.err
    assert "never reads" not in done.err


def test_unknown_words_from_python():
    facts = dynasql.read_treebank(saved(TREES)) | dynasql.read_sentences(saved(PARSE))
    with pytest.warns(dynasql.DynaWarning, match="such as 'hunts'"):
        chart = dynasql.Program.load("cky.rules", "tropical").run(facts=facts)
    assert chart.query().weight.tolist() == pytest.approx([math.log(2)])


def test_text_and_lexicon_may_spell_brackets_and_spaces_differently():
    lexicon = {"-LRB-": 1, ":-)": 1, "-LCB-": 1, "1\xa02": 1, "UNK": 1}
    words = ["(", ":--RRB-", r":-\)", "{", "1_2", ")", "-LRB-"]
    assert list(map(stand_ins(lexicon, words).get, words)) == [
        *("-LRB-", ":-)", ":-)", "-LCB-", "1\xa02", "UNK", None)
    ]


def test_brackets_in_text_parse_with_a_treebank_that_has_no_classes(cli):
    saved("(S (L -LRB-) (X a) (R -RRB-))\n(S (X a) (X b))\n", "t.mrg"), saved("( b )\n", "s")
    (row,) = cli("best cky.rules --treebank t.mrg --rare 0 --sentences s --format csv").rows
    assert (float(row[2]), row[-1]) == (pytest.approx(1 / 6), "(S (L -LRB-) (X b) (R -RRB-))")


def test_a_printed_tree_parses_as_its_sentence_did(cli):
    saved("0.5 S --> ( X\n1 X --> f(x)\n", "g.lt"), saved("( f(x)\n", "s")
    (row,) = cli("best cky.rules --grammar g.lt --sentences s --format csv").rows
    line = f"best cky.rules --grammar g.lt --sentences {saved(row[-1])} --format csv"
    assert cli(line).rows == [row]
