"""The readers, from the command line."""

import gzip
import io
import math
import re
import subprocess
import sys
from pathlib import Path

import pytest
from reading import saved

PATHS = "path(1). path(B) += path(A) * edge(A,B)."


def test_load_takes_every_input(cli, sql):
    Path("in").mkdir()
    saved("1\t2\n", "in/link.facts"), saved("1 2\n", "g"), saved("a ||| x\n", "p")
    saved("0 1 1 1\n1\n", "f"), saved("a 1\n", "s"), saved("1\ta\ta\tX\tX\t_\t0\troot\t_\t_\n", "c")
    done = cli(
        "load d.duckdb --facts in --graph g --undirected --parallel p --conllu c"
        " --fst a=f --symbols s --fst f"
    )
    assert done.status == 0, done.err
    assert sql("d.duckdb", "SELECT input FROM a_arc_4 UNION ALL SELECT input FROM arc_4") == [
        ("a",),
        ("1",),
    ]
    assert sql("d.duckdb", "FROM edge_2") == [(1, 2, 1), (2, 1, 1)]
    assert sql("d.duckdb", "SELECT count(*) FROM link_2, deprel_3, target_word_3") == [(1,)]
    saved("1 2\n3\n", "g")
    assert "g:2:" in cli("load d.duckdb --graph g --sentences owls.txt").error
    assert sql("d.duckdb", "SELECT word FROM word_3") == [("a",)]


def test_a_gzipped_graph_on_standard_input(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"1 2\n2 3\n"))))
    done = cli(f"run {saved(PATHS)} --graph - --semiring tropical --query path(3) --format csv")
    assert (done.rows, done.err) == ([["2.0"]], "")


def test_a_grammar_parses_a_lattice(cli):
    saved("0 S _a _b\n", "g"), saved("((('a', -1, 1),('b', -2, 1),),(('b', -3, 1),),)", "l")
    done = cli("run cky.rules --grammar g --read-as lines-log --lattices l --format csv")
    assert float(done.rows[0][2]) == pytest.approx(-4)


def test_training_weights_counted_yields_and_keeps_the_format(cli):
    saved("-1 S _a\n-1 S _b\n", "g"), saved("3 a\n1 b\n", "s.yld")
    done = cli("train cky.rules --grammar g --sentences s.yld --iterations 1 --out new.txt")
    assert done.status == 0, done.err
    weight, *rule = Path("new.txt").read_text().split("\n")[0].split()
    assert (float(weight), rule) == (pytest.approx(math.log(0.75)), ["S", "_a"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--read-as cfg --grammar owls.lt", "must follow --grammar"),
        ("--graph g --symbols s", "must follow --fst"),
        ("--grammar owls.lt --markov 0", "goes with --treebank"),
        ("--parallel a b c", "one file or two"),
        ("--parallel - -", "only one input"),
        ("--graph a --graph b", "only once"),
        ("--facts owls.txt", "takes a folder"),
    ],
)
def test_wrong_calls(cli, flags, message):
    done = cli(f"load d.duckdb {flags}")
    assert done.status == 2
    assert message in done.err


def test_unused_readers_are_not_imported(folder):
    script = "import sys, dynasql.ui.cli.main as c; c.main(sys.argv[1:]); print(*sys.modules)"
    flags = ["run", "cky", "--grammar", "owls.lt", "--sentences", "owls.txt"]
    done = subprocess.run([sys.executable, "-c", script, *flags], capture_output=True, text=True)
    imported = {re.sub(r"dynasql\.formats.*\.", "", name) for name in done.stdout.split()}
    assert "lt" in imported
    assert not imported & {
        "pandas",
        "nltk",
        "berkeley",
        "treebank",
        "graph_files",
        "fst",
        "delimited",
    }


def test_a_column_declared_a_number_may_have_decimal_commas(cli):
    rules = saved(":- type(at(text, number)). goal += X * at(_,X).", "r.rules")
    line = f"why {rules} --item 'at(\"1.10\",1.5)' --table at=at.csv"
    saved("name;x\n1.10;1,5\n1.20;2\n", "at.csv")
    done = cli(line)
    assert (done.status, done.err) == (0, "")
    assert "no value" not in done.out
    saved("name;x\n1.10;1,5\n1.20;two\n", "at.csv")
    assert "at.csv:3: the x 'two' is not a number" in cli(line).error


def test_training_says_once_that_an_input_is_not_read(cli, write):
    write("b.txt", "(owls hoot)\n")
    done = cli("train dmv.rules --brackets b.txt --iterations 1 --threads 1")
    assert (done.status, done.err.count("never reads bracket/2")) == (0, 1)
