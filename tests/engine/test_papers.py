"""Figures 1 and 2 of Eisner, Goldlust and Smith (2004), run as they were printed."""

import math
import os
from pathlib import Path

import duckdb
import pandas as pd
import pytest

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

GRAMMAR = """
1.0 s --> np vp
0.4 np --> owls
0.4 np --> mice
0.2 np --> np pp
0.7 vp --> v np
0.3 vp --> vp pp
1.0 pp --> p np
1.0 v --> hunt
1.0 p --> near
"""
CORPUS = "owls hunt mice\nowls hunt mice near owls\nhunt owls\n"
SHORT = 0.4 * 0.7 * 0.4
# The two places where `near owls` can attach.
HIGH, LOW = SHORT * 0.3 * 0.4, SHORT * 0.2 * 0.4

# Rules as (weight, parent, children), and sentences with their total weights.
EARLEY = {
    "left recursion": (
        [(0.3, "s", "s plus s"), (0.2, "s", "s bang"), (0.5, "s", "n")],
        {"n": 0.5, "n bang bang": 0.02, "n plus n plus n": 0.0225, "plus": 0},
    ),
    "unary cycles": (
        [(0.5, "s", "t"), (0.4, "t", "s"), (0.6, "t", "n"), (0.5, "s", "s s")],
        {"n": 0.375, "n n": 0.375**2 * 0.5 / 0.8},
    ),
    "empty rules": (
        [(0.9, "s", "a s b"), (0.1, "s", "e e"), (0.5, "e", ""), (0.5, "e", "c")],
        {"a b": 0.0225, "a c b": 0.045, "c c": 0.025, "a": 0},
    ),
}


@pytest.fixture
def data():
    if not os.environ.get("DYNASQL_DATA"):
        pytest.skip("set DYNASQL_DATA to the folder of public data, beside which programs/ lies")
    return Path(os.environ["DYNASQL_DATA"])


@pytest.fixture
def figure(data):
    return lambda number: data / ".." / "programs" / f"figure{number}.rules"


@pytest.fixture
def read(tmp_path):
    def tables(reader, name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return reader(tmp_path / name)

    return tables


@pytest.fixture
def grammar(read):
    tables = read(dynasql.read_grammar, "grammar.lt", GRAMMAR)
    return {name: tables[name] for name in ("rewrite/2", "rewrite/3")}


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=0)


def test_figure_1_on_one_sentence(figure, grammar):
    word = pd.DataFrame({"w": ["owls", "hunt", "mice"], "i": [0, 1, 2], "k": [1, 2, 3]})
    facts = {**grammar, "word": word, "end": pd.DataFrame({"n": [3]})}
    goal = dynasql.Program.load(figure(1)).run(facts=facts).query()
    assert list(goal.columns) == ["weight", "log_weight"]
    assert list(goal.iloc[0]) == close([SHORT, math.log(SHORT)])


@pytest.mark.parametrize(
    ("semiring", "expected"),
    [("real", [SHORT, HIGH + LOW, 0]), ("viterbi", [SHORT, HIGH, 0]), ("boolean", [1, 1, 0])],
)
def test_figure_1_on_a_corpus(figure, grammar, read, semiring, expected):
    facts = {**grammar, **read(dynasql.read_sentences, "corpus.txt", CORPUS)}
    goal = dynasql.Program.load(figure(1), semiring).run(facts=facts).query()
    assert list(goal.example) == [1, 2, 3]
    assert list(goal.weight.astype(float)) == close(expected)


@pytest.mark.parametrize(
    ("semiring", "expected"),
    [("real", SHORT * 0.1 + (HIGH + LOW) * 0.9), ("viterbi", HIGH * 0.9 * 0.75), ("boolean", 1)],
)
def test_figure_1_on_a_lattice_of_symbols(figure, grammar, semiring, expected):
    # The figure fixes the first state as 0.
    arcs = [
        ("owls", 0, "who", 0.75),
        ("mice", 0, "who", 0.25),
        ("hunt", "who", "does", 1),
        ("mice", "does", "done", 0.1),
        ("mice", "does", "whom", 0.9),
        ("near", "whom", "by", 1),
        ("owls", "by", "done", 1),
    ]
    word = pd.DataFrame(arcs, columns=["w", "i", "k", "weight"])
    facts = {**grammar, "word": word, "end": pd.DataFrame({"n": ["done"]})}
    goal = dynasql.Program.load(figure(1), semiring).run(facts=facts).query()
    assert float(goal.weight[0]) == close(expected)


@pytest.mark.parametrize("name", EARLEY)
def test_figure_2_agrees_with_cky(figure, read, name):
    rules, totals = EARLEY[name]
    corpus = read(dynasql.read_sentences, "corpus.txt", "\n".join(totals))
    lines = "".join(f"{weight} {parent} --> {rest}\n" for weight, parent, rest in rules)
    written = "".join(f"rewrite({x},[{','.join(rest.split())}]) += {w}.\n" for w, x, rest in rules)
    rows = [(weight, parent, rest.split()) for weight, parent, rest in rules]
    lists = pd.DataFrame(rows, columns=["weight", "parent", "children"])
    runs = {
        "cky": (dynasql.Program.load("cky.rules"), read(dynasql.read_grammar, "g.lt", lines)),
        "facts": (dynasql.Program(figure(2).read_text() + written), {}),
        "lists": (dynasql.Program.load(figure(2)), {"rewrite": lists}),
    }
    for form, (program, facts) in runs.items():
        goal = program.run(facts={**facts, **corpus}).query()
        assert list(goal.weight) == close(list(totals.values())), form


def test_figure_2_reads_a_list_column_of_a_database(figure):
    with duckdb.connect() as db:
        db.execute("""
            CREATE TABLE rewrite (parent TEXT, children TEXT[], weight DOUBLE);
            INSERT INTO rewrite VALUES ('s', ['s', 'a'], 0.75), ('s', [], 0.25);
            CREATE TABLE word AS SELECT 'a' AS w, i, i + 1 AS k FROM range(3) t(i);
            CREATE TABLE "end" AS SELECT 3 AS n;
        """)
        goal = dynasql.Program.load(figure(2)).run(db=db).query()
    assert goal.weight[0] == close(0.25 * 0.75**3)


def test_known_log_likelihood_of_a_treebank_grammar(data, read):
    lines = (data / "bench/sentences.txt").read_text(encoding="utf-8").splitlines()
    facts = {
        **dynasql.read_grammar(data / "bench/treebank.lt"),
        **read(dynasql.read_sentences, "first.txt", "\n".join(lines[:40])),
    }
    chart = dynasql.Program.load("cky.rules").run(facts=facts)
    assert chart.query().log_weight.sum() == close(-4281.772319136)
    assert chart.statistics["wide_examples"] == 0
