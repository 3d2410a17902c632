"""SQL in the place of a file, and sentences in the rows of a table."""

import json

import duckdb
import numpy as np
import pandas as pd
import pytest

import dynasql
from dynasql.corpus import job_inputs

PATHS = "d(x) min= 0. d(B) min= d(A) + edge(A,B)."
ROADS = "edge=SELECT a, b, km AS weight FROM geo.roads"
PARSE = "run cky.rules --semiring count --grammar owls.lt --db my.duckdb --format csv"


@pytest.fixture(autouse=True)
def database(sql, write):
    write("paths.rules", PATHS)
    sql(
        "my.duckdb",
        """CREATE SCHEMA geo;
        CREATE TABLE geo.roads AS FROM (VALUES ('x', 'y', 1.5, NULL), ('y', 'z', 2, 'toll'))
            t(a, b, km, note);
        CREATE TABLE docs AS FROM (VALUES
            ('b', 'owls  hunt\nmice', 2), ('none', NULL, 1), ('a', 'owls', 0.5))
            t(id, text, copies)""",
    )


def distances(cli, table, *more):
    return cli("run paths.rules --db my.duckdb --query d --format csv --table", table, *more)


@pytest.mark.parametrize(
    "table",
    [
        ROADS,
        "edge=\n-- the roads\nwith r as (from geo.roads) select a, b, km weight from r; -- all",
        "edge=FROM geo.roads SELECT a, b, km AS weight WHERE a = a",
    ],
)
def test_a_query_gives_a_table(cli, table):
    found = distances(cli, table, "--no-external-access")
    assert [row[:2] for row in found.rows] == [["x", "0.0"], ["y", "1.5"], ["z", "3.5"]]
    assert not found.err


def test_a_query_keeps_wide_integers_and_durations(cli, write):
    write("copy.rules", "out(N,T) :- t(N,T).")
    table = "t=SELECT sum(9007199254740993), -INTERVAL 1500 MICROSECONDS"
    found = cli("run copy.rules --db my.duckdb --query out --format csv --table", table)
    assert found.rows == [["9007199254740993", "-00:00:00.0015", "true"]]


def test_a_file_comes_before_a_query_of_its_name(cli, write):
    write("select all.csv", "a,b,weight\nx,w,7\n")
    assert distances(cli, "edge=select all.csv").rows[0][:2] == ["w", "7.0"]


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("SELECT a, b FROM roads", "cannot run the query for edge: Table with name roads"),
        ("SELECT a FROM WHERE", "cannot read the query for edge: "),
        ("SELECT 1, 2; COPY docs TO 'made.csv'", "must be one SELECT statement"),
        ("WITH t AS (SELECT 1) DELETE FROM docs", "must be one SELECT statement"),
        ("SELECT a, note FROM geo.roads", "note is NULL or NaN in row 1 of the query for edge"),
    ],
)
def test_a_bad_query_is_named(cli, folder, query, said):
    assert said in distances(cli, f"edge={query}").error
    assert not (folder / "made.csv").exists()


def test_a_query_needs_a_database(cli):
    assert "the query for edge needs --db" in cli("run paths.rules --query d --table", ROADS).err
    assert "cannot be loaded" in cli("load my.duckdb --table", ROADS).err


def test_a_query_reads_other_folders_only_if_allowed(cli, tmp_path_factory):
    far = tmp_path_factory.mktemp("far") / "edges.csv"
    far.write_text("a,b,weight\nx,w,7\n")
    found = distances(cli, f"edge=FROM '{far}'")
    assert len(found.rows) == 2
    assert f"the query for edge reads {far}" in found.err
    refused = distances(cli, f"edge=FROM '{far}'", "--no-external-access")
    assert "--no-external-access forbids that" in refused.error


