"""The commands, their flags and exit statuses, and how the process behaves."""

import io
import os
import re
import select
import signal
import struct
import subprocess
import sys

import pytest

import dynasql

OWLS = "--grammar owls.lt --sentences owls.txt"
DYNASQL = [sys.executable, "-m", "dynasql"]
# owls hunt mice: S -> NP VP, NP -> Plural -> owls, VP -> V NP, V -> hunt, NP -> Plural -> mice
FIRST_SENTENCE = 1.0 * (0.3 * 0.6) * 0.5 * 0.2 * (0.3 * 0.4)
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


def test_load_then_run(cli):
    loaded = cli(f"load corpus.duckdb {OWLS}")
    assert (loaded.status, loaded.out) == (0, "")
    assert "word_3 (27 rows)" in loaded.err
    rows = cli("run cky.rules --db corpus.duckdb --format csv").rows
    assert [row[0] for row in rows] == ["1", "2", "3", "4", "5"]
    assert float(rows[0][1]) == pytest.approx(FIRST_SENTENCE)


def test_sentences_from_standard_input(cli, monkeypatch):
    text = b"the owl hunts mice in the barn\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text)))
    outcome = cli("run cky --grammar owls.lt --sentences - --semiring count --format csv")
    assert outcome.rows == [["1", "2"]]


def test_a_local_file_comes_before_a_bundled_program(cli, write):
    write("cky.rules", "goal += 7.")
    assert cli("run cky.rules --format csv").rows[0][0] == "7.0"


def test_a_missing_rule_file_suggests_a_bundled_one(cli):
    assert "did you mean cky.rules?" in cli("run ckyy.rules").error


def test_version(cli):
    assert cli("--version").out == f"dynasql {dynasql.__version__}\n"


@pytest.mark.parametrize("command", ["", "run", "load", "compile"])
def test_help_has_examples(cli, command):
    outcome = cli(f"{command} --help")
    assert outcome.status == 0
    assert f"examples:\n  dynasql {command}" in outcome.out


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("", "usage: dynasql"),
        ("walk", "invalid choice"),
        ("run", "RULES"),
        ("run ''", "empty"),
        ("run cky --db ''", "--db is empty"),
        ("run cky --gramar owls.lt", "see `dynasql run --help`"),
        ("run cky --semiring vitrbi", "did you mean viterbi?"),
        ("run cky --threads 0", "1 or more"),
        ("run cky --table roads.csv", "NAME=FILE"),
        ("run cky --sentences a --sentences b", "only once"),
        ("run cky --grammar - --sentences -", "only one input can be standard input"),
        ("run cky --disable folds", "'folds' is not an optimisation"),
        ("run cky --labelled", "--brackets"),
        ("run cky --out r.parquet --format csv", "does not fit"),
        ("run cky --out r.xls", "cannot write a file such as r.xls"),
        ("run cky --query goal --query start --out r.csv", "one result"),
        ("compile cky --out r.duckdb", "text file"),
        ("load corpus.duckdb", "nothing to load"),
    ],
)
def test_a_wrong_call_exits_with_2(cli, folder, line, said):
    outcome = cli(line)
    assert (outcome.status, outcome.out) == (2, "")
    assert said in outcome.err
    assert sorted(path.name for path in folder.iterdir()) == ["owls.lt", "owls.txt"]


def test_a_syntax_error_has_a_place_and_a_caret(cli, write):
    write("p.rules", "a += 1.\ngoal += a * * a.\n")
    error = cli("run p.rules").error
    assert error.startswith("error: p.rules:2:13: ")
    assert "    2 | goal += a * * a.\n      |             ^" in error


def test_divergence_exits_with_1(cli, write):
    write("p.rules", "goal += 1. goal += 2 * goal.")
    assert "goal" in cli("run p.rules").error


def test_quiet_hides_warnings_but_not_approximation(cli, write):
    write("p.rules", "goal += 1. goal += 0.5 * goal. a(1). other += a(Once).")
    line = "run p.rules --max-rounds 2 --disable solve"
    assert "Once" in cli(line).err
    quiet = cli(line, "--quiet").err
    assert "Once" not in quiet
    assert "approximate" in quiet


@pytest.mark.parametrize("inputs", ["", OWLS])
@pytest.mark.parametrize(
    ("stage", "shown"),
    [("rules", r"constit\(.*\) \+= "), ("plan", "derive goal/0"), ("sql", r"-- line \d+: goal")],
)
def test_compile(cli, inputs, stage, shown):
    outcome = cli(f"compile cky.rules --show {stage} {inputs}")
    assert outcome.status == 0
    assert re.search(shown, outcome.out)
    assert ("no data was given" in outcome.err) == (not inputs)


def test_profile_goes_to_standard_error(cli, write):
    write("p.rules", "a(1). a(2).\ngoal += a(_).")
    outcome = cli("run p.rules --profile --format csv")
    assert outcome.rows[0][0] == "2.0"
    assert outcome.err.split()[:5] == ["seconds", "rows", "statements", "line", "rule"]
    assert re.search(r" 2 +goal \+= a\(_\)\.", outcome.err)


def test_a_small_run_imports_neither_pandas_nor_numpy(folder):
    command = [sys.executable, "-X", "importtime", "-m", "dynasql", "run", "cky", *OWLS.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "duckdb" in imported
    assert not imported & {"pandas", "numpy", "scipy", "pyarrow"}
    assert len(done.stdout.splitlines()) == 6


@posix_only
def test_a_closed_pipe_ends_the_run_quietly(write):
    write("p.rules", "goal += 1.")
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*DYNASQL, "run", "p.rules"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_closed_standard_output_is_an_error(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        outcome = cli("run cky")
    assert "standard output is closed" in outcome.error


def _read_until(terminal: int, wanted: bytes) -> bytes:
    seen = b""
    while wanted not in seen:
        assert select.select([terminal], [], [], 120)[0], seen
        seen += os.read(terminal, 4096)
    return seen


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_long_work_shows_progress_and_can_be_interrupted(folder, write, name):
    import fcntl
    import termios

    write("p.rules", "n(0). n(I+1) += n(I) for I < 1000000000. goal += n(_).")
    write("r.csv", "earlier")
    (folder / "temp").mkdir()
    before = sorted(folder.rglob("*"))
    terminal, device = os.openpty()
    fcntl.ioctl(device, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    with subprocess.Popen(
        [*DYNASQL, "run", "p.rules", "--out", "r.csv", "--threads", "1", "--memory-limit", "1GB"],
        stderr=device,
        env={**os.environ, "TMPDIR": str(folder / "temp")},
        # A job in the background inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            _read_until(terminal, b"rounds, ")
            assert list((folder / "temp").iterdir())
            process.send_signal(getattr(signal, name))
            said = _read_until(terminal, b"interrupted")
            assert process.wait(120) == 130
        finally:
            process.kill()
            os.close(terminal)
            os.close(device)
    assert b"Traceback" not in said
    assert sorted(folder.rglob("*")) == before
    assert (folder / "r.csv").read_text() == "earlier"
