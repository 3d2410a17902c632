"""`dynasql fragments`, and py-cfg's grammar files."""

import csv
import math
import re
from pathlib import Path

import pytest

from dynasql import DynaError, DynaWarning, FragmentGrammar
from dynasql.formats.grammars.pycfg import parse_pycfg

UNIGRAM = """\
% Words are stored, and their lists are not.
1 1 Words --> Word
Words --> Word Words
Word --> Sounds
2 1 Sounds --> Sound
Sounds --> Sound Sounds
1 1 Sound --> #
Sound --> %
Sound --> (
Sound --> a
"""
TREES = "fragments --treebank samples/fragments.mrg --threads 1 --format csv"


def test_flags_apply_where_the_file_is_silent():
    text = UNIGRAM + "1 0.25 7 Other --> a\n"
    grammar = FragmentGrammar(text, discount=0, concentration=100, pseudocount=6, adaptor=True)
    assert grammar.restaurants().iloc[:, :3].to_numpy().tolist() == [
        ["Words", 1, 100],
        ["Word", 0, 100],
        ["Sounds", 1, 100],
        ["Sound", 1, 100],
        ["Other", 0.25, 7],
    ]
    unary = grammar.to_pcfg()["unary/2"].set_index("parent")["weight"]
    assert unary.to_dict() == pytest.approx({"Words": 1 / 7, "Word": 1, "Sounds": 2 / 8})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("S -> a", "has no -->"),
        ("S-->a", "space on each side"),
        ("--> a", "no parent"),
        ("1 1 1 1 S --> a", "too many fields"),
        ("0,5 S --> a", "weight 0,5 is not a number"),
        ("0 S --> a", "above 0"),
        ("1 2 T --> a", "from 0 to 1"),
        ("1 0.5 S --> a", "line 1 gave S another discount, 1"),
    ],
)
def test_a_bad_line_is_named(line, message):
    with pytest.raises(DynaError, match=f"g.lt:3: .*{message}"):
        parse_pycfg(f"1 1 S --> b\n\n{line}", "g.lt")


def test_a_repeated_rule_adds_its_pseudocounts():
    with pytest.warns(DynaWarning, match="S --> a is repeated"):
        grammar = FragmentGrammar("S --> a\nS --> b\n2 S --> a")
    assert grammar.to_pcfg()["rewrite/2"]["weight"].tolist() == pytest.approx([0.75, 0.25])


def test_strings_get_plain_trees(cli, write):
    write("unigram.lt", UNIGRAM)
    write("phonemes.txt", "# a %\n\n% ( a\na z\n# a %\n")
    outcome = cli(
        "fragments --adaptor --grammar unigram.lt --sentences phonemes.txt --discount 0"
        " --concentration 100 --sweeps 1 --seed 1 --format csv --threads 1"
    )
    assert outcome.out.startswith("example,tree\n")
    sounds = {n: re.findall(r"\(Sound ([^\s)]+)\)", tree) for n, tree in outcome.rows}
    assert sounds == {"1": ["#", "a", "%"], "3": ["%", "-LRB-", "a"], "5": ["#", "a", "%"]}
    assert "left out: in example 4, the grammar lacks the word 'z'" in outcome.err
    assert re.search(r"sweep 1: log score -\d.*% accepted", outcome.err)


def test_counted_strings_are_tokens(cli, write):
    write("g.lt", "S --> a\nS --> b\nS --> a a\n")
    write("types.txt", "3 a\n1 a b\n2 b\n")
    line = "fragments --grammar g.lt --sentences types.txt --read-as counted --discount 1"
    outcome = cli(line, *["--sweeps", "0", "--format", "csv", "--trace", "trace.csv"])
    assert outcome.rows == [["1", "(S a)", "3"], ["3", "(S b)", "2"]]
    assert "in example 2, there is no parse" in outcome.err
    (row,) = csv.DictReader(Path("trace.csv").read_text().splitlines())
    assert float(row["log_score"]) == pytest.approx(math.log(6 * 2 / (3 * 4 * 5 * 6 * 7)))


def test_a_run_on_trees_writes_its_files_and_resumes(cli, write, sql):
    write("new.mrg", "(S (NP (N owl)) (VP (V hides)))\n(S (VP (V hides)))\n")
    first = cli(f"{TREES} --sweeps 0 --checkpoint state")
    assert "--resume" in cli(f"{TREES} --sweeps 1 --checkpoint state").error
    changed = cli(f"{TREES} --sweeps 1 --checkpoint state --resume --seed 2 --discount 0.1").error
    assert "have changed: seed, the grammar or its priors" in changed
    files = "--fragments found.duckdb --trace found.duckdb --export g.txt --draw f.html"
    second = cli(f"{TREES} --sweeps 1 --checkpoint state --resume --held-out new.mrg {files}")
    assert second.rows == first.rows
    assert second.rows[4] == ["5", "(S (NP (Det a) (Adj grey) (N owl)) (VP (V hoots)))"]
    assert "sweep 0" not in second.err
    saved = FragmentGrammar.load("state")
    assert sql("found.duckdb", "FROM results.fragments") == list(
        map(tuple, saved.fragments().to_numpy())
    )
    assert sql("found.duckdb", "SELECT log_score FROM results.trace")[1] == (saved.log_score,)
    assert Path("f.html").read_text().count("<svg") == len(saved.fragments())
    assert "the grammar lacks the rule S --> VP" in second.err
    held_out = re.search(r"held-out log likelihood: (\S+), over 1 example", second.err)
    write("new.txt", "owl hides\n")
    ((_, _, parsed),) = cli("run cky.rules --grammar g.txt --sentences new.txt --format csv").rows
    assert float(parsed) == pytest.approx(float(held_out[1]))


def test_held_out_data_may_be_a_bundled_sample(cli):
    outcome = cli(f"{TREES} --sweeps 0 --held-out samples/fragments.mrg")
    assert "held-out log likelihood: -" in outcome.err


def test_wrong_calls_are_refused_before_any_work(cli, write):
    write("dot.mrg", "(S (. .))")
    assert "both a word and a parent" in cli("fragments --treebank dot.mrg --export g.lt").error
    assert "is an input" in cli("fragments --treebank dot.mrg --draw dot.mrg").error
    assert "cannot use the shallow" in cli(f"{TREES} --adaptor --initialise shallow").error
    for line in (
        "fragments",
        "fragments --sentences owls.txt",
        f"{TREES} --resume",
        f"{TREES} --temperature 0.5",
        f"{TREES} --trace a.csv --fragments a.csv",
    ):
        assert cli(line).status == 2, line
