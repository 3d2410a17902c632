"""Results in every format, and fed back in."""

import gzip
import json
import math
import os
import stat
import sys

import duckdb
import pytest

from dynasql import Program

ODD_TEXT = [
    '"',
    "it's",
    "a,b",
    "a\tb",
    "two\nlines",
    " padded ",
    "$rank",
    "null",
    "梟",
    "[*]",
    "\\",
]
FILES = ["r.csv", "r.tsv", "r.jsonl", "r.parquet", "r.csv.gz"]


@pytest.fixture(autouse=True)
def programs(write):
    write("p.rules", ":- output(p(X,N)). p(b,10) += 0.5. p(aaa,2) += 1.")
    write("copy.rules", ":- output(p(X)). p(X) += t(X).")


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("csv", "X,N,weight\naaa,2,1.0\nb,10,0.5\n"),
        ("tsv", "X\tN\tweight\naaa\t2\t1.0\nb\t10\t0.5\n"),
        ("jsonl", '{"X": "aaa", "N": 2, "weight": 1.0}\n{"X": "b", "N": 10, "weight": 0.5}\n'),
        ("table", "X     N  weight\naaa   2     1.0\nb    10     0.5\n"),
    ],
)
def test_formats(cli, folder, form, expected):
    assert cli("run p.rules --semiring tropical --format", form).out == expected
    assert cli("run p.rules --semiring tropical --out", f"r.{form}").out == ""
    assert (folder / f"r.{form}").read_text() == expected


def test_only_a_terminal_gets_rounded_numbers(cli, monkeypatch):
    assert repr(math.log(0.5)) in cli("run p.rules").out
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert cli("run p.rules").out.endswith(" -0.693147\n")


def test_several_results_have_headings(cli):
    out = cli("run p.rules --query 'p(b,N)' --query 'p(X,2)'").out
    assert [block.split()[:2] for block in out.split("\n\n")] == [["p(b,N)", "N"], ["p(X,2)", "X"]]


def test_a_gz_file_is_gzipped(cli, folder):
    cli("run p.rules --out r.tsv.gz")
    assert gzip.decompress((folder / "r.tsv.gz").read_bytes()).startswith(b"X\tN\tweight")


def test_json_lines_are_strict_json(cli):
    line = cli("run p.rules --query 'p(b,2)' --format jsonl").out
    assert json.loads(line) == {"weight": 0.0, "log_weight": "-Infinity"}


@pytest.mark.parametrize("file", FILES)
def test_odd_text_and_extreme_weights_come_back(cli, write, file):
    logs = [-2000.0, -math.inf, *(-float(n) for n in range(len(ODD_TEXT) - 2))]
    records = [{"x": text, "log_weight": log} for text, log in zip(ODD_TEXT, logs, strict=True)]
    write("t.jsonl", "\n".join(map(json.dumps, records)))
    assert cli("run copy.rules --table t=t.jsonl --out", file).status == 0
    back = cli("run copy.rules --format csv --table", f"t={file}")
    assert back.err == ""
    assert {row[0]: float(row[2]) for row in back.rows} == pytest.approx(
        dict(zip(ODD_TEXT, logs, strict=True))
    )


@pytest.mark.parametrize("file", FILES[:4])
def test_boolean_results_come_back(cli, write, file):
    write("t.csv", "example,x\n1,a\n2,b\n")
    write("back.rules", "goal += r.")
    cli("run copy.rules --semiring boolean --table t=t.csv --query 'p(a)' --out", file)
    back = cli("run back.rules --semiring boolean --format csv --table", f"r={file}")
    assert back.rows == [["1", "true"], ["2", "false"]]


@pytest.mark.parametrize("file", ["r.csv", "r.parquet"])
def test_terms_come_back_when_declared(cli, write, file):
    write("terms.rules", """:- output(p(X)). p(f("A b",[1,"2"])). p(f(s/np,[])). p(other).""")
    write("back.rules", ":- type(t(term)). :- output(p(X,Y)). p(X,Y) += t(f(X,Y)).")
    cli("run terms.rules --out", file)
    back = cli("run back.rules --format csv --table", f"t={file}")
    assert [row[:2] for row in back.rows] == [["A b", '[1,"2"]'], ["s/np", "[]"]]