def test_what_a_query_reads_is_not_overwritten(cli, write, folder, sql):
    write("edges.csv", text := "a,b,weight\nx,w,7\n")
    assert "is an input" in distances(cli, "edge=FROM 'edges.csv'", "--out", "edges.csv").error
    assert (folder / "edges.csv").read_text() == text
    run = "run paths.rules --db my.duckdb --query d --out my.duckdb --table"
    assert cli(run, ROADS).status == 0
    assert "is an input" in cli(run, "edge=SELECT 'x', 'x', weight FROM results.d").error
    assert len(sql("my.duckdb", "FROM results.d")) == 3
    train = "train cky.rules --grammar owls.lt --db my.duckdb --out my.duckdb --sentences"
    assert "is an input" in cli(train, "SELECT text FROM docs").error


@pytest.mark.parametrize("column", ["text", r"regexp_split_to_array(text, '\s+')"])
def test_sentences_come_from_a_query(cli, column):
    found = cli(PARSE, "--sentences", f"SELECT id AS example, {column} FROM docs")
    assert found.rows == [["a", "0"], ["b", "1"]]
    assert "skipped 1 row of the query for --sentences with no words" in found.err


def test_a_job_reads_a_query_in_stretches(cli, monkeypatch, folder):
    monkeypatch.setattr(job_inputs, "_WORDS_PER_STRETCH", 4)
    query = "SELECT 'owls' || repeat(' hunt mice', range % 2) FROM range(5)"
    found = cli(PARSE, "--shard-size=2", "--threads=1", "--summary=s.json", "--sentences", query)
    assert found.rows == [[str(n + 1), str(n % 2)] for n in range(5)]
    assert json.loads((folder / "s.json").read_text())["counts"]["shards"] == 3


def test_training_takes_weights_and_held_out_text_from_queries(cli, write):
    write("two.yld", "2 owls hunt mice\n")
    write("one.txt", "owls hunt mice\n")
    train = "train cky.rules --grammar owls.lt --db my.duckdb --iterations 1 --format csv"
    source = "FROM docs WHERE id = 'b'"
    queried = cli(
        train,
        *("--sentences", f"SELECT text, copies AS weight {source}"),
        *("--held-out", f"SELECT text {source}"),
    )
    from_files = cli(train, "--sentences=two.yld", "--held-out=one.txt")
    assert [row[:3] for row in queried.rows] == [row[:3] for row in from_files.rows]


@pytest.mark.parametrize(
    "given",
    [
        ["a b", "", "c"],
        (["a", "b"], None, np.array(["c"])),
        pd.Series(["a b", None, "c"], index=[7, 5, 3]),
        pd.DataFrame({"words": [["a", "b"], ["c"]], "Example": [1, 3]}),
        pd.Series(["a b", "c"], index=pd.Index([1, 3], name="example")),
        "SELECT unnest([['a', 'b'], NULL, ['c']])",
    ],
)
@pytest.mark.filterwarnings("ignore:skipped 1 row")
def test_read_sentences_takes_rows(given):
    tables = dynasql.read_sentences(duckdb.sql(given) if isinstance(given, str) else given)
    assert tables["word/3"].values.tolist() == [[1, "a", 0, 1], [1, "b", 1, 2], [3, "c", 0, 1]]
    assert tables["end/1"].values.tolist() == [[1, 2], [3, 1]]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (pd.DataFrame({"id": [1], "text": ["a"]}), r"which column of the DataFrame \(id, text\)"),
        (pd.DataFrame({"example": [1, 1], "t": ["a", "b"]}), "example 1 is used again in row 2"),
        (pd.DataFrame({"example": [1, "x"], "t": ["a", "b"]}), "the examples mix"),
        (pd.DataFrame({"example": [None], "t": ["a"]}), "neither an integer nor text: NULL"),
        (pd.DataFrame({"weight": [-1], "t": ["a"]}), "not a number of zero or more: -1"),
        ([["a", None]], "a word in row 1 of the list is not text: NULL"),
        ([3], "neither text nor a list of words: 3"),
        (3, "sentences come from a path"),
    ],
)
def test_bad_rows_of_sentences_are_named(given, said):
    with pytest.raises(dynasql.DynaError, match=said):
        dynasql.read_sentences(given)
