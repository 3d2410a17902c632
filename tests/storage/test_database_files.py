"""DuckDB files: the stored format, files that cannot be used, and loading all or nothing."""

import itertools
import subprocess
import sys

import duckdb
import pytest

from dynasql.storage.database import Connection, StatementError

# Never edit this: files of this form are in use. A new version gets a script of its own.
VERSION_1 = """
CREATE SCHEMA dynasql;
CREATE TABLE dynasql.metadata(key VARCHAR, value VARCHAR);
INSERT INTO dynasql.metadata VALUES
    ('format_version', '1'), ('unit_weight:rewrite_2', '1.0'), ('approximate:old', 'it stopped');
CREATE SCHEMA results;
CREATE TABLE results.old AS SELECT 0.5::DOUBLE AS weight;
CREATE TABLE start_1 AS SELECT 'S' AS symbol;
CREATE TABLE rewrite_2(parent VARCHAR, word VARCHAR, weight DOUBLE);
INSERT INTO rewrite_2 VALUES ('A', 'a', 0.5), ('@ "b"', 'b', 1);
CREATE TABLE rewrite_3(parent VARCHAR, left_child VARCHAR, right_child VARCHAR, weight DOUBLE);
INSERT INTO rewrite_3 VALUES ('P', 'A', '@ "b"', 0.25);
CREATE TABLE unary_2 AS SELECT 'S' AS parent, 'P' AS child, 0.75::DOUBLE AS weight;
CREATE TABLE empty_1 AS SELECT 'A' AS parent, 0.125::DOUBLE AS weight;
CREATE TABLE word_3(example BIGINT, word VARCHAR, start BIGINT, stop BIGINT);
INSERT INTO word_3 VALUES (1, 'a', 0, 1), (1, 'b', 1, 2), (3, 'b', 0, 1);
CREATE TABLE end_1(example BIGINT, length BIGINT);
INSERT INTO end_1 VALUES (1, 2), (3, 1);
"""
HOLD_OPEN = "import duckdb; held = duckdb.connect('d.duckdb'); print(flush=True); input()"


@pytest.fixture(autouse=True)
def files(write):
    write("copy.rules", ":- output(p(X)). p(X) += t(X).")
    write("t.csv", "x,weight\nnew,1\n")


def dump(path):
    with duckdb.connect(path, read_only=True) as connection:
        names = connection.execute("SELECT schema, name FROM (SHOW ALL TABLES)").fetchall()
        return {
            f"{schema}.{name}": connection.execute(f'FROM "{schema}"."{name}"').fetchall()
            for schema, name in names
        }


def test_format_version_1_opens_whole(cli, sql):
    sql("d.duckdb", VERSION_1)
    before = dump("d.duckdb")
    outcome = cli("run cky --db d.duckdb --out d.duckdb")
    assert (outcome.status, outcome.err) == (0, "")
    after = dump("d.duckdb")
    assert [row[:2] for row in after.pop("results.goal")] == [
        (1, pytest.approx(0.75 * 0.25 * 0.5)),
        (3, pytest.approx(0.75 * 0.25 * 0.125)),
    ]
    assert after == before
    assert "not one under tropical" in cli("run cky --db d.duckdb --semiring tropical").error


def test_load_writes_format_version_1(cli, sql, write):
    write("g.lt", "0.75 S --> P\n0.25 P --> A b\n0.5 A --> a\n0.125 A -->\n")
    write("s.txt", "a b\n\nb\n")
    cli("load new.duckdb --grammar g.lt --sentences s.txt")
    sql("old.duckdb", VERSION_1)
    columns = (
        "SELECT table_name, column_name, data_type FROM duckdb_columns()"
        " WHERE NOT internal AND schema_name <> 'results' AND table_name NOT LIKE '%pseudocount%'"
        " ORDER BY table_name, column_index"
    )
    assert sql("new.duckdb", columns) == sql("old.duckdb", columns)
    assert ("format_version", "1") in sql("new.duckdb", "FROM dynasql.metadata")


@pytest.mark.parametrize(
    "line",
    [
        "run cky --db d.duckdb",
        "load d.duckdb --table t=t.csv",
        "run copy.rules --fact t(1) --out d.duckdb",
    ],
)
def test_a_newer_format_is_refused_and_left_alone(cli, sql, line):
    sql("d.duckdb", VERSION_1.replace("'format_version', '1'", "'format_version', '999'"))
    before = dump("d.duckdb")
    error = cli(line).error
    assert "d.duckdb: the database has format version 999" in error
    assert "upgrade dynasql" in error
    assert dump("d.duckdb") == before