def test_counts_beyond_64_bits_are_exact(cli, write):
    write("n.rules", "n(0). n(I+1) += n(I) * d(_) for I < 41. d(1). d(2). d(3). goal += n(41).")
    assert cli("run n.rules --semiring count --format csv").rows == [[str(3**41)]]


@pytest.mark.skipif(os.name != "posix", reason="Windows forbids these names")
@pytest.mark.parametrize("stem", ["a[1]*?", 'it\'s "$rank"', "md:é=1"])
def test_odd_file_names(cli, write, stem):
    write(f"{stem}.csv", "x,weight\nmine,1\n")
    duckdb.sql("SELECT 'decoy' AS x").write_parquet("a1xy.parquet")
    assert cli("load", f"{stem}.duckdb", "--table", f"t={stem}.csv").status == 0
    assert cli("run copy.rules --db", f"{stem}.duckdb", "--out", f"{stem}.parquet").status == 0
    back = cli("run copy.rules --format csv --table", f"t={stem}.parquet")
    assert [row[0] for row in back.rows] == ["mine"]


def test_results_go_beside_the_inputs_and_are_never_read(cli, sql):
    sql("d.duckdb", "CREATE TABLE t AS SELECT 'a' AS x, 2 AS weight")
    for _ in range(2):
        line = "run copy.rules --db d.duckdb --out d.duckdb --query 'p(X)' --query 'p(a)'"
        assert cli(line).status == 0
    assert sql("d.duckdb", "SELECT X, weight FROM results.p") == [("a", 2.0)]
    assert sql("d.duckdb", "SELECT weight FROM results.p_2") == [(2.0,)]
    assert sql("d.duckdb", "FROM t") == [("a", 2)]


@pytest.mark.parametrize(
    ("out", "said"),
    [
        ("p.rules", "is an input"),
        ("absent/r.csv", "folder for this file does not exist"),
        (".", "is a folder"),
        ("notes.db", "not a DuckDB database"),
    ],
)
def test_bad_destinations(cli, folder, write, out, said):
    write("notes.db", "notes")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert said in cli("run p.rules --out", out).error
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("failure", "status"), [(OSError(28, "No space left on device"), 1), (KeyboardInterrupt, 130)]
)
def test_a_write_that_fails_leaves_the_old_file(cli, folder, write, monkeypatch, failure, status):
    def fail(stream, *_):
        stream.write("half a row")
        raise failure

    write("r.csv", "earlier")
    before = sorted(folder.iterdir())
    monkeypatch.setattr("dynasql.formats.tables.printing.write_rows", fail)
    assert cli("run p.rules --out r.csv").status == status
    assert sorted(folder.iterdir()) == before
    assert (folder / "r.csv").read_text() == "earlier"


@pytest.mark.skipif(os.name != "posix", reason="needs permission bits")
def test_a_replaced_file_keeps_its_permissions_and_links(cli, folder, write):
    write("private.csv", "earlier")
    (folder / "private.csv").chmod(0o600)
    (folder / "r.csv").symlink_to("private.csv")
    cli("run p.rules --out r.csv")
    assert (folder / "private.csv").read_text().startswith("X,N")
    assert stat.S_IMODE((folder / "private.csv").stat().st_mode) == 0o600


def test_the_columns_of_a_dataframe():
    chart = Program.load("p.rules").run()
    frame = chart.query()
    assert list(frame.columns) == ["X", "N", "weight", "log_weight"]
    assert [dtype.kind for dtype in frame.dtypes] == ["O", "i", "f", "f"]
    assert list(chart.query("p(nothing,N)").columns) == ["N", "weight", "log_weight"]


def test_a_variable_cannot_take_the_name_of_a_column(cli):
    assert "would collide" in cli("run p.rules --query 'p(Weight,N)'").error
