"""Inputs, finished work and a user's transaction survive whatever goes wrong."""

import os
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import duckdb
import pytest

import dynasql
from dynasql.corpus.questions import ValuesQuestion
from dynasql.storage.database import Connection
from dynasql.training.model import Model

COPY = "o(A) += t(A). :- output(o(A))."
TRAIN = "train cky.rules --grammar owls.lt --sentences owls.txt"
OVERWRITTEN = "is an input, and would be overwritten"


@pytest.fixture
def files(write, sql):
    write("o.rules", COPY)
    write("top.rules", ':- include("o.rules").')
    write("t.csv", "x\n1\n2\n")
    sql("view.duckdb", "CREATE VIEW inner_ AS FROM 't*.csv'; CREATE VIEW t AS FROM inner_")
    sql("old.duckdb", "CREATE TABLE t AS SELECT 7 AS x")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "run top.rules --table t=t.csv --out o.rules",
        "view top.rules --table t=t.csv --out o.rules",
        "compile top.rules --out o.rules",
        "run top.rules --table t=t.csv --summary o.rules",
        "run o.rules --table t=t.csv --out soft.csv",
        "run o.rules --table t=t.csv --summary hard.csv",
        "run o.rules --db view.duckdb --out t.csv",
        "run o.rules --db view.duckdb --out t.csv --shard-size 1",
        "run o.rules --db old.duckdb --summary old.duckdb",
        "run o.rules --facts facts --out facts/t.facts",
        "run components.rules --graph g.e --out g.v",
        "train cky.rules --treebank trees --sentences owls.txt --checkpoint trees/a.mrg",
        "fragments --treebank trees --sweeps 1 --export trees/a.mrg",
    ],
)
def test_no_input_is_overwritten(cli, files, write, line):
    Path("facts").mkdir()
    Path("trees").mkdir()
    write("facts/t.facts", "1\n")
    write("trees/a.mrg", "(S (N owls) (V hoot))\n")
    write("g.e", "1 2\n")
    write("g.v", "1\n2\n3\n")
    Path("soft.csv").symlink_to("t.csv")
    os.link("t.csv", "hard.csv")
    before = contents()
    assert OVERWRITTEN in cli(line).error
    assert contents() == before


def test_python_overwrites_no_input(files):
    program, before = dynasql.Program.load("top.rules"), contents()
    connection = duckdb.connect()
    connection.execute("CREATE VIEW t AS FROM 't.csv'")
    for call in (
        lambda: dynasql.Job(program, "view.duckdb").query().write("t.csv"),
        lambda: dynasql.Job(program, connection).query().write("t.csv"),
        lambda: dynasql.Job(program, "old.duckdb").query().write("o.rules"),
        lambda: dynasql.view(program.run("old.duckdb"), "o.rules"),
        lambda: dynasql.train(program, "old.duckdb", out="o.rules"),
    ):
        with pytest.raises(dynasql.DynaError, match=OVERWRITTEN):
            call()
    assert contents() == before


@contextmanager
def locked(name):
    code = "import duckdb, sys; c = duckdb.connect(sys.argv[1], True); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, name], **pipes) as holder:
        holder.stdout.readline()
        try:
            yield
        finally:
            holder.communicate(b"\n")


def test_a_locked_database_is_refused_before_anything_is_read(cli, files):
    with locked("old.duckdb"):
        for line in ("run o.rules --table t=none.csv --out", "load --table t=none.csv"):
            assert "locked" in cli(line, "old.duckdb").error
        assert "locked" in cli(TRAIN, "--out", "old.duckdb").error


@pytest.mark.parametrize("suffix", ["csv", "parquet", "duckdb"])
def test_a_result_that_cannot_be_stored_is_kept(cli, files, monkeypatch, suffix):
    answer, replace = ValuesQuestion.answer, Path.replace

    def spoil(*arguments):
        Path(f"out.{suffix}").write_text("in the way")
        return answer(*arguments)

    def refuse(path, target):
        if target.stem == "out":
            raise PermissionError(13, "Permission denied")
        return replace(path, target)

    monkeypatch.setattr(ValuesQuestion, "answer", spoil)
    monkeypatch.setattr(Path, "replace", refuse)
    kept = f"out.unsaved.{suffix}"
    assert f"kept in {kept}" in cli(f"run o.rules --table t=t.csv --out out.{suffix}").error
    with duckdb.connect(kept if suffix == "duckdb" else ":memory:") as connection:
        table = "results.o" if suffix == "duckdb" else f"'{kept}'"
        assert connection.execute(f"SELECT A FROM {table}").fetchall() == [(1,), (2,)]


@pytest.mark.parametrize(
    ("at", "said", "rows"),
    [("BEGIN", "interrupted\n", 1), ("COMMIT", "interrupted, after writing old.duckdb\n", 2)],
)
def test_an_interrupt_says_what_was_committed(cli, files, sql, monkeypatch, at, said, rows):
    run = Connection.run

    def interrupted(connection, statement, *more):
        found = run(connection, statement, *more)
        if statement.text == at:
            signal.raise_signal(signal.SIGTERM)
        return found

    monkeypatch.setattr(Connection, "run", interrupted)
    outcome = cli("load old.duckdb --table t=t.csv")
    assert (outcome.status, outcome.err) == (130, said)
    assert len(sql("old.duckdb", "FROM t" if rows == 1 else "FROM t_1")) == rows


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("out", ["o.csv", "o.xlsx", "o.parquet", "o.duckdb", "old.duckdb", "o/"])
def test_a_full_disk_is_explained(cli, files, write, out):
    write("t.csv", "x\n" + "\n".join(map(str, range(0, 3000, 7))))
    before, limits = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        outcome = cli("run o.rules --table t=t.csv --out", out)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcome.error.splitlines()[0].endswith(": File too large")
    assert {path: data for path, data in contents().items() if data} == before


