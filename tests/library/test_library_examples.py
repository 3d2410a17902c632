"""`dynasql rules`, the bundled samples, and every command in a bundled program's header."""

import re
import shlex
from pathlib import Path

import duckdb
import pytest

import dynasql
from dynasql.formats import bundled
from dynasql.storage.database_files import is_database

PROGRAMS = bundled.programs()
NOTHING_DERIVED = re.compile(r"(\s|^)(-inf|inf|nan|False)$")


def header_commands(name):
    text = re.sub(r"\\\n%", " ", PROGRAMS[name].read_text("utf-8"))
    return [shlex.split(line) for line in re.findall(r"^%   dynasql (.*)", text, re.MULTILINE)]


def rows_in(path):
    if not is_database(path):
        return len(path.read_bytes().splitlines()) - 1
    with duckdb.connect(path, read_only=True) as connection:
        return connection.execute("SELECT sum(estimated_size) FROM duckdb_tables()").fetchone()[0]


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_commands_in_a_header_work(name, cli):
    commands = header_commands(name)
    assert commands, "the header has no line that starts '%   dynasql '"
    for words in commands:
        outcome = cli("", *words)
        said = f"dynasql {shlex.join(words)}\n{outcome.out}{outcome.err}"
        assert outcome.status == 0, said
        assert "warning:" not in outcome.err, said
        if words[0] == "load":
            assert rows_in(Path(words[1])) > 0, said
        elif "--out" in words:
            assert rows_in(Path(words[words.index("--out") + 1])) > 0, said
        else:
            rows = outcome.out.splitlines()[1:]
            assert any(not NOTHING_DERIVED.search(row.rstrip()) for row in rows), said


def test_the_list_gives_each_program_its_summary(cli):
    listed = dict(line.split(maxsplit=1) for line in cli("rules").out.splitlines())
    assert list(listed) == list(PROGRAMS)
    for name, summary in listed.items():
        assert PROGRAMS[name].read_text("utf-8").startswith(f"% {summary}\n")
        assert summary.endswith("."), name


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_printed_program_needs_no_other_file(name, cli, write):
    write("mine.rules", cli("rules", name.removesuffix(".rules")).out)
    copy, original = dynasql.Program.load("mine.rules"), dynasql.Program.load(name)
    assert repr(copy) == repr(original)


def test_a_slip_in_a_name_gets_a_hint(cli):
    assert "did you mean cky.rules?" in cli("rules ckyy").error
    assert "did you mean" not in cli("rules zzzzzz.rules").error
    assert "owls.lt?" in cli("load x.duckdb --grammar samples/owl.lt").error


def test_a_local_file_comes_before_a_bundled_sample(cli, folder, write):
    line = "run cky --grammar samples/owls.lt --sentences samples/owls.txt --format csv"
    (folder / "samples").mkdir()
    write("samples/owls.txt", "mice sleep\n")
    assert len(cli(line).rows) == 1