def test_a_run_only_reads(cli, folder, sql):
    sql("d.duckdb", "CREATE TABLE t AS SELECT 1")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert cli("run copy.rules --db d.duckdb").status == 0
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_missing_database_is_not_made(cli, folder):
    assert "d.duckdb: there is no such database" in cli("run copy.rules --db d.duckdb").error
    assert not (folder / "d.duckdb").exists()


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda _: b"", "empty, not a DuckDB database"),
        (lambda _: b"SQLite format 3\0", "an SQLite database"),
        (lambda _: b"x,weight\n", "--table NAME=FILE"),
        (lambda whole: whole[:20_000], "damaged"),
        (lambda whole: whole[:12_288].ljust(len(whole), b"x"), "damaged"),
    ],
    ids=["empty", "sqlite", "text", "cut", "overwritten"],
)
def test_a_file_that_is_no_sound_database_is_left_alone(cli, folder, sql, spoil, said):
    path = folder / "lock.duckdb"
    sql(path.name, "CREATE TABLE t AS SELECT 1")
    spoiled = spoil(path.read_bytes())
    path.write_bytes(spoiled)
    assert said in cli("run copy.rules --db lock.duckdb").error
    assert said in cli("load lock.duckdb --table t=t.csv").error
    assert path.read_bytes() == spoiled


def test_a_locked_database(cli, sql):
    sql("d.duckdb", "CREATE TABLE t AS SELECT 1")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD_OPEN], **pipes) as holder:
        holder.stdout.readline()
        outcomes = [cli("run copy.rules --db d.duckdb"), cli("load d.duckdb --table t=t.csv")]
        holder.communicate(b"\n")
    for outcome in outcomes:
        assert "d.duckdb: the database is locked" in outcome.error


def test_load_replaces_one_relation_under_any_of_its_names(cli, sql):
    sql("d.duckdb", "CREATE TABLE T AS SELECT 'old'; CREATE TABLE t_2 AS SELECT 1 a, 2 b")
    cli("load d.duckdb --table t=t.csv")
    tables = dump("d.duckdb")
    del tables["dynasql.metadata"]
    assert tables == {"main.t_1": [("new", 1.0)], "main.t_2": [(1, 2)]}


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("u=absent.csv", "absent.csv: no such file"),
        ("u=bad.parquet", "bad.parquet: cannot read this Parquet file"),
        ("u/2=t.csv", "t.csv: this is not a table for u/2"),
        ("t_1=t.csv", "t/1 is given twice"),
        ("v=t.csv", "v/1 is the view v"),
        ("w=t.csv", "the table w_1 is in the way"),
    ],
)
def test_a_failed_load_changes_nothing(cli, sql, write, more, said):
    write("bad.parquet", "PAR1 is not enough PAR1")
    sql(
        "d.duckdb",
        "CREATE TABLE t AS SELECT 'old'; CREATE VIEW v AS FROM t; CREATE TABLE w_1(a INT, b INT)",
    )
    before = dump("d.duckdb")
    assert said in cli("load d.duckdb --table t=t.csv --table", more).error
    assert dump("d.duckdb") == before


def test_a_failed_load_makes_no_file(cli, folder):
    assert "given twice" in cli("load d.duckdb --table t=t.csv --table t/1=t.csv").error
    assert not list(folder.glob("d.duckdb*"))


def test_load_is_all_or_nothing_whichever_statement_fails(cli, sql, monkeypatch):
    sql("d.duckdb", "CREATE TABLE t AS SELECT 'old'")
    before, run = dump("d.duckdb"), Connection.run
    for doomed in itertools.count(1):
        calls = itertools.count()

        def failing(self, statement, numbers=None, calls=calls, doomed=doomed):
            if not statement.text.startswith("DETACH") and next(calls) == doomed:
                raise StatementError("the disk is full")
            return run(self, statement, numbers)

        monkeypatch.setattr(Connection, "run", failing)
        outcome = cli("load d.duckdb --table t=t.csv --table u=t.csv")
        if outcome.status == 0:
            break
        assert "the disk is full" in outcome.error
        assert dump("d.duckdb") == before
    assert doomed > 5
    assert dump("d.duckdb").keys() == {"dynasql.metadata", "main.t_1", "main.u_1"}