@pytest.mark.parametrize(
    ("made", "error"),
    [
        ("CREATE TABLE t AS SELECT 'a'; SET enable_external_access = false", None),
        ("CREATE TEMP VIEW t AS SELECT 'a' FROM log", None),
        ("CREATE TABLE z (x INT); CREATE VIEW t AS FROM z; DROP TABLE z", "z does not exist"),
        ("CREATE TABLE z AS SELECT 'a' x; CREATE VIEW t AS SELECT x::INT FROM z", "convert"),
    ],
)
def test_an_open_transaction_survives(made, error):
    connection, program = duckdb.connect(), dynasql.Program(COPY)
    connection.execute(f"CREATE TABLE log (n INT); {made}; BEGIN; INSERT INTO log VALUES (1)")
    if error:
        with pytest.raises(dynasql.DynaError, match=error):
            program.run(connection)
    else:
        assert program.run(connection).query()["A"].tolist() == ["a"]
    assert connection.execute("COMMIT; FROM log").fetchall() == [(1,)]


def test_a_connection_keeps_its_lock(files):
    program, code = dynasql.Program(COPY), "import duckdb; duckdb.connect('old.duckdb')"
    with duckdb.connect("old.duckdb") as connection:
        with pytest.raises(dynasql.DynaError, match="locked"):
            program.run("old.duckdb")
        with pytest.raises(dynasql.DynaError, match="locked"):
            dynasql.Job(program, connection).query().write("old.duckdb")
        other = subprocess.run([sys.executable, "-c", code], capture_output=True, check=False)
    assert b"lock" in other.stderr


def test_an_aborted_transaction_is_reported():
    connection = duckdb.connect()
    connection.execute("BEGIN; CREATE VIEW t AS SELECT (range || 'x')::INT FROM range(2)")
    with pytest.raises(dynasql.DynaError, match="aborted the connection's open transaction"):
        dynasql.Program(COPY).run(connection)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("run sub/top.rules --fact 't(1).' --fact 't(2).'", "o.rules"),
        ("run sub/link.rules --fact 't(1).' --fact 't(2).'", "o.rules"),
        ("run sub/o.rules --db sub/view.duckdb", "t.csv"),
    ],
)
def test_a_file_beyond_those_named_is_noted_or_refused(cli, files, write, folder, line, file):
    Path("sub").mkdir()
    write("sub/o.rules", COPY)
    write("sub/top.rules", ':- include("../o.rules").')
    write("sub/link.rules", ':- include("linked.rules").')
    Path("sub/linked.rules").symlink_to("../o.rules")
    Path("view.duckdb").rename("sub/view.duckdb")
    noted, said = cli(line, "--format", "csv"), f"reads {folder.resolve() / file}, which is outside"
    assert len(noted.rows) == 2 and said in noted.err
    refused = cli(line, "--no-external-access").error
    assert "which is outside" in refused and "--no-external-access" in refused


def test_the_named_folders_need_no_external_access(cli, files, sql):
    outcome = cli("run top.rules --db view.duckdb --no-external-access --out view.duckdb")
    assert (outcome.status, outcome.err) == (0, "")
    assert sql("view.duckdb", "SELECT A FROM results.o") == [(1,), (2,)]


def test_failed_training_keeps_its_last_good_weights(cli, write, sql, monkeypatch):
    write("mix.rules", "goal += seen(X) * p(_,X). :- learn(p(G,X), G).")
    write("seen.csv", "example,x\n1,a\n1,b\n2,a\n")
    write("p.csv", "g,x,weight\ng,a,0.5\ng,b,0.5\n")
    line = "train mix.rules --table seen=seen.csv --table p=p.csv --out new.duckdb"
    evaluate, calls = Model.evaluate, []

    def failing(*arguments):
        calls.append(None)
        if len(calls) % 4 == 0:
            raise dynasql.DynaError("no luck")
        return evaluate(*arguments)

    monkeypatch.setattr(Model, "evaluate", failing)
    # Each iteration takes the weight of a halfway to one.
    for kept in ("new.duckdb", "new.unfinished.duckdb"):
        assert f"of iteration 2, are in {kept}" in cli(line).error
        assert sql(kept, "SELECT round(weight, 6) FROM p_2 ORDER BY x") == [(0.875,), (0.125,)]
        Path("new.duckdb.checkpoint").unlink()
    facts = {name: dynasql.read_table(f"{name}.csv") for name in ("seen", "p")}
    with pytest.raises(dynasql.DynaError, match="no luck") as caught:
        dynasql.train(dynasql.Program.load("mix.rules"), facts=facts)
    assert caught.value.trained.parameters["p/2"]["weight"].max() == pytest.approx(0.875)
