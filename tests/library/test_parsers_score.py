"""`dynasql score`, and trees as sentences."""

import io
import sys
from contextlib import nullcontext
from pathlib import Path

import duckdb
import pandas as pd
import pytest

import dynasql

GOLD = """\
# Function tags, a trace, punctuation, a particle, and an NP that counts twice.
( (S (NP-SBJ (NP (NNS owls)) (SBAR (-NONE- 0)))
     (VP (VBP wake) (PRT (RP up))) (. .)) )
(TOP (S (NP (`` ") (NNS mice)) (, ,) (VP (VBP sleep) (NP (NN all) (NN null)))))
(TOP (INTJ (UH hush)))
"""
TREES = [
    # S, NP, VP and ADVP match, of 5 gold brackets. One tag is wrong.
    "(ROOT (S (NP (NNS owls)) (VP (VBP wake) (ADVP (RB up)) (. .))))",
    # S, NP and VP match, of 4 gold brackets and 5 proposed. PRN holds only punctuation.
    '(ROOT_0 (S_1 (PRN_0 (`` ")) (NP_0 (NNS_1 mice) (, ,))'
    " (VP (VBP sleep) (NP (NN all)) (NP (NN null)))))",
]
ALL = [3, 2, 700 / 9, 70, 1400 / 19, 0, 75]


@pytest.fixture
def score(cli, write):
    write("gold.mrg", GOLD)
    return lambda line: cli(f"score --gold gold.mrg --format csv {line}")


def figures(outcome):
    return pytest.approx([float(cell) for cell in outcome.rows[0]])


def test_plain_trees_follow_the_conventions_of_evalb(score, write):
    write("p.txt", "\n".join([*TREES, "(())"]))
    assert figures(outcome := score("p.txt")) == ALL
    assert "no parse for 1 sentence" in outcome.err
    assert figures(score("p.txt --max-length 4")) == [2, 1, 100, 200 / 3, 80, 0, 50]
    assert figures(score("gold.mrg")) == [3, 3, 100, 100, 100, 100, 100]


def test_every_format_of_best_is_read(score, write, monkeypatch):
    rows = [(1, 1, 0.5, TREES[0]), (1, 2, 0.1, "(S owls wake up .)"), (2, 1, 0.0, TREES[1])]
    frame = pd.DataFrame(rows, columns=["example", "rank", "weight", "tree"])
    frame.to_csv("p.csv.gz", index=False)
    frame.iloc[:, ::-1].to_csv("p.tsv", index=False, sep="\t")
    frame.to_json("p.jsonl", orient="records", lines=True)
    with duckdb.connect("p.duckdb") as connection:
        connection.execute("CREATE SCHEMA results; CREATE TABLE results.best AS FROM frame")
        connection.execute("COPY results.best TO 'p.parquet'")
    table = "".join("  {}  {}  {}  {}\n".format(*row) for row in (frame.columns, *rows))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(table.encode())))
    for name in ("p.csv.gz", "p.tsv", "p.jsonl", "p.duckdb", "p.parquet", "-"):
        assert figures(score(name)) == ALL, name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TREES[0], "this has 1 tree, for 3 gold trees"),
        ("example,tree\n4,(S a)", "example 4 is not among the 3 gold trees"),
        ("example,tree\n3,(S a)", "sentence 3 has 'a' where its gold tree has 'hush'"),
        ("example,tree\n3,(S hush a)", "sentence 3 has 'a' where its gold tree has nothing"),
        ("example,tree\n3,(S hush)\n3,(X hush)", "example 3 has two parses"),
        ("tree,rank,example\n(S hush),0,3", "ranks count from 1"),
        ("example,tree\n3,hush", "example 3 is not one tree"),
        ("example  rank  tree\n3  1  (S hush", "never closed"),
        ("example  rank  tree\n3  1", "too few values"),
        ("example,weight\n3,0.5", "no column called tree"),
    ],
)
def test_parses_that_do_not_fit_are_refused(score, write, text, message):
    write("p.txt", text)
    assert message in score("p.txt").error


def test_trees_give_their_words_as_sentences(write):
    Path("bank").mkdir()
    write("bank/gold.mrg", GOLD)
    write("titled.txt", "Held-out trees\n\n" + GOLD)
    for path in ("bank", "bank/gold.mrg", "titled.txt"):
        with pytest.warns(dynasql.DynaWarning) if "titled" in path else nullcontext():
            words = dynasql.read_sentences(path)["word/3"].groupby("example")["word"].agg(" ".join)
        assert words.to_dict() == {1: "owls wake up .", 2: '" mice , sleep all null', 3: "hush"}
    write("text.txt", "(A note) on owls (and mice)")
    assert len(dynasql.read_sentences("text.txt")["word/3"]) == 6


def test_a_treebank_is_parsed_and_scored_in_two_commands(cli):
    test = "samples/owls-test.mrg"
    assert cli(f"best cky --treebank samples/owls.mrg --sentences {test} --out p.txt").status == 0
    assert figures(cli(f"score --gold {test} p.txt --format csv")) == [2, 2, *[100] * 5]
