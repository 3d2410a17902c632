"""Runs the `sh` blocks of the README and docs/, a page's in order, in one folder.

A bundled sample stands in for each file that a reader would supply. A `sql` or `dyna` block that
begins with a file's name in a comment makes that file. A `text` block right after a `sh` block
is what its last command prints, with numbers to six digits; a last line of `...` cuts it short.
"""

import gzip
import re
import shlex
import shutil
from pathlib import Path

import pytest
from test_docs import PAGES, ROOT, blocks, name_of

SAMPLES = ROOT / "rules" / "samples"
STAND_INS = {
    "grammar.lt": "owls.lt",
    "sentences.txt": "owls.txt",
    "million.txt": "owls.txt",
}
# Lines that begin with these run other people's programs.
OTHERS = ("pip", "python3", "dask", "duckdb", "fstcompile")
BRIEFLY = {
    "train": ("--iterations", "1"),
    "fragments": ("--sweeps", "1"),
    "check": ("--only", "em"),
}
NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")
SETS_UP = "python3 -m venv .venv && .venv/bin/pip install -q -e . && .venv/bin/"


@pytest.fixture
def readers_files(folder, write):
    for name, sample in STAND_INS.items():
        shutil.copy(SAMPLES / sample, folder / name)
    (folder / "million.txt.gz").write_bytes(gzip.compress((SAMPLES / "owls.txt").read_bytes()))
    write("trees.mrg", "(S (NP (Plural owls)) (VP (V hunt)))\n")


def commands(block):
    text = block.text.replace("\\\n", " ").replace(SETS_UP, "")
    for line in text.replace("$SLURM_ARRAY_TASK_ID", "1").splitlines():
        words = shlex.split(line, comments=True)
        if words and words[0] not in OTHERS:
            assert words[0] == "dynasql", line
            yield words[1:]


def shortened(words):
    """Other tests take these to their ends. Of a repeated flag, the last counts."""
    return words if "--iterations 0" in " ".join(words) else [*words, *BRIEFLY.get(words[0], ())]


def run(cli, words):
    if "--scheduler" not in words:
        return cli("", *words)
    from distributed import LocalCluster

    local = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        words[words.index("--scheduler") + 1] = cluster.scheduler_address
        return cli("", *words)


def cells(line, number=float):
    return [number(cell) if NUMBER.fullmatch(cell) else cell for cell in line.split()]


def assert_shows(shown, printed, place):
    expected, found = shown.splitlines(), printed.splitlines()
    if expected[-1] == "...":
        expected = expected[:-1]
        found = found[: len(expected)]
    rounded = [cells(line, lambda n: pytest.approx(float(n), rel=1e-5)) for line in expected]
    assert list(map(cells, found)) == rounded, f"{place}\n{printed}"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(block.language == "sh" for block in blocks(page))],
    ids=name_of,
)
def test_commands(page, cli, readers_files, sql, write):
    if "load corpus.duckdb" not in page.read_text("utf-8"):
        assert cli("load corpus.duckdb --grammar grammar.lt --sentences sentences.txt").status == 0
    found = blocks(page)
    for block, after in zip(found, [*found[1:], None], strict=True):
        if named := re.match(r"(?:--|%) (\w+\.(?:duckdb|rules))\n", block.text):
            (sql if block.language == "sql" else write)(named[1], block.text)
        if block.language == "sh":
            is_shown = after and after.follows and after.language == "text"
            for words in commands(block):
                is_redirected = words[-2:-1] == [">"]
                command = words[:-2] if is_redirected else words
                outcome = run(cli, command if is_shown else shortened(command))
                assert outcome.status == 0, f"{page.name}:{block.line}: {words}\n{outcome.err}"
                if "--out" in words:
                    assert Path(words[words.index("--out") + 1]).exists(), words
                if is_redirected:
                    assert outcome.out, words
            if is_shown:
                assert_shows(after.text, outcome.out, f"{page.name}:{after.line}")
